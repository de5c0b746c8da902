"""Rewards with edges: the policy must hit them, and the stated error must cover what it cannot."""

import warnings

import numpy as np
import pytest
from scipy import stats

import harvestlab as hl
from harvestlab.extensions.sunlight.periodic import DailyProblem, iterate_days
from harvestlab.optimum.solver import Cells, solver_for
from harvestlab.simulation.chunks import Source
from playing import sunny
from worlds import falling, world


def closed_loop(scenario, policy, reward, runs=400, slots=600):
    """Each run's mean reward, from the policy's own answers and the bare reward function."""
    rng, battery = np.random.default_rng(0), scenario.battery
    levels, totals = np.full(runs, battery.capacity / 2), np.zeros(runs)
    for slot in range(-60, slots):
        gains = rng.exponential(size=runs)
        spent = policy(levels, gains)
        totals += (slot >= 0) * reward(gains, np.maximum(spent - battery.wake_cost, 0))
        levels = np.minimum(levels - spent + rng.uniform(0, 2, runs), battery.capacity)
    return totals / slots


@pytest.mark.parametrize(
    ("reward", "wake_cost"),
    [
        (falling, 0),
        (falling, 0.3),
        (lambda g, e: np.log1p(g * e) * (np.sqrt(g) * e <= 2), 0),
        (lambda g, e: g * (e >= g), 0),  # a higher gain needs more energy
        (lambda g, e: np.exp(-(((g * e - 2) / 0.01) ** 2)) - 0.01 * e, 0),
    ],
)
def test_the_policy_earns_the_optimum_wherever_an_edge_lies(reward, wake_cost):
    scenario = world(reward=reward, env=hl.Env(wake_cost=wake_cost))
    best = hl.solve(scenario)
    earned = closed_loop(scenario, best.policy, reward, runs=150, slots=300)
    assert best.grid_error < 0.005 * best.throughput
    assert earned.mean() == pytest.approx(best.throughput, abs=4 * stats.sem(earned))


def test_a_falling_edge_has_its_optimum_and_no_learner_seems_to_beat_it():
    result = hl.evaluate(hl.scheme("dp_learn"), world(reward=falling), seeds=3)
    assert result.opt_throughput == pytest.approx(0.6307, abs=1e-4)
    assert result.omf == pytest.approx(1, abs=0.01) and abs(result.loss_pct) < 0.1


@pytest.mark.parametrize("price", [0, 0.01])
def test_a_narrow_window_is_worth_as_much_as_its_lower_edge(price):
    """More energy than the edge needs is never of use."""
    window, edge = (
        hl.solve(world(reward=lambda g, e, top=top: (g * e >= 1) * (g * e <= top) - price * e))
        for top in (1.003, np.inf)
    )
    assert window.throughput == pytest.approx(edge.throughput, abs=window.grid_error)
    earned = closed_loop(world(), window.policy, lambda g, e: abs(g * e - 1.001) < 0.002, 50, 100)
    assert earned.mean() > 0.95 * edge.throughput


def test_with_energy_to_spare_the_policy_still_stays_inside_a_window():
    def reward(gain, energy):
        return 1.0 * (gain * energy >= 1) * (gain * energy <= 1.02)

    policy = hl.solve(world(reward=reward, arrival=hl.Constant(), nmcr=0.02, nsnr_db=15)).policy
    rng = np.random.default_rng(0)
    gains, levels = rng.uniform(0.1, 5, 3000), rng.uniform(0.5, 1, 3000) * policy.capacity
    assert reward(gains, policy(levels, gains)).all()


def test_a_window_too_narrow_to_follow_has_its_error_covered_and_gives_no_loss():
    def reward(gain, energy):
        return 1.0 * (gain * energy**2 >= 2) * (gain * energy**2 <= 2.02)

    with pytest.warns(UserWarning, match="accurate only to"):
        best = hl.solve(scenario := world(reward=reward))
    missed = best.throughput - closed_loop(scenario, best.policy, reward, 50, 100).mean()
    assert 0.5 * best.throughput < missed < best.grid_error
    with pytest.warns(UserWarning, match="the reference, OPT, is at fault"):
        assert np.isnan(hl.evaluate(hl.scheme("greedy"), scenario, seeds=1).loss_pct)


