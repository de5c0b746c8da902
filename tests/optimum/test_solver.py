import csv
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, special
from scipy.sparse.linalg import gmres

import harvestlab as hl
from harvestlab.errors import NotConvergedError
from harvestlab.optimum import iteration
from harvestlab.optimum.methods import WaterFilling
from harvestlab.optimum.solver import Cells, solve
from worlds import iterate, pose

ENERGY, CHANNEL = "energy_lookahead", "channel_lookahead"
REFERENCE = Path(__file__).parents[1] / "fixtures" / "optimum_reference.csv"


@pytest.mark.parametrize(
    "row",
    list(csv.DictReader(REFERENCE.read_text().splitlines())),
    ids=lambda row: "-".join(list(row.values())[:3]),
)
def test_reference_optima(row):
    arrival = getattr(hl, row["arrival"].title())()
    scenario = hl.Scenario(arrival=arrival, nmcr=row["nmcr"], nsnr_db=row["nsnr_db"])
    assert scenario.capacity == pytest.approx(float(row["capacity"]), rel=1e-4)
    assert solve(scenario).throughput == pytest.approx(float(row["opt_throughput"]), rel=1e-4)


@pytest.mark.parametrize(
    ("arrival", "density", "threshold"),
    [(hl.Exponential(), lambda e: math.exp(-e), 1.0889), (hl.Uniform(), lambda e: 0.5, 1.3458)],
)
def test_greedy_is_optimal_up_to_its_threshold(arrival, density, threshold):
    """Without fading, exactly when 1/(1 + c) >= E[1{e < c} / (1 + e)]. Arrivals have mean 1."""

    def partial_mean(function, c):
        return integrate.quad(lambda e: function(e) * density(e), 0, c)[0]

    def solved(c):
        beyond = 1 - partial_mean(lambda e: 1, c)
        nsnr_db = 10 * math.log10(partial_mean(lambda e: e, c) + beyond * c)
        scenario = hl.Scenario(arrival=arrival, channel=hl.Static(), nmcr=1 / c, nsnr_db=nsnr_db)
        found, greedy = hl.solve(scenario), partial_mean(math.log1p, c) + beyond * math.log1p(c)
        return c - found.policy(c, 1), found.throughput / greedy - 1

    root = optimize.brentq(lambda c: 1 / (1 + c) - partial_mean(lambda e: 1 / (1 + e), c), 0.5, 2)
    assert root == pytest.approx(threshold, abs=1e-4)
    assert solved(0.97 * root) == pytest.approx((0, 0), abs=1e-6)
    assert solved(1.03 * root)[0] > 0.005
    assert solved(1.3 * root)[1] > 1e-4


@pytest.mark.parametrize("nsnr_db", [-30, 0, 30, 60])
def test_a_battery_that_always_refills_gives_the_ergodic_capacity(nsnr_db):
    c = 10 ** (nsnr_db / 10)
    exact = special.hyperu(1, 1, 1 / c)  # E log(1 + c gain) = exp(1/c) E1(1/c)
    found = hl.solve(hl.Scenario(arrival=hl.Bernoulli(), nmcr=1, nsnr_db=nsnr_db))
    assert found.throughput == pytest.approx(exact, rel=2e-5)


def test_bernoulli_at_30_db_matches_the_envelope_equation():
    # h'(b) = E max(gain / (1 + gain u), (1 - p) h'(b)) and g = p h(c): another method, on a far
    # finer grid of gains.
    p, c = 0.9, 1000 / 0.9
    b = np.append(0, np.geomspace(1e-4, c, 600))
    gain = np.geomspace(1e-7, 40, 1500)
    weight = np.gradient(np.log(gain)) * gain * np.exp(-gain)
    slope = 1 / (1 + b)
    for _ in range(12):
        kept = np.interp(b[:, None] + 1 / gain, b + 1 / ((1 - p) * slope), b)
        spent = np.maximum(b[:, None] - kept, 0)
        slope = np.maximum(gain / (1 + gain * spent), (1 - p) * slope[:, None]) @ weight
    exact = p * integrate.simpson(slope, x=b)
    found = hl.solve(hl.Scenario(arrival=hl.Bernoulli(), nmcr=p, nsnr_db=30))
    assert found.throughput == pytest.approx(exact, rel=2e-5)


