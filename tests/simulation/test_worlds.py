"""The battery's dynamics with losses, in every kind of loop, and the ceiling of such a world."""

import functools

import gymnasium
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import harvestlab as hl
from harvestlab.extensions.traces.measured import Measured
from harvestlab.model.slot import DOWN, LEVEL, REWARD, SPENT
from harvestlab.simulation.caveats import caveats_of
from harvestlab.simulation.runner import player_for
from harvestlab.simulation.tallies import Ledger
from playing import NEED_A_NODE, SCHEMES, eager, played, short, sunny
from worlds import LOSSES, MODES, logarithm, world


class Noting:
    """Spends half, and notes its calls in a list that its copies share."""

    sees = ("channel_lookahead",)

    def __init__(self):
        calls = self.calls = []
        self.note = lambda *call: calls.append(call)

    def start(self, system, rng):
        self.note("start", system)

    def act(self, obs):
        self.note("act", obs)
        return obs.battery / 2

    def learn(self, obs, spent, reward, after):
        self.note("learn", reward)


def by_hand(readings, **env):
    """Its capacity is 10, and the readings are the arrivals."""
    readings = np.array(readings, dtype=float)
    trace = Measured(readings=readings, episode_starts=np.array([0]), train_slots=0, score_start=0)
    mean = readings.mean()
    env.update({key: env[key] / mean for key in ("base_load", "wake_cost") if key in env})
    levels = {"nmcr": mean / 10, "nsnr_db": 10 * np.log10(mean), "nsnr_of": "harvest"}
    return hl.Scenario(arrival=trace, channel=hl.Static(), env=hl.Env(**env), **levels)


@pytest.mark.filterwarnings("ignore:.*(law that it sees|formulas assume)")
@pytest.mark.parametrize("make", [Noting, lambda: hl.scheme("fixed_fraction", p=0.5)])
def test_a_node_goes_down_and_restarts_as_worked_by_hand(make):
    scenario = by_hand([9, 0, 0, 2, 2, 20, 0], leakage=0.5, base_load=1, wake_cost=1, restart=0.3)
    _, (series,) = played(scheme := make(), scenario, hl.Continual(warmup=0))
    assert series[LEVEL] == pytest.approx([0, 8, 1, 0, 2, 3, 10])
    assert series[DOWN].tolist() == [0, 0, 0, 1, 1, 0, 0]
    assert series[SPENT] == pytest.approx([0, 4, 0.5, 0, 0, 1.5, 5])
    assert series[REWARD] == pytest.approx(np.log([1, 4, 1, 1, 1, 1.5, 5]))
    if isinstance(scheme, Noting):
        assert [kind for kind, _ in scheme.calls] == ["start", *["act", "learn"] * 5]
        system = scheme.calls[0][1]
        settings = system.leakage, system.base_load, system.wake_cost, system.restart
        assert settings == pytest.approx((0.5, 1, 1, 3)) and system.reward(2, 3) == np.log(7)
    assert hl.evaluate(make(), scenario, hl.Continual(warmup=0), seeds=1).down_pct == 200 / 7


def test_a_compiled_scheme_does_not_learn_while_down():
    player, (series,) = played(
        eager("water_level"), by_hand([0, 0, 0, 9, 5], base_load=1), hl.Continual(warmup=0)
    )
    assert series[DOWN].tolist() == [0, 1, 1, 1, 0]
    assert player.state[0] == pytest.approx(2.5)  # the mean of the first arrival and the last


def test_a_node_that_is_down_earns_nothing_even_if_idling_would():
    scenario = world(env=hl.Env(base_load=0.9), reward=lambda g, e: 1 + g * e)
    for scheme in (eager("greedy"), Noting()):
        _, (series,) = played(scheme, scenario, short(200))
        assert 0 < series[DOWN].mean() < 1 and np.array_equal(series[REWARD] == 0, series[DOWN] > 0)


def test_a_hidden_gain_is_shown_as_one_and_still_sets_the_reward():
    _, (seen,) = played(Noting(), world(), short(50))
    _, (hidden,) = played(scheme := Noting(), world("hidden"), short(50))
    assert np.array_equal(seen, hidden) and not scheme.calls[0][1].gain_known
    shown = {(obs.gain, obs.channel_lookahead) for kind, obs in scheme.calls if kind == "act"}
    assert shown == {(1, 1)}


def test_a_users_reward_is_scored_exactly_and_not_called_in_each_slot():
    calls = []
    scenario = world(reward=lambda g, e: calls.append(1) or logarithm(g, e))
    protocol = hl.Episodes(train_steps=5000, episodes=5, episode_steps=1000)
    own, shipped = (played(eager("maximin"), s, protocol)[1] for s in (scenario, world()))
    assert own[..., :5000] == pytest.approx(shipped[..., :5000], abs=1e-14) and len(calls) < 100
    assert own[:, :REWARD] == pytest.approx(shipped[:, :REWARD], abs=1e-14)
    assert own[0, REWARD, 5000:].sum() == pytest.approx(shipped[0, REWARD, 5000:].sum(), rel=1e-14)


