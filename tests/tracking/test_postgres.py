"""A real PostgreSQL on loopback, for both MLflow and Optuna."""

import optuna

from running import SMALL, mlflow_runs, rows, start


def test_two_commands_at_once_from_two_workspaces(tmp_path, postgres, few_figures):
    runs, studies = f"{postgres}/postgres", f"{postgres}/template1"
    command = ["task=tune", "tune.trials=4", "tune.seeds=1", "seeds=2", *SMALL]
    stores = [f"tracking.uri={runs}", f"tune.storage={studies}"]
    both = [start(*command, *stores, f"out={tmp_path / name}") for name in "ab"]
    for running in both:
        assert "MLflow at" not in running.wait().ok().err
    assert rows(tmp_path / "a", "tuning.csv") == rows(tmp_path / "b", "tuning.csv")
    (name,) = optuna.get_all_study_names(studies)
    assert len(optuna.load_study(study_name=name, storage=studies).trials) == 4
    assert [run.info.status for run in mlflow_runs(runs)] == ["FINISHED"] * 2
    assert len(mlflow_runs(runs, "tuning")) == 5
