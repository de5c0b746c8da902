"""DP-Learn and the baselines outside the paper's world."""

import numpy as np
import pytest

import harvestlab as hl
from harvestlab.compiled.records import unpack
from harvestlab.schemes.dp_learn.daily import _in_steps
from harvestlab.schemes.dp_learn.gains import has_memory
from harvestlab.schemes.dp_learn.stationary import State, kaplan_meier
from harvestlab.simulation.loops.loop import DOWN, RATE, SPENT
from playing import played, short
from worlds import LOSSES, WORLDS, logarithm, world


@pytest.mark.parametrize("name", WORLDS)
def test_dp_learn_solves_the_world_that_it_is_in(name):
    scenario = world(name)
    loss = hl.evaluate(hl.scheme("dp_learn"), scenario, seeds=2).loss_pct
    assert loss < (1.5 if scenario.channel.has_memory else 0.5)


def test_dp_learn_infers_a_hidden_gain_from_its_packets():
    scenario = world("hidden", reward=hl.Packet(), channel=hl.Lognormal(sigma_db=2))
    assert hl.evaluate(hl.scheme("dp_learn"), scenario, seeds=2).loss_pct < 3  # a gain of 1: 20


def test_dp_learn_daily_solves_its_world_too():
    scenario = world(arrival=hl.Sunlight(slots_per_day=8, levels=2), env=hl.Env(**LOSSES))
    protocol = hl.Continual(steps=2400, warmup=800)
    scheme = hl.scheme("dp_learn_daily", interval=20)
    assert hl.evaluate(scheme, scenario, protocol, seeds=2).loss_pct < 3


def test_memory_is_found_only_where_it_is():
    assert not has_memory(np.full((4, 4), 100.0) + 5 * np.eye(4))
    assert has_memory(np.full((4, 4), 100.0) + 100 * np.eye(4))
    assert not has_memory(np.diag([0, 1000.0, 0]))  # a static channel


def test_arrivals_that_took_the_node_down_are_shared_among_the_low_cells():
    counts, short_of = np.array([1.0, 3, 4]), np.array([0, 8.0, 0])
    law = kaplan_meier(counts, counts * [1, 2, 3], np.zeros(4), 9, short_of)
    assert law.weights == pytest.approx(np.array([3, 9, 4]) / 16, abs=1e-6)


STEADY = {"arrival": hl.Constant(), "channel": hl.Static()}


def test_a_budget_of_a_fraction_of_a_packet_sends_that_fraction():
    scenario = world(**STEADY, reward=hl.Packet(snr_db=10 * np.log10(2.5)))
    _, (series,) = played(hl.scheme("water_level", scale=0.5), scenario, short(100, 1000))
    assert series[RATE, 100:].mean() == pytest.approx(0.2, abs=0.002)
    assert np.unique(series[SPENT].round(6)).tolist() == [0, 2.5]


def test_a_baseline_bursts_and_keeps_its_base_load():
    scenario = world(**STEADY, env=hl.Env(wake_cost=1, base_load=0.5))
    _, (series,) = played(hl.scheme("water_level", scale=0.9), scenario, short(100, 1000))
    spent = series[SPENT, 200:]
    assert spent[spent > 0] == pytest.approx(np.e, rel=0.05)
    assert spent.mean() == pytest.approx(0.4, abs=0.005) and not series[DOWN].any()


@pytest.mark.parametrize("settings", [{}, {"guard": True, "scale": 0.3}])
def test_pricing_the_logarithm_is_water_filling(settings):
    scheme = hl.scheme("water_level", **settings)
    filled, priced = (
        played(scheme, world(reward=reward), short(3000))[1][0, RATE].mean()
        for reward in (hl.Shannon(), logarithm)
    )
    assert priced == pytest.approx(filled, rel=2e-3)


def test_dp_learn_counts_the_arrivals_that_took_it_down():
    scenario = world(env=hl.Env(base_load=0.9, restart=0.3))
    player, (series,) = played(scheme := hl.scheme("dp_learn"), scenario, short(6000))
    law = scheme.outlook(unpack(State, player.trained[0]))
    assert series[DOWN].mean() > 0.2
    assert law.arrival_odds[0] @ law.arrivals == pytest.approx(1, abs=0.03)


def test_a_step_of_several_slots_leaks_as_they_do():
    battery = _in_steps(world(env=hl.Env(leakage=0.1, base_load=0.2)).world, 2).battery
    merged = battery.capacity, battery.leakage, battery.base_load, battery.restart
    assert merged == pytest.approx((5, 0.19, 0.2, 0.5))
