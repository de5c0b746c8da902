import numpy as np
import pytest

import harvestlab as hl
from harvestlab.extensions.sunlight import dp_learn_daily as daily
from harvestlab.extensions.sunlight.dp_learn_daily import day_from
from harvestlab.extensions.traces.reader import Solar
from playing import played, sunny


def test_the_model_of_the_day_recovers_the_one_that_made_the_days():
    sun = hl.Sunlight(slots_per_day=8, levels=2, persistence=0.6)
    days = sun.sampler(1.0, np.random.default_rng(0))(8 * 1500 + 1)[1:].reshape(-1, 8)
    day = day_from(days, levels=2, pooling=0)
    np.testing.assert_allclose(day.amounts, sun.amounts(1.0), rtol=0.1)
    np.testing.assert_allclose(day.probabilities[3:6], [[[0.8, 0.2], [0.2, 0.8]]] * 3, atol=0.04)
    np.testing.assert_allclose(day.probabilities[[0, 1, 2, 6, 7]], 0.5, atol=0.01)


@pytest.mark.parametrize("battery", ["2h", "24h"])
def test_it_comes_within_1_percent_of_the_exact_optimum(battery):
    scenario = hl.Scenario(arrival=hl.Sunlight(), battery=battery)
    result = hl.evaluate(hl.scheme("dp_learn_daily"), scenario, hl.Continual(), seeds=2)
    assert 0 < result.loss_pct < 1


@pytest.mark.parametrize(("battery", "most"), [("2h", 2.6), ("6h", 2.5), ("24h", 1.5)])
def test_it_stays_near_the_ceiling_through_a_typical_year(battery, most):
    trace = Solar(site="greensboro").read()
    scenario = hl.Scenario(arrival=trace, battery=battery)
    result = hl.evaluate(hl.scheme("dp_learn_daily"), scenario, hl.Continual(), seeds=1)
    assert 0 < result.offline_loss_pct < most


def test_a_battery_that_is_small_beside_a_period_is_still_used_well():
    scenario = hl.Scenario(arrival=hl.read_trace(sunny(10, "1min")), battery="5min")
    own, greedy = (
        hl.evaluate(hl.scheme(name), scenario, hl.Continual(), seeds=1).offline_loss_pct
        for name in ("dp_learn_daily", "greedy")
    )
    assert own < greedy


def test_ten_slots_make_one_step_of_the_model_on_a_log_of_minutes():
    """Its plan should be as good as on the same days logged every ten minutes."""

    def loss(step):
        scenario = hl.Scenario(arrival=hl.read_trace(sunny(12, step)), battery="6h")
        scheme, protocol = hl.scheme("dp_learn_daily"), hl.Continual(warmup="4d")
        return hl.evaluate(scheme, scenario, protocol, seeds=1).offline_loss_pct

    assert loss("1min") == pytest.approx(loss("10min"), abs=0.5)


def test_the_model_is_made_from_the_last_days_in_their_order(monkeypatch):
    given = []
    monkeypatch.setattr(daily, "day_from", lambda *a: given.append(a[0]) or day_from(*a))
    series = sunny(9)
    scenario = hl.Scenario(arrival=hl.read_trace(series), battery="24h")
    played(hl.scheme("dp_learn_daily", window=3), scenario, hl.Continual())
    days = (series / series.mean() * scenario.capacity / 24).to_numpy().reshape(9, 24)
    np.testing.assert_allclose(given[-1], days[-4:], atol=1e-9)
