"""The shipped traffic's outcomes, the checks on a user's, and the packets that a link carries."""

import dataclasses
import itertools
import math
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import harvestlab as hl
from harvestlab.errors import InputError
from harvestlab.model.slot import Draws, SlotState, step
from planning import plan
from worlds import MODES, falling, world

pytestmark = pytest.mark.quick


class Counter(hl.Traffic):
    """Its cost is the packets carried."""

    states, most = 1, 6

    def outcomes(self, state, carried):
        return [(1, 0, carried)]


def test_the_age_rises_to_its_cap_and_is_one_after_a_delivery():
    age = hl.Age(cap=7, erasure=0.25)
    assert [age.outcomes(state, 0) for state in (3, 7)] == [[(1, 4, 4)], [(1, 7, 7)]]
    assert age.outcomes(5, 1) == [(0.75, 1, 1), (0.25, 6, 6)]
    assert isinstance(age, hl.Traffic) and (age.states, age.most) == (8, 1)


@given(st.floats(0.01, 30), st.integers(0, 5), st.integers(0, 5))
def test_a_queue_sends_first_and_then_takes_poisson_arrivals(rate, state, carried):
    probabilities, lengths, costs = np.array(
        hl.Queue(rate=rate, buffer=5, drop_cost=3).outcomes(state, carried)
    ).T
    offered = max(state - carried, 0) + np.arange(300)
    chances, kept = stats.poisson(rate).pmf(np.arange(300)), np.minimum(offered, 5)
    assert probabilities @ lengths == pytest.approx(chances @ kept)
    assert probabilities @ costs == pytest.approx(chances @ (kept + 3 * (offered - kept)))


@pytest.mark.parametrize(
    ("reward", "size", "is_exact"),
    [
        (hl.Shannon(), 0.7, True),
        (hl.Packet(snr_db=3), 0.5, True),
        (MODES, 1, True),
        (lambda g, e: np.minimum(g * e, 0.3), 0.1, True),
        (falling, 0.3, False),
        (lambda g, e: np.log1p(g * e**0.8), 0.6, False),
    ],
)
def test_the_link_carries_the_whole_packets_in_its_reward(reward, size, is_exact):
    scenario = world(reward=reward, traffic=Counter(size=size), env=hl.Env(wake_cost=0.4))
    rng, packets = np.random.default_rng(0), scenario.world.packed_traffic
    gains, spent = rng.exponential(size=3000), 10 * rng.random(3000) ** 2
    carried = [
        step(SlotState(10.0), u, Draws(g, 0.0), scenario.battery, None, packets).carried
        for u, g in zip(spent, gains, strict=True)
    ]
    earned = reward(gains, np.maximum(spent - 0.4, 0))
    expected = np.clip(np.floor(np.round(earned / size, 12)), 0, 6)
    assert np.mean(carried != expected) <= (0 if is_exact else 0.005) and expected.any()


def test_an_energy_that_just_suffices_carries_its_packet_under_any_reward():
    scenario = world(reward=lambda g, e: np.log1p(g * e**0.8), traffic=Counter())
    rest = scenario.battery, None, scenario.world.packed_traffic
    for gain in np.random.default_rng(1).uniform(0.4, 5, 300):
        needed = ((math.e - 1) / gain) ** 1.25
        assert step(SlotState(10.0), needed, Draws(gain, 0.0), *rest).carried == 1
        assert step(SlotState(10.0), 0.99 * needed, Draws(gain, 0.0), *rest).carried == 0


def made(outcomes=lambda self, state, carried: [(1, 0, 0)], **attributes):
    members = {"states": 3, "most": 1, "outcomes": outcomes, **attributes}
    return type("Mine", (hl.Traffic,), members)()


