"""The true relative value, and what a scheme has learnt of it."""

import numpy as np
import pytest
from scipy import stats

import harvestlab as hl
from harvestlab.compiled.records import unpack
from harvestlab.errors import InputError
from harvestlab.schemes.rca_rl.state import State
from playing import short, simulated


def test_a_battery_that_always_refills_is_worth_one_slots_rate():
    best = hl.solve(hl.Scenario(arrival=hl.Constant(), nmcr=1))
    for level in (0, 0.5, 4, 10):
        rate = stats.expon.expect(lambda gain, level=level: np.log1p(gain * level))
        assert best.value(level) == pytest.approx(rate, rel=1e-3)


@pytest.mark.parametrize(
    "keys",
    [
        {"env": hl.Env(wake_cost=0.5)},
        {"arrival": hl.Table(values=[0, 3], transition=[[0.9, 0.1], [0.4, 0.6]])},
        {"channel": hl.Rayleigh(correlation=0.8)},
    ],
)
def test_it_is_what_the_optimal_policy_earns_more_from_that_level(keys):
    scenario = hl.Scenario(nmcr=0.25, nsnr_db=3, **keys)
    best, rng, runs, slots = hl.solve(scenario), np.random.default_rng(0), 1500, 40
    arrivals = np.array([scenario.harvest(rng)(slots + 1) for _ in range(runs)])
    gains = np.array([scenario.channel.sampler(rng)(slots) for _ in range(runs)])
    starts = scenario.capacity * np.array([0, 0.3, 1])
    levels, totals = np.tile(starts[:, None], runs), 0
    for t in range(slots):
        spent = best.policy(levels, gains[:, t], last_arrival=arrivals[:, t])
        totals += np.log1p(gains[:, t] * np.maximum(spent - scenario.battery.wake_cost, 0))
        levels = np.minimum(levels - spent + arrivals[:, t + 1], scenario.capacity)
    leads = totals[1:] - totals[0]
    errors = leads.mean(axis=1) - best.value(starts[1:])
    assert (np.abs(errors) < 4 * stats.sem(leads, axis=1)).all()


def test_it_refuses_what_it_cannot_answer():
    with pytest.raises(InputError, match="battery=21 is above the capacity"):
        hl.solve(hl.Scenario()).value(21)
    with pytest.raises(InputError, match="value needs battery"):
        hl.solve(hl.Scenario()).value(-1)
    for keys in ({"traffic": hl.Age(cap=5)}, {"arrival": hl.Sunlight(slots_per_day=4, levels=2)}):
        with pytest.raises(InputError, match="no relative value"):
            hl.solve(hl.Scenario(**keys)).value(1)


def test_a_learnt_value_is_the_papers_formula_as_a_mean_over_the_gains():
    runs = simulated(hl.RcaRlClk(), hl.Scenario(), short(2000), [0])
    h = unpack(State, runs["state"][0]).online
    expected = stats.expon.expect(lambda g: np.log1p((h.gamma_hat + h.gain_weight * g) * h.q * 10))
    assert runs["value"][0, [0, 16]] == pytest.approx([0, expected / h.q], rel=2e-3)
