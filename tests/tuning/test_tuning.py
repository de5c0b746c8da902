import os
import re
import signal

import numpy as np
import optuna
import pytest
from scipy import stats

import harvestlab as hl
from harvestlab.cli.request import Request
from harvestlab.sweep.store.databases import sqlite_url
from harvestlab.sweep.tuning.study import Study
from planning import plan
from running import FIXTURES, SMALL, mlflow_runs, rows, run_in_process, start, wait_for

pytestmark = pytest.mark.usefixtures("few_figures")

TROUBLED = ["--config-dir", FIXTURES / "schemes", "scheme=troubled", "seeds=2", *SMALL]
BUDGET = ["task=tune", "tune.seeds=2", "tune.prune_after=1"]


def trials(out, file="optuna.db"):
    storage = sqlite_url(out / file)
    names = optuna.get_all_study_names(storage)
    return {name: optuna.load_study(study_name=name, storage=storage).trials for name in names}


def study_of(*arguments):
    (job,) = plan(*arguments)
    return Study([job], Request(arguments).config.tune)


def test_a_killed_study_ends_as_an_undisturbed_one(tmp_path, cluster, in_driver):
    out = tmp_path / "out"
    command = [*TROUBLED, *BUDGET, "tune.trials=14", "scheme.trouble=diverge", f"out={out}"]
    command.append("+scheme.search.share.step=0.07")  # 14 values, so poor ones come late too
    running = start(*command, cluster)
    wait_for(lambda: len(list(out.glob("store/*/*.npz"))) > 9, "the second wave")
    os.kill(running.popen.pid, signal.SIGKILL)
    running.wait()
    assert 0 < len(*trials(out).values()) < 14
    run_in_process(*command).ok()
    run_in_process(*command, f"tune.storage={sqlite_url(out / 'other.db')}").ok()

    ((name, resumed),), (undisturbed,) = trials(out).items(), trials(out, "other.db").values()
    assert [(t.params, t.state, t.value) for t in resumed] == [
        (t.params, t.state, t.value) for t in undisturbed
    ]
    assert len({t.params["share"] for t in resumed}) == len(resumed) == 14
    outcomes = {(t.user_attrs["outcome"], t.state.name, t.params["share"] > 0.8) for t in resumed}
    assert outcomes == {
        ("complete", "COMPLETE", False),
        ("pruned", "PRUNED", False),
        ("diverged", "FAIL", True),
    }

    runs = mlflow_runs(out, "tuning")
    (parent,) = (run for run in runs if run.info.run_name == name)
    assert [run.data.tags.get("mlflow.parentRunId") for run in runs].count(parent.info.run_id) == 14
    assert len(runs) == 15

    (row,) = rows(out, "tuning.csv")
    best = max((t for t in resumed if t.state.name == "COMPLETE"), key=lambda t: t.value)
    protocol = hl.Online(train_steps=600, score_steps=200)
    for column, share in [("throughput", best.params["share"]), ("default_throughput", 0.5)]:
        scored = hl.evaluate(hl.scheme("fixed_fraction", p=share), hl.Scenario(), protocol, seeds=2)
        assert float(row[column]) == pytest.approx(scored.throughput)
        assert float(row[f"{column}_ci_low"]) == pytest.approx(scored.throughput_ci_low)
    winner, default = (
        hl.evaluate(hl.scheme("fixed_fraction", p=share), hl.Scenario(), protocol, seeds=2)
        for share in (best.params["share"], 0.5)
    )
    optimal = hl.evaluate(hl.scheme("opt"), hl.Scenario(), protocol, seeds=2).throughputs
    ahead, scale = winner.throughputs - default.throughputs, optimal.mean()
    linearised = (ahead - ahead.mean() * (optimal / scale - 1)) / scale  # a ratio's delta method
    paired = stats.ttest_1samp(100 * linearised, 0)
    gain = [float(row[column]) for column in ("gain_ci_low", "gain_ci_high", "gain_pct")]
    assert gain == pytest.approx(
        [*paired.confidence_interval(), default.loss_pct - winner.loss_pct]
    )
    assert best.value != pytest.approx(float(row["throughput"]))  # other seeds

    borrowed = [*TROUBLED, "scheme.trouble=diverge", "tuned=true", "nmcr=0.1", f"out={out}"]
    assert "task=tune" in run_in_process(*borrowed).err
    assert (
        "both given and tuned"
        in run_in_process(*borrowed, "tuned_on.nmcr=0.5", "scheme.share=0.1").err
    )
    run_in_process(*borrowed, "tuned_on.nmcr=0.5").ok()
    params = mlflow_runs(out)[0].data.params
    assert (params["nmcr"], params["tuned"]) == ("0.1", name)
    assert float(params["scheme.share"]) == pytest.approx(best.params["share"])


def test_a_bug_fails_the_study(tmp_path, in_driver):
    bug = ["scheme.trouble=bug", "scheme.search.share.low=0.9"]
    ended = run_in_process(*TROUBLED, *BUDGET, *bug, f"out={tmp_path}")
    assert ended.code == 1
    assert "KeyError: 'typo'" in ended.err and "below OPT" in ended.out
    ((trial,),) = trials(tmp_path).values()
    assert (trial.state.name, trial.user_attrs["outcome"]) == ("FAIL", "failed")


def test_a_changed_space_or_scenario_is_another_study():
    changes = ["scheme.search.eta3.high=0.5", "nmcr=0.3", "channel=static", "scheme.warmup=5"]
    assert len({study_of(*change.split()).name for change in ["", *changes]}) == 5
    assert study_of("tune.trials=50", "seeds=3").name == study_of().name


def test_any_setting_can_be_searched():
    study = study_of("scheme=ppo", "+scheme.search.hidden={low: 4, high: 32}")
    first, second, *_ = (attempt.params for attempt in study.propose())
    assert first == {"lr": 0.01, "hidden": 6}
    assert isinstance(second["hidden"], int)


def test_tuning_never_sees_the_scored_slots(tmp_path):
    def keys(scored):
        path = tmp_path / f"{scored}.csv"
        np.savetxt(path, np.append(np.arange(400) % 7, np.full(100, scored)))
        attempt = study_of("arrival=trace", f"arrival.path={path}").propose()[0]
        return [simulation.keys for simulation in attempt.simulations(early_only=False)]

    assert keys(1) == keys(50)


def test_each_study_has_its_own_panel_and_paragraph(tmp_path, in_driver):
    studies = ["-m", "scheme=rca_rl,q_learning", "nsnr_db=0,20", *BUDGET, "tune.trials=2"]
    said = run_in_process(*studies, "seeds=2", *SMALL, f"out={tmp_path}").ok().out
    assert len({row["panel"] for row in rows(tmp_path, "figures/tuning_history.csv")}) == 4
    assert re.search(r"\n\n[^\n]* (ranks|shares) first", said)
