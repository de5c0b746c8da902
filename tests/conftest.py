import os

from harvestlab.experiment import local

# Set before torch or MLflow is imported by any test.
os.environ.update({**local.MLFLOW, **local.ONE_THREAD})

from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")