@pytest.mark.parametrize("scheme", ["opt", "dp_learn", "dp_learn_light"])
@pytest.mark.parametrize(
    ("arrival", "mean", "quanta"),
    [(stats.bernoulli(0.1), 0.1, 1), (stats.bernoulli(0.3), 0.3, 7), (hl.Constant(), 0.1, 1)],
)
def test_rounding_never_leaves_a_quantum_short(scheme, arrival, mean, quanta):
    """Each quantum that arrives pays for one packet, and ten tenths are a quantum."""
    levels = {"nmcr": mean / quanta, "nsnr_db": 10 * np.log10(mean)}
    scenario = hl.Scenario(arrival=arrival, reward=lambda g, e: 1.0 * (e >= 1), **levels)
    protocol = hl.Online(train_steps=2048, score_steps=4000)
    result = hl.evaluate(hl.scheme(scheme), scenario, protocol, seeds=1)
    harvest = Source(scenario, [0], ()).take(6048).arrivals[0, 2049:-1]
    assert result.opt_throughput == pytest.approx(mean, rel=1e-4)
    assert result.throughput == pytest.approx(harvest.mean(), abs=(quanta + 1) / 4000)


def test_a_users_quantum_is_exactly_one():
    scenario = hl.Scenario(arrival=stats.bernoulli(0.1), nmcr=0.1, nsnr_db=-10)
    assert set(Source(scenario, [0], ()).take(200).arrivals[0]) == {0, 1}


def test_rounding_is_forgiven_but_no_more_and_a_smooth_reward_is_left_alone():
    rates = world(reward=lambda g, e: (e >= 1) * (e <= 2) + np.sqrt(10 - e)).world.rates
    spent = np.array([1 - 1e-8, 1 - 1e-14, 1.5, 2, 2 + 1e-14, 10])
    assert rates(np.ones(6), spent) - np.sqrt(10 - spent) == pytest.approx([0, 1, 1, 1, 0, 0])
    assert rates(np.ones(1), np.array([3.0])) == np.sqrt(7)


@pytest.mark.parametrize(("nmcr", "nsnr_db"), [(0.1, 0), (0.5, 10)])
def test_the_grid_error_covers_packets_on_sunlight(nmcr, nsnr_db):
    scenario = hl.Scenario(arrival=hl.Sunlight(), reward=hl.Packet(), nmcr=nmcr, nsnr_db=nsnr_db)
    solver = solver_for(scenario, hl.DailyOpt.sees)
    found, start = (
        hl.solve(scenario),
        iterate_days(DailyProblem(solver.link(Cells(50, 0)), solver.day), 100)[1],
    )
    finer, _ = iterate_days(DailyProblem(solver.link(Cells(300, 0)), solver.day), 400, start)
    assert abs(found.throughput - finer.throughput) <= found.grid_error < 0.003 * finer.throughput


class Eager:
    """Sends whenever it can, which is best if every packet costs and earns the same."""

    def act(self, obs):
        return 10**0.5 if obs.battery >= 10**0.5 else 0.0


@pytest.mark.parametrize(("battery", "leakage"), [("7d", 0.0005), ("7d", 0.005)])
def test_sending_whenever_possible_does_not_beat_the_ceiling(battery, leakage):
    scenario = hl.Scenario(
        arrival=hl.read_trace(sunny(120)),
        channel=hl.Static(),
        reward=hl.Packet(),
        env=hl.Env(leakage=leakage),
        battery=battery,
        nsnr_db=4,
    )
    eager, planned = (
        hl.evaluate(scheme, scenario, hl.Continual(warmup=0), seeds=1)
        for scheme in (Eager(), hl.scheme("offline"))
    )
    assert planned.throughput == eager.throughput == eager.offline_throughput


def test_a_scheme_whose_own_plan_is_better_than_the_grids_is_the_ceiling(monkeypatch):
    monkeypatch.setattr("harvestlab.extensions.traces.ceiling.MOST_LEVELS", 120)
    keys = {"channel": hl.Static(), "reward": hl.Packet(), "env": hl.Env(leakage=0.005)}
    scenario = hl.Scenario(arrival=hl.read_trace(sunny(120)), battery="30d", nsnr_db=4, **keys)
    with warnings.catch_warnings(action="ignore"):
        eager, planned = (
            hl.evaluate(scheme, scenario, hl.Continual(warmup=0), seeds=1)
            for scheme in (Eager(), hl.scheme("offline"))
        )
    assert planned.throughput < eager.throughput == eager.offline_throughput
