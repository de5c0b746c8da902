"""Elapsed time, daylight saving, typical years, and columns that only look like the time."""

import re

import numpy as np
import pandas as pd
import pytest
from saving import sunlight

import harvestlab as hl

pytestmark = pytest.mark.quick

HOUR = 3600 * 10**6
VALUES = np.random.default_rng(0).uniform(1, 9, 400).round(3)
COUNT = np.r_[0:250, 900:1050]


def read(folder, frame, header=True, **options):
    pd.DataFrame(frame).to_csv(folder / "log.csv", index=False, header=header)
    return hl.read_trace(folder / "log.csv", **options)


@pytest.mark.parametrize(
    ("name", "scale", "options", "step"),
    [
        (None, 1, {}, 1),
        (None, 20, {"time_unit": "ms"}, 0.02),
        ("Laufzeit", 0.5, {}, 0.5),
        ("Laufzeit", 5, {"time_unit": "min", "column": "P"}, 300),
        ("runtime [min]", 1, {}, 60),
        ("index", 1, {"time_unit": "h"}, 3600),
    ],
)
def test_elapsed_time_under_any_name(tmp_path, name, scale, options, step):
    trace = read(tmp_path, {name: 70 + scale * COUNT, "P": VALUES}, bool(name), **options)
    np.testing.assert_array_equal(trace.readings, VALUES)
    assert (trace.step, trace.episode_starts.tolist()) == (step, [0, 250])


@pytest.mark.parametrize(
    ("name", "column"),
    [(None, np.arange(400)), ("sample", np.arange(400)), ("", COUNT), ("Voltage", COUNT / 100)],
)
def test_row_numbers_and_rising_readings_are_no_time(tmp_path, name, column):
    trace = read(tmp_path, {name: column, "P": VALUES}, name is not None, column=2)
    assert (trace.step, len(trace.episode_starts)) == (None, 1)


def test_a_time_unit_without_a_time_is_refused():
    with pytest.raises(hl.HarvestlabError, match="time_unit needs a column that counts time"):
        hl.read_trace(VALUES, time_unit="ms")


def test_no_duration_depends_on_a_time_whose_unit_is_guessed():
    frame = pd.DataFrame({"Time": 60_000 * np.arange(len(VALUES)), "Power": VALUES})
    guessed, told = hl.read_trace(frame), hl.read_trace(frame, time_unit="ms")
    assert hl.Scenario(arrival=told, battery="1h").nmcr == pytest.approx(1 / 60)
    for needs_the_unit in (
        lambda: hl.Scenario(arrival=guessed, battery="24h"),
        lambda: hl.read_trace(frame, resample="1h"),
        lambda: hl.read_trace(frame, max_gap="1h"),
        lambda: hl.read_trace(frame, gaps="night"),
        lambda: hl.evaluate(hl.scheme("wcma_mpc"), hl.Scenario(arrival=guessed)),
        lambda: hl.Continual(warmup="1h").fitted_to(hl.Scenario(arrival=guessed)),
    ):
        with pytest.raises((ValueError, hl.HarvestlabError), match=r"arrival\.time_unit"):
            needs_the_unit()
    losses = [hl.evaluate(hl.scheme("greedy"), hl.Scenario(arrival=a)) for a in (guessed, told)]
    assert losses[0].throughput == losses[1].throughput


