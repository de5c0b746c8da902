"""What MLflow shows while a command runs, and after one was stopped."""

import json
import signal
import threading
import time

import optuna
import pytest
from playwright.sync_api import expect

import harvestlab as hl
from harvestlab.sweep.store.databases import sqlite_url
from harvestlab.sweep.tracking import feed
from harvestlab.sweep.tracking.tracker import Tracker
from running import (
    SMALL,
    free_port,
    mlflow_client,
    mlflow_runs,
    own_scheme,
    rows,
    run_in_process,
    start,
    wait_for,
)

pytestmark = pytest.mark.usefixtures("few_figures")

# Each seed waits for the next of the files open-0, open-1 and so on.
GATED = """
    import os, time

    class Mine:
        def __init__(self, gates):
            self.gates = gates.removeprefix("in ")

        def start(self, system, rng):
            turn = sum(os.path.exists(f"{self.gates}/passed-{i}") for i in range(9))
            while not os.path.exists(f"{self.gates}/open-{turn}"):
                time.sleep(0.02)
            os.mkdir(f"{self.gates}/passed-{turn}")

        def act(self, obs):
            return obs.battery / 2
"""
SLEEPY = """
    import time

    class Mine:
        tracked = ("slots",)

        def __init__(self, nap):
            self.nap, self.slots = nap, 0

        def start(self, system, rng):
            time.sleep(self.nap)

        def act(self, obs):
            return obs.battery * self.nap

        def learn(self, *transition):
            self.slots += 1
"""


def seconds(run):
    return (run.info.end_time - run.info.start_time) / 1000


def seeds_of(out, run):
    history = mlflow_client(out).get_metric_history(run.info.run_id, "seed/throughput")
    return [(point.step, point.value) for point in history]


def running_runs(out, experiment="harvestlab"):
    is_there = (out / "mlflow.db").exists() and mlflow_client(out).get_experiment_by_name(
        experiment
    )
    runs = mlflow_runs(out, experiment) if is_there else []
    return [run for run in runs if run.info.status == "RUNNING"]


@pytest.fixture
def gated(tmp_path, cluster):
    return [*own_scheme(tmp_path, GATED, f"gates: in {tmp_path}"), cluster]


def test_a_run_shows_from_its_first_unit_and_gains_its_seeds(tmp_path, gated, viewer, page):
    out = tmp_path / "out"
    command = start(*gated, "-m", "nsnr_db=0,10")
    try:
        (run,) = wait_for(lambda: running_runs(out), "a run")  # the one core has begun one job
        assert (run.data.params["nsnr_db"], seeds_of(out, run)) == ("0", [])
        began = time.monotonic()
        (tmp_path / "open-0").touch()
        (first,) = wait_for(lambda: seeds_of(out, run), "its first seed")
        with viewer(out) as links:
            page.goto(links["MLflow"])
            page.get_by_role("gridcell").get_by_role("link", name="mine uniform").click()
            expect(page.get_by_text("Running", exact=True)).to_be_visible(timeout=60_000)
            expect(page.get_by_text("seed/throughput")).to_be_visible()
            for turn in (1, 2, 3):
                (tmp_path / f"open-{turn}").touch()
            waited = time.monotonic() - began
            command.wait().ok()
            page.reload()
            expect(page.get_by_text("Finished", exact=True)).to_be_visible(timeout=60_000)
    finally:
        command.kill()
    slow, quick = sorted(mlflow_runs(out), key=lambda own: own.data.params["nsnr_db"])
    assert slow.info.run_id == run.info.run_id
    assert seconds(quick) < waited - 3 < seconds(slow)
    stored = [
        (int(r["seed"]), pytest.approx(float(r["throughput"]))) for r in rows(out, "seeds.csv")
    ]
    assert seeds_of(out, slow) == stored[:2] and first == stored[0]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_run_is_ended_and_later_completed(tmp_path, gated, number):
    out = tmp_path / "out"
    (tmp_path / "open-0").touch()
    command = start(*gated)
    try:
        (run,) = wait_for(lambda: running_runs(out), "a run")
        wait_for(lambda: seeds_of(out, run), "its first seed")
        run_in_process("scheme=greedy", "seeds=1", *SMALL, f"out={out}").ok()
        assert len(running_runs(out)) == 1  # its own command still lives
        command.popen.send_signal(number)
        command.wait()
    finally:
        command.kill()
    if number == signal.SIGKILL:
        assert running_runs(out)
        run_in_process("scheme=maximin", "seeds=1", *SMALL, f"out={out}").ok()
    assert mlflow_client(out).get_run(run.info.run_id).info.status == "KILLED"

    for turn in (1, 2):
        (tmp_path / f"open-{turn}").touch()
    run_in_process(*gated).ok()
    (ended,) = (own for own in mlflow_runs(out) if own.data.params["scheme"] == "mine")
    assert (ended.info.run_id, ended.info.status) == (run.info.run_id, "FINISHED")
    assert [seed for seed, _ in seeds_of(out, ended)] == [0, 1]


