"""Writing to the workspace's mlflow.db directly, against MLflow's own client."""

import shutil
import sqlite3
from contextlib import closing

from harvestlab.sweep.tracking import own_file
from harvestlab.sweep.tracking.backend import Client
from harvestlab.sweep.tracking.tracker import Tracker
from planning import computed
from running import SMALL, mlflow_runs

JOBS = ["scheme=rca_rl,greedy,two_piece", "seeds=2", *SMALL]
TIMES = {"creation_time", "last_update_time", "start_time", "end_time", "timestamp"}


def contents(out):
    """Every row of every table and every artifact, with a run's name in place of its id."""
    with closing(sqlite3.connect(out / "mlflow.db")) as database:
        names = dict(database.execute("SELECT run_uuid, name FROM runs"))
        found = [(path, path.read_text()) for path in out.glob("mlartifacts/**/*.*")]
        for (table,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'"):
            rows = database.execute(f"SELECT * FROM {table}")
            is_time = [column[0] in TIMES for column in rows.description]
            for row in rows:
                found.append(
                    [table, *(bool(v) if t else v for v, t in zip(row, is_time, strict=True))]
                )
    text = "\n".join(map(str, found))
    for run, name in names.items():
        text = text.replace(run, name)
    return sorted(text.splitlines())


def test_it_writes_what_the_client_writes(tmp_path, monkeypatch):
    findings = computed(tmp_path, JOBS)
    command = findings.command

    def sent():
        tracker = Tracker(findings.workspace, None)
        command.jobs[0].error = command.jobs[1].error = "it broke"
        tracker.everything(command)
        command.jobs[0].error = None
        tracker.everything(command)
        with closing(sqlite3.connect(tmp_path / "mlflow.db")) as database, database:
            database.execute("UPDATE runs SET status = 'RUNNING'")
        tracker.everything(command)
        found = contents(tmp_path)
        (tmp_path / "mlflow.db").unlink()
        shutil.rmtree(tmp_path / "mlartifacts")
        return type(tracker.store._backend), found

    kind, ours = sent()
    monkeypatch.setitem(own_file.TABLES, "runs", "other columns")
    assert kind is own_file.OwnFile
    assert len(ours) > 300
    assert sent() == (Client, ours)


def test_the_blank_file_is_cached_and_a_damaged_one_is_replaced(tmp_path, monkeypatch):
    def send(name):
        findings = computed(tmp_path / name, ["scheme=greedy", "seeds=1", *SMALL])
        Tracker(findings.workspace, None).everything(findings.command)
        (run,) = mlflow_runs(tmp_path / name)
        assert run.info.artifact_uri.startswith((tmp_path / name).as_uri())

    monkeypatch.setattr(own_file, "cache_root", lambda: tmp_path)
    (tmp_path / f"mlflow-{own_file.metadata.version('mlflow')}.db").write_text("cut short")
    send("first")
    monkeypatch.delattr(own_file, "_migrate")
    send("second")
