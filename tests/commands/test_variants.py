"""A variant of RCA-RL and a reviewer's questions, through the commands that a researcher uses."""

import shutil
import sys

import numpy as np
import pytest

import harvestlab as hl
from planning import answer_of, computed, table_of
from running import ROOT, SMALL, mlflow_runs, opened_pack, own_scheme, rows, run_in_process

pytestmark = pytest.mark.usefixtures("few_figures", "in_driver")
VARIANT = """
    import harvestlab as hl

    class Mine(hl.RcaRl):
        @staticmethod
        def value(s, level, q, gamma_hat):
            breakpoint()
            return hl.relative_value(level, q, gamma_hat)
"""


def test_a_variant_is_tuned_ablated_tracked_and_packed(tmp_path, monkeypatch, cluster):
    shutil.copytree(ROOT / "docs" / "example", tmp_path / "own")
    monkeypatch.chdir(tmp_path)
    out = tmp_path / "results"
    job = [
        "--config-dir=own",
        "-m",
        "scheme=wake_aware",
        "nmcr=0.1",
        "nsnr_db=0",
        "seeds=3",
        *SMALL,
    ]
    run_in_process(*job, "env.wake_cost=1", "task=tune", "tune.trials=3", "tune.seeds=2").ok()
    assert {row["parameter"] for row in rows(out, "tuning.csv")} == {"eta3", "margin"}

    ablation = ["scheme.margin=0,0.4", "env.wake_cost=0.5,2"]
    run_in_process(*job, *ablation, cluster).ok()
    summary = rows(out)
    assert len({row["loss_pct"] for row in summary}) == 4
    assert "paper's world" not in (out / "tables" / "jobs.csv").read_text()
    runs = mlflow_runs(out)
    assert {run.data.metrics["parameters"] for run in runs} == {4}
    assert {"0", "0.4"} <= {run.data.params["scheme.margin"] for run in runs}

    run_in_process("task=figure", "figure.x=env.wake_cost", "figure.lines=scheme.margin").ok()
    drawn = rows(out / "paper", "figure.csv")
    assert {point["series"] for point in drawn} == {"margin = 0", "margin = 0.4"}
    assert {point["y"] for point in drawn} == {row["loss_pct"] for row in summary}

    keys = {"scheme__margin": 0.4, "env__wake_cost": 2}
    asleep, awake = hl.load_policy(out, config_dir="own", **keys)(8, [0.05, 4])
    assert asleep == 0 and awake > 2

    run_in_process("task=pack").ok()
    commands = opened_pack(out, tmp_path / "reader")
    monkeypatch.chdir(tmp_path / "reader")
    shutil.rmtree(tmp_path / "own")
    shutil.rmtree("paper", ignore_errors=True)
    assert (tmp_path / "reader" / "own" / "wake_aware.py").exists()
    for words in commands:
        run_in_process(*words).ok()
    assert rows(tmp_path / "reader" / "paper", "figure.csv") == drawn


def test_the_debugger_steps_through_a_formula_that_a_run_cannot_compile(tmp_path, monkeypatch):
    stops = []
    monkeypatch.setattr(sys, "breakpointhook", lambda: stops.append(sys._getframe(1).f_locals))
    words = own_scheme(tmp_path, VARIANT)
    ended = run_in_process(*words, "task=debug").ok()
    protocol = hl.Online(train_steps=600, score_steps=200)
    expected = hl.evaluate(hl.scheme("rca_rl"), hl.Scenario(), protocol, seeds=2).throughputs
    assert f"seed 1: throughput {expected[1]:.6f}" in ended.out
    assert stops[0]["s"].capacity == 20 and 0 < stops[0]["level"] < 20

    refused = run_in_process(*words)
    assert refused.code == 2 and refused.err.count("\n") == 1
    assert "Mine.value cannot be compiled" in refused.err and ".py, line 7)" in refused.err
    assert not (tmp_path / "out").exists()


