import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import harvestlab as hl
from harvestlab.model.battery import feasible
from harvestlab.model.slot import Draws, SlotState, step

pytestmark = pytest.mark.quick

share = st.floats(0.05, 1)


@pytest.mark.parametrize(
    ("arrival", "nmcr", "mcr"),
    [
        (hl.Bernoulli(), 0.9, 0.9),
        (hl.Exponential(), 0.5, 0.5 * (1 - math.exp(-2))),
        (hl.Exponential(), 0.01, 0.01),
        (hl.Uniform(), 0.5, 0.5),
        (hl.Uniform(), 0.9, 1 - 1 / 3.6),
        (hl.Constant(), 2, 1),
    ],
)
def test_capacity_follows_the_papers_table_of_mcr(arrival, nmcr, mcr):
    assert hl.Scenario(arrival=arrival, nmcr=nmcr).capacity == pytest.approx(10 / mcr, rel=1e-7)


@given(share, share, share, share, share, share, st.floats(0, 30))
def test_usable_units_are_the_papers_battery_law(eta_c, eta_d, charge, discharge, b, u, arrival):
    env = hl.Env(
        max_charge=charge,
        max_discharge=discharge,
        charge_efficiency=eta_c,
        discharge_efficiency=eta_d,
    )
    battery, level = env.battery(20.0, 0.5), 20 * b
    most = min(eta_d * level, 20 * discharge)
    expected = min(level - u * most / eta_d + eta_c * min(arrival, 20 * charge), 20)
    usable, reward = float(battery.usable(arrival)), hl.Scenario().world.packed_reward
    outcome = step(SlotState(eta_d * level), u * most, Draws(2.0, usable), battery, reward, None)
    assert outcome.after.level / eta_d == pytest.approx(expected, abs=1e-9)
    assert outcome.rate == outcome.reward == pytest.approx(math.log1p(2 * u * most))
    assert feasible(most * (1 + 1e-12), eta_d * level, battery) == pytest.approx(most)
    assert math.isnan(feasible(most * 1.001, eta_d * level, battery))


@pytest.mark.parametrize(
    ("channel", "amplitude"),
    [
        (hl.Rayleigh(), stats.rayleigh(scale=0.5**0.5)),
        (hl.Rician(k_factor=3), stats.rice(6**0.5, scale=8**-0.5)),
        (hl.Nakagami(m=0.5), stats.nakagami(0.5)),
        (hl.Nakagami(m=4), stats.nakagami(4)),
    ],
)
def test_simulator_and_solver_share_each_fading_law(channel, amplitude):
    draws = channel.sample(np.random.default_rng(0), 20_000)
    assert stats.kstest(np.sqrt(draws), amplitude.cdf).pvalue > 0.01
    gains = channel.atoms(96)
    exact = amplitude.expect(lambda a: np.log1p(1000 * a**2))
    assert gains.weights @ np.log1p(1000 * gains.values) == pytest.approx(exact, rel=2e-5)


def test_markov_arrivals_have_the_asked_mean_and_persistence():
    draws = hl.Markov(persistence=0.8).sampler(0.3, np.random.default_rng(0))(200_000)
    assert draws.mean() == pytest.approx(0.3, abs=0.004)
    assert np.corrcoef(draws[1:], draws[:-1])[0, 1] == pytest.approx(0.8, abs=0.01)


def test_using_or_copying_a_scenario_leaves_nothing_stale():
    scenario = hl.Scenario()
    identity = scenario.identity()
    assert scenario.battery.capacity == 20
    assert scenario.identity() == identity
    assert scenario.model_copy(update={"nmcr": 0.1}).battery.capacity == 100


def test_the_base_load_and_the_wake_cost_are_shares_of_the_mean_arrival_before_any_loss():
    env = hl.Env(
        base_load=0.3, wake_cost=0.7, restart=0.4, charge_efficiency=0.9, discharge_efficiency=0.6
    )
    battery = hl.Scenario(env=env, nmcr=0.2, nsnr_db=10).battery  # 10 arrive, and 50 fit
    found = battery.capacity, battery.base_load, battery.wake_cost, battery.restart
    assert found == pytest.approx((30, 3, 7, 12))
