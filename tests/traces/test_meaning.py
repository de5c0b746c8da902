"""Nights, counters, logs of changes and long tables."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from saving import SPELLINGS, save, sunlight

import harvestlab as hl
from harvestlab.extensions.traces.report import accounts, traces
from harvestlab.report.cautions import cautions
from planning import computed
from running import FIXTURES

pytestmark = pytest.mark.quick

SUN = sunlight()
DAYLIGHT = SUN[SUN > 0]
FROM_DAWN_TO_DUSK = SUN[DAYLIGHT.index[0] : DAYLIGHT.index[-1]]
TOTAL = (SUN.cumsum() + 42_000).round(1).rename("Yield kWh")
TODAY = SUN.groupby(SUN.index.date).cumsum().round(1).rename("Yield kWh")


def assert_reads(trace, expected, episodes=1):
    np.testing.assert_allclose(trace.readings, expected, atol=1e-6)
    assert len(trace.episode_starts) == episodes


@pytest.mark.parametrize("title", ["", "Roof, east\nExported 2024-07-01\n\n"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_counters_and_nights_however_saved(tmp_path, spelling, title):
    def read(series):
        return hl.read_trace(save(series, tmp_path / "log.csv", spelling, title))

    assert_reads(read(DAYLIGHT), FROM_DAWN_TO_DUSK)
    assert_reads(read(SUN.where(SUN > 0)), SUN)
    assert_reads(read(TOTAL), SUN[1:])
    assert_reads(read(TODAY[::-1]), SUN[1:])


@pytest.mark.parametrize("gaps", [None, "night"])
@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("06-12 10:00", "06-12 14:00"),
        ("06-12 13:00", "06-13 05:00"),
        ("06-11 20:00", "06-13 02:00"),
    ],
    ids=["midday", "into the night", "a whole day"],
)
def test_an_outage_among_nights_stays_a_gap(gaps, start, end):
    kept = DAYLIGHT.drop(DAYLIGHT[f"2024-{start}" : f"2024-{end}"].index)
    before, after = kept[: f"2024-{start}"].index[-1], kept[f"2024-{end}" :].index[0]
    expected = pd.concat([FROM_DAWN_TO_DUSK[:before], FROM_DAWN_TO_DUSK[after:]])
    assert_reads(hl.read_trace(kept, gaps=gaps), expected, episodes=2)


def test_nights_follow_the_seasons_in_any_time_zone():
    times = pd.date_range("2023-01-01", periods=365 * 24, freq="h", tz="UTC")
    tilt = -0.6 * np.cos(2 * np.pi * times.day_of_year.to_numpy() / 365)  # days of 7 to 17 hours
    year = pd.Series((np.cos(2 * np.pi * (times.hour - 2) / 24).to_numpy() + tilt).clip(0), times)
    lit = year[year > 0]
    assert_reads(hl.read_trace(lit), year[lit.index[0] : lit.index[-1]])


def test_a_logger_that_is_switched_off_in_daylight_is_asked_about():
    office = SUN.between_time("09:00", "15:00")
    with pytest.raises(hl.HarvestlabError, match=r"arrival\.gaps=night.*arrival\.gaps=drop"):
        hl.read_trace(office)
    assert_reads(hl.read_trace(office, gaps="drop", min_episode=5), office, episodes=6)
    expected = SUN.where(SUN.index.isin(office.index), 0)[office.index[0] : office.index[-1]]
    assert_reads(hl.read_trace(office, gaps="zero"), expected)


def test_nights_without_times_are_asked_about():
    values = SUN.where(SUN > 0).to_numpy()
    with pytest.raises(hl.HarvestlabError, match=r"arrival\.gaps=zero"):
        hl.read_trace(values, min_episode=5)
    assert_reads(hl.read_trace(values, gaps="zero"), SUN)


def test_a_wide_max_gap_does_not_close_up_the_nights():
    assert_reads(hl.read_trace(DAYLIGHT, max_gap="20h"), FROM_DAWN_TO_DUSK)


@pytest.mark.parametrize("counter", [TOTAL, TODAY], ids=["lifetime", "daily"])
def test_a_counter_that_sleeps_at_night(counter):
    lit = counter[DAYLIGHT.index]
    trace = hl.read_trace(lit)
    assert len(trace.episode_starts) == 1
    assert len(trace.readings) == len(FROM_DAWN_TO_DUSK) - 1
    assert trace.readings.sum() == pytest.approx(FROM_DAWN_TO_DUSK[1:].sum())


@pytest.mark.parametrize("glitch", [0, 999_000, "dip"])
def test_a_counters_glitches_neither_add_nor_lose_energy(glitch):
    counter = TOTAL.copy()
    counter.iloc[[50, 240, 241]] = counter.iloc[[49, 239, 239]] - 0.3 if glitch == "dip" else glitch
    trace = hl.read_trace(counter)
    assert len(trace.readings) == len(SUN) - 1
    assert trace.readings.sum() == pytest.approx(SUN.sum())
    assert trace.readings.max() < 3 * SUN.max()


def test_a_counters_short_gap_is_shared_and_its_long_gap_stays():
    trace = hl.read_trace(TOTAL.drop(TOTAL.index[[48, 49, *range(230, 250)]]), gaps="drop")
    expected = SUN.copy()
    expected.iloc[48:51] = expected.iloc[48:51].mean()
    assert_reads(trace, expected.drop(SUN.index[[0, *range(230, 251)]]), episodes=2)


def test_a_counter_without_a_telling_name_is_asked_about():
    with pytest.raises(hl.HarvestlabError, match=r"arrival\.reading=total"):
        hl.read_trace(TOTAL.rename("E"))
    assert_reads(hl.read_trace(TOTAL.rename("E"), reading="rate"), TOTAL)
    morning = pd.Series(
        np.linspace(1, 800, 200), pd.date_range("2024-06-01 06:00", periods=200, freq="min")
    )
    assert_reads(hl.read_trace(morning.rename("GHI (W/m2)")), morning)


@given(st.integers(0, 10**6), st.sampled_from([1, 5, 20]))
def test_a_log_of_changes_is_weighted_by_time(seed, seconds):
    rng = np.random.default_rng(seed)
    dense = np.repeat(rng.uniform(1, 100, 300), np.append(rng.geometric(0.1, 299), 1))
    dense = pd.Series(dense, pd.date_range("2024-06-01", periods=len(dense), freq="s"))
    changes = dense[dense.diff() != 0]
    with pytest.raises(hl.HarvestlabError, match=r"arrival\.reading=held"):
        hl.read_trace(changes)
    trace = hl.read_trace(changes, reading="held", resample=f"{seconds}s")
    expected = dense.resample(f"{seconds}s").mean()[:-1]
    np.testing.assert_allclose(trace.readings[: len(expected)], expected, rtol=1e-9)


def long_table(label, offset):
    sensors = {"pv": SUN, "temperature": (20 + 0 * SUN).shift(freq=offset)}
    table = pd.concat(sensors, names=[label]).rename("value").reset_index()
    return table.sort_values("time", kind="stable")


@pytest.mark.parametrize("duplicates", ["refuse", "mean"])
@pytest.mark.parametrize("offset", ["0s", "40s"])
@pytest.mark.parametrize("label", ["sensor_id", "what"])
def test_interleaved_sensors_are_never_blended(label, offset, duplicates):
    table = long_table(label, offset)
    with pytest.raises(hl.HarvestlabError, match=r"arrival\.series \('pv', 'temperature'\)"):
        hl.read_trace(table, duplicates=duplicates)
    assert_reads(hl.read_trace(table, series="PV"), SUN)


def test_a_flag_is_no_sensor_and_no_message_suggests_a_blend():
    flags = np.random.default_rng(0).choice(["ok", "estimated"], len(SUN))
    assert_reads(hl.read_trace(SUN.to_frame().assign(quality=flags)), SUN)
    with pytest.raises(hl.HarvestlabError, match=r"arrival\.series") as refusal:
        hl.read_trace(long_table("what", "0s").drop(columns="what"))
    assert "duplicates" not in str(refusal.value)
    with pytest.raises(hl.HarvestlabError, match="min_episode") as refusal:
        hl.read_trace(DAYLIGHT, gaps="drop", min_episode=100)
    assert "max_gap" not in str(refusal.value)


def test_the_parts_are_described_warned_of_and_drawn(tmp_path):
    path = FIXTURES / "traces" / "one_year.csv"
    findings = computed(
        tmp_path, ["scheme=greedy", "arrival=trace", f"arrival.path={path}", "nmcr=0.1,0.2"]
    )
    days = pd.read_csv(path)["kWh"]
    share = days[292:].mean() / days.mean()
    (account,) = accounts(findings.command.jobs)
    assert account["scored part at NMCR 0.1, 10 dB"] == (
        f"2023-10-20 to 2023-12-31, mean {days[292:].mean():.4g}, NMCR {0.1 * share:.3g}, "
        f"SNR {10 + 10 * np.log10(share):.1f} dB"
    )
    assert f"the scored part {share:.0%}" in cautions(findings)[0]
    ((panel,),) = (chart.panels for chart in traces(findings))
    training, scored = panel.lines
    assert (training.x[-1], scored.x[0], scored.y) == (291, 292, days[292:].tolist())


def test_a_counters_uneven_rows_are_divided_by_their_spans():
    seconds = np.cumsum(np.random.default_rng(0).integers(20, 100, 3000))
    counter = pd.Series(0.5 * seconds, pd.to_datetime(seconds, unit="s"), name="Energy (J)")
    trace = hl.read_trace(counter, reading="total", resample="10min", max_gap="1h")
    np.testing.assert_allclose(trace.readings, 0.5 * 600)


@pytest.mark.parametrize(("scored", "is_unlike"), [(0.6, True), (1.4, False), (1.6, True)])
def test_a_scored_part_may_be_too_bright_or_too_dark(scored, is_unlike):
    readings = np.tile([1.0, 3.0], 250) * np.repeat([1, scored], [400, 100])
    assert ("WARNING" in hl.read_trace(readings).account) == is_unlike
