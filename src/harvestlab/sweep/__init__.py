"""The platform: Hydra's configs, jobs on Ray, the store, Optuna's studies and MLflow."""
