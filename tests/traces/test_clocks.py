"""Which clock a trace keeps, and what weather files mean without saying so."""

import io
import itertools

import numpy as np
import pandas as pd
import pvlib
import pytest

import harvestlab as hl
from harvestlab.extensions.traces.reader import FILES, _path
from nodes import at_node, mean_watts
from running import FIXTURES

pytestmark = pytest.mark.quick

HOURS = pd.date_range("2021-01-04", periods=240, freq="h")
VALUES = np.random.default_rng(0).integers(1, 800, len(HOURS))
HOUR = pd.Timedelta("1h")


def times_of(trace):
    return pd.DatetimeIndex(trace.times.view("datetime64[us]"))


def knmi(time, value):
    return f"  260,{time:%Y%m%d},{time.hour + 1:5},{value:5}"


IN_UTC = {  # the lines above the data, a row for the hour that starts at a time, and the column
    "DWD": (
        "STATIONS_ID;MESS_DATUM;FG_LBERG;eor",
        lambda time, value: f"9;{time + HOUR:%Y%m%d%H:%M};{value};eor",
        "FG_LBERG",
    ),
    "KNMI": ("# STN,YYYYMMDD,   HH,    Q", knmi, "Q"),
    "PVGIS": ("time,G(i),T2m,WS10m", lambda time, value: f"{time:%Y%m%d:%H%M},{value},3,2", "G(i)"),
    "NSRDB": (
        "Source,Time Zone,Local Time Zone\nNSRDB,0,-6\nYear,Month,Day,Hour,Minute,GHI",
        lambda time, value: f"{time:%Y,%m,%d,%H,%M},{value}",
        "GHI",
    ),
    "NASA POWER": (
        "Dates (month/day/year): 01/04/2021 through 01/13/2021 in UTC\nYEAR,MO,DY,HR,SUN",
        lambda time, value: f"{time:%Y,%m,%d,%H},{value}",
        "SUN",
    ),
    "by its name": ("Time (UTC),P", lambda time, value: f"{time},{value}", None),
    "by each clock": ("Day,Clock,P", lambda time, value: f"{time:%F,%H%M} UTC,{value}", None),
}


@pytest.mark.parametrize(("head", "row", "column"), IN_UTC.values(), ids=IN_UTC)
def test_a_zone_moves_stamps_that_are_in_utc(tmp_path, head, row, column):
    (path := tmp_path / "log.txt").write_text("\n".join([head, *map(row, HOURS, VALUES)]))
    own = hl.read_trace(path, column=column)
    assert own.account["clock"].startswith("UTC") and (times_of(own) == HOURS).all()
    moved = hl.read_trace(path, column=column, timezone="America/Chicago")
    assert moved.account["clock"].startswith("standard time in America/Chicago")
    assert (times_of(moved) == HOURS - 6 * HOUR).all()
    np.testing.assert_array_equal(moved.readings, VALUES)


def test_surfrad_is_in_utc(tmp_path):
    times = pd.date_range("2021-01-04", periods=len(VALUES), freq="3min")
    rows = [
        f"{time:%Y %j %m %d %H %M} {time.hour + time.minute / 60:.3f} 70.1 {value} 0"
        for time, value in zip(times, VALUES, strict=True)
    ]
    (path := tmp_path / "log.dat").write_text("\n".join([" Made up", *rows]))
    assert (times_of(hl.read_trace(path, timezone="America/Denver")) == times - 7 * HOUR).all()


@pytest.mark.parametrize("name", ["Date Time, GMT-05:00", "Time (UTC+1)", "Time"])
def test_other_stamps_are_already_the_places_own(name):
    series = pd.Series(VALUES, HOURS.rename(name), name="P")
    assert (times_of(hl.read_trace(series, timezone="America/Chicago")) == HOURS).all()


@pytest.mark.parametrize(
    ("site", "longitude", "zone"), [("greensboro", -79.95, -5), ("miami", -80.27, -5)]
)
def test_a_typical_year_has_its_noon_where_the_sun_has(site, longitude, zone):
    trace = hl.read_trace(_path(*FILES[site]), column="GHI", timezone="Europe/Berlin")
    assert "no effect" in trace.account["time zone"]
    middles = times_of(trace).hour + 0.5
    noon = 12 + zone - longitude / 15
    assert np.average(middles, weights=trace.readings) == pytest.approx(noon, abs=0.2)


@pytest.mark.parametrize("site", ["greensboro", "sand_point"])
def test_a_typical_years_daylight_has_about_110_lux_a_watt_in_each_month(site):
    path = _path(*FILES[site])
    watts = pvlib.iotools.read_tmy3(path)[0].ghi.to_numpy()
    lux = hl.read_trace(path, column="GH illum")
    months = pd.DataFrame({"lux": lux.readings, "watts": watts}).groupby(times_of(lux).month).sum()
    assert lux.unit == "lux" and (months.lux / months.watts).between(100, 125).all()


