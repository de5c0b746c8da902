"""The general solver, against brute force, a linear programme, closed forms and simulation."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import harvestlab as hl
from harvestlab.model.curves import Curve
from harvestlab.model.distributions import DiscreteDistribution
from harvestlab.model.knots import concave_hull
from harvestlab.optimum.iteration import Transitions
from harvestlab.optimum.methods import method_for
from harvestlab.optimum.search import Future, best_spending, hulls_of
from harvestlab.optimum.solver import Cells, solve
from harvestlab.simulation.runner import fitted
from playing import simulated
from worlds import LOSSES, MODES, WORLDS, iterate, logarithm, pose, world


@pytest.mark.parametrize("name", WORLDS)
def test_optima_match_a_brute_force_solver(name):
    best = hl.solve(world(name))
    assert best.throughput == pytest.approx(WORLDS[name][1], rel=0.002)
    assert best.bracket[1] - best.bracket[0] <= 1e-6 * best.bracket[1]
    assert 0 < best.grid_error < 0.001 * best.throughput


@given(st.integers(0, 10**6), st.sampled_from([0, 0.7]))
def test_the_search_finds_the_best_of_all_knots(seed, wake_cost):
    rng = np.random.default_rng(seed)
    for _ in range(20):
        knots, kept = (np.append(0, np.cumsum(rng.uniform(0.2, 1, 30))) for _ in range(2))
        values = np.cumsum(rng.choice([-0.2, 0, 0, 0.3, 1], 31))
        worth = np.cumsum(rng.uniform(0, 1, 31) - 2 * (rng.random(31) < 0.05))
        concave_hull(knots, values, hull := np.empty(31))
        hulls, split = hulls_of(kept, worth[None])
        scale, budget = rng.uniform(0.2, 1), rng.uniform(0, min(knots[-1], kept[-1]))
        allowed = budget * rng.choice([1, 0.6])
        curve, future = Curve(knots, values, hull, scale), Future(kept, worth, hulls[0], split)
        found = best_spending(curve, future, budget, allowed, float(wake_cost))
        spent = np.clip(
            [found, allowed, *(wake_cost + knots / scale), *(budget - kept)], 0, allowed
        )
        totals = np.interp(scale * (spent - wake_cost), knots, values)
        totals += np.interp(budget - spent, kept, worth)
        assert totals[0] == pytest.approx(totals.max(), abs=1e-9)


def linear_programme(capacity, arrivals, probabilities, gains, earns, base_load, restart):
    """The best mean reward over whole units of energy. `probabilities[k]` follows arrival k."""
    states = list(itertools.product(range(capacity + 1), (0, 1), range(len(probabilities)), gains))
    moves = [(s, u) for s in states for u in range(1 if s[1] else s[0] + 1)]
    flow = np.zeros((len(states) + 1, len(moves)))
    for column, (state, spent) in enumerate(moves):
        level, is_down, last, _ = state
        flow[[states.index(state), -1], column] += 1
        for (k, arrival), gain in itertools.product(enumerate(arrivals), gains):
            after = level - spent + arrival - (0 if is_down else base_load)
            down = after < (restart if is_down else 0)
            landing = min(max(after, 0), capacity), down, k % len(probabilities), gain
            flow[states.index(landing), column] -= probabilities[last][k] * gains[gain]
    rewards = [0 if state[1] else -earns(state[3], spent) for state, spent in moves]
    return -optimize.linprog(rewards, A_eq=flow, b_eq=np.eye(len(flow))[-1]).fun


@pytest.mark.parametrize(
    ("arrival", "arrivals", "probabilities", "base_load", "wake_cost", "restart"),
    [
        (hl.Bernoulli(), [0, 10], [[0.8, 0.2]], 0, 0, 1),
        (hl.Bernoulli(), [0, 10], [[0.8, 0.2]], 1, 1, 3),
        (hl.Constant(), [2], [[1]], 1, 0, 4),
        (stats.randint(0, 5), range(5), [[0.2] * 5], 1, 1, 5),
        (hl.Markov(levels=2, persistence=0.6), [1, 3], [[0.8, 0.2], [0.2, 0.8]], 2, 0, 6),
    ],
)
def test_small_cases_match_a_linear_programme(
    arrival, arrivals, probabilities, base_load, wake_cost, restart
):
    gains = {0.5: 0.6, 1.5: 0.4}
    scenario = hl.Scenario(
        arrival=arrival,
        channel=stats.rv_discrete(values=([*gains], [*gains.values()]))(),
        env=hl.Env(base_load=base_load / 2, wake_cost=wake_cost / 2, restart=restart / 10),
        reward=MODES,
        nmcr=0.2,
        nsnr_db=10 * math.log10(2),
    )

    def earns(gain, spent):
        energy = spent - wake_cost
        return max(energy >= 1 and gain > 1, (energy >= 4) * (2 if gain > 1 else 1))

    exact = linear_programme(10, arrivals, probabilities, gains, earns, base_load, restart)
    assert hl.solve(scenario).throughput == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize(("wake_cost", "power"), [(1, math.e - 1), (10, 7.174365)])
def test_a_large_battery_bursts_at_the_closed_forms_power(wake_cost, power):
    env = hl.Env(wake_cost=wake_cost)
    best = hl.solve(world(arrival=hl.Constant(), channel=hl.Static(), env=env, nmcr=0.02))
    assert best.throughput == pytest.approx(math.log1p(power) / (power + wake_cost), rel=1e-4)
    assert best.policy(50, 1) - wake_cost == pytest.approx(power, rel=0.02)


@pytest.mark.parametrize(
    ("changes", "sees"),
    [
        ({}, ()),
        ({"nmcr": 0.002, "nsnr_db": 30}, ()),
        ({"arrival": hl.Bernoulli(), "nsnr_db": -20}, ()),
        ({"arrival": hl.Markov(levels=3)}, ["last_arrival"]),
        ({"arrival": hl.Sunlight(slots_per_day=6, levels=2)}, ["last_arrival", "clock"]),
        ({"env": hl.Env(max_discharge=0.15), "channel": hl.Static()}, ["energy_lookahead"]),
        ({"arrival": hl.Bernoulli(), "nmcr": 0.5}, ["channel_lookahead"]),
    ],
)
def test_the_logarithm_as_a_users_reward_matches_water_filling(changes, sees):
    fast, found = (solve(world(**changes, reward=r), sees) for r in (hl.Shannon(), logarithm))
    assert len(found.table.search.values) and not len(fast.table.search.values)
    assert found.throughput == pytest.approx(fast.throughput, rel=2e-4)
    assert abs(found.throughput - fast.throughput) <= found.grid_error + fast.grid_error


def priced_packet(gain, energy):
    """Its threshold moves with the gain, yet it is no function of the SNR."""
    return (10 * np.log10(gain * energy) >= 3) - 0.02 * energy


@pytest.mark.parametrize(
    ("scheme", "changes"),
    [
        ("opt", WORLDS["all"][0]),
        ("opt", {"reward": hl.Packet(), "env": hl.Env(gain_known=False, leakage=0.01)}),
        ("opt", {"reward": priced_packet, "env": hl.Env(wake_cost=0.3)}),
        ("opt", {"reward": MODES, "channel": hl.Lognormal(correlation=0.8)}),
        ("opt", {"channel": stats.gamma(2), "arrival": stats.poisson(2)}),
        (
            "opt",
            {"arrival": hl.Markov(levels=2, persistence=0.7), "env": hl.Env(**LOSSES, restart=0.3)},
        ),
        ("opt", {"arrival": hl.Sunlight(slots_per_day=6, levels=2), "env": hl.Env(**LOSSES)}),
        ("opt_elk", {"env": hl.Env(leakage=0.1, base_load=0.5), "channel": hl.Static()}),
        ("opt_elk", {"env": hl.Env(base_load=0.5, lookahead_noise=0.05), "channel": hl.Static()}),
        ("opt_clk", {"channel": hl.Rayleigh(correlation=0.8), "nmcr": 0.5, "nsnr_db": -10}),
    ],
)
def test_an_optimal_policy_earns_its_own_value(scheme, changes):
    scenario = world(**changes)
    optimum = fitted(hl.scheme(scheme), scenario)
    best = solve(scenario, optimum.sees)
    protocol = hl.Online(train_steps=1, score_steps=40_000).fitted_to(scenario)
    runs = [simulated(optimum, scenario, protocol, [seed], best) for seed in range(10)]
    earned = np.concatenate([run["throughput"] for run in runs])
    assert stats.sem(earned) < 0.005 * best.throughput
    assert earned.mean() == pytest.approx(best.throughput, abs=4 * stats.sem(earned))


@pytest.mark.parametrize(
    "changes", [{"reward": hl.Packet()}, {"reward": MODES}, {"env": hl.Env(**LOSSES)}]
)
def test_the_grid_error_covers_the_distance_to_a_finer_model(changes):
    scenario = world(**changes)
    found, start = solve(scenario), iterate(pose(scenario, ()), 100)[1]
    finer, _ = iterate(pose(scenario, (), Cells(500, 3000)), 1100, start)
    assert abs(found.throughput - finer.throughput) <= found.grid_error


def test_each_way_of_evaluating_a_policy_solves_the_same_equation():
    changes = {"arrival": hl.Markov(levels=2), "channel": hl.Lognormal(correlation=0.9)}
    problem = pose(world(**changes, env=hl.Env(**LOSSES)), ["last_arrival"], Cells(8, 0))
    method, rng = method_for(problem.link), np.random.default_rng(0)
    amounts, probabilities = problem.arrival_model.amounts()
    grid = method.grid(DiscreteDistribution(amounts, probabilities.max(axis=0)), 12)
    model, discount = Transitions(problem, grid), 1 - 1e-10
    future, _ = model.ahead(np.cumsum(rng.random(model.shape), axis=1) / 9)
    method.improve(grid, future, model.branches, model.landings)
    residual = rng.random(math.prod(model.shape))
    # So few states are all coarse ones, which makes the preconditioner exact.
    guess = model.preconditioner(discount)(residual)
    assert model.poisson(guess, discount) == pytest.approx(residual)
    assert np.ptp(model.poisson(model.eliminated(residual, discount), discount) - residual) < 1e-6


def test_an_optimum_that_is_no_bound_says_so():
    with pytest.warns(UserWarning, match="no bound"):
        best = hl.solve(world("memory", env=hl.Env(gain_known=False)))
    assert best.throughput == pytest.approx(WORLDS["hidden"][1], rel=0.002)


def test_rician_memory_widens_the_grid_error():
    with pytest.warns(UserWarning, match="latest gain alone"):
        best = hl.solve(world(channel=hl.Rician(k_factor=0.5, correlation=0.5)))
    assert 0.001 < best.grid_error / best.throughput < 0.003  # seeing the phase too moves it 0.1%


def test_too_many_states_are_refused_and_schemes_get_another_reference():
    scenario = world("memory", arrival=hl.Markov(levels=64))
    with pytest.raises(ValueError, match=r"too many states.*arrival\.levels"):
        hl.solve(scenario)
    scenario = world("memory", arrival=hl.Sunlight(slots_per_day=288))
    with pytest.warns(UserWarning, match="IID-OPT, which is no bound"):
        result = hl.evaluate(hl.scheme("greedy"), scenario, seeds=1)
    assert result.reference == "IID-OPT"


def test_a_policy_never_misses_a_threshold_by_rounding():
    def delivered(gain, energy):
        return 10 * np.log10(gain * energy) >= 5

    gains = np.random.default_rng(0).uniform(1, 4, 300)
    spent = hl.solve(world(reward=delivered, env=hl.Env(wake_cost=0.3))).policy(10, gains)
    assert delivered(gains, spent - 0.3).all()
    assert spent == pytest.approx(0.3 + 10**0.5 / gains, rel=1e-9)


@pytest.mark.parametrize("wake_cost", [0.1, 0.3, 0.7, 1.1])
def test_a_battery_that_holds_exactly_three_packets_sends_three(wake_cost):
    packet = hl.Packet(snr_db=10 * math.log10(10 / 3 - wake_cost))
    changes = {"arrival": hl.Bernoulli(), "channel": hl.Static(), "reward": packet}
    best = hl.solve(world(**changes, env=hl.Env(wake_cost=wake_cost)))
    assert best.throughput == pytest.approx(1 - 0.9**3, rel=1e-4)


def test_a_hidden_gain_delivers_packets_with_the_closed_forms_odds():
    curves = pose(world("hidden", reward=hl.Packet(snr_db=0)), ()).link.curves
    assert curves.values[1:] == pytest.approx(np.exp(-1 / curves.knots[1:]), abs=3e-5)
