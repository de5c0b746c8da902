"""MLflow stores that are damaged, pruned, busy or shared."""

import functools
import http.server
import json
import os
import shutil
import socket
import sqlite3
import stat
import threading
from contextlib import closing

import pytest

from harvestlab import local
from harvestlab.cli import session
from harvestlab.cli.request import Request
from harvestlab.sweep.store.databases import sqlite_url
from harvestlab.sweep.store.workspace import Workspace
from harvestlab.sweep.tracking import own_file
from harvestlab.sweep.tracking.backend import KEY
from harvestlab.sweep.tracking.mlflow_store import MlflowStore
from harvestlab.sweep.tracking.own_file import OwnFile
from harvestlab.sweep.tracking.tracker import Tracker
from planning import computed
from running import BIN, SMALL, Process, mlflow_client, mlflow_runs, run_in_process, start

JOBS = ["scheme=greedy,two_piece", "seeds=2", *SMALL]


def send(out, blocks=JOBS):
    findings = computed(out, blocks)
    tracker = Tracker(findings.workspace, None)
    tracker.everything(findings.command)
    return tracker


def statuses(out, experiment="harvestlab"):
    return [run.info.status for run in mlflow_runs(out, experiment)]


def test_an_unwritable_artifact_location_blocks_nothing(tmp_path):
    send(tmp_path, ["seeds=1", *SMALL])
    (folder,) = (path for path in (tmp_path / "mlartifacts").iterdir() if any(path.iterdir()))
    shutil.rmtree(folder)
    folder.write_text("a file in the folder's place")
    assert not send(tmp_path).down
    assert statuses(tmp_path) == ["FINISHED"] * 3
    folder.unlink()
    send(tmp_path)
    assert len(list(folder.glob("*/artifacts/seeds.csv"))) == 2
    assert not any("harvestlab.lacks" in run.data.tags for run in mlflow_runs(tmp_path))


def test_a_parameter_in_another_spelling_and_a_bad_run_stop_no_other(tmp_path):
    send(tmp_path)
    first, second = (run.info.run_id for run in mlflow_runs(tmp_path))
    with sqlite3.connect(tmp_path / "mlflow.db") as database:
        database.execute("UPDATE runs SET status = 'FAILED'")
        database.execute("UPDATE params SET value = value || ' '")
        database.execute(
            f"CREATE TRIGGER bad BEFORE UPDATE ON runs WHEN old.run_uuid = '{second}' "
            "BEGIN SELECT RAISE(ABORT, 'no'); END"
        )
    assert not send(tmp_path).down
    assert mlflow_client(tmp_path).get_run(first).info.status == "FINISHED"


def test_deletions_are_respected_and_survive_a_collection(tmp_path, monkeypatch):
    out = tmp_path / "out"
    send(out)
    client = mlflow_client(out)
    client.delete_run(mlflow_runs(out)[0].info.run_id)
    send(out)
    assert len(mlflow_runs(out)) == 1

    experiment = client.get_experiment_by_name("harvestlab").experiment_id
    client.delete_experiment(experiment)
    send(out, ["seeds=1", *SMALL])
    assert client.get_experiment(experiment).lifecycle_stage == "deleted"
    assert statuses(out, "harvestlab (2)") == ["FINISHED"]

    client.delete_experiment("0")
    url = sqlite_url(out / "mlflow.db")
    collect = [BIN / "mlflow", "gc", f"--backend-store-uri={url}", f"--tracking-uri={url}"]
    Process(collect, local.MLFLOW, cwd=tmp_path).wait().ok()
    moved = out.rename(tmp_path / "moved")
    monkeypatch.chdir(tmp_path)
    assert not send(moved).down
    runs = mlflow_runs(moved, "harvestlab (2)")
    assert [run.info.status for run in runs] == ["FINISHED"] * 3
    assert all("moved" in run.info.artifact_uri for run in runs)
    assert not out.exists()


