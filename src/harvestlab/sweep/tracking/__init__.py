"""The mirror of the store in MLflow, and the server that shows it.

It reads `store` alone, so it can always be rebuilt. Only this package imports MLflow.
"""