@pytest.mark.parametrize("nsnr_db", [0, 10, 30])
@pytest.mark.parametrize("p", [0.1, 0.5, 0.9])
def test_closed_forms_on_a_static_channel(p, nsnr_db):
    common = {"channel": hl.Static(), "nmcr": p, "nsnr_db": nsnr_db}
    constant = hl.solve(hl.Scenario(arrival=hl.Constant(), **common))
    assert constant.throughput == pytest.approx(math.log1p(10 ** (nsnr_db / 10)), rel=2e-4)

    scenario = hl.Scenario(arrival=hl.Bernoulli(), **common)
    c = scenario.capacity
    m = next(i for i in range(1, 999) if (1 + p * (c + i)) * (1 - p) ** i < 1)
    plan = p * (c + m) / (1 - (1 - p) ** m) * (1 - p) ** np.arange(m) - 1
    found = hl.solve(scenario)
    assert found.throughput == pytest.approx(p * (1 - p) ** np.arange(m) @ np.log1p(plan), rel=2e-4)
    assert found.policy(c, 1) == pytest.approx(plan[0], abs=0.002 * c)
    low, high = found.bracket
    assert low <= found.throughput <= high <= low + 1e-6 * high


@pytest.mark.parametrize(
    ("sees", "expected"), [([ENERGY], 2.0050), ([CHANNEL], 1.9546), ([ENERGY, CHANNEL], 2.0123)]
)
def test_lookahead_optima(sees, expected):
    assert solve(hl.Scenario(), sees).throughput == pytest.approx(expected, rel=5e-4)


def test_it_raises_rather_than_return_an_open_bracket():
    with pytest.raises(NotConvergedError, match="lies between"):
        iterate(pose(hl.Scenario(nmcr=0.1), ()), 100, max_iterations=2)


def test_elimination_and_gmres_find_the_same_optimum(monkeypatch):
    scenario = hl.Scenario(arrival=hl.Markov(persistence=0.9), nmcr=0.05)
    problem, found = pose(scenario, ["last_arrival"], Cells(20, 0)), []
    for steps in (1, 600):
        monkeypatch.setattr(WaterFilling, "gmres_steps", lambda *_, steps=steps: steps)
        found.append(iterate(problem, 60)[0].throughput)
    assert found[0] != found[1]
    assert found[0] == pytest.approx(found[1], rel=1e-6)


LOSSY = hl.Env(max_charge=0.3, max_discharge=0.15, charge_efficiency=0.9, discharge_efficiency=0.8)


@pytest.mark.parametrize(
    ("name", "scenario"),
    [
        ("opt", hl.Scenario(env=LOSSY, nmcr=0.2, channel=hl.Nakagami())),
        ("opt", hl.Scenario(env=LOSSY, nmcr=0.2, arrival=hl.Markov(persistence=0.7))),
        ("opt_elk", hl.Scenario(env=LOSSY, nmcr=0.2, arrival=hl.Bernoulli())),
        ("opt_elk", hl.Scenario(env=hl.Env(lookahead_noise=0.2), arrival=hl.Exponential())),
        ("opt_elk", hl.Scenario(env=hl.Env(lookahead_noise=1e-3), arrival=hl.Bernoulli())),
        ("opt_clk", hl.Scenario(env=LOSSY, nmcr=0.2, channel=hl.Rician())),
        ("opt_eclk", hl.Scenario(env=LOSSY, nmcr=0.2, arrival=hl.Exponential())),
    ],
)
def test_each_optimal_policy_earns_its_value_in_the_simulator(name, scenario):
    lookahead = {ENERGY: "e" in name, CHANNEL: "c" in name}
    value = hl.solve(scenario, **lookahead).throughput
    played = hl.evaluate(hl.scheme(name), scenario, hl.Episodes(episodes=5, episode_steps=10**5))
    error = played.throughputs.std(ddof=1) / math.sqrt(10)
    assert abs(played.throughput - value) < 4 * error < 0.004 * value


