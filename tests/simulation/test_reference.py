"""The check that OPT earns what its solver promised: it must fire, and never without cause."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import harvestlab as hl
from harvestlab.api import evaluating
from harvestlab.model.slot import REWARD, WORLD_ROWS
from harvestlab.optimum import solver
from harvestlab.simulation.reference import (
    Promise,
    Replay,
    allowance,
    certain_lead,
    reference_fault,
)
from harvestlab.simulation.tallies import BatchMeans
from harvestlab.sweep.jobs import units
from running import mlflow_runs, rows, run_in_process
from worlds import world

PROMISE = Promise(throughput=2.0, bracket=(2.0, 2.0), grid_error=0.003, swing=7.0)


def test_the_allowance_is_the_sum_of_its_four_terms():
    replays = [Replay(2 + shift, 4e-4, 20, 3, 5000) for shift in (-0.001, 0.001)]
    noise = stats.t.isf(5e-7, 39) * math.sqrt(4e-4 / 2)
    expected = 0.003 + 7 * 6 / 10_000 + noise + 7 * math.log(1e6) / 10_000
    assert allowance(PROMISE, replays) == pytest.approx(expected)
    for side in (-1, 1):
        inside, outside = (
            [r._replace(throughput=r.throughput + side * share * expected) for r in replays]
            for share in (0.99, 1.01)
        )
        assert not reference_fault(PROMISE, inside, hl.Objective())
        assert "where the solver promised 2," in reference_fault(PROMISE, outside, hl.Objective())


def test_seeds_that_differ_more_than_their_batches_say_widen_it():
    close, apart = ([Replay(2 + s * d, 1e-6, 20, 1, 10**7) for s in (-1, 1)] for d in (0, 0.1))
    assert allowance(PROMISE, apart) > 50 * allowance(PROMISE, close)


def test_batches_tell_the_variance_of_a_mean():
    rates, batches = np.random.default_rng(0).normal(5, 3, (200, 1, WORLD_ROWS, 990)), []
    for own in rates:
        batches.append(BatchMeans(episodes=1, slots=990))
        for part in np.split(own, [7, 400], axis=2):
            batches[-1].add(None, part)
    assert [b.kept()["replay"]["throughput"] for b in batches] == pytest.approx(
        rates[:, 0, REWARD].mean(axis=1)
    )
    assert np.mean([b.kept()["replay"]["variance"] for b in batches]) == pytest.approx(
        9 / 990, rel=0.06
    )


@pytest.mark.filterwarnings("ignore:the free starting charge", "ignore:.*no bound")
@pytest.mark.parametrize(
    "protocol",
    [
        hl.Online(train_steps=0, score_steps=1),
        hl.Online(train_steps=0, score_steps=300),
        hl.Episodes(train_steps=0, episodes=400, episode_steps=5),
        hl.Continual(),
    ],
)
@pytest.mark.parametrize(
    "changes",
    [
        {"nmcr": 0.002},
        {"arrival": hl.Bernoulli(), "nmcr": 0.005},
        {"arrival": hl.Constant(), "channel": hl.Static()},
        {"arrival": hl.Sunlight(slots_per_day=48, levels=2, persistence=1)},
        {"env": hl.Env(gain_known=False), "channel": hl.Rayleigh(correlation=0.999)},
        {"reward": hl.Packet(snr_db=19)},
    ],
)
def test_no_false_alarm_where_luck_or_the_start_decides(changes, protocol, recwarn):
    for seed in range(5):
        hl.evaluate(hl.scheme("opt"), world(**changes), protocol, seeds=1, seed=seed)
    assert not [w for w in recwarn if "at fault" in str(w.message)]


def overpromising(scenario, sees):
    """At NMCR 0.1 only, and by 3%."""
    found = solver.solve(scenario, sees)
    return replace(found, throughput=found.throughput * (1.03 if scenario.nmcr == 0.1 else 1))


def test_evaluate_gives_no_loss_against_a_faulty_reference(monkeypatch):
    monkeypatch.setattr(evaluating, "_solved", overpromising)
    with pytest.warns(UserWarning, match="the reference, OPT, is at fault"):
        result = hl.evaluate(hl.scheme("greedy"), hl.Scenario(nmcr=0.1))
    losses = [value for name, value in vars(result).items() if name.startswith(("loss", "omf"))]
    assert np.isnan(losses).all() and result.slots_to_1pct is None and result.throughput > 1


@pytest.mark.usefixtures("in_driver", "few_figures")
@pytest.mark.parametrize("keys", ["scheme=greedy,rca_ol", "scheme=opt arrival=markov seeds=40"])
def test_a_command_gives_no_loss_and_no_ranking_and_says_why(tmp_path, monkeypatch, keys):
    overpromising.__module__ = solver.__name__  # by which units are keyed
    monkeypatch.setattr(units, "solve", overpromising)
    if "markov" in keys:
        keys += " arrival.persistence=0.3 arrival.levels=2"
    ended = run_in_process("-m", *keys.split(), "nmcr=0.1,0.5", f"out={tmp_path}").ok()
    assert "Schemes are not ranked" in ended.out and "ranks first" not in ended.out
    assert "is at fault" in ended.err and "NMCR 0.5" not in ended.err
    for name in ("summary.csv", "seeds.csv"):
        for row in rows(tmp_path, name):
            assert row["throughput"] and bool(row["loss_pct"]) == (row["nmcr"] == "0.5")
    assert not any("Rank" in row for row in rows(tmp_path, "tables/ranking.csv"))
    for run in mlflow_runs(tmp_path):
        is_faulty = run.data.params["nmcr"] == "0.1"
        assert ("at fault" in run.data.tags.get("warning", "")) == is_faulty
        assert ("loss_pct" in run.data.metrics) != is_faulty


def test_a_scheme_that_beats_the_optimum_beyond_doubt_gets_no_loss(monkeypatch):
    monkeypatch.setattr(evaluating, "reference_for", lambda *_: hl.scheme("opt"))
    with pytest.warns(UserWarning, match="OPT, is at fault: the scheme beats it by"):
        result = hl.evaluate(hl.scheme("rca_rl_elk"), hl.Scenario(nmcr=0.5))
    assert np.isnan(result.loss_pct) and result.throughput > result.opt_throughput


def test_a_scheme_as_good_as_the_optimum_never_beats_it_by_chance():
    losses = np.random.default_rng(0).normal(size=(5000, 10))
    assert not any(certain_lead(row, error=0.0) for row in losses)
    assert certain_lead(losses[0] - 9, error=0.0) == pytest.approx(9 - losses[0].mean())
    assert certain_lead(losses[0] - 9, error=9.0) is None