def test_an_optimum_that_is_misled_says_so_and_races(tmp_path):
    findings = computed(tmp_path, "scheme=opt,greedy nmcr=0.1 shift.harvest=0.5 seeds=4")
    assert answer_of(findings).startswith("OPT (old world) ranks first, 3.")
    assert "shift.harvest=0.5" in table_of(findings, "jobs")[0]["Scenario"]
    (noisy,) = computed(tmp_path, "scheme=opt nmcr=0.1 env.gain_error_db=3 seeds=2").results
    assert noisy.job.label == "OPT (noisy view)" and noisy.score.loss_pct > 0.5


def test_a_shifted_job_is_stored_selected_and_loaded(tmp_path):
    job = ["-m", "scheme=opt,rca_rl", "nmcr=0.1", "seeds=2", f"out={tmp_path}"]
    run_in_process(*job, "protocol=continual", "protocol.steps=3000", "shift.gain_db=-6,0").ok()
    assert [row["shift.gain_db"] for row in rows(tmp_path)] == ["-6", "0"] * 2
    before = hl.solve(hl.Scenario(nmcr=0.1))
    assert hl.load_policy(tmp_path, scheme="opt", shift__gain_db=-6)(30, 1) == before.policy(30, 1)

    curve = ["task=figure", "figure.x=slot", "scheme=rca_rl", "shift.gain_db=-6", f"out={tmp_path}"]
    run_in_process(*curve).ok()
    assert rows(tmp_path / "paper", "figure.csv")[-1]["x"] == "2400"
    assert "Time since the shift" in (tmp_path / "paper" / "figure.tex").read_text()

    after = hl.solve(hl.Scenario(nmcr=0.1, shift=hl.Shift(gain_db=-6)))
    points = [p for p in rows(tmp_path / "figures", "value.csv") if "=-6" in p["panel"]]
    assert {point["series"] for point in points} == {"RCA-RL", "OPT"}
    x, y = np.array([[p["x"], p["y"]] for p in points if p["series"] == "OPT"], float).T
    np.testing.assert_allclose(y, after.value(100 * x), rtol=1e-6)


def test_times_are_in_their_own_table_and_never_in_the_summary(tmp_path):
    for out in (tmp_path / "a", tmp_path / "b"):
        run_in_process("-m", "scheme=rca_rl,td3", "seeds=2", *SMALL, f"out={out}").ok()
    assert rows(tmp_path / "a") == rows(tmp_path / "b")
    assert [row["parameters"] for row in rows(out)] == ["4", "1281"]
    costs = rows(out / "tables", "cost.csv")
    assert [(row["Scheme"], row["Parameters"]) for row in costs] == [
        ("RCA-RL", "4"),
        ("TD3", "1,281"),
    ]
    assert all(float(row["Training a seed (s)"]) > 0 for row in costs)
    assert float(costs[1]["A frozen decision (ns)"]) > 0


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("shift.arrival=markov", "shift.arrival=markov: should be 'uniform', 'exponential'"),
        ("shift.harvest=0", "shift.harvest=0: should be greater than 0"),
        ("shift.harvst=2", "did you mean shift.harvest"),
        ("env.battery_error=-1", "env.battery_error=-1: should be"),
        ("node=lora_supercap arrival=sunlight shift.harvest=0.5", "shift.harvest cannot be given"),
        (
            "node=lora_supercap arrival=sunlight env.battery_error=0.1",
            "env.battery_error cannot be",
        ),
        ("task=export env.gain_error_db=1", "task=export checks its C in a world that is seen"),
    ],
)
def test_bad_keys_get_one_message(tmp_path, words, message):
    ended = run_in_process(*words.split(), f"out={tmp_path / 'out'}")
    assert ended.code == 2 and message in ended.err and ended.err.count("Error") == 1
    assert not (tmp_path / "out").exists()