@settings(max_examples=6)
@given(
    st.sampled_from([hl.Uniform(), hl.Exponential(), hl.Bernoulli()]),
    st.floats(0.1, 0.9),
    st.floats(0, 30),
    st.sampled_from([hl.Env(), LOSSY]),
)
def test_more_information_never_lowers_the_optimum(arrival, nmcr, nsnr_db, env):
    scenario = hl.Scenario(arrival=arrival, nmcr=nmcr, nsnr_db=nsnr_db, env=env)
    noisy = hl.Scenario(
        **{**scenario.fields(), "env": env.model_copy(update={"lookahead_noise": 0.2})}
    )
    none, energy, channel, both = (
        solve(scenario, sees).throughput for sees in ([], [ENERGY], [CHANNEL], [ENERGY, CHANNEL])
    )
    blurred = solve(noisy, [ENERGY]).throughput
    pairs = [(none, blurred), (blurred, energy), (none, channel), (energy, both), (channel, both)]
    for less, more in pairs:
        assert less <= more * (1 + 1e-4)  # the solver's stated accuracy


@pytest.mark.parametrize("side_information", [ENERGY, CHANNEL])
def test_a_policy_is_continuous_in_what_it_foresees(side_information):
    """Between the table's rows it interpolates, where taking the nearest would make steps."""
    scenario = hl.Scenario(env=hl.Env(lookahead_noise=0.1))
    policy = hl.solve(scenario, **{side_information: True}).policy
    values = np.linspace(4, 12, 400) if side_information == ENERGY else np.linspace(0.5, 2, 400)
    steps = np.abs(np.diff([policy(16, 0.7, **{side_information: value}) for value in values]))
    assert 0 < steps.max() < 5 * steps.mean()


def test_a_markov_chain_without_memory_has_the_iid_optimum():
    scenario = hl.Scenario(arrival=hl.Markov(persistence=0))
    assert hl.solve(scenario).throughput == pytest.approx(solve(scenario).throughput, rel=1e-5)


@pytest.mark.parametrize("sees", [[ENERGY], [ENERGY, CHANNEL]])
def test_a_nearly_exact_forecast_is_nearly_as_good_as_an_exact_one(sees):
    exact, noisy = (
        solve(hl.Scenario(arrival=hl.Exponential(), nsnr_db=-10, env=env), sees)
        for env in (hl.Env(), hl.Env(lookahead_noise=1e-4))
    )
    assert noisy.throughput == pytest.approx(exact.throughput, rel=2e-4)
    assert abs(noisy.throughput - exact.throughput) < noisy.grid_error < 5e-4 * exact.throughput


def test_a_worthless_forecast_is_as_good_as_none():
    scenario = hl.Scenario(arrival=hl.Exponential(), env=hl.Env(lookahead_noise=100))
    assert solve(scenario, [ENERGY]).throughput == pytest.approx(solve(scenario).throughput, 1e-4)


@pytest.mark.parametrize(
    ("scenario", "sees", "points", "cells"),
    [
        (hl.Scenario(arrival=hl.Bernoulli(), nmcr=0.1, nsnr_db=50), [], 8000, Cells(96, 2)),
        (hl.Scenario(nsnr_db=-30), [ENERGY], 500, Cells(800, 64)),
        (hl.Scenario(nsnr_db=0, env=hl.Env(lookahead_noise=0.2)), [ENERGY], 500, Cells(48, 256)),
    ],
    ids=["battery", "gains", "forecasts"],
)
def test_the_stated_error_covers_each_discretisation(scenario, sees, points, cells):
    found, (finer, _) = solve(scenario, sees), iterate(pose(scenario, sees, cells), points)
    error = abs(found.throughput - finer.throughput)
    assert 1e-6 * finer.throughput < error < 1.2 * found.grid_error < 20 * error


@given(st.integers(0, 1000), st.integers(1, 60), st.integers(1, 40))
def test_gmres_takes_scipys_steps(seed, size, steps):
    rng = np.random.default_rng(seed)
    matrix = np.eye(size) + rng.normal(size=(size, size)) * 0.8 / size**0.5
    residual = rng.normal(size=size)
    theirs, unfinished = gmres(matrix, residual, rtol=1e-3, restart=steps, maxiter=1)
    ours, is_short = iteration._gmres(matrix.__matmul__, residual, steps)
    assert is_short == bool(unfinished)
    np.testing.assert_allclose(ours, theirs, atol=1e-9)