def by_the_wall_clock(zone, start, days, step, jitter=0):
    """Clear days, longer in the middle of the year, with noon at 12:00 standard time."""
    times = pd.date_range(
        start, periods=days * (pd.Timedelta("1D") // pd.Timedelta(step)), freq=step
    )
    rng = np.random.default_rng(0)
    tilt = -0.4 * np.cos(2 * np.pi * times.day_of_year.to_numpy() / 365)
    light = tilt - np.cos(2 * np.pi * (times.hour + times.minute / 60).to_numpy() / 24)
    standard = min(pd.Timestamp(f"2023-{month}-15", tz=zone).utcoffset() for month in (1, 7))
    times += pd.to_timedelta(rng.integers(0, jitter + 1, len(times)), unit="s")
    local = (times - standard).tz_localize("UTC").tz_convert(zone)
    return pd.Series(500 * light.clip(0) * rng.uniform(0.5, 1, len(times)), local, name="Power")


def noons(trace):
    """The centre of the light, in hours, in each quarter of the trace."""
    hours = trace.times % (24 * HOUR) / HOUR
    quarters = zip(np.array_split(hours, 4), np.array_split(trace.readings, 4), strict=True)
    return [np.average(hour, weights=light) for hour, light in quarters]


@pytest.mark.parametrize("step", ["10min", "1h"])
@pytest.mark.parametrize("zone", ["Europe/Rome", "America/Denver", "Australia/Sydney"])
@pytest.mark.parametrize(("has_nights", "jitter"), [(False, 0), (False, 5), (True, 5)])
def test_noon_stays_at_twelve_all_year(zone, step, has_nights, jitter):
    log = by_the_wall_clock(zone, "2023-01-01", 364, step, jitter).tz_localize(None)
    trace = hl.read_trace(log if has_nights else log[log > 0])
    assert noons(trace) == pytest.approx([12] * 4, abs=0.15)
    assert len(trace.episode_starts) == 1
    assert "undone" in trace.account["daylight saving"]


@pytest.mark.parametrize("step", ["10min", "1h"])
def test_a_clock_without_daylight_saving_is_left_alone(step):
    log = by_the_wall_clock("Asia/Tokyo", "2023-01-01", 364, step, 5).tz_localize(None)
    trace = hl.read_trace(log[log > 0])
    assert noons(trace) == pytest.approx([12] * 4, abs=0.15)
    assert "daylight saving" not in trace.account


def test_a_shadow_that_lifts_when_the_clocks_change_is_no_daylight_saving():
    log = sunlight(40, "10min", "2023-03-06")
    is_shaded = (log.index < "2023-03-26") & (log.index.hour == 17)
    trace = hl.read_trace(log[(log > 0) & ~is_shaded], gaps="zero")
    assert "daylight saving" not in trace.account


@pytest.mark.parametrize(
    ("form", "zone"),
    [("", "Europe/Rome"), ("%z", "Europe/Rome"), (" %Z", None), ("unix", "Europe/Rome")],
)
def test_a_summer_is_put_on_standard_time(tmp_path, form, zone):
    log = by_the_wall_clock("Europe/Rome", "2023-06-01", 20, "15min")
    seconds = log.index.as_unit("s").asi8
    times = seconds if form == "unix" else log.index.strftime(f"%Y-%m-%d %H:%M{form}")
    trace = read(tmp_path, {"time": times, "Power": log.to_numpy()}, timezone=zone)
    assert noons(trace) == pytest.approx([12] * 4, abs=0.15)


SUN = sunlight(4, start="2024-06-13")
CLOCKS = {
    "Unix": SUN.index.as_unit("s").asi8,
    "Day": SUN.index.strftime("%Y-%m-%d"),
    "Local": SUN.index.strftime("%H:%M:%S"),
    "Other": SUN.index.shift(freq="7min").strftime("%H:%M:%S"),
    "Dark from": SUN.index.strftime("18:%d:00"),
    "Power": SUN.to_numpy(),
}


@pytest.mark.parametrize("left_out", [["Other"], ["Other", "Day"], ["Other", "Local"]])
def test_a_sunset_is_no_clock(tmp_path, left_out):
    trace = read(tmp_path, pd.DataFrame(CLOCKS).drop(columns=left_out), column="Power")
    np.testing.assert_array_equal(trace.times, SUN.index.as_unit("us").asi8)


def test_each_offered_time_has_its_date(tmp_path):
    with pytest.raises(hl.HarvestlabError) as refusal:
        read(tmp_path, CLOCKS, column="Power")
    offered = re.findall("'(.*?)'", str(refusal.value))
    assert offered == ["Unix", "Day,Local", "Day,Other"]
    for columns in offered:
        assert read(tmp_path, CLOCKS, column="Power", time_column=columns).calendar == "dated"


@pytest.mark.parametrize("stray", [[0], [200], range(200, 204), [383]])
def test_a_stray_year_makes_no_typical_year(stray):
    times = SUN.index.to_series()
    times.iloc[list(stray)] -= pd.DateOffset(years=1)
    trace = hl.read_trace(SUN.set_axis(pd.DatetimeIndex(times)), min_episode=50)
    assert "typical" not in trace.account.get("order", "")
    np.testing.assert_array_equal(trace.times, np.delete(SUN.index.as_unit("us").asi8, stray))


def test_a_year_that_changes_in_mid_month_makes_no_typical_year():
    times = SUN.index.where(np.arange(384) < 200, SUN.index - pd.DateOffset(years=1))
    trace = hl.read_trace(SUN.set_axis(times))
    np.testing.assert_array_equal(trace.readings, np.roll(SUN, -200))


def test_a_typical_year_without_nights_keeps_its_time_of_day():
    year = sunlight(365, "1h", "2001-01-01")
    lit = year[year > 0]
    times = [time.replace(year=1981 + 7 * time.month % 13) for time in lit.index]
    trace = hl.read_trace(lit.set_axis(pd.DatetimeIndex(times)))
    np.testing.assert_array_equal(trace.readings, year[lit.index[0] : lit.index[-1]])


@pytest.mark.parametrize(("name", "scale"), [("Frac", 0.25), ("msec", 250), ("nsecs", 25e7)])
@pytest.mark.parametrize("is_named", [False, True])
def test_the_part_of_a_second_in_a_column_of_its_own(tmp_path, name, scale, is_named):
    seconds, quarters = np.divmod(np.arange(400), 4)
    times = pd.Timestamp("2024-06-13") + pd.to_timedelta(seconds, unit="s")
    frame = {"Time": times, name: scale * quarters, "Power": VALUES}
    trace = read(tmp_path, frame, time_column=["Time", name] if is_named else None)
    np.testing.assert_array_equal(trace.readings, VALUES)
    assert trace.step == 0.25


@pytest.mark.parametrize("between", [" ", ","], ids=["one column", "two columns"])
@pytest.mark.parametrize(
    ("form", "halves"),
    [
        ("%I:%M{}", ("a", "p")),
        ("%I:%M:%S {}", ("a. m.", "p. m.")),
        ("%I:%M:%S {}", ("vorm.", "nachm.")),
        ("%I:%M:%S {}", ("π.μ.", "μ.μ.")),
        ("%I:%M:%S {}", ("ÖÖ", "ÖS")),
        ("{} %I:%M:%S", ("오전", "오후")),
        ("{}%I时%M分%S秒", ("上午", "下午")),
        ("{}%I時%M分%S秒", ("午前", "午後")),
    ],
)
def test_morning_and_afternoon_in_any_language(tmp_path, form, halves, between):
    rows = [
        f"{time:%m/%d/%y}{between}{time.strftime(form.format(halves[time.hour // 12]))},{power}"
        for time, power in SUN.items()
    ]
    (tmp_path / "log.csv").write_text("\n".join([f"Date{between}Time,Lux", *rows]), "utf-8")
    trace = hl.read_trace(tmp_path / "log.csv")
    np.testing.assert_array_equal(trace.times, SUN.index.as_unit("us").asi8)


def test_a_latency_is_no_fraction_of_a_second(tmp_path):
    stamps = pd.date_range("2023-05-01", periods=100, freq="s").repeat(4)
    latency = np.random.default_rng(0).integers(0, 1000, 400)
    with pytest.raises(ValueError, match=r"arrival\.duplicates"):
        read(tmp_path, {"time": stamps, "latency_ms": latency, "P": VALUES}, column="P")