@given(
    st.fixed_dictionaries(
        {
            "leakage": st.sampled_from([0, 0.01, 0.2]),
            "base_load": st.sampled_from([0, 0.1, 0.45]),
            "wake_cost": st.floats(0, 0.9),
            "restart": st.floats(0, 0.4),
            "charge_efficiency": st.floats(0.8, 1),
            "discharge_efficiency": st.floats(0.8, 1),
            "gain_known": st.booleans(),
        }
    ),
    st.sampled_from([hl.Uniform(), hl.Bernoulli(), hl.Markov(), hl.Sunlight()]),
    st.sampled_from([hl.Shannon(), hl.Packet(snr_db=0), MODES]),
    st.sampled_from(["greedy", "fixed_fraction", "rca_rl"]),
    st.floats(0.1, 0.5),
)
def test_energy_balances_in_every_world(env, arrival, reward, name, nmcr):
    scenario = hl.Scenario(arrival=arrival, env=hl.Env(**env), reward=reward, nmcr=nmcr)
    player = player_for(eager(name), scenario, hl.Online(train_steps=300), [0])
    ledger = Ledger(player)
    protocol = hl.Continual(steps=300, warmup=100).fitted_to(scenario)
    parts = list(player.played(protocol.chunks(scenario, player.needs)))
    for chunk, series in parts:
        ledger.add(chunk, series)
    totals, stored = ledger.totals, player.slot_states[:, LEVEL] - parts[0][0].reset
    outgoing = totals.spent + totals.drawn + totals.leaked + totals.spilled
    assert totals.harvested == pytest.approx(outgoing + stored, rel=1e-9) and np.min(totals) >= 0
    assert totals.drawn <= scenario.battery.base_load * (300 - totals.down) * (1 + 1e-9)


def test_gymnasium_has_the_loops_dynamics_and_ignores_actions_while_down():
    scenario = world(env=hl.Env(**LOSSES, restart=0.3), reward=MODES)
    env = gymnasium.make("harvestlab/PowerControl-v0", scenario=scenario)
    env.reset(seed=3)
    obs, rewards, _, _, infos = zip(*(env.step(np.ones(1, "f")) for _ in range(200)), strict=True)
    _, (series,) = played(eager("greedy"), scenario, short(201), [3])
    assert list(rewards) == series[REWARD, :200].tolist() and any(rewards)
    assert [info["down"] for info in infos] == series[DOWN, 1:201].tolist()
    assert {o[0] for o, info in zip(obs, infos, strict=True) if info["down"]} == {0}


EVERYTHING = {
    "arrival": hl.Sunlight(slots_per_day=6, levels=2),
    "channel": hl.Lognormal(correlation=0.8),
    "env": hl.Env(**LOSSES),
    "reward": lambda g, e: np.floor(2 * np.log1p(g * e)),
}


@pytest.mark.parametrize(
    "name", [name for name in SCHEMES if "opt" not in name and name not in NEED_A_NODE]
)
def test_every_scheme_runs_in_other_worlds(name):
    for changes in ({}, {"env": hl.Env(gain_known=False, leakage=0.01), "reward": MODES}):
        scenario = world(**{**EVERYTHING, **changes}, nsnr_db=10, nmcr=0.3)
        _, (series,) = played(eager(name), scenario, hl.Continual(steps=200, warmup=0))
        assert series[SPENT].any() and not series[SPENT][series[DOWN] > 0].any()
        assert np.isfinite(series).all()


@pytest.mark.parametrize(("name", "assumes"), [("rca_rl", 1), ("maximin", 1), ("greedy", 0)])
def test_a_scheme_that_assumes_the_papers_world_is_marked_elsewhere(name, assumes):
    for scenario, count in ((world(), 0), (world("wake_cost"), assumes)):
        found = caveats_of(hl.scheme(name), scenario, hl.Online().fitted_to(scenario))
        assert list(found) == [("", "assumes the paper's world")] * count


def test_on_a_static_channel_the_ceiling_is_the_best_of_all_plans():
    readings = np.random.default_rng(0).choice([0, 0, 1, 2, 7], 60)
    scenario = by_hand(readings, base_load=1, wake_cost=1, restart=0.4)
    scenario = scenario.model_copy(update={"reward": MODES})

    @functools.cache
    def best(t, level, is_down):
        if t == len(readings):
            return 0
        totals = []
        for spent in range(1 if is_down else level + 1):
            after = level - spent + readings[t] - (not is_down)
            rest = best(t + 1, min(max(after, 0), 10), after < (4 if is_down else 0))
            totals.append((spent >= 2) + (spent >= 5) + rest)
        return max(totals)

    result = hl.evaluate(hl.scheme("greedy"), scenario, hl.Continual(warmup=0), seeds=1)
    assert 60 * result.offline_throughput == pytest.approx(best(0, 0, False))


def test_the_ceiling_that_knows_no_gains_lies_between_the_best_scheme_and_offline():
    trace, protocol = hl.read_trace(sunny(40)), hl.Continual(warmup=0)
    shipped, own = (
        hl.evaluate(hl.scheme("wcma_mpc"), hl.Scenario(arrival=trace, nmcr=0.2, reward=r), protocol)
        for r in (hl.Shannon(), logarithm)
    )
    assert own.throughput == pytest.approx(shipped.throughput, rel=2e-3)
    assert own.throughput < 0.99 * own.offline_throughput
    assert 0.99 < own.offline_throughput / shipped.offline_throughput < 0.999


def test_the_ceiling_uses_the_memory_of_the_gains():
    scenario = world("memory", arrival=hl.read_trace(np.ones(1500)), nsnr_db=-10)
    result = hl.evaluate(hl.scheme("iid_opt"), scenario, hl.Continual(warmup=0), seeds=2)
    assert 0 <= result.offline_loss_pct < 1  # a constant harvest is no news to that optimum


def test_a_subclass_of_the_logarithm_is_scored_by_its_own_formula():
    class InBits(hl.Shannon):
        def __call__(self, gain, energy):
            return np.log2(1 + gain * energy)

    scenario = hl.Scenario(arrival=hl.Constant(), channel=hl.Static(), reward=InBits())
    protocol = hl.Episodes(train_steps=0, episodes=2, episode_steps=2000)
    result = hl.evaluate(hl.scheme("greedy"), scenario, protocol=protocol, seeds=1)
    assert result.throughput == pytest.approx(np.log2(11), rel=1e-3)
