"""The field's baselines, each against its equations written out in NumPy or a convex solver."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import exp1

import harvestlab as hl
from harvestlab.compiled.records import unpack
from harvestlab.extensions.sunlight import mpc, q_learning
from harvestlab.extensions.traces.reader import Solar
from harvestlab.model.observation import Observation
from harvestlab.model.slot import LEVEL, REWARD, SPENT
from harvestlab.simulation.chunks import Source
from playing import NEED_A_CLOCK, played, sunny


def harvests(scenario, slots):
    return Source(scenario, [0], ()).take(slots).arrivals[0, 1:-1]


def test_the_water_level_is_that_of_the_closed_form():
    """Under Rayleigh fading, level v spends v exp(-1/v) - E1(1/v) on average."""
    scenario = hl.Scenario(arrival=hl.Constant(), nmcr=0.01)
    level = brentq(lambda v: v * np.exp(-1 / v) - exp1(1 / v) - 10, 1, 50)
    _, (rows,) = played(hl.scheme("water_level"), scenario, hl.Continual(steps=300))
    gains = Source(scenario, [0], ()).take(300).gains[0, :300]
    expected = np.clip(level - 1 / gains, 0, rows[LEVEL])
    np.testing.assert_allclose(rows[SPENT, 1:], expected[1:], atol=2e-3 * level)


def test_the_lq_tracker_follows_its_equations():
    scenario = hl.Scenario(nmcr=0.05, channel=hl.Static())
    _, (rows,) = played(hl.scheme("lq_tracker"), scenario, hl.Continual(steps=400))
    arrivals, c = harvests(scenario, 400), scenario.capacity
    theta, mean_duty, level, spent = np.array([2.0, -1, 1]), 0.5, rows[LEVEL, 0], []
    for t, arrival in enumerate(arrivals):
        duty = np.clip((0.5 - theta[0] * level / c + theta[2] * 0.5) / theta[1], 0, 1)
        mean_duty += (duty - mean_duty) / 24
        peak = 2 * arrivals[:t].sum() / max(t, 1)
        spent.append(min((0.25 * duty + 0.75 * mean_duty) * peak, level))
        features = np.array([level / c, duty, -0.5])
        level = min(level - spent[-1] + arrival, c)
        theta += 0.01 * features * (level / c - features @ theta) / (features @ features)
    np.testing.assert_allclose(rows[SPENT], spent, rtol=1e-6, atol=1e-9)


def ewma_forecast(days, hour):
    profile = days[0].copy()
    for day in days[1:-1]:
        profile = (profile + day) / 2
    profile[:hour] = (profile[:hour] + days[-1, :hour]) / 2
    return np.roll(profile, -hour)[np.arange(25) % 24]


def wcma_forecast(days, hour):
    """At 11:00, so that the last three hours were lit and the next dark begins at 19:00."""
    before = days[-5:-1].mean(axis=0)
    weather = np.average((days[-1] / before.clip(1e-9))[hour - 3 : hour], weights=[1, 2, 3])
    mean = np.append(days[-4:, :hour].mean(axis=0), before[hour:])
    forecast = np.roll(mean, -hour)[np.arange(25) % 24]
    forecast[: 19 - hour] *= weather
    forecast[0] = 0.7 * days[-1, hour - 1] + 0.3 * forecast[0]
    return forecast


@pytest.mark.parametrize("battery", ["4h", "12h", "48h"])
@pytest.mark.parametrize(
    ("name", "forecaster"), [("ewma_mpc", ewma_forecast), ("wcma_mpc", wcma_forecast)]
)
def test_mpc_takes_the_first_step_of_the_convex_plan(name, forecaster, battery):
    series, hour = sunny(8) * np.random.default_rng(0).uniform(0.6, 1, 8 * 24), 11
    trace = hl.read_trace(series.iloc[: 7 * 24 + hour])
    scenario = hl.Scenario(arrival=trace, battery=battery, channel=hl.Static())
    player, _ = played(hl.scheme(name), scenario, hl.Continual())
    c = scenario.capacity
    days = series.to_numpy().reshape(8, 24) * trace.scale(scenario.nmcr) * c
    forecast = np.minimum(forecaster(days, hour), c)
    for level in c * np.array([0.1, 0.5, 0.95]):
        u, b = cp.Variable(25, nonneg=True), cp.Variable(26)
        rules = [b[0] == level, b <= c, u <= b[:-1], b[1:] <= b[:-1] - u + forecast, b[25] >= c / 4]
        cp.Problem(cp.Maximize(cp.sum(cp.log1p(u))), rules).solve()
        spent = player.decide_all([Observation(level, 1.0, 0.0, 0.0, 0.0, float(hour))])[0]
        assert spent[0] == pytest.approx(u.value[0], rel=2e-3)
    assert len(unpack(mpc.State, player.state).profile) == 24


def test_q_learning_makes_the_textbook_update_and_moves_the_row():
    scenario = hl.Scenario(nmcr=0.1, channel=hl.Static())
    scheme = hl.scheme("q_learning", epsilon=0.3, rate=0.1, shared_rate=0.05)
    player, (rows,) = played(scheme, scenario, hl.Continual(steps=500))
    arrivals, c = harvests(scenario, 500), scenario.capacity
    means = np.append(0, np.cumsum(arrivals) / np.arange(1, 501))
    levels = np.append(rows[LEVEL], min(rows[LEVEL, -1] - rows[SPENT, -1] + arrivals[-1], c))
    cells, table = np.minimum(8 * levels / c, 7).astype(int), np.zeros((8, 4))
    for t in range(500):
        offered = np.minimum(np.geomspace(0.5, 8, 4) * means[t] / c, 1) * levels[t]
        action = np.abs(offered - rows[SPENT, t]).argmin() if t else 2
        reward = rows[REWARD, t] - np.log1p(means[t + 1])
        error = reward + 0.95 * table[cells[t + 1]].max() - table[cells[t], action]
        table[cells[t], action] += 0.1 * error
        table[cells[t]] += 0.05 * error
    np.testing.assert_allclose(unpack(q_learning.State, player.state).values, table, atol=1e-9)


@pytest.mark.parametrize("name", [*NEED_A_CLOCK, "q_learning"])
@pytest.mark.parametrize("step", ["7min", "5h"])
def test_dark_weeks_and_a_step_that_does_not_divide_the_day(name, step):
    series = sunny(60, step)
    series["2023-03-01":"2023-03-03"] = series["2023-03-10":"2023-04-04"] = 0
    scenario = hl.Scenario(arrival=hl.read_trace(series), battery="24h")
    own, greedy = (played(hl.scheme(n), scenario, hl.Continual())[1] for n in (name, "greedy"))
    assert own[0, REWARD].mean() > greedy[0, REWARD].mean()
    limited = scenario.model_copy(update={"env": hl.Env(max_discharge=0.01)})
    spent = played(hl.scheme(name), limited, hl.Continual())[1][0, SPENT]
    assert spent.max() == pytest.approx(0.01 * scenario.capacity)


@pytest.mark.parametrize("name", ["water_level", "lq_tracker", "q_learning"])
def test_the_guard_spends_what_another_such_arrival_would_spill(name):
    scenario = hl.Scenario(nmcr=0.3)
    c = scenario.capacity
    plain, guarded = (
        played(hl.scheme(name, guard=guard), scenario, hl.Continual(steps=200))[0]
        for guard in (False, True)
    )
    guarded.restore(plain.state)
    fade = hl.Observation(0.9 * c, 1e-6, last_arrival=0.6 * c)
    assert (plain.decide_all([fade])[0][0], guarded.decide_all([fade])[0][0]) == pytest.approx(
        (0, 0.5 * c)
    )
    roomy = hl.Observation(0.5 * c, 1.0, last_arrival=0.4 * c)
    assert guarded.decide_all([roomy])[0] == plain.decide_all([roomy])[0] > 0


@pytest.mark.parametrize("name", ["ewma_mpc", "wcma_mpc"])
def test_mpc_makes_room_for_its_forecast_even_in_a_deep_fade(name):
    steady = hl.read_trace(sunny(6) * 0 + 1)
    scenario = hl.Scenario(arrival=steady, battery="4h")
    player, c = played(hl.scheme(name), scenario, hl.Continual())[0], scenario.capacity
    fade = Observation(0.9 * c, 1e-6, 0.0, 0.0, c / 4, 11.0)
    assert player.decide_all([fade])[0][0] == pytest.approx(0.9 * c + c / 4 - c)


def test_the_guard_on_a_measured_array():
    scenario = hl.Scenario(arrival=Solar(site="system_50").read(), battery="2h")
    losses = [
        hl.evaluate(hl.scheme("water_level", guard=g), scenario, hl.Continual(), seeds=1)
        for g in (False, True)
    ]
    assert [each.offline_loss_pct for each in losses] == pytest.approx([38, 25], abs=0.5)


def test_q_learning_holds_a_budget_for_an_hour():
    steady = hl.read_trace(sunny(2, "10min") * 0 + 1)
    scenario = hl.Scenario(arrival=steady, battery="24h", channel=hl.Static())
    _, (rows,) = played(hl.scheme("q_learning", epsilon=1), scenario, hl.Continual())
    shares = np.round(rows[SPENT, 6:] / rows[LEVEL, 6:], 6).reshape(-1, 6)
    assert (shares == shares[:, :1]).all()
    assert len(set(shares[:, 0])) == 4
