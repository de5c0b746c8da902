"""Defaults that follow the scenario, so that no key is needed to get the right number."""

import math
import warnings

import numpy as np
import pytest

import harvestlab as hl
from harvestlab.report.cautions import cautions
from planning import computed, plan
from playing import sunny
from worlds import quanta

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def least_age(p):
    """With a battery of one quantum, a wait is the longer of a threshold and a geometric time."""
    gap = np.arange(1, int(40 / p))
    chance = p * (1 - p) ** (gap - 1)
    waits = np.maximum(gap, np.arange(1, int(2 / p))[:, None])
    return ((waits * (waits + 1) / 2) @ chance / (waits @ chance)).min()


@pytest.mark.parametrize("p", [0.01, 0.03, 0.4])
def test_the_least_age_is_that_of_an_age_without_a_cap(p):
    assert hl.solve(quanta(1, p, hl.Age())).cost == pytest.approx(least_age(p), rel=1e-4)


def test_sending_at_once_loses_what_renewal_theory_says():
    """Its mean age is 1 / p."""
    assert least_age(0.01) == pytest.approx(90.3, abs=0.05)
    found = hl.evaluate(
        hl.scheme("best_effort"), quanta(1, 0.01, hl.Age()), hl.Continual(steps=500_000), seeds=40
    )
    assert found.loss_ci_low < 100 * (100 / least_age(0.01) - 1) < found.loss_ci_high
    assert found.loss_ci_high - found.loss_ci_low < 0.5


def test_a_cap_that_is_given_is_obeyed():
    assert hl.solve(quanta(1, 0.01, hl.Age(cap=100))).cost == pytest.approx(60.4, abs=0.05)


def test_ages_past_the_solvers_limit_have_their_true_cost_and_no_loss():
    scenario, protocol = quanta(1, 0.001, hl.Age()), hl.Continual(steps=2_000_000)
    with pytest.warns(UserWarning, match="no optimum or ceiling, and so no loss, since ages reach"):
        found = hl.evaluate(hl.scheme("best_effort"), scenario, protocol)
    assert found.cost == pytest.approx(1000, rel=0.03)
    assert math.isnan(found.loss_pct)


def test_a_large_battery_gets_episodes_that_outlast_its_starting_charge():
    found = hl.evaluate(hl.scheme("rca_ola_a"), hl.Scenario(nmcr=0.001), hl.Episodes())
    assert found.loss_pct == pytest.approx(0.15, abs=0.02)


@pytest.mark.parametrize("protocol", [hl.Online(), hl.Online(train_steps=0), hl.Continual()])
@pytest.mark.parametrize("nmcr", [0.0002, 0.002, 0.05])
def test_no_protocol_lets_the_starting_charge_count(protocol, nmcr):
    scenario = hl.Scenario(nmcr=nmcr)
    assert protocol.fitted_to(scenario).free_share(scenario) <= 0.002


@pytest.mark.parametrize("nmcr", [0.1, 0.5, 0.9])
def test_the_papers_scenarios_keep_the_papers_lengths(nmcr):
    scenario = hl.Scenario(nmcr=nmcr)
    assert hl.Episodes().fitted_to(scenario).scored(scenario) == (100, 10**6)
    assert hl.Online().fitted_to(scenario).slots(scenario) == 30_000


def test_episodes_of_three_slots_give_no_loss():
    scenario = hl.Scenario(nmcr=0.1)
    with pytest.warns(UserWarning, match="optimal only in the long run") as said:
        found = hl.evaluate(hl.scheme("greedy"), scenario, hl.Episodes(episode_steps=3))
    assert math.isnan(found.loss_pct) and found.throughput > found.opt_throughput
    assert len(said) == 1 and "seeds" not in str(said[0].message)


