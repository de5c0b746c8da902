"""The workspace: entries by key, records of commands, results, versions, cleaning, older formats.

It is the record of which MLflow and reports are views. It may use `config` and the science.
"""
