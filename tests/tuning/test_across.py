"""One setting for many scenarios, on a scheme whose best is known in closed form."""

import os
import signal

import numpy as np
import optuna
import pytest
from scipy.optimize import brentq

import harvestlab as hl
from harvestlab.sweep.jobs.execute import Executor, Goal
from harvestlab.sweep.store.databases import sqlite_url
from harvestlab.sweep.store.versions import Versions
from harvestlab.sweep.store.workspace import Workspace
from harvestlab.sweep.tuning.study import Arena
from harvestlab.timing import Stopwatch
from planning import InProcess, plan
from playing import simulated, sunny
from running import bowl, mlflow_runs, rows, run_in_process, start, wait_for

pytestmark = pytest.mark.usefixtures("few_figures")

ACROSS = ["task=tune", "tune.across=true", "tune.seeds=2", "tune.prune_after=1"]


def losses(x):
    """At 0 and at 10 dB."""
    return [20 * (x - 0.2) ** 2, 80 * (x - 0.7) ** 2]


def trials(out):
    storage = sqlite_url(out / "optuna.db")
    (name,) = optuna.get_all_study_names(storage)
    found = optuna.load_study(study_name=name, storage=storage).trials
    return [(trial.params, trial.state, trial.value) for trial in found]


@pytest.mark.parametrize(
    ("objective", "best"),
    [
        ("mean", (20 * 0.2 + 80 * 0.7) / (20 + 80)),
        ("worst", brentq(lambda x: np.subtract(*losses(x)), 0.2, 0.7)),
    ],
)
def test_it_finds_the_best_single_setting(tmp_path, in_driver, objective, best):
    out = tmp_path / "out"
    jobs = [*bowl(tmp_path), "seeds=1", f"out={out}"]
    tune = [*ACROSS, f"tune.objective={objective}", "tune.trials=32"]
    ended = run_in_process(*jobs, "nsnr_db=0,10", *tune).ok()
    table = rows(out, "tuning.csv")
    assert [row["nsnr_db"] for row in table] == ["0", "10"]
    ((name, x),) = {(row["study"], float(row["best_value"])) for row in table}
    assert x == pytest.approx(best, abs=0.02)
    gains = np.subtract(losses(0), losses(x))
    assert [float(row["gain_pct"]) for row in table] == pytest.approx(gains, abs=1e-6)
    assert f"mine over 2 scenarios: the tuned x={x:.3g} gains" in ended.out

    (run,) = (run for run in mlflow_runs(out, "tuning") if run.info.run_name == name)
    score = max(losses(x)) if objective == "worst" else np.mean(losses(x))
    assert run.data.metrics["loss_pct"] == pytest.approx(score)
    assert (f"worst loss is {score:.3f}%" in ended.out) == (objective == "worst")
    (tuned,) = (row for row in rows(out, "tables/ranking.csv") if "tuned" in row["Scheme"])
    assert tuned["Maximum loss %" if objective == "worst" else "Average loss %"] == f"{score:.3f}"
    assert (run.data.params["nsnr_db"], run.data.params["scenarios"]) == ("0, 10", "2")
    assert len(mlflow_runs(out, "tuning")) == 33
    pruned = [params["x"] for params, state, _ in trials(out) if state.name == "PRUNED"]
    assert min(abs(other - best) for other in pruned) > abs(x - best)

    for nsnr_db, loss in zip((0, 10), losses(x), strict=True):
        run_in_process(*jobs, f"nsnr_db={nsnr_db}", "tuned=true").ok()
        assert float(rows(out)[0]["loss_pct"]) == pytest.approx(loss)
    refusal = run_in_process(*jobs, "nsnr_db=5", "tuned=true").err
    assert "no study matches" in refusal and f"set tuned={name}." in refusal


def test_the_trials_are_the_same_on_one_core_on_two_and_after_a_kill(tmp_path):
    jobs = [*bowl(tmp_path), "seeds=1", "nsnr_db=0,10", *ACROSS, "tune.trials=30"]
    one, two = tmp_path / "one", tmp_path / "two"
    start(*jobs, "ray.num_cpus=1", f"out={one}").wait().ok()
    running = start(*jobs, "ray.num_cpus=2", f"out={two}")
    wait_for(lambda: len(list(two.glob("store/*/*.npz"))) > 26, "the second wave")
    os.kill(running.popen.pid, signal.SIGKILL)
    running.wait()
    assert 0 < len(trials(two)) < 30
    start(*jobs, "ray.num_cpus=2", f"out={two}").wait().ok()
    assert trials(one) == trials(two)
    assert len(trials(one)) == 30


def test_on_a_continual_trace_the_loss_is_against_the_ceiling(tmp_path, in_driver):
    sunny(30).to_csv(log := tmp_path / "log.csv")
    jobs = ["-m", "scheme=water_level", "arrival=trace", f"arrival.path={log}", "battery=6h,24h"]
    run_in_process(
        *jobs, "protocol=continual", *ACROSS, "tune.trials=1", "seeds=1", f"out={tmp_path}"
    ).ok()
    warmup, scheme = hl.read_trace(sunny(30)[: 6 * 24]), hl.scheme("water_level")
    expected = []
    for battery in ("6h", "24h"):
        scenario = hl.Scenario(arrival=warmup, battery=battery)
        protocol = hl.Continual().fitted_to(scenario)
        runs = [simulated(scheme, scenario, protocol, [2**32 + seed]) for seed in range(2)]
        own, best = np.sum([(r["throughput"], r["ceiling_throughput"]) for r in runs], axis=0)
        expected.append(100 * (1 - own / best))
    assert trials(tmp_path)[0][2] == pytest.approx(np.mean(expected))


def test_a_trial_on_a_trace_and_its_reference_both_play_the_training_part(tmp_path):
    """IID-OPT loses nothing against itself, though the scored part is far brighter."""
    light = sunny(30)
    light.iloc[600:] *= 5
    light.rename("power").to_csv(tmp_path / "log.csv")
    log = ["arrival=trace", f"arrival.path={tmp_path / 'log.csv'}"]
    (job,) = plan("scheme=iid_opt", "protocol=online", *log)
    objective, workspace = Arena(job), Workspace(tmp_path / "out")
    workspace.create()
    trial = objective.trial({}, [7, 8])
    executor = Executor(workspace, Versions(workspace), InProcess(), Stopwatch())
    assert list(executor.reach([Goal(0, [trial, *objective.references([7, 8])])])) == [(0, None)]
    assert objective.loss(workspace, trial) == 0