def test_a_chain_is_scored_against_its_exact_optimum():
    scenario = hl.Scenario(nmcr=0.1, arrival=hl.Markov())
    found = hl.evaluate(hl.scheme("rca_rl_mp"), scenario)
    assert found.loss_pct == pytest.approx(1.0, abs=0.15)
    assert found.opt_throughput == pytest.approx(hl.solve(scenario).throughput)
    assert hl.evaluate(hl.scheme("iid_opt"), scenario).loss_ci_low > 1


@pytest.mark.parametrize(("step", "slots"), [("5min", 288), ("1min", 1440), ("1h", 100)])
def test_rca_rl_warms_up_for_a_day_of_sunlight(step, slots):
    scenario = hl.Scenario(arrival=hl.read_trace(sunny(5, step)), battery="6h")
    assert hl.scheme("rca_rl").fitted_to(scenario).warmup == slots
    assert hl.scheme("rca_rl", warmup=7).fitted_to(scenario).warmup == 7


@pytest.mark.parametrize(("dark", "slots"), [(0, 100), (150, 400), (900, 1600)])
def test_its_warm_up_outlasts_a_dark_start_but_not_a_dim_season(dark, slots):
    readings = np.concatenate([np.zeros(dark), np.full(20_000, 0.2), np.ones(80_000)])
    scenario = hl.Scenario(arrival=hl.read_trace(readings))
    assert hl.scheme("rca_rl").fitted_to(scenario).warmup == slots


def test_rca_rl_does_not_depend_on_the_hour_at_which_a_log_starts():
    def loss(first, **settings):
        scenario = hl.Scenario(arrival=hl.read_trace(sunny(60, "5min")[first:]), battery="6h")
        return hl.evaluate(hl.scheme("rca_rl", **settings), scenario, seeds=3).offline_loss_pct

    assert loss(0) == pytest.approx(loss(12 * 12), abs=3)
    assert loss(0, warmup=60) > loss(0) + 20


def test_a_year_of_sunlight_is_scored_whole(tmp_path):
    year = sunny(365, start="2023-01-01")
    year *= 1 - 0.7 * np.cos(2 * np.pi * year.index.dayofyear / 365)
    year.to_csv(log := tmp_path / "year.csv")
    job = f"scheme=water_level seeds=2 battery=6h arrival=trace arrival.path={log}"
    findings = computed(tmp_path / "out", job)
    assert not cautions(findings)
    scenario = hl.Scenario(arrival=hl.read_trace(log), battery="6h")
    whole, plain = (
        hl.evaluate(hl.scheme("water_level"), scenario, protocol, seeds=2).throughput
        for protocol in (hl.Continual(), None)
    )
    assert findings.results[0].score.throughput == plain == whole
    for keys in ("protocol=online", "arrival.train_fraction=0.5", "protocol.train_steps=900"):
        (chosen,) = plan(*job.split(), keys)
        assert isinstance(chosen.protocol, hl.Online)
    with warnings.catch_warnings(action="ignore"):
        winter = hl.evaluate(hl.scheme("water_level"), scenario, hl.Online(), seeds=2).throughput
    assert winter < 0.8 * whole


def test_a_scheme_that_earns_nothing_loses_all_on_every_seed():
    class Idle:
        def act(self, obs):
            return 0.0

    found = hl.evaluate(Idle(), hl.Scenario())
    names = ("pct", "ci_low", "ci_high", "worst_pct", "median_pct", "median_ci_low")
    assert [getattr(found, f"loss_{name}") for name in names] == pytest.approx([100] * 6)


def test_evaluate_gives_every_figure_of_a_commands_row(tmp_path):
    keys = "scheme=rca_rl_m arrival=markov seeds=6 protocol.train_steps=600"
    (row,) = computed(tmp_path, keys).results
    scenario, protocol = hl.Scenario(arrival=hl.Markov()), hl.Online(train_steps=600)
    direct = hl.evaluate(hl.scheme("rca_rl_m"), scenario, protocol, seeds=6)
    figures = {name: getattr(direct, name) for name in vars(row.score)}
    assert figures == pytest.approx(vars(row.score), nan_ok=True)
    assert direct.markov_opt_throughput == direct.opt_throughput
