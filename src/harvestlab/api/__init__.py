"""The functions that `import harvestlab` offers to notebooks and programs.

They run in the caller's process. They start neither Ray nor MLflow.
"""