def test_the_dwds_solar_time_is_not_utc():
    trace = hl.read_trace(FIXTURES / "units" / "dwd_hourly.txt", time_column="MESS_DATUM_WOZ")
    assert trace.account["clock"].startswith("as written")


@pytest.mark.parametrize("minutes", [1, 15, 60])
@pytest.mark.parametrize("year", [False, True])
def test_a_day_of_the_year_and_hhmm_need_no_names(tmp_path, minutes, year):
    ends = minutes * np.arange(1, 7 * 1440 // minutes + 1) - 1
    values = np.random.default_rng(1).integers(1, 800, len(ends))
    clocks = [divmod(end % 1440 + 1, 60) for end in ends]
    rows = [
        "2020\t" * year + f"{32 + end // 1440}\t{100 * hour + minute}\t{value}\t12"
        for end, (hour, minute), value in zip(ends, clocks, values, strict=True)
    ]
    path, column = tmp_path / "log.txt", 3 + year
    path.write_text("\n".join(rows if year else ["94255\t2020\t1000\t0", *rows]))
    trace = hl.read_trace(path, column=column, header="none" if year else 1)
    assert (trace.step, trace.calendar) == (60 * minutes, "dated" if year else "yearless")
    assert times_of(trace)[0].day_of_year == 32
    np.testing.assert_array_equal(trace.readings, values)


def test_a_lone_hhmm_is_a_clock():
    minutes = pd.date_range("2020-01-01 22:00", periods=300, freq="min")
    frame = pd.DataFrame({"Time": 100 * minutes.hour + minutes.minute, "P": np.resize(VALUES, 300)})
    trace = hl.read_trace(frame)
    assert (trace.step, len(trace.readings), len(trace.episode_starts)) == (60, 300, 1)


def epw(tmp_path, minutes, comment="made up"):
    """Six days with 400 W/m2 from 6 to 18 o'clock."""
    head = (FIXTURES / "traces" / "weather.epw").read_text().splitlines()[:9]
    head[6], cells, rows = f"COMMENTS 2,{comment}", head.pop().split(","), []
    for day, hour, minute in itertools.product(range(1, 7), range(1, 25), minutes):
        cells[:5], cells[13] = (
            ("2001", "3", f"{day}", f"{hour}", f"{minute}"),
            f"{400 * (6 < hour <= 18)}",
        )
        rows.append(",".join(cells))
    (path := tmp_path / "site.epw").write_text("\n".join(head + rows))
    return hl.read_trace(path)


@pytest.mark.parametrize("minutes", [[60], [30, 60], [15, 30, 45, 60]])
def test_an_epws_harvest_does_not_depend_on_its_step(tmp_path, minutes):
    assert mean_watts(at_node(epw(tmp_path, minutes), panel="10mW")) == pytest.approx(0.002)


def test_pvgis_writes_its_epw_in_utc(tmp_path):
    assert "UTC" not in epw(tmp_path, [60]).account["clock"]
    assert "UTC" in epw(tmp_path, [60], "Irradiance Time Offset (h):-0.8").account["clock"]


@pytest.mark.parametrize(("year", "hours_ahead"), [(1999, 1), (2000, 0)])
def test_the_dwds_ten_minute_stamps_were_in_mez(tmp_path, year, hours_ahead):
    times = pd.date_range(f"{year}-06-01", periods=300, freq="10min")
    rows = [f"5705;{time:%Y%m%d%H%M};{1 + i % 7};eor" for i, time in enumerate(times)]
    (path := tmp_path / "dwd.txt").write_text(
        "\n".join(["STATIONS_ID;MESS_DATUM;GS_10;eor", *rows])
    )
    first = hl.read_trace(path, column="GS_10").times[0].astype("datetime64[us]")
    assert first == times[0] - pd.Timedelta(hours=hours_ahead)


def test_nasa_powers_megajoules_an_hour_are_per_square_metre(tmp_path):
    watts = FIXTURES / "units" / "unit_in_legend.csv"
    head, table = watts.read_text().split("-END HEADER-\n")
    rows = pd.read_csv(io.StringIO(table))
    rows["ALLSKY_SFC_SW_DWN"] *= 0.0036
    text = f"{head.replace('Wh/m^2', 'MJ/hr')}-END HEADER-\n{rows.to_csv(index=False)}"
    (joules := tmp_path / "power.csv").write_text(text)
    traces = (hl.read_trace(path, column="ALLSKY_SFC_SW_DWN") for path in (watts, joules))
    expected, found = (mean_watts(at_node(trace, panel="10mW")) for trace in traces)
    assert found == pytest.approx(expected)
