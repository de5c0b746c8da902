"""From a log in any unit, at any step and with gaps, to the node's watts."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import harvestlab as hl
from nodes import at_node, brief_run, evaluate_timer, log, mean_watts, square_days
from playing import sunny
from running import DWD, needs_data

SUN = 900 * sunny(6, "30min")
OUTDOOR = {"panel": "5mW", "efficiency": 0.8, "sleep": "15uW", "reading": "35mJ", "leakage": "3d"}


def test_one_light_in_three_units_sends_the_same_readings():
    logs = SUN.rename("W/m2"), (SUN / 2).rename("Wh/m2"), (122 * SUN).rename("lux")
    sent = [evaluate_timer(at_node(each, **OUTDOOR), "30s").readings_per_day for each in logs]
    assert 500 < sent[0] < 2500
    assert sent == pytest.approx([sent[0]] * 3, rel=1e-3)


@pytest.mark.parametrize(
    ("series", "reader", "keys"),
    [
        (SUN.rename("P (uW)"), {}, {}),
        ((SUN / 2000).rename("E (mWh)"), {}, {"slot": "1h"}),
        ((SUN / 2000).rename("E (mWh)"), {"resample": "2h", "min_episode": 5}, {}),
        ((1.8e-3 * SUN).rename("x"), {"unit": "J", "resample": "2h", "min_episode": 5}, {}),
        ((1.8e-3 * SUN).rename("x"), {"unit": "J", "reading": "rate", "resample": "1h"}, {}),
        ((SUN / 2000).cumsum().rename("Total (mWh)"), {}, {}),
        (SUN.rename("P (kW)"), {}, {"scale": 1e-9}),
        (SUN.rename("P (W)"), {}, {"panel": "1mW", "logged_panel": "1kWp"}),
        (SUN.rename("P (mW)"), {}, {"panel": "1uW@200lux", "logged_panel": "5mW at 1000 lux"}),
        (SUN.rename("x"), {"unit": "W/m^2"}, {"panel": "2mW", "efficiency": 0.5}),
        (SUN.rename("x"), {"unit": "W m-2"}, {"panel": "1mW"}),
        ((0.06 * SUN).rename("x"), {"unit": "J/cm²/10min", "reading": "rate"}, {"panel": "1mW"}),
        ((SUN / 2000).rename("x"), {"unit": "kWh/m2"}, {"panel": "1mW"}),
        (SUN.rename("lux"), {}, {"panel": "200uW@200lux"}),
        (SUN.rename("W/m2"), {}, {"panel": "1uW@122lux"}),
    ],
)
def test_each_way_to_a_microwatt_for_each_one(series, reader, keys):
    scenario = at_node(series, reader, sleep="0W", **keys)
    assert mean_watts(scenario) == pytest.approx(1e-6 * SUN.mean(), rel=0.004)


@needs_data
def test_the_dwd_file_and_its_hourly_means():
    def sent(**options):
        scenario = at_node(hl.read_trace(DWD, column="GS_10", **options), **OUTDOOR)
        assert 1000 < mean_watts(scenario) / 4e-6 * 8.784 < 1350  # Franconia's kWh/m2 a year
        scheme, protocol = hl.scheme("fixed_interval", every="1min"), hl.Continual()
        return brief_run(scheme, scenario, protocol.fitted_to(scenario), 0)["readings_per_day"]

    assert sent(resample="1h") == pytest.approx(sent(), rel=0.02)


@given(st.sampled_from([1, 7, 15, 60]), st.sampled_from([2, 10, 45, 120]), st.integers(0, 99))
def test_the_nodes_slots_keep_the_energy(step, slot, seed):
    values = np.random.default_rng(seed).exponential(size=7 * 1440 // step)
    scenario = at_node(log(values, f"{step}min"), slot=f"{slot}min", sleep="0W")
    assert len(scenario.arrival.readings) == 7 * 1440 // slot
    assert mean_watts(scenario) == pytest.approx(values.mean() / 1000)


@pytest.mark.parametrize("protocol", [hl.Continual(warmup="1d"), hl.Online()])
def test_a_gap_is_not_downtime(protocol):
    """If the log's two ends were joined, the node would meet a night of 24 hours."""
    days = square_days(12)
    lost = days.drop(days["2023-06-10 06:00":"2023-06-10 17:50"].index)
    scenario = at_node(lost, {"gaps": "drop"}, storage="20J", interval="10min")
    result = hl.evaluate(hl.scheme("fixed_interval", every="10min"), scenario, protocol, seeds=1)
    assert (result.down_pct, result.on_time_pct, result.worst_day_readings) == (0, 100, 144)
    assert result.longest_silence_h == pytest.approx(1 / 6)
    assert len(scenario.arrival.readings) == 11 * 144
    assert "4.3% of the log is left out" in scenario.arrival.account["long gaps"]


def test_a_short_gap_is_filled_from_both_sides():
    values = log([1.0] * 150 + [np.nan] * 9 + [3.0] * 150)
    scenario = at_node(values, {"gaps": "drop"})
    np.testing.assert_allclose(scenario.arrival.readings, values.fillna(2))


@pytest.mark.parametrize(
    ("days", "scored"), [(365, 365), (366, 366), (380, 366), (500, 472), (731, 731)]
)
def test_a_whole_year_is_scored(days, scored):
    series = sunny(days, "3h", "2020-01-01").rename("P (mW)")
    scenario = at_node(series, slot="3h", sleep="0W")
    trace = hl.Continual().fitted_to(scenario).applied_to(scenario).arrival
    assert len(trace.readings) - trace.score_start == 8 * scored
    if days != 500:
        np.testing.assert_allclose(trace.readings[-8:], series["2020-01-28"], atol=1e-9)
        assert (np.diff(trace.times) == 3 * 3600e6).all()


def test_synthetic_sunlight_has_a_kilowatt_at_a_clear_noon():
    scenario = at_node(hl.Sunlight(levels=16), panel="10mW")
    brightest = scenario.arrival.amounts(scenario.nmcr).max() * 10 / 600
    assert brightest == pytest.approx(0.01 * 31 / 32, rel=1e-3)
    assert scenario.arrival.persistence**6 == pytest.approx(0.8)


@pytest.mark.parametrize(
    ("series", "warning"),
    [
        (log(np.full(120, 3000), "1D", "Wh/m2"), "nights"),
        (SUN.rename("W/m2"), None),
    ],
)
def test_warnings(series, warning):
    account = at_node(series, panel="5mW").arrival.account
    found = [key.split()[-1] for key in account if key.startswith("WARNING about")]
    assert found == [warning] * bool(warning)


@pytest.mark.parametrize("unit", ["W/m2", "Wh/m2", "J/cm2"])
def test_light_that_no_sun_gives_is_refused(unit):
    with pytest.raises((ValueError, hl.HarvestlabError), match=r"check arrival\.unit"):
        at_node((4 * SUN).rename(unit), panel="5mW")


def test_a_log_without_times_or_their_unit_is_refused():
    for frame, cure in (
        ({"P (mW)": SUN.to_numpy()}, "arrival.time_column"),
        ({"Time": 30 * np.arange(len(SUN)), "P (mW)": SUN.to_numpy()}, "arrival.time_unit"),
    ):
        with pytest.raises(ValueError, match=cure):
            at_node(hl.read_trace(pd.DataFrame(frame)))
