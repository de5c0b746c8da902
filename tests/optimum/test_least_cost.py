"""The optimum with traffic, against reference figures, a closed form and the mdpsolver package."""

import itertools
import math
import warnings

import mdpsolver
import numpy as np
import pytest

import harvestlab as hl
from crossing.own.machine import Machine
from worlds import LEAST_COSTS, quanta, world

LONG = hl.Continual(steps=1_500_000, warmup=10_000)


def assert_replay_earns(scenario, cost, within):
    with warnings.catch_warnings(action="error"):
        replay = hl.evaluate(hl.scheme("opt"), scenario, LONG, seeds=2)
    assert replay.cost == pytest.approx(cost, rel=within)
    assert (replay.reference, replay.loss_pct) == ("OPT", 0)
    assert replay.opt_cost_ci_low < replay.opt_cost < replay.opt_cost_ci_high


@pytest.mark.parametrize("name", LEAST_COSTS)
def test_the_reference_optima_are_met_earned_and_learnt(name):
    make, cost, tolerance = LEAST_COSTS[name]
    best = hl.solve(scenario := make())
    assert best.cost == pytest.approx(cost, rel=tolerance) and math.isnan(best.throughput)
    assert best.bracket[0] <= best.cost <= best.bracket[1] and 0 < best.grid_error < 5e-4 * cost
    assert_replay_earns(scenario, cost, 0.012)
    learnt = hl.evaluate(hl.scheme("dp_learn"), scenario, hl.Online(score_steps=200_000), seeds=1)
    assert -0.5 < learnt.loss_pct < 1


@pytest.mark.parametrize("p", [0.05, 0.4])
def test_one_quantum_has_the_age_of_its_best_threshold(p):
    """Updates are max(threshold, a geometric wait) apart, and the ages between are 1, 2, ..."""
    waits = np.arange(1, 2000)
    times = np.maximum(waits, np.arange(1, 60)[:, None])
    chances = p * (1 - p) ** (waits - 1)
    ages = (times * (times + 1) / 2 @ chances) / (times @ chances)
    best = hl.solve(scenario := quanta(1, p, hl.Age(cap=500)))
    assert best.cost == pytest.approx(ages.min(), rel=1e-6)
    threshold = 1 + int(ages.argmin())
    assert best.policy(1, 1, traffic=[threshold - 1, threshold]).tolist() == [0, 1]
    assert abs(hl.scheme("age_threshold").fitted_to(scenario).age - threshold) <= 1


def by_mdpsolver(traffic, values, chain, capacity, packets, wake=0, base=0, restart=0, most=99):
    """The least cost over whole amounts, with every spending allowed.

    `packets` lists (probability, packets for each energy) for each gain. With a base load it
    may pay to lose a whole amount without carrying its packet, by spending a little less.
    """
    states = list(
        itertools.product(
            range(len(values)),
            range(traffic.states),
            range(capacity + 1),
            (0, 1),
            range(len(packets)),
        )
    )
    states = [s for s in states if not s[3] or (base and s[2] < restart)]
    index = {state: i for i, state in enumerate(states)}
    rewards, transitions = [], []
    for last, state, level, is_down, gain in states:
        rewards.append([])
        transitions.append([])
        amounts = range(1 if is_down else min(level, most) + 1)
        for spent, short in itertools.product(amounts, (0, 0.01) if base else (0,)):
            energy = max(spent - short - wake, 0)
            carried = 0 if is_down else min(packets[gain][1](energy), traffic.most)
            row, outcomes = np.zeros(len(states)), traffic.outcomes(state, carried)
            for (p, following, _), k, g in itertools.product(
                outcomes, range(len(values)), range(len(packets))
            ):
                after = level - spent + values[k] - base * (not is_down)
                goes_down = int(after < (restart if is_down else 0))
                reached = k, following, min(max(after, 0), capacity), goes_down, g
                row[index[reached]] += p * chain[last][k] * packets[g][0]
            rewards[-1].append(-sum(p * cost for p, _, cost in outcomes))
            transitions[-1].append(row.tolist())
    model = mdpsolver.model()
    model.mdp(discount=0.5, rewards=rewards, tranMatWithZeros=transitions)
    model.solve(criterion="average", tolerance=1e-9, parallel=False)
    policy = model.getPolicy()
    moves = np.array([rows[action] for rows, action in zip(transitions, policy, strict=True)])
    shares = np.linalg.solve((np.eye(len(states)) - moves + 1).T, np.ones(len(states)))
    return -shares @ [own[action] for own, action in zip(rewards, policy, strict=True)]


