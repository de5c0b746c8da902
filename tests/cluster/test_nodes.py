"""Two Ray nodes and a real MLflow server, all on loopback."""

import shutil
import sys
from pathlib import Path

import pytest

import harvestlab as hl
from harvestlab import local
from running import (
    BIN,
    FIXTURES,
    Cluster,
    Process,
    free_port,
    listening,
    mlflow_client,
    mlflow_runs,
    rows,
    run_in_process,
    start,
    wait_for,
)

pytestmark = pytest.mark.usefixtures("few_figures")


def holding_the_password(folder):
    return [path for path in folder.rglob("*") if path.is_file() and b"hunter" in path.read_bytes()]


def test_a_node_is_lost_and_the_tracking_server_is_down_then_up(tmp_path):
    driver, signals, port = tmp_path / "driver", tmp_path / "signals", free_port()
    shutil.copytree(FIXTURES / "schemes", driver / "mine")
    shutil.copy(FIXTURES / "trace.csv", driver)
    signals.mkdir()
    (signals / "armed-0.4").touch()
    tracking = f"tracking.uri=http://me:hunter%402@127.0.0.1:{port}"
    scheme = ["scheme=troubled", "scheme.trouble=hang", f"scheme.folder={signals}"]
    jobs = ["-m", "scheme.share=0.2,0.4,0.6", "seeds=6", "arrival=trace", "arrival.path=trace.csv"]

    with Cluster() as cluster:
        node = cluster.add()
        running = start(
            "--config-dir", "mine", *scheme, *jobs, cluster.address, tracking, cwd=driver
        )

        def busy_on_the_second_node():
            return any((signals / f"hanging-{process.pid}").exists() for process in node.family())

        wait_for(busy_on_the_second_node, "work on the second node")
        shutil.rmtree(driver / "mine")  # from here on, workers cannot be reading these
        (driver / "trace.csv").unlink()
        node.kill()
        (signals / "armed-0.4").unlink()
        ended = running.wait().ok()
        assert not holding_the_password(Path(cluster.env["HOME"]))
        asking = (
            f"import ray; ray.init('127.0.0.1:{cluster.port}'); print(ray._private.state.jobs())"
        )
        known_to_ray = Process([sys.executable, "-c", asking], cluster.env).wait().ok().out
        assert known_to_ray.count("Entrypoint") == 2
        assert "hunter" not in known_to_ray

    out = driver / "results"
    assert "driver" not in (signals / "starts").read_text()
    assert "600 rows of Power" in ended.out
    assert "No result is lost" in ended.err
    scenario = hl.Scenario(arrival=hl.read_trace(FIXTURES / "trace.csv"))
    for row in rows(out):
        expected = hl.evaluate(
            hl.scheme("fixed_fraction", p=row["scheme.share"]), scenario, seeds=6
        )
        assert float(row["throughput"]) == pytest.approx(expected.throughput, rel=1e-10)
        assert float(row["opt_throughput"]) == pytest.approx(expected.opt_throughput, rel=1e-10)
        assert row["reference"] == "IID-OPT"

    address = [
        "--host=127.0.0.1",
        f"--port={port}",
        "--workers=1",
        "--uvicorn-opts=--no-access-log",
    ]
    server = Process([BIN / "mlflow", "server", *address], local.MLFLOW, cwd=signals)
    try:
        wait_for(lambda: listening(port), "the MLflow server")
        later = run_in_process("task=report", f"out={out}", tracking).ok()
        runs = mlflow_runs(f"http://127.0.0.1:{port}")
        assert [run.info.status for run in runs] == ["FINISHED"] * 3
        assert len(runs[0].data.tags["trace.sha256"]) == 64
        assert mlflow_client(f"http://127.0.0.1:{port}").list_artifacts(runs[0].info.run_id)
    finally:
        server.kill()
        server.popen.communicate()
    assert "hunter" not in ended.out + ended.err + later.out + later.err
    assert not holding_the_password(tmp_path)