def test_jobs_and_trials_have_their_durations_even_in_a_rebuilt_file(tmp_path, cluster):
    words = own_scheme(tmp_path, SLEEPY, "nap: 0.2\nsearch: {nap: [0.2, 0.7]}")
    out = tmp_path / "out"
    run_in_process(*words, cluster, "task=tune", "tune.seeds=2").ok()
    (name,) = optuna.get_all_study_names(url := sqlite_url(out / "optuna.db"))
    trials = optuna.load_study(study_name=name, storage=url).trials
    durations = {trial.params["nap"]: trial.duration.total_seconds() for trial in trials}
    assert durations[0.2] >= 0.4 and 1.4 <= durations[0.7] < 20
    for _ in ("as it ran", "rebuilt"):
        for run in mlflow_runs(out):
            assert 2 * float(run.data.params["scheme.nap"]) <= seconds(run) < 20
            assert run.data.metrics["final/slots"] == 600
        found = {
            run.data.params.get("scheme.nap"): seconds(run) for run in mlflow_runs(out, "tuning")
        }
        expected = {"0.2": durations[0.2], "0.7": durations[0.7], None: sum(durations.values())}
        assert found == pytest.approx(expected, abs=0.002)
        (out / "mlflow.db").unlink()
        run_in_process("task=report", f"out={out}").ok()


def test_a_study_is_running_while_it_searches(tmp_path, gated):
    out = tmp_path / "out"
    space = f"+scheme.search.gates=['in {tmp_path}','{tmp_path}/.']"
    command = start(*gated, "task=tune", space, "tune.seeds=1", "tune.parallel=1")
    try:
        (study,) = wait_for(lambda: running_runs(out, "tuning"), "the study")
        (tmp_path / "open-0").touch()
        wait_for(lambda: len(mlflow_runs(out, "tuning")) == 2, "its first trial")
        assert [run.info.run_id for run in running_runs(out, "tuning")] == [study.info.run_id]
        command.popen.send_signal(signal.SIGTERM)
        command.wait()
    finally:
        command.kill()
        (tmp_path / "open-1").touch()
    assert sorted(run.info.status for run in mlflow_runs(out, "tuning")) == ["FINISHED", "KILLED"]


@pytest.mark.parametrize("slots", [SMALL, ["protocol.warmup=100", "protocol.steps=3000"]])
def test_the_final_values_are_those_of_the_trained_policy(tmp_path, slots):
    """A scheme that never stops learning takes one more step after its last action."""
    run_in_process("seeds=1", *slots, f"out={tmp_path}").ok()
    (run,) = mlflow_runs(tmp_path)
    estimates = [run.data.metrics[f"final/{name}"] for name in ("p", "q", "gamma_hat")]
    spent = hl.load_policy(tmp_path)(12.0, 1.5)
    assert spent == pytest.approx(
        hl.rca(12.0, 1.5, *estimates), rel=1e-9 if slots is SMALL else 2e-3
    )


@pytest.mark.usefixtures("in_driver")
def test_an_mlflow_that_hangs_holds_up_no_job(tmp_path, monkeypatch):
    send, stored = Tracker.jobs, []

    def hanging(tracker, command, jobs):
        if threading.current_thread() is not threading.main_thread() and not stored:
            stored.append(len(list(tmp_path.glob("store/*/*.npz"))))
            wait_for(lambda: len(list(tmp_path.glob("store/*/*.npz"))) == 12, "all units", 60)
        send(tracker, command, jobs)

    monkeypatch.setattr(feed, "PERIOD", 0)
    monkeypatch.setattr(Tracker, "jobs", hanging)
    run_in_process("-m", "nsnr_db=0,3,6,9", "seeds=1", *SMALL, f"out={tmp_path}").ok()
    assert stored[0] < 12
    assert [run.info.status for run in mlflow_runs(tmp_path)] == ["FINISHED"] * 4
    (record,) = tmp_path.glob("commands/*/command.json")
    assert json.loads(record.read_text())["seconds"]["tracking"] < 30


def test_a_servers_password_does_not_reach_a_users_scheme(tmp_path):
    source = """
        import os

        class Mine:
            def act(self, obs):
                assert "hunter2" not in str(dict(vars(os)["environ"]))
                return obs.battery
    """
    uri = f"tracking.uri=http://me:hunter2@127.0.0.1:{free_port()}"
    assert (
        "MLflow at" in start(*own_scheme(tmp_path, source), uri, "ray.num_cpus=1").wait().ok().err
    )