def test_the_environment_is_respected(tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_TIMEOUT", "300")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "http://127.0.0.1:1")
    store = MlflowStore(Workspace(tmp_path), None)
    assert "MLFLOW_HTTP_REQUEST_TIMEOUT" not in store.variables
    cure = store.hint.split("'")[1]
    assert Request([cure]).config.tracking.uri == "http://127.0.0.1:1"
    assert "not supported" in run_in_process("tracking.uri=databricks", f"out={tmp_path}").err


def test_a_busy_server_is_waited_for(tmp_path):
    asked = []
    ours = {"experiment_id": "7", "name": "harvestlab", "lifecycle_stage": "active"}

    class Busy(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.rfile.read(int(self.headers.get("Content-Length", 0))))
            self.send_response(429 if len(asked) < 4 else 200)
            self.send_header("Retry-After", "1")
            self.end_headers()
            self.wfile.write(json.dumps({"experiments": [ours]}).encode())

        do_POST = do_GET

    with http.server.HTTPServer(("127.0.0.1", 0), Busy) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        store = MlflowStore(Workspace(tmp_path), f"http://127.0.0.1:{server.server_port}")
        with store.opened() as backend:
            assert store.find(backend, "harvestlab").id == "7"
        server.shutdown()


@pytest.mark.usefixtures("few_figures")
def test_any_command_rebuilds_a_removed_file(tmp_path):
    run_in_process("-m", *JOBS, f"out={tmp_path}").ok()
    (tmp_path / "mlflow.db").unlink()
    run_in_process("scheme=maximin", "seeds=2", *SMALL, f"out={tmp_path}").ok()
    assert statuses(tmp_path) == ["FINISHED"] * 3
    assert not list(tmp_path.glob("commands/*/untracked-*"))


@pytest.mark.usefixtures("few_figures")
@pytest.mark.parametrize("lost", ["experiment", "file"])
def test_what_is_deleted_during_a_command_loses_no_run(tmp_path, lost, monkeypatch):
    def delete(report):
        if lost == "file":
            (tmp_path / "mlflow.db").unlink()
        else:
            client = mlflow_client(tmp_path)
            client.delete_experiment(client.get_experiment_by_name("harvestlab").experiment_id)

    monkeypatch.setattr(session, "show_report", delete)
    run_in_process("-m", *JOBS, f"out={tmp_path}").ok()
    assert (
        statuses(tmp_path, "harvestlab" if lost == "file" else "harvestlab (2)") == ["FINISHED"] * 2
    )


def test_a_file_from_a_later_mlflow_is_offered_a_rebuild(tmp_path, monkeypatch):
    """Even if something else has begun to listen on the port, which must not pass for ours."""
    send(tmp_path)
    with closing(sqlite3.connect(tmp_path / "mlflow.db")) as database, database:
        database.execute("UPDATE alembic_version SET version_num = 'f00dfeedf00d'")
    with socket.create_server(("127.0.0.1", 0)) as other:
        monkeypatch.setattr(
            "harvestlab.sweep.tracking.server._free_port", lambda _: other.getsockname()[1]
        )
        ended = run_in_process("task=ui", f"out={tmp_path}")
    assert (ended.code, ended.out) == (1, "")
    assert "move it away" in ended.err


def test_finding_a_run_takes_no_longer_among_many(tmp_path):
    """Counted in the steps of SQLite's machine."""
    own_file.prepare(database := tmp_path / "mlflow.db", tmp_path.as_uri())
    backend, steps = OwnFile(database), []
    with backend.transaction():
        (experiment,) = backend.experiments(only_ours=False)
        for first, last in ((0, 10), (10, 2000)):
            for number in range(first, last):
                backend.create_run(experiment, f"key {number}", "a name", 0)
            backend._connection.set_progress_handler(lambda at=last: steps.append(at), 1)
            assert len(backend.runs(experiment, KEY, "key 7")) == 1
            backend._connection.set_progress_handler(None, 1)
    assert steps.count(2000) < 1.5 * steps.count(10)


@pytest.mark.usefixtures("few_figures")
def test_a_group_may_write_whatever_the_umask_allows(tmp_path, monkeypatch, request):
    tune = ["task=tune", "tune.trials=1", "tune.seeds=1", "seeds=1", *SMALL]
    monkeypatch.setattr(own_file, "cache_root", lambda: tmp_path)  # so MLflow makes the file
    request.addfinalizer(functools.partial(os.umask, os.umask(0o002)))
    run_in_process(*tune, f"out={(out := tmp_path / 'out')}").ok()
    assert {"mlflow.db", "optuna.db"} < {path.name for path in out.iterdir()}
    assert [path for path in out.rglob("*") if not path.stat().st_mode & stat.S_IWGRP] == []

    for database in out.glob("*.db"):
        database.chmod(0o444)
    before = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    tuned = start(*tune, f"out={out}", before=before).wait()
    assert "no permission to write to" in tuned.err
    assert "optuna.db (mode 444)" in tuned.err
    ran = start("seeds=1", *SMALL, f"out={out}", before=before).wait().ok()
    assert "mlflow.db (mode 444)" in ran.err
    assert "damaged" not in ran.err
