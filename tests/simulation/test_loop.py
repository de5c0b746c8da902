import functools
import gc
import itertools
import math
import tracemalloc

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import harvestlab as hl
from harvestlab.errors import InfeasibleActionError
from harvestlab.model.slot import LEVEL, REWARD, SPENT
from harvestlab.simulation.chunks import KEPT_SLOTS, Needs, Source
from harvestlab.simulation.runner import player_for
from harvestlab.simulation.tallies import WASTE
from playing import (
    NEED_A_CLOCK,
    NEED_A_NODE,
    SCHEMES,
    eager,
    play,
    playable,
    short,
    simulated,
    two_episodes,
)

ONLINE_SCHEMES = [name for name in SCHEMES if name not in ("offline", *NEED_A_CLOCK, *NEED_A_NODE)]


@pytest.mark.parametrize("name", ONLINE_SCHEMES)
@settings(max_examples=3)
@given(
    st.sampled_from([hl.Uniform(), hl.Exponential(), hl.Bernoulli(), hl.Constant()]),
    st.floats(0.2, 1),
    st.floats(-10, 40),
    st.sampled_from([hl.Rayleigh(), hl.Static()]),
    st.sampled_from(
        [hl.Env(), hl.Env(max_charge=0.4, max_discharge=0.3, discharge_efficiency=0.7)]
    ),
)
def test_actions_are_always_feasible(name, arrival, nmcr, nsnr_db, channel, env):
    scenario = hl.Scenario(arrival=arrival, nmcr=nmcr, nsnr_db=nsnr_db, env=env, channel=channel)
    _, rates = play(eager(name), scenario, short(200, 50))  # the loop raises on an infeasible one
    gains = Source(scenario, [0], ()).take(200).gains[0, :200]
    assert rates.min() >= 0
    assert (rates[0, :200] <= np.log1p(gains * scenario.battery.max_spend) + 1e-12).all()


@pytest.mark.parametrize("name", ONLINE_SCHEMES)
def test_the_future_changes_only_what_a_declared_lookahead_sees(name):
    scenario = hl.Scenario()
    scheme = playable(eager(name), scenario)

    def rates(slot, arrival_from, gain_from):
        def alter(chunk):
            later = chunk.first + np.arange(chunk.paths.slots + 2)
            arrivals = np.where(later - 1 >= slot + arrival_from, 0.0, chunk.paths.arrivals)
            gains = np.where(later >= slot + gain_from, 30.0, chunk.paths.gains)
            paths = chunk.paths._replace(arrivals=arrivals, forecasts=arrivals, gains=gains)
            return chunk._replace(paths=paths)

        return play(scheme, scenario, short(192), alter=alter)[1][0, : slot + 1]

    energy, channel = "energy_lookahead" in scheme.sees, "channel_lookahead" in scheme.sees
    slots = (160, 170, 180)
    for slot in slots:
        np.testing.assert_array_equal(rates(slot, energy, 1 + channel), rates(slot, 999, 999))
    if energy or channel:
        assert any(rates(slot, 0, 1)[-1] != rates(slot, 999, 999)[-1] for slot in slots)


class Asks(hl.Scheme):
    def __init__(self, amount):
        self.amount, self.slot = amount, 0

    def act(self, obs):
        self.slot += 1
        return self.amount(obs.battery) if self.slot == 7 else 0.0


@pytest.mark.parametrize(
    ("amount", "shown"),
    [(lambda b: math.nan, "nan"), (lambda b: -0.5, "-0.5"), (lambda b: 21, "21")],
)
def test_an_infeasible_action_names_its_slot_and_value(amount, shown):
    with pytest.raises(InfeasibleActionError, match=f"slot 7: the scheme asked to spend {shown},"):
        play(Asks(amount), hl.Scenario(), short(10))


@pytest.mark.parametrize("amount", [lambda b: b * (1 + 1e-13), lambda b: -1e-15])
def test_rounding_error_is_clipped(amount):
    _, rates = play(Asks(amount), hl.Scenario(channel=hl.Static()), short(10))
    assert rates[0, 6] == pytest.approx(math.log1p(20) if amount(1) > 0 else 0, abs=1e-15)


