"""The optimum under a daily cycle, against brute force and its own simulation."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import brentq, linprog

import harvestlab as hl
from harvestlab.optimum.solver import solve

SEES = ("clock", "last_arrival")


def by_linear_programme(amounts, keeping, capacity, steps):
    """The best stationary frequencies of (slot, last sky, battery, action) on a lattice."""
    periods, skies = amounts.shape
    arriving = np.rint(amounts / capacity * steps).astype(int)
    np.testing.assert_allclose(arriving, amounts / capacity * steps, atol=1e-9)
    shape, rewards, flows = (periods, skies, steps + 1), [], []
    for t, last, level in np.ndindex(shape):
        for spent in range(level + 1):
            column = len(rewards)
            rewards.append(np.log1p(spent * capacity / steps))
            flows += [(1, np.ravel_multi_index((t, last, level), shape), column)]
            flows += [(1, np.prod(shape), column)]  # the frequencies add up to one
            for sky in range(skies):
                chance = keeping[t] * (sky == last) + (1 - keeping[t]) / skies
                after = ((t + 1) % periods, sky, min(level - spent + arriving[t, sky], steps))
                flows.append((-chance, np.ravel_multi_index(after, shape), column))
    values, rows, columns = zip(*flows, strict=True)
    balance = np.append(np.zeros(np.prod(shape)), 1)
    matrix = sparse.coo_array((values, (rows, columns)))
    return -linprog(-np.array(rewards), A_eq=matrix, b_eq=balance, method="highs-ipm").fun


@pytest.mark.parametrize("persistence", [0, 0.9])
def test_brute_force_agrees(persistence):
    sun = hl.Sunlight(slots_per_day=4, levels=2, persistence=persistence)
    scenario = hl.Scenario(arrival=sun, nmcr=0.25, channel=hl.Static())
    # Two lit slots of twice the mean, under a sky of 1/2 or 3/2 that may stay for the second.
    amounts = np.outer([0, 2, 2, 0], [0.5, 1.5]) * 0.25 * scenario.capacity
    lattice = by_linear_programme(amounts, [0, 0, persistence, 0], scenario.capacity, 120)
    assert solve(scenario, SEES).throughput == pytest.approx(lattice, rel=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"battery": "2h"},
        {"battery": "24h", "nsnr_db": 0},
        {"battery": "6h", "env": hl.Env(max_discharge=0.2, charge_efficiency=0.8)},
    ],
)
def test_its_policy_earns_what_it_says(options):
    scenario = hl.Scenario(arrival=hl.Sunlight(), **options)
    result = hl.evaluate(hl.scheme("opt"), scenario, hl.Continual(steps=240_000), seeds=10)
    width = result.throughput_ci_high - result.throughput_ci_low
    assert abs(result.throughput - result.opt_throughput) < width < 0.01 * result.throughput


def test_a_week_of_one_minute_slots_comes_close_to_water_filling():
    """With such a battery only the mean harvest binds."""
    scenario = hl.Scenario(nmcr=1 / (7 * 24 * 60))
    gains = scenario.channel.atoms(4000)
    level = brentq(lambda v: np.maximum(v - 1 / gains.values, 0) @ gains.weights - 10, 1, 100)
    unlimited = np.log(np.maximum(level * gains.values, 1)) @ gains.weights
    assert unlimited * (1 - 1e-4) < solve(scenario).throughput < unlimited
