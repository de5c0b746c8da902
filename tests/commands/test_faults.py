"""Failures and interruptions, on real processes."""

import os
import signal
import sqlite3

import pytest

import harvestlab as hl
from running import (
    FIXTURES,
    SMALL,
    in_namespace,
    mlflow_client,
    mlflow_runs,
    rows,
    run_in_process,
    start,
    wait_for,
)

pytestmark = pytest.mark.usefixtures("few_figures")


def troubled(folder, trouble, shares):
    scheme = ["scheme=troubled", f"scheme.trouble={trouble}", f"scheme.folder={folder}"]
    jobs = ["-m", f"scheme.share={shares}", "seeds=2", *SMALL, f"out={folder / 'out'}"]
    return ["--config-dir", FIXTURES / "schemes", *scheme, *jobs]


def starts(folder):
    return [line.split() for line in (folder / "starts").read_text().splitlines()]


def assert_undisturbed(out):
    protocol = hl.Online(train_steps=600, score_steps=200)
    for row in rows(out):
        twin = hl.scheme("fixed_fraction", p=row["scheme.share"])
        expected = hl.evaluate(twin, hl.Scenario(), protocol, seeds=2).throughput
        assert float(row["throughput"]) == pytest.approx(expected, rel=1e-10)
    assert [run.info.status for run in mlflow_runs(out)] == ["FINISHED"] * len(rows(out))


def test_two_of_six_jobs_raise(tmp_path, cluster):
    command = [*troubled(tmp_path, "raise", "0.1,0.2,0.3,0.4,0.5,0.6"), cluster]
    for share in (0.2, 0.5):
        (tmp_path / f"armed-{share}").touch()
    ended = run_in_process(*command)
    assert ended.code == 1
    for share in (0.2, 0.5):
        assert (
            f"share={share}: RuntimeError: the sensor is unplugged (troubled.py, line" in ended.err
        )
    assert [row["status"] for row in rows(tmp_path / "out")] == ["done", "failed", "done"] * 2
    assert [run.info.status for run in mlflow_runs(tmp_path / "out")].count("FAILED") == 2
    assert "2 of 6 jobs did not finish" in (tmp_path / "out" / "report.html").read_text()

    for name in ("armed-0.2", "armed-0.5", "starts"):
        (tmp_path / name).unlink()
    run_in_process(*command).ok()
    assert sorted(share for share, *_ in starts(tmp_path)) == ["0.2", "0.2", "0.5", "0.5"]
    assert_undisturbed(tmp_path / "out")


def test_every_signal_keeps_the_work_and_ends_the_children(tmp_path, cluster):
    command, out = troubled(tmp_path, "hang", "0.1,0.2,0.3"), tmp_path / "out"
    (tmp_path / "armed-0.3").touch()

    def hanging():
        return list(tmp_path.glob("hanging-*"))

    def ray_is_starting():
        return any(process.name() == "gcs_server" for process in running.family())

    def first_jobs_are_stored():
        return hanging() and len(list(out.glob("store/*/*.npz"))) == 7

    for number, moment in [
        (signal.SIGTERM, ray_is_starting),
        (signal.SIGKILL, first_jobs_are_stored),
        (signal.SIGINT, hanging),
    ]:
        for path in hanging():
            path.unlink()
        running = start(*command, "ray.num_cpus=1", env={"OMP_NUM_THREADS": "64"})
        wait_for(moment, moment.__name__)
        (os.killpg if number == signal.SIGINT else os.kill)(running.popen.pid, number)
        assert running.wait().code == (-number if number == signal.SIGKILL else 128 + number)

    assert "did not finish" in run_in_process("task=report", f"out={out}").ok().err
    assert rows(out, "tables/unfinished.csv")[0]["Status"] == "partial"
    assert {threads for _, threads, _ in starts(tmp_path)} == {"1"}
    (tmp_path / "armed-0.3").unlink()
    assert "Computed 2 units" in run_in_process(*command, cluster).ok().out
    assert_undisturbed(out)

    # What a kill in the middle of logging leaves: a running run, and a note of what is owed.
    with sqlite3.connect(out / "mlflow.db") as database:
        database.execute("UPDATE runs SET status = 'RUNNING'")
    run_in_process(*command).ok()
    assert_undisturbed(out)
    history = mlflow_client(out).get_metric_history(mlflow_runs(out)[0].info.run_id, "throughput")
    assert len(history) == 1


def test_two_commands_at_once_and_a_killed_worker(tmp_path, cluster):
    (tmp_path / "armed-0.2").touch()
    both = [start(*troubled(tmp_path, "die", "0.1,0.2"), cluster) for _ in range(2)]
    for running in both:
        assert "MLflow at" not in running.wait().ok().err
    assert not (tmp_path / "armed-0.2").exists()
    assert_undisturbed(tmp_path / "out")


@pytest.mark.parametrize(
    ("options", "reason"), [("size=16k", "No space left"), ("ro", "Read-only file system")]
)
def test_a_full_or_read_only_disk(tmp_path, cluster, options, reason):
    disk, kept = tmp_path / "disk", tmp_path / "kept"
    disk.mkdir()
    # The mount ends with the command, so what it holds is copied out first.
    keep = f"""set -- sh -c '"$@"; code=$?; cp -r {disk} {kept}; exit $code' sh "$@" """
    before = in_namespace(f"mount -t tmpfs -o {options} none {disk} && {keep}")
    ended = start(f"out={disk}", *SMALL, cluster, before=before).wait()
    assert ended.code == 1
    assert ended.err.count("Error") == 1
    assert reason in ended.err
    assert not list(kept.rglob("*.partial"))
    assert all(path.stat().st_size for path in kept.rglob("*.json"))
