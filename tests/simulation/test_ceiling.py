"""The ceiling on a trace: like for like, and a bound."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import harvestlab as hl
from harvestlab.extensions.traces.measured import Measured
from harvestlab.model.slot import LEVEL
from harvestlab.simulation.chunks import Source
from harvestlab.simulation.runner import fitted
from playing import eager, played, real_sunlight, simulated, sunny


@pytest.mark.parametrize("share", [0.01, 0.5])
def test_it_is_the_convex_optimum_from_the_schemes_own_charge(share):
    scenario = hl.Scenario(arrival=hl.read_trace(sunny(5)), battery="24h")
    scheme, protocol, c = hl.scheme("fixed_fraction", p=share), hl.Continual(), scenario.capacity
    start = played(scheme, scenario, protocol)[1][0, LEVEL, 24]
    paths = Source(scenario, [0], ()).take(120)
    arrivals, gains = paths.arrivals[0, 25:-1], paths.gains[0, 24:-2]
    u, b = cp.Variable(96, nonneg=True), cp.Variable(97)
    rules = [b[0] == start, b <= c, u <= b[:-1], b[1:] <= b[:-1] - u + arrivals]
    best = cp.Problem(cp.Maximize(cp.sum(cp.log1p(cp.multiply(gains, u)))), rules).solve() / 96
    result = hl.evaluate(scheme, scenario, protocol, seeds=1)
    assert result.offline_throughput == pytest.approx(best, rel=1e-6)
    assert result.offline_loss_pct == pytest.approx(100 * (1 - result.throughput / best), rel=1e-4)


@settings(max_examples=15)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["greedy", "rca_ola_a", "dqn"]),
    st.sampled_from([hl.Continual(), hl.Online(), hl.Online(keep_charge=True)]),
)
def test_it_bounds_each_seed_and_offline_bounds_it(seed, name, protocol):
    rng = np.random.default_rng(seed)
    starts = np.unique([0, *rng.integers(40, size=3)])
    trace = Measured(
        readings=rng.exponential(size=40), episode_starts=starts, train_slots=25, score_start=25
    )
    scenario = hl.Scenario(arrival=trace, nmcr=rng.uniform(0.02, 0.5))
    protocol, seeds = protocol.fitted_to(scenario), [3, 4] if name == "dqn" else [3]
    run = simulated(fitted(eager(name), scenario), scenario, protocol, seeds)
    for row, own in enumerate(seeds):
        offline = simulated(eager("offline"), scenario, protocol, [own])["throughput"][0]
        assert run["throughput"][row] - 1e-12 <= run["ceiling_throughput"][row] <= offline + 1e-12


def test_a_week_of_real_sunlight_loses_little_against_the_ceiling():
    week = real_sunlight()["2021-05-01":"2021-05-07"]
    scenario = hl.Scenario(arrival=hl.read_trace(week), battery="24h", nsnr_of="harvest")
    result = hl.evaluate(hl.scheme("wcma_mpc"), scenario, hl.Continual(), seeds=5)
    greedy = hl.evaluate(hl.scheme("greedy"), scenario, hl.Continual(), seeds=5)
    assert 0 < result.offline_loss_pct < greedy.offline_loss_pct / 4
