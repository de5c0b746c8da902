"""From composed configs to checked jobs, their units of work, and the order of computing them.

It sends tasks to `cluster` and writes their results to `store`. It knows nothing of MLflow or of
reports.
"""