@numba.njit
def _divides_by_zero(state, rng, obs, learning):
    return obs.battery / state[0]


class Faulty(hl.CompiledScheme):
    act = staticmethod(_divides_by_zero)

    def start(self, system, rng):
        return [0.0]


def test_an_exception_in_compiled_code_is_not_swallowed():
    with pytest.raises(ZeroDivisionError):
        play(Faulty(), hl.Scenario(), short(10))


class Witness:
    """A plain class, without the base."""

    def __init__(self):
        self.seen, self.lessons = [], 0

    def start(self, system, rng):
        self.system = system

    def act(self, obs):
        self.seen.append(obs)
        return obs.battery / 2

    def learn(self, obs, spent, reward, after):
        self.lessons += 1


def test_a_scheme_gets_only_what_it_declares_and_learns_only_in_training():
    player, rates = play(Witness(), hl.Scenario(), hl.Online())
    assert np.isnan(np.array(player.scheme.seen)[:, 2:6]).all()
    assert player.scheme.system.arrivals is None
    assert (player.scheme.lessons, rates.size) == (20_000, 30_000)
    run = simulated(
        hl.scheme("fixed_fraction", p=0.5),
        hl.Scenario(),
        hl.Online(train_steps=20_000, score_steps=9520),
        [0],
    )
    assert run["throughput"][0] == pytest.approx(rates[0, 20_480:].mean(), rel=1e-12)
    np.testing.assert_allclose(run["curves"][0, 0], rates.reshape(-1, 100).mean(axis=1))


def test_a_trace_meets_nmcr_and_nsnr_and_episodes_may_start_empty():
    scenario = two_episodes()
    c = scenario.capacity
    arrivals = scenario.arrival.readings * 0.8 * c / 4
    assert arrivals.max() > c
    assert np.minimum(arrivals, c).mean() == pytest.approx(10)
    _, rates = play(hl.scheme("greedy"), scenario, hl.Online(keep_charge=False))
    np.testing.assert_allclose(
        np.expm1(rates[0]), np.minimum([0, *arrivals[:3], 0, *arrivals[4:7]], c)
    )


@pytest.mark.parametrize("name", ["opt_eclk", "greedy", "rca_rl"])
def test_offline_bounds_every_scheme_on_every_seed(name):
    scenario, protocol = hl.Scenario(nmcr=0.2), hl.Online(train_steps=1, score_steps=5)
    ceiling, other = (
        hl.evaluate(hl.scheme(n), scenario, protocol, seeds=40) for n in ("offline", name)
    )
    assert (ceiling.throughputs >= other.throughputs - 1e-12).all()


def test_memory_does_not_grow_with_the_slots(request):
    request.addfinalizer(functools.partial(gc.set_threshold, *gc.get_threshold()))
    gc.set_threshold(700)  # Python's own; under the suite's, garbage would pass for growth

    def peak(scale):
        protocol = hl.Episodes(
            train_steps=100_000 * scale, episodes=2 * scale, episode_steps=10**4 * scale
        )
        tracemalloc.reset_peak()
        simulated(scheme, hl.Scenario(), protocol, [0])
        return tracemalloc.get_traced_memory()[1]

    scheme = hl.scheme("rca_rl")
    peak(1)  # compiles
    tracemalloc.start()
    request.addfinalizer(tracemalloc.stop)
    assert peak(10) < 20 * KEPT_SLOTS  # bytes; these episodes are just few enough to be kept
    peak(33)  # fills Python's spare tuples and attribute cache, which would pass for growth
    short = peak(11)
    assert peak(33) - short < 200_000  # for 25 million slots; `_entry_point` keeps 120,000


