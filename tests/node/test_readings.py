"""Whole readings, the figures of service, and the firmware's two schemes."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

import harvestlab as hl
from harvestlab.extensions.node.bench import with_margin
from harvestlab.extensions.node.service import Service
from harvestlab.extensions.node.service_target import FATES
from harvestlab.model.slot import DOWN, LEVEL, REWARD, SPENT, WORLD_ROWS
from harvestlab.simulation.runner import fitted
from nodes import at_node, brief_run, log, square_days
from playing import SCHEMES, eager, played, sunny

STEADY = at_node(log(np.full(400, 2.0)))
SUNNY = at_node(5 * sunny(8).rename("P (mW)"), storage="40J", sleep="50uW", leakage="5d")


class Asks:
    def __init__(self, amount):
        self.amount = amount

    def act(self, obs):
        return min(self.amount, obs.battery)


@pytest.mark.parametrize("amount", [0.5, 0.1, 2.75])
def test_a_fraction_of_a_reading_is_carried_over(amount):
    _, (series,) = played(Asks(amount), STEADY, hl.Continual(warmup=7))
    asked = amount * np.arange(400)
    np.testing.assert_array_equal(series[SPENT].cumsum(), np.floor(asked + 1e-9))
    np.testing.assert_allclose(series[REWARD], np.log1p(series[SPENT]))
    assert series[LEVEL, 5] == pytest.approx(5 * 10.5 - series[SPENT, :5].sum())


def test_what_is_carried_over_never_takes_the_node_down():
    class Careful:
        def act(self, obs):
            return max(obs.battery - 1.5, 0)  # it keeps a slot's sleep

    blinking = at_node(log(np.tile([0.93, 0], 200)))
    _, (series,) = played(Careful(), blinking, hl.Continual(warmup=0))
    assert series[SPENT].sum() > 400 and not series[DOWN].any()


@pytest.mark.parametrize("name", [s for s in SCHEMES if not s.startswith(("opt", "lyapunov"))])
def test_every_scheme_sends_whole_readings_and_the_energy_balances(name):
    scheme = SUNNY.chosen(fitted(eager(name), SUNNY), hl.Continual().fitted_to(SUNNY))
    _, (series,) = played(scheme, SUNNY, hl.Continual(warmup=0))
    spent = series[SPENT]
    assert (spent == spent.round()).all() and spent.sum() > 50
    np.testing.assert_allclose(series[REWARD], np.log1p(spent))
    joules = 0.1 * (series[LEVEL] - spent) * math.exp(-600 / 432_000)
    joules += 0.6 * SUNNY.arrival.readings - 0.03 * (1 - series[DOWN])
    np.testing.assert_allclose(0.1 * series[LEVEL, 1:], joules.clip(0, 40)[:-1], atol=1e-6)


def test_the_harvest_is_all_accounted_for():
    keys = {"storage": "2F", "full": "5V", "empty": "3V", "leakage": "1d", "efficiency": 0.7}
    scenario = at_node(square_days(), **keys)
    result = hl.evaluate(Asks(1.5), scenario, hl.Continual(warmup="1d"), seeds=1)
    shares = [getattr(result, name) for name in FATES]
    assert result.down_pct > 10 and sum(shares) == pytest.approx(100, abs=0.01)
    assert shares[0] == pytest.approx(100 * result.readings_per_day * 0.1 / 86.4)


def test_the_optimum_of_a_small_node_by_brute_force():
    """Two of the day's four slots give 3 readings each, and the storage holds 4."""
    sun = hl.Sunlight(slots_per_day=4, levels=1)
    panel = f"{3 * math.pi / 21_600 * 1000}mW"
    scenario = at_node(sun, storage="4J", reading="1J", sleep="0W", slot="6h", panel=panel)
    assert scenario.arrival.amounts(scenario.nmcr)[:, 0] * 4 == pytest.approx([0, 3, 3, 0])
    # Six readings a day in four slots: 2, 2, 1 and 1, where halves would give log(2.5) each.
    assert hl.solve(scenario).throughput == pytest.approx(math.log(6) / 2, rel=2e-4)


@given(
    st.lists(st.sampled_from([0, 0, 0, 1, 2, 5]), min_size=30, max_size=60),
    st.sampled_from([2, 4, 10, 15, 25, 60]),
    st.integers(1, 29),
)
def test_service_against_a_matching_of_readings_to_intervals(readings, minutes, cut):
    series = np.zeros((1, WORLD_ROWS, len(readings)))
    series[0, SPENT] = readings
    scenario = at_node(STEADY.arrival.model_copy(update={"unit": "mW"}), interval=f"{minutes}min")
    service = Service(SimpleNamespace(scenario=scenario, seeds=[0]))
    service.add(SimpleNamespace(first=0, reset=None), series[..., :cut])
    service.add(SimpleNamespace(first=cut, reset=None), series[..., cut:])
    figures = service.kept()

    slots = 10 * np.repeat(np.arange(len(readings)), readings)[:, None]
    starts = minutes * np.arange(10 * len(readings) // minutes)
    touches = csr_array((slots < starts + minutes) & (starts < slots + 10))
    overlap = (maximum_bipartite_matching(touches) >= 0).sum()
    assert figures["on_time_pct"] == pytest.approx(100 * overlap / len(starts))
    times = [t + j / n for t, n in enumerate(readings) for j in range(n)]
    assert figures["longest_silence_h"] == pytest.approx(
        np.diff([0, *times, len(readings)]).max() / 6
    )


@pytest.mark.parametrize("every", ["7s", "10min", "15min", "25min", "6h"])
def test_a_fixed_interval_is_always_on_time_for_itself(every):
    scenario = at_node(log(np.full(2000, 20.0)), interval=every, storage="100J")
    scheme = hl.scheme("fixed_interval", every=every)
    figures = brief_run(scheme, scenario, hl.Continual(warmup=11).fitted_to(scenario), 0)
    assert figures["on_time_pct"] == 100
    assert figures["readings_per_day"] * scenario.service_target.interval == pytest.approx(
        144, rel=0.02
    )


def test_thresholds_slow_down_by_equal_factors():
    scheme = hl.scheme("thresholds", every="75s", levels=[0.25, 0.75, 0.5], slowest="10min")
    player, _ = played(scheme, STEADY, hl.Continual())
    obs = [hl.Observation(level, 1) for level in (100, 75, 74, 50, 49, 24, 0.5)]
    assert [player.decide_all([each])[0][0] for each in obs] == [8, 8, 4, 4, 2, 1, 0]


@pytest.mark.parametrize("name", ["fixed_interval", "thresholds"])
def test_the_best_setting_is_on_time_and_none_that_is_so_with_the_margin_earns_more(name):
    protocol = hl.Continual().fitted_to(SUNNY)
    best = hl.evaluate(hl.scheme(name), SUNNY, seeds=1)
    assert best.on_time_pct >= 99.9 and best.longest_silence_h <= 1
    others = []
    for minutes in np.geomspace(0.3, 60, 25):
        levels = {"levels": [0.7, 0.4, 0.2]} if name == "thresholds" else {}
        other = fitted(hl.scheme(name, every=f"{minutes:.3f}min", **levels), SUNNY)
        figures = brief_run(other, with_margin(SUNNY), protocol, 0)
        serves = figures["on_time_pct"] >= 99.9 and figures["longest_silence_h"] <= 1
        others.append((serves, brief_run(other, SUNNY, protocol, 0)["throughput"]))
    assert max(others)[1] < 1.03 * best.throughput
    assert not min(others)[0] or name == "thresholds"