class TwoGains(hl.Channel):
    def quantile(self, level):
        return np.where(level < 0.35, 0.5, 1.0)


def linear(gain, energy):
    return gain * energy


@pytest.mark.parametrize(
    ("traffic", "chain", "losses"),
    [
        (hl.Age(cap=14, erasure=0.2), [[0.6, 0.3, 0.1]] * 3, {}),
        (hl.Queue(rate=0.45, buffer=4, drop_cost=6), [[0.5, 0.2, 0.3]] * 3, {"wake": 1, "most": 4}),
        (hl.Age(cap=9, size=2), [[0.8, 0.1, 0.1], [0.2, 0.5, 0.3], [0.1, 0.3, 0.6]], {"wake": 1}),
        (hl.Age(cap=12), [[0.3, 0.3, 0.4]] * 3, {"base": 1, "restart": 3}),
        (
            Machine(size=1),
            [[0.4, 0.1, 0.5], [0.2, 0.2, 0.6], [0.3, 0.4, 0.3]],
            {"base": 1, "restart": 2},
        ),
        (Machine(size=1), [[0.35, 0.4, 0.25]] * 3, {"base": 1, "restart": 5, "most": 3}),
    ],
)
def test_it_agrees_with_mdpsolver(traffic, chain, losses):
    values, capacity = [0, 1, 3], 7
    given = {"probabilities": chain[0]} if chain[0] == chain[1] else {"transition": chain}
    mean = (arrival := hl.Table(values=values, **given)).given_mean
    env = hl.Env(
        wake_cost=losses.get("wake", 0) / mean,
        base_load=losses.get("base", 0) / mean,
        restart=losses.get("restart", 0) / capacity,
        max_discharge=losses.get("most", capacity) / capacity,
    )
    parts = {"channel": TwoGains(), "reward": linear, "arrival": arrival, "env": env}
    scenario = hl.Scenario(capacity=capacity, traffic=traffic, **parts)
    packets = [(p, lambda e, g=g: int(g * e / traffic.size)) for p, g in ((0.35, 0.5), (0.65, 1))]
    expected = by_mdpsolver(traffic, values, chain, capacity, packets, **losses)
    with warnings.catch_warnings(action="ignore"):  # that the cap binds
        assert hl.solve(scenario).cost == pytest.approx(expected, rel=2e-6)
        replay = hl.evaluate(hl.scheme("opt"), scenario, hl.Continual(steps=500_000), seeds=1)
    assert replay.cost == pytest.approx(expected, rel=0.012)


def by_value_iteration(traffic, leakage, arrivals, levels=1201):
    """The least cost on even levels of a battery of 3, where a packet takes 1."""
    grid, values = np.linspace(0, 3, levels), np.zeros((traffic.states, levels))
    for _ in range(400):
        options = np.full((2, *values.shape), np.inf)
        for carried, state in np.ndindex(options.shape[:2]):
            after = np.add.outer(arrivals, (1 - leakage) * (grid - carried))
            total = sum(
                p * (cost + np.interp(after, grid, values[following]).mean(axis=0))
                for p, following, cost in traffic.outcomes(state, carried)
            )
            options[carried, state] = np.where(grid >= carried - 1e-9, total, np.inf)
        rise = options.min(axis=0) - values
        values += 0.8 * (rise - rise[0, 0])
    assert np.ptp(rise) < 1e-4
    return rise.mean()


def test_leakage_agrees_with_value_iteration():
    traffic, arrivals = hl.Age(cap=8, erasure=0.1), [0, 0.23, 0.91]
    arrival = hl.Table(values=arrivals, probabilities=[1 / 3] * 3)
    scenario = quanta(3, 0.5, traffic, arrival=arrival, env=hl.Env(leakage=0.04))
    best = hl.solve(scenario)
    assert best.cost == pytest.approx(by_value_iteration(traffic, 0.04, arrivals), rel=1e-3)


def test_the_policy_earns_its_optimum_with_memory_and_losses():
    parts = {"channel": hl.Rayleigh(correlation=0.7), "traffic": Machine()}
    scenario = world(**parts, env=hl.Env(leakage=0.01, base_load=0.2, wake_cost=0.3))
    assert_replay_earns(scenario, hl.solve(scenario).cost, 0.004)
