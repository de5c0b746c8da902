"""Traffic in the slot loops, Gymnasium and the schemes."""

import itertools
import math
import warnings

import gymnasium
import numba
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import harvestlab as hl
from crossing.own.machine import Machine
from harvestlab.model.slot import CARRIED, LEVEL, REWARD, SPENT, TRAFFIC
from harvestlab.simulation.chunks import Source
from playing import EAGER, eager, played, short, sunny
from worlds import quanta, world

QUEUE = hl.Queue(rate=0.9, buffer=4, drop_cost=7, size=0.6)


class Plain:
    def start(self, system, rng):
        self.rewards = []
        assert system.traffic is None or system.traffic.buffer == 4

    def act(self, obs):
        return obs.battery * [0, 0.1, 0.3, 0.5, 0.9][obs.traffic]

    def learn(self, obs, spent, reward, after):
        self.rewards.append((reward, after.traffic))


class Compiled(hl.CompiledScheme):
    tracked = ("total",)

    def start(self, system, rng):
        return {"total": 0.0, "shares": np.array([0, 0.1, 0.3, 0.5, 0.9])}

    @staticmethod
    @numba.njit
    def act(state, rng, obs, learning):
        return obs.battery * state.shares[obs.traffic]

    @staticmethod
    @numba.njit
    def learn(state, rng, obs, spent, reward, after):
        state.total += reward


def test_every_loop_plays_the_slot_as_written_out_by_hand():
    scenario, protocol = world(traffic=QUEUE, env=hl.Env(wake_cost=0.2)), hl.Continual(steps=400)
    source = Source(scenario, [5], ())
    level, queue, rows = source.starting_levels()[0], 0, []
    paths, below = source.take(400), np.cumsum([0.9**k / math.factorial(k) for k in range(20)])
    for t in range(400):
        spent = level * [0, 0.1, 0.3, 0.5, 0.9][queue]
        carried = min(int(math.log1p(paths.gains[0, t] * max(spent - 0.2, 0)) / 0.6), 4)
        offered = max(queue - carried, 0) + np.sum(below / math.exp(0.9) <= paths.traffic[0, t])
        rows.append([level, queue, spent, carried, -min(offered, 4) - 7 * max(offered - 4, 0)])
        level, queue = min(level - spent + paths.arrivals[0, t + 1], 10), min(offered, 4)
    assert min(row[-1] for row in rows) < -7  # some were dropped
    (plain, first), (compiled, second) = (
        played(s, scenario, protocol, [5]) for s in (Plain(), Compiled())
    )
    for series in (first, second):
        np.testing.assert_allclose(series[0, [LEVEL, TRAFFIC, SPENT, CARRIED, REWARD]].T, rows)
    assert plain.scheme.rewards[:-1] == [(a[-1], b[1]) for a, b in itertools.pairwise(rows)]
    assert compiled.state[0] == sum(row[-1] for row in rows)


def test_without_traffic_its_state_is_zero():
    class Declaring(Compiled):
        sees = ("traffic",)

    for scheme in (Plain(), Declaring()):
        assert hl.evaluate(scheme, world(), short(10, 5000), seeds=1).throughput == 0


def test_a_queues_figures_are_those_of_following_each_packet():
    scenario, protocol = world(traffic=QUEUE), hl.Continual(steps=100_000, warmup=0)
    series = played(hl.scheme("best_effort"), scenario, protocol)[1][0]
    lengths, sent = series[TRAFFIC].astype(int), series[CARRIED].astype(int)
    assert (sent <= lengths).all()
    joined = lengths[1:] - (lengths - sent)[:-1]
    left_at, came_at = (np.repeat(np.arange(len(counts)), counts) for counts in (sent, joined))
    dropped = (-series[REWARD, :-1] - lengths[1:]).sum() / 7
    result = hl.evaluate(hl.scheme("best_effort"), scenario, protocol, seeds=1)
    assert (result.throughput, result.cost) == pytest.approx((sent.mean(), -series[REWARD].mean()))
    assert result.mean_delay == pytest.approx(np.mean(left_at - came_at[: len(left_at)]), rel=1e-3)
    assert result.dropped_pct == pytest.approx(100 * dropped / (dropped + joined.sum()), rel=0.05)
    assert math.isnan(result.omf) and math.isnan(result.capped_pct) and result.dropped_pct > 1


def test_best_effort_and_the_threshold_have_their_closed_forms():
    """Sending each quantum at once delivers with probability p (1 - erasure) in every slot."""
    scenario, protocol = quanta(3, 0.4, hl.Age(erasure=0.3)), hl.Continual(steps=500_000)
    effort = hl.evaluate(hl.scheme("best_effort"), scenario, protocol, seeds=3)
    assert (effort.cost, effort.throughput) == pytest.approx((1 / 0.28, 0.28), rel=0.01)
    best = hl.evaluate(hl.scheme("opt"), scenario, protocol, seeds=3)
    assert effort.loss_pct == pytest.approx(100 * (effort.cost / best.cost - 1))
    assert effort.opt_throughput == best.throughput and effort.cost == effort.costs.mean()
    assert 0 < effort.loss_ci_low < effort.loss_pct < effort.loss_worst_pct
    plenty = quanta(3, 1, hl.Age())
    waiting = hl.evaluate(hl.scheme("age_threshold", age=4), plenty, short(0, 4000), seeds=1)
    assert (waiting.cost, waiting.throughput) == pytest.approx((2.5, 0.25), abs=0.002)


