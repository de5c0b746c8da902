"""DP-Learn and the baselines outside the paper's world."""

import numpy as np
import pytest

import harvestlab as hl
from harvestlab.compiled.records import unpack
from harvestlab.model.slot import DOWN, REWARD, SPENT
from harvestlab.schemes.dp_learn.gains import EDGES, has_memory, hidden_distribution
from harvestlab.schemes.dp_learn.stationary import State, kaplan_meier
from harvestlab.simulation.caveats import caveats_of
from playing import played, short
from worlds import LOSSES, WORLDS, falling, logarithm, world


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
    distribution = kaplan_meier(counts, counts * [1, 2, 3], np.zeros(4), 9, short_of)
    assert distribution.weights == pytest.approx(np.array([3, 9, 4]) / 16, abs=1e-6)


STEADY = {"arrival": hl.Constant(), "channel": hl.Static()}


def test_a_budget_of_a_fraction_of_a_packet_sends_that_fraction():
    scenario = world(**STEADY, reward=hl.Packet(snr_db=10 * np.log10(2.5)))
    _, (series,) = played(hl.scheme("water_level", scale=0.5), scenario, short(100, 1000))
    assert series[REWARD, 100:].mean() == pytest.approx(0.2, abs=0.002)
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
        played(scheme, world(reward=reward), short(3000))[1][0, REWARD].mean()
        for reward in (hl.Shannon(), logarithm)
    )
    assert priced == pytest.approx(filled, rel=2e-3)


def test_dp_learn_counts_the_arrivals_that_took_it_down():
    scenario = world(env=hl.Env(base_load=0.9, restart=0.3))
    player, (series,) = played(scheme := hl.scheme("dp_learn"), scenario, short(6000))
    distribution = scheme.arrival_model(unpack(State, player.trained[0]))
    assert series[DOWN].mean() > 0.2
    assert distribution.arrival_probabilities[0] @ distribution.arrivals == pytest.approx(
        1, abs=0.03
    )


def test_a_step_of_several_slots_leaks_as_they_do():
    battery = world(env=hl.Env(leakage=0.1, base_load=0.2)).battery.in_steps_of(2)
    merged = battery.capacity, battery.leakage, battery.base_load, battery.restart
    assert merged == pytest.approx((5, 0.19, 0.2, 0.5))


@pytest.mark.parametrize(
    ("changes", "most"),
    [
        ({"reward": hl.Packet(), "nsnr_db": 5}, 2),
        ({"reward": hl.Packet(), "nsnr_db": 3, "channel": hl.Nakagami(m=4)}, 2),
        ({"reward": hl.Modes(table=[(1, 1.3, 1), (4, 0.3, 1), (6, 0.9, 3)])}, 2),
    ],
)
def test_dp_learn_takes_a_success_or_a_failure_only_as_a_bound(changes, most):
    protocol = hl.Online(score_steps=50_000)
    result = hl.evaluate(hl.scheme("dp_learn"), world("hidden", **changes), protocol, seeds=3)
    assert result.loss_pct < most


@pytest.mark.parametrize(
    "survival", [lambda g: np.exp(-g), lambda g: 0.7 * (g <= 0.4) + 0.3 * (g <= 2.4)]
)
def test_a_hidden_gains_distribution_follows_from_exact_counts(survival):
    ranges, tried = np.zeros((64, 64)), np.arange(36, 56)
    ranges[tried, 63] = 3000 * survival(EDGES[tried])
    ranges[0, tried - 1] = 3000 - ranges[tried, 63]
    found = hidden_distribution(EDGES, ranges)
    above = [found.weights[found.values >= gain].sum() for gain in EDGES[tried]]
    assert above == pytest.approx(survival(EDGES[tried]), abs=0.01)


@pytest.mark.parametrize(
    ("name", "changes", "mark"),
    [
        ("dp_learn", {"reward": falling, "env": hl.Env(gain_known=False)}, "misreads the hidden"),
        ("dp_learn_light", {"env": hl.Env(gain_known=False)}, "takes the hidden gain as 1"),
        ("dp_learn_light", {"reward": lambda g, e: g * (e >= g)}, "too coarse"),
        ("dp_learn_light", {"env": hl.Env(base_load=0.4)}, "avoids going down"),
        ("dp_learn_light", {"reward": falling}, None),
        ("dp_learn", {"reward": hl.Packet(), "env": hl.Env(gain_known=False)}, None),
    ],
)
def test_a_learner_says_where_it_cannot_be_trusted(name, changes, mark):
    caveats = caveats_of(
        hl.scheme(name), scenario := world(**changes), short(9).fitted_to(scenario)
    )
    assert [mark in " ".join(caveat) for caveat in caveats] == [True] * bool(mark)
