"""DP-Learn-Light against the exact optima, and within its limits of memory and sight."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import harvestlab as hl
from harvestlab.compiled.records import pack, unpack
from harvestlab.extensions.node.light import daily, steady
from harvestlab.extensions.node.light.options import options_of
from harvestlab.extensions.node.light.planner import best, landed
from harvestlab.model.slot import DOWN, SPENT
from harvestlab.simulation.runner import fitted
from nodes import at_node, square_days
from playing import played, sunny
from worlds import falling, world

LIGHT = hl.scheme("dp_learn_light")


@pytest.mark.parametrize(
    ("keys", "most"),
    [
        ({"arrival": hl.Bernoulli(), "nsnr_db": 25}, 0.15),
        ({"arrival": hl.Exponential(), "nmcr": 0.9}, 0.15),
        ({}, 0.1),
        ({"env": hl.Env(leakage=0.02, max_discharge=0.15)}, 0.15),
        ({"env": hl.Env(wake_cost=1)}, 0.2),
        ({"env": hl.Env(base_load=0.5)}, 2.5),
        ({"reward": hl.Packet()}, 0.5),
        ({"reward": hl.Modes(table=[(1, 1, 1), (4, 0.25, 1), (4, 1, 2)])}, 0.5),
        ({"reward": lambda g, e: g * e}, 0.5),
        ({"reward": lambda g, e: np.interp(g * e, [0, 3, 10, 30], [0, 1, 2, 3])}, 0.5),
        ({"reward": falling, "env": hl.Env(wake_cost=0.3)}, 0.5),
    ],
)
def test_it_comes_close_to_the_optimum(keys, most):
    scenario = hl.Scenario(**{"nmcr": 0.1, "nsnr_db": 0} | keys)
    assert hl.evaluate(LIGHT, scenario, seeds=2).loss_pct < most


@pytest.mark.parametrize(("slots", "battery"), [(24, "2h"), (24, "24h"), (96, "6h"), (8, "6h")])
def test_it_comes_close_under_a_daily_cycle(slots, battery):
    sun = hl.Sunlight(slots_per_day=slots, persistence=0.8 ** (24 / slots))
    scenario, days = hl.Scenario(arrival=sun, battery=battery), hl.Continual(steps=150 * slots)
    assert hl.evaluate(LIGHT, scenario, days, seeds=1).loss_pct < 1.2


@pytest.mark.parametrize(
    ("arrival", "most"), [(hl.Uniform(), 128), (hl.read_trace(sunny(9, "1min")), 1500)]
)
def test_its_memory_is_bounded_and_it_never_pauses(arrival, most):
    player, _ = played(LIGHT, hl.Scenario(arrival=arrival, nmcr=0.01), hl.Continual())
    assert 0.9 * most < player.state.size <= most and player.is_light()


def test_it_learns_from_the_past_only():
    sun = sunny(12)
    other = sun.where(np.arange(len(sun)) < 200, sun[::-1].to_numpy())
    spent = []
    for series in (sun, other):
        nmcr = 0.3 * series.mean()  # the same energy for each unit of the readings
        scenario = hl.Scenario(
            arrival=hl.read_trace(series),
            nmcr=nmcr,
            nsnr_db=10 * np.log10(50 * nmcr),
            nsnr_of="harvest",
        )
        spent.append(played(LIGHT, scenario, hl.Continual())[1][0, SPENT])
    np.testing.assert_allclose(spent[0][:201], spent[1][:201], atol=1e-6)
    assert not np.allclose(*spent)


def test_on_a_node_it_tells_the_harvest_from_the_level_and_lasts_the_night():
    scenario = at_node(square_days(20), storage="100J", leakage="5d")
    assert "last_arrival" not in fitted(LIGHT, scenario).sees
    player, (series,) = played(LIGHT, scenario, hl.Continual())
    means = unpack(daily.State, player.state).periods[:, daily.MEAN]
    np.testing.assert_allclose(means, np.repeat([0, 12, 0], [6, 12, 6]), atol=1e-6)
    assert not series[DOWN, -1440:].any() and series[SPENT, -144:].min() >= 2


@numba.njit
def decided(state, level, gain):
    p = steady.as_state(state).planner
    return best(p, p.futures[0], level, gain)


@given(st.floats(0, 1), st.floats(0.01, 20), st.sampled_from([0, 0.5]), st.integers(0, 99))
def test_its_action_is_the_best_of_a_fine_grid(share, gain, wake_cost, seed):
    scenario = hl.Scenario(nmcr=0.1, nsnr_db=0, env=hl.Env(wake_cost=wake_cost, max_discharge=0.4))
    state = steady.State.of(hl.System.of(scenario, (), 0))
    knots, slopes = state.planner.knots, np.sort(np.random.default_rng(seed).random(18))[::-1]
    state.planner.futures = np.append(0, np.cumsum(slopes * np.diff(knots)))[None]

    def worth(spent):
        kept = np.interp(10 * share - spent, knots, state.planner.futures[0])
        return scenario.world.rates(gain, spent) + kept

    value, spent = decided(pack(state), 10 * share, gain)
    assert 0 <= spent <= min(10 * share, 4) + 1e-12 and value == pytest.approx(worth(spent))
    assert value >= worth(np.linspace(0, min(10 * share, 4), 2001)).max() - 1e-12


POLYLINES = [
    lambda g, e: g * e,
    lambda g, e: np.interp(g * e, [0, 1, 2, 5, 9], [0, 0, 2, 1, 4]),
    lambda g, e: np.where(g * e <= 2, g * e, 0.5) + (g * e >= 4) * g * e / 2,
]


@given(st.floats(0, 1), st.floats(0.01, 20), st.sampled_from(POLYLINES), st.integers(0, 99))
def test_for_a_polyline_too_its_action_is_the_best_of_a_fine_grid(share, gain, reward, seed):
    scenario = world(reward=reward, env=hl.Env(wake_cost=0.3, max_discharge=0.6))
    state = steady.State.of(hl.System.of(scenario, (), 0))
    knots, slopes = state.planner.knots, 2 * np.random.default_rng(seed).random(18)
    state.planner.futures = np.append(0, np.cumsum(slopes * np.diff(knots)))[None]
    value, spent = decided(pack(state), 10 * share, gain)
    tried = np.append(spent, np.linspace(0, min(10 * share, 6), 2001))
    kept = np.interp(10 * share - tried, knots, state.planner.futures[0])
    worths = scenario.world.rates(gain, tried) + kept
    assert value == pytest.approx(worths[0], abs=1e-3) and value >= worths.max() - 1e-3


def test_any_reward_fits_a_small_table():
    scenario = hl.Scenario(reward=lambda gain, energy: gain**0.2 * np.tanh(energy / 3))
    table, by_snr = options_of(scenario.world)
    assert not by_snr and table.size < 700
    energies, values = table[:, 1::3], table[:, 2::3]
    np.testing.assert_allclose(values, table[:, :1] ** 0.2 * np.tanh(energies / 3), atol=1e-9)


@numba.njit
def after_arrival(state, arrival):
    return landed(steady.as_state(state).planner, 0, 0, arrival)


def test_going_down_costs_the_mean_reward_until_the_restart():
    state = steady.State.of(hl.System.of(hl.Scenario(), (), 0))
    p = state.planner
    p.base_load, p.restart, p.mean_arrival, p.mean_reward = 0.5, 6.0, 2.0, 0.7
    assert after_arrival(pack(state), 0.4) == pytest.approx(-3 * 0.7)
    assert after_arrival(pack(state), 0.5) == 0