@pytest.mark.parametrize(
    ("traffic", "message"),
    [
        (
            made(lambda *_: [(0.5, 0, 1), (0.4, 1, 1)]),
            r"outcomes\(0, 0\) must add up to 1, not 0.9",
        ),
        (made(lambda *_: []), "add up to 1, not 0"),
        (made(lambda *_: [(1.5, 0, 1), (-0.5, 1, 1)]), "the probability -0.5"),
        (
            made(lambda _, s, c: [(1, s + c, 1)]),
            r"\(2, 1\) has the next state 3, not one of 0 to 2",
        ),
        (made(lambda *_: [(1, -1, 1)]), "next state -1"),
        (made(lambda *_: [(1, 0.5, 1)]), "next state 0.5"),
        (made(lambda *_: [(1, 0, math.inf)]), "the cost inf"),
        (made(lambda *_: [(1, 0, math.nan)]), "the cost nan"),
        (made(lambda *_: [(1, 0)]), r"not \(probability, state, cost\)"),
        (made(lambda *_: (1, 0, 0)), "not a list of"),
        (made(lambda *_: 1 / 0), "ZeroDivisionError.*test_traffic_rules.py, line"),
        (made(lambda *_: [(1, 0, random.random())]), "two answers"),
        (made(lambda _, s, c: [(1, s or 1 + c, s)]), "never left"),
        (made(states=10**9), "too many states"),
        (made(states=1000, most=1000), "too many states"),
        (made(states=2.5), "attribute states"),
        (made(most=None), "attribute most"),
        (made(size=0), "traffic.size=0"),
        (made(size=50), "traffic.size=50 is more than a slot can earn"),
        (made(delivered=lambda *_: -1), "delivered"),
        (made(hl.Traffic.outcomes), "needs a method"),
        (hl.Age, "should be an instance"),
    ],
)
def test_faulty_traffic_gets_one_message(traffic, message):
    with pytest.raises(ValueError, match=message):
        world(traffic=traffic)


def test_traffic_may_be_written_in_any_plain_way():
    @dataclasses.dataclass(frozen=True)
    class Frozen(hl.Traffic):
        states: int = 2
        most = 1

        def outcomes(self, state, carried):
            yield np.float64(1), np.int64(not carried), not carried

    class Declared(hl.Traffic):
        states: int
        most = 1
        outcomes = Frozen.outcomes

    # The third state is never reached, and would cost more for ever.
    unreachable = made(lambda _, s, c: [(1, 2, 9)] if s == 2 else [(1, 1 - c, 1 - c)])
    parts = {"channel": hl.Static(), "reward": hl.Packet(snr_db=0), "capacity": 1}
    arrival = hl.Table(values=[0, 1], probabilities=[0.7, 0.3])
    for traffic in (Frozen(), Declared(states=2), unreachable):
        assert hl.solve(
            hl.Scenario(traffic=traffic, arrival=arrival, **parts)
        ).cost == pytest.approx(0.7)
    with pytest.raises(InputError, match=r"traffic\.stats is no attribute"):
        Declared(stats=2)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("traffic=age node=lora_cell arrival=sunlight", "traffic cannot be given with a node"),
        ("traffic=age env.gain_known=false", "needs a known gain"),
        ("traffic=age scheme=rca_rl_elk", "looks ahead"),
        ("traffic=queue scheme=opt_clk", "looks ahead"),
        ("traffic=age scheme=offline", "no ceiling"),
        ("traffic=age arrival=sunlight scheme=opt", "daily cycle, or use scheme=iid_opt"),
        ("traffic=age traffic.cap=1000000", "too many states.*traffic.cap"),
        ("traffic=queue traffic.buffer=500", "too many states.*traffic.buffer"),
        ("traffic=age traffic.cap=900 channel.correlation=0.9", "too many states"),
        ("traffic=age traffic.erasure=1", "traffic.erasure=1"),
        ("traffic.cap=5", "unknown key traffic.cap for traffic=saturated"),
        ("scheme=best_effort", "need traffic"),
        ("scheme=age_threshold", "need traffic"),
    ],
)
def test_what_traffic_cannot_do_is_refused(words, message):
    with pytest.raises(InputError, match=message):
        plan(*words.split())


@pytest.mark.parametrize(
    ("endless", "message"),
    [
        (itertools.repeat((1e-9, 0, 1.0)), "more than 1,000,000 outcomes, or never ends"),
        ([itertools.count()], "not \\(probability, state, cost\\)"),
    ],
)
def test_outcomes_that_never_end_are_refused(endless, message):
    class Endless(hl.Traffic):
        states, most = 2, 1

        def outcomes(self, state, carried):
            return endless

    with pytest.raises(ValueError, match=message):
        hl.Scenario(traffic=Endless())