def test_with_one_quantum_the_default_threshold_is_about_the_least_age():
    """At the optimum the two are equal, and the least age is 9.21."""
    assert 8 <= hl.scheme("age_threshold").fitted_to(quanta(1, 0.1, hl.Age())).age <= 11


def test_best_effort_spends_the_least_that_carries_all_that_it_can():
    scenario = world(traffic=QUEUE, env=hl.Env(wake_cost=0.2, max_discharge=0.6))
    series = played(hl.scheme("best_effort"), scenario, hl.Continual(steps=2000))[1][0]
    gains = Source(scenario, [0], ()).take(2000).gains[0, :-2]
    most = np.log1p(gains * np.maximum(np.minimum(series[LEVEL], 6) - 0.2, 0)) // 0.6
    wanted = np.minimum(most, series[TRAFFIC])
    assert series[CARRIED].tolist() == wanted.tolist()
    assert series[SPENT] == pytest.approx((0.2 + np.expm1(0.6 * wanted) / gains) * (wanted > 0))


def test_a_battery_of_quanta_holds_whole_numbers():
    series = played(hl.scheme("opt"), quanta(3, 0.3, hl.Age()), hl.Continual(steps=5000))[1][0]
    assert set(series[LEVEL, 1000:]) == {0, 1, 2, 3} and set(series[SPENT]) == {0, 1}


def test_a_scheme_for_throughput_spends_as_it_does_without_traffic():
    spent = [
        played(hl.scheme("rca_rl"), world(traffic=traffic), hl.Continual(steps=900))[1][0, SPENT]
        for traffic in (None, QUEUE)
    ]
    assert np.array_equal(*spent)


def test_the_share_of_slots_at_a_given_cap():
    result = hl.evaluate(hl.scheme("best_effort"), quanta(2, 0.2, hl.Age(cap=6)), seeds=3)
    assert result.capped_pct == pytest.approx(100 * 0.8**5, rel=0.05)


def test_an_optimum_that_costs_nothing_gives_no_percentage():
    class Free(Machine):
        def outcomes(self, state, carried):
            return [(1, 0, 0 if carried else 1)]

    with pytest.warns(UserWarning, match="the optimum's cost is nothing"):
        result = hl.evaluate(hl.scheme("greedy"), quanta(2, 1, Free()), seeds=2)
    assert result.cost == 0 and math.isnan(result.loss_pct)
    assert result.opt_cost == pytest.approx(0, abs=1e-12)  # the rounding depends on the processor


def test_gymnasium_shows_the_state_and_rewards_minus_the_cost():
    scenario = world(traffic=QUEUE)
    for trim, name in ((False, "greedy"), (True, "best_effort")):
        series = played(hl.scheme(name), scenario, hl.Continual(steps=300), [4])[1][0]
        env = gymnasium.make("harvestlab/PowerControl-v0", scenario=scenario, trim=trim)
        obs, _ = env.reset(seed=4)
        for t in range(299):
            assert obs[2] == pytest.approx(math.log1p(series[TRAFFIC, t]))
            obs, reward, _, _, info = env.step(np.ones(1, np.float32))
            assert (reward, -info["cost"]) == (series[REWARD, t],) * 2
            assert (info["traffic"], info["spent"]) == (series[TRAFFIC, t + 1], series[SPENT, t])
        agent = env.unwrapped.scheme(lambda obs: 1.0)
        assert np.array_equal(played(agent, scenario, hl.Continual(steps=300), [4])[1][0], series)
    with warnings.catch_warnings(action="ignore"):
        check_env(env.unwrapped, skip_render_check=True)


@pytest.mark.parametrize("name", ["dqn", "td3", "ppo", "sb3"])
def test_a_deep_seed_is_its_own_and_wastes_no_energy(name):
    scenario = world(traffic=QUEUE, arrival=hl.read_trace(sunny(12)))
    scheme = (
        hl.scheme("ppo", **EAGER["ppo"], backend="sb3", clock=True)
        if name == "sb3"
        else eager(name)
    )
    player, series = played(scheme, scenario, hl.Online(), [2] if name == "sb3" else [1, 2])
    assert player.agent.coding.inputs == 4 + 2 * (name == "sb3")
    assert np.array_equal(series[-1], played(scheme, scenario, hl.Online(), [2])[1][0])
    assert np.array_equal(series[:, SPENT] > 0, series[:, CARRIED] > 0) and series[:, SPENT].any()


def test_ppo_learns_to_beat_best_effort_on_the_age():
    scenario = world(traffic=hl.Age(cap=25))
    ppo, effort = (
        hl.evaluate(hl.scheme(name), scenario, seeds=3) for name in ("ppo", "best_effort")
    )
    assert 0 < ppo.loss_pct < effort.loss_pct


def test_dp_learn_m_learns_a_chain_that_dp_learn_takes_as_independent():
    arrival = hl.Table(values=[0, 1], transition=[[0.97, 0.03], [0.06, 0.94]])
    scenario, protocol = (
        quanta(6, 0.3, hl.Age(cap=300), arrival=arrival),
        hl.Online(score_steps=200_000),
    )
    plain, markov = (
        hl.evaluate(hl.scheme(n), scenario, protocol, seeds=2) for n in ("dp_learn", "dp_learn_m")
    )
    assert markov.reference == "OPT" and -0.5 < markov.loss_pct < 2 < 10 < plain.loss_pct
