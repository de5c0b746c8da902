"""A real PostgreSQL on loopback, for both MLflow and Optuna."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import optuna
import pytest

from running import SMALL, free_port, mlflow_runs, rows, start


@pytest.fixture
def postgres():
    found = [*Path("/usr/lib/postgresql").glob("*/bin/pg_ctl"), shutil.which("pg_ctl")]
    if not found[0]:
        pytest.skip("the PostgreSQL server is not installed")
    user, port = "nobody" if os.getuid() == 0 else None, free_port()  # it refuses to be root
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def control(*words):
            command = [found[0], "--silent", "-D", f"{folder}/data", *words]
            subprocess.run(command, check=True, user=user, cwd=folder)

        control("initdb", "-o", "--auth=trust --username=lab --no-sync --encoding=UTF8")
        options = f"-h 127.0.0.1 -p {port} -k {folder} -F"
        control("start", "-o", options, "-l", f"{folder}/log")
        try:
            yield f"postgresql://lab@127.0.0.1:{port}"
        finally:
            control("stop", "-m", "immediate")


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