@pytest.mark.parametrize("name", ONLINE_SCHEMES)
def test_episodes_side_by_side_earn_what_they_do_in_turn(name, monkeypatch):
    monkeypatch.setattr("harvestlab.simulation.chunks.BATCHED_EPISODES", 4)
    scenario = hl.Scenario(arrival=hl.Exponential(), env=hl.Env(lookahead_noise=0.1))
    scheme = playable(eager(name), hl.Scenario(arrival=hl.Exponential()))
    protocol = hl.Episodes(train_steps=192, episodes=6, episode_steps=40)

    def played(batched):
        player = player_for(scheme, scenario, hl.Online(train_steps=192), [1])
        needs = player.needs._replace(batched=batched and player.needs.batched)
        scored = [
            np.vstack([own[0, [REWARD, LEVEL, SPENT]], chunk.paths.arrivals[0, 1:-1]])
            for chunk, own in player.played(protocol.chunks(scenario, needs))
            if chunk.scored
        ]
        rows = np.hstack(scored)
        if needs.batched:  # two groups, each interleaved
            groups = np.split(rows, [4 * 40], axis=1)
            rows = np.hstack([g.reshape(4, 40, -1).swapaxes(1, 2).reshape(4, -1) for g in groups])
        return rows

    batched, one_by_one = played(True), played(False)
    np.testing.assert_allclose(batched[1:], one_by_one[1:], rtol=1e-15)
    assert batched[0].sum() == pytest.approx(one_by_one[0].sum(), rel=1e-14)  # the rates


@pytest.mark.parametrize("arrival", [hl.Exponential(), hl.Sunlight()], ids=["interleaved", "clock"])
def test_episodes_side_by_side_are_tallied_as_in_turn(arrival, monkeypatch):
    scenario = hl.Scenario(arrival=arrival, env=hl.Env(wake_cost=0.2))
    protocol = hl.Episodes(train_steps=0, episodes=23, episode_steps=60)
    batched = simulated(eager("fixed_fraction"), scenario, protocol, [0])
    monkeypatch.setattr(type(eager("fixed_fraction")), "_acts_purely", False)
    one_by_one = simulated(eager("fixed_fraction"), scenario, protocol, [0])
    assert batched["throughput"] == pytest.approx(one_by_one["throughput"], rel=1e-13)
    for name in (*WASTE, "days"):
        np.testing.assert_equal(batched[name], one_by_one[name])


@pytest.mark.parametrize("energy", [1e-9, 1.0, 1e12, 1e100])
def test_summed_logarithms_neither_overflow_nor_lose_small_terms(energy):
    gains, out = np.random.default_rng(0).exponential(size=(2, 3000)), np.full((2, 3000), np.nan)
    hl.Scenario().world.fill_for_sums(out, gains, np.full_like(gains, energy))
    assert out.sum(axis=1) == pytest.approx(np.log1p(gains * energy).sum(axis=1), 1e-13, 1e-12)


def test_an_infeasible_action_among_episodes_names_its_slot(monkeypatch):
    monkeypatch.setattr(type(eager("greedy")), "start", lambda *_: np.array([1.0, -1.0, 99.0]))
    protocol = hl.Episodes(train_steps=0, episodes=60, episode_steps=40)  # a few start below 1
    with pytest.raises(
        InfeasibleActionError, match=r"seed 0, slot \d\d+: the scheme asked to spend -"
    ) as batched:
        simulated(eager("greedy"), hl.Scenario(), protocol, [0])
    monkeypatch.setattr(type(eager("greedy")), "_acts_purely", False)
    with pytest.raises(InfeasibleActionError) as one_by_one:
        simulated(eager("greedy"), hl.Scenario(), protocol, [0])
    assert str(batched.value) == str(one_by_one.value)


def test_kept_episodes_are_those_of_their_own_scenario_and_seed():
    protocol = hl.Episodes(train_steps=0, episodes=2, episode_steps=9)
    static, noisy = hl.Scenario(channel=hl.Static()), hl.Scenario(env=hl.Env(lookahead_noise=0.1))
    cases = [(hl.Scenario(), 0), (static, 0), (static, 1), (noisy, 1)]
    for (scenario, seed), sees in itertools.product(cases, [(), ("energy_lookahead",)]):
        first = next(protocol.chunks(scenario, Needs([seed], sees, 0)))
        np.testing.assert_equal(first.paths, Source(scenario, [seed], sees, phase=1).take(9))
