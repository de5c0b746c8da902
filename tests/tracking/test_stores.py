"""MLflow stores that are damaged, pruned, busy or shared."""

import http.server
import shutil
import sqlite3
import threading

from harvestlab import local
from harvestlab.commands.request import Request
from harvestlab.store.databases import sqlite_url
from harvestlab.store.workspace import Workspace
from harvestlab.tracking.mlflow_store import MlflowStore
from harvestlab.tracking.tracker import Tracker
from planning import computed
from running import BIN, SMALL, Process, here, mlflow_client, mlflow_runs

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
    assert statuses(moved) == ["FINISHED"] * 2
    assert "moved" in mlflow_runs(moved, "harvestlab (2)")[0].info.artifact_uri
    assert not out.exists()


def test_the_environment_is_respected(tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_TIMEOUT", "300")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "http://127.0.0.1:1")
    store = MlflowStore(Workspace(tmp_path), None)
    assert "MLFLOW_HTTP_REQUEST_TIMEOUT" not in store.variables
    cure = store.hint.split("'")[1]
    assert Request([cure]).config.tracking.uri == "http://127.0.0.1:1"
    assert "not supported" in here("tracking.uri=databricks", f"out={tmp_path}").err


def test_a_busy_server_is_waited_for(tmp_path):
    asked = []

    class Busy(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(429 if len(asked) < 4 else 200)
            self.send_header("Retry-After", "1")
            self.end_headers()
            self.wfile.write(b'{"experiment": {"experiment_id": "7", "lifecycle_stage": "active"}}')

    with http.server.HTTPServer(("127.0.0.1", 0), Busy) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        store = MlflowStore(Workspace(tmp_path), f"http://127.0.0.1:{server.server_port}")
        with store.opened() as backend:
            assert store.experiment(backend, "harvestlab") == "7"
        server.shutdown()
