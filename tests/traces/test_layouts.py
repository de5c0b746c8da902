"""Where the table is in a file, and how its times are written."""

from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest
from saving import sunlight

import harvestlab as hl
from running import FIXTURES

pytestmark = pytest.mark.quick

SUN = sunlight(3, start="2024-06-12")
TIMES = SUN.index
SMALL = "".join(f"{month},{2000 + month}\n" for month in range(1, 13))


def lines(form, value="{}", times=TIMES):
    return "".join(f"{t:{form}}{value.format(v)}\n" for t, v in zip(times, SUN, strict=True))


def counted(scale, separator=","):
    return "".join(f"{i * scale:.10g}{separator}{v}\n" for i, v in enumerate(SUN))


BODY = lines("%Y-%m-%d %H:%M,")
ENDS = TIMES + pd.Timedelta("15min")
INTERVALS = list(zip(TIMES, ENDS, SUN, strict=True))
FILES = {
    "a small table above": f"month,year\n{SMALL}time,power\n{BODY}",
    "a small table below": f"time,power\n{BODY}\nmonth,year\n{SMALL}",
    "a small table of the same shape above": f"month,year\n{SMALL}t,power\n{counted(900)}",
    "a header in a comment": f"# Logger 7\n# time,power\n# -,W\n{BODY}",
    "a header in a comment, with spaces": f"% from the roof\n% t power\n{counted(900, ' ')}",
    "comments in the body": "time,power\n"
    + BODY.replace("2024-06-13 12:00", "# noon, 1\n2024-06-13 12:00"),
    "row names": '"time" "power"\n'
    + "".join(f'"{i + 1}" "{t}" {v}\n' for i, (t, v) in enumerate(SUN.items())),
    "a date and a clock under one name": "time power\n" + lines("%Y-%m-%d %H:%M "),
    "modelica": f"#1\ndouble tab1(288,2)\n#C1 Time in seconds\n#C2 Sun in W/m2\n{counted(900)}",
    "surfrad": " Roof\n 40.0 100.0 10 m\n" + lines(" %Y %j %m %d %H %M "),
    "day of the year alone": "DOY,HHMM,power\n" + lines("%j,%H%M,"),
    "a fractional day": "Year,DOY,power\n"
    + "".join(f"2024,{164 + i / 96:.7f},{v}\n" for i, v in enumerate(SUN)),
    "year, day and an unnamed clock": "Year,DOY,PST,power\n" + lines("%Y,%j,%H%M,"),
    "hhmmss": "Date,Time,power\n" + lines("%Y-%m-%d,%H%M%S,"),
    "mm twice": "yyyy,mm,dd,hh,mm,power\n" + lines("%Y,%m,%d,%H,%M,"),
    "start and end": "end,start,power\n" + "".join(f"{b},{a},{v}\n" for a, b, v in INTERVALS),
    "unnamed start and end": "".join(f"{a},{b},{v}\n" for a, b, v in INTERVALS),
    "an interval in a cell": "MTU,power\n"
    + "".join(f"{a:%d.%m.%Y %H:%M} - {b:%d.%m.%Y %H:%M},{v}\n" for a, b, v in INTERVALS),
    "an interval of clocks": "day,slot,power\n"
    + "".join(f"{a:%Y-%m-%d,%H:%M}-{b:%H:%M},{v}\n" for a, b, v in INTERVALS),
    "a dummy midnight": "Date,Time,power\n" + lines("%m/%d/%Y 12:00:00 AM,%H:%M,"),
    "a dummy midnight in UTC": "Date,Time,power\n" + lines("%Y-%m-%dT00:00:00.000Z,%H:%M,"),
    "a dummy date": "Date,Time,power\n" + lines("%Y-%m-%d,1899-12-30 %H:%M:%S,"),
    "durations": SUN.set_axis(TIMES - TIMES[0]).to_csv(),
    "Time (ms)": f"Time (ms),power\n{counted(900_000)}",
    "a count with thousands marks": "sec;power\n"
    + "".join(f"{900 * i:,};{v}\n" for i, v in enumerate(SUN)),
    "a nameless count with thousands marks": "Laufzeit;power\n"
    + "".join(f"{900 * i:,};{v}\n" for i, v in enumerate(SUN)),
    "time_min": f"time_min,power\n{counted(15)}",
    "Hours": f"elapsedHours,power\n{counted(0.25)}",
    **{
        f"no year, from {start}, as {form}": f"{header},power\n"
        + lines(form, times=pd.date_range(start, periods=288, freq="15min"))
        for start in ("2023-02-27", "2024-02-28", "2023-12-30")
        for header, form in [
            ("Month,Day,Hour,Minute", "%m,%d,%H,%M,"),
            ("time", "%m/%d %H:%M,"),
            ("time", "%d %b %H:%M,"),
        ]
    },
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "log.txt").write_text(content)
        return hl.read_trace(tmp_path / "log.txt", **options)

    return read


@pytest.mark.parametrize("name", FILES)
def test_the_same_slots_on_the_same_clock(read, name):
    trace = read(FILES[name])
    np.testing.assert_array_equal(trace.readings, SUN)
    assert (trace.step, len(trace.episode_starts)) == (900, 1)
    assert trace.times[0] % (86400 * 10**6) == 0


def test_two_long_tables_are_told_apart_by_their_header(read):
    content = f"time,wind\n{lines('%Y-%m-%d %H:%M,', '1{}')}time,power\n{BODY}"
    with pytest.raises(hl.HarvestlabError, match=r"header=290 or arrival\.header=1"):
        read(content)
    np.testing.assert_array_equal(read(content, header=290).readings, SUN)
    assert read(content, header=1).readings[0] == 10


def test_an_epw_has_names_and_a_clock():
    path = FIXTURES / "traces" / "weather.epw"
    trace = hl.read_trace(path, column="GHI")
    assert trace.account["value column"] == "Global Horizontal Radiation (Wh/m2)"
    assert trace.account["training part"].startswith("1995-01-26 00:00")
    assert trace == hl.read_trace(path, column="global horizontal radiation")


def test_a_logger_that_restarts_is_not_blended_with_itself(read):
    half = "".join(f"{100 * i + 7},{v}\n" for i, v in enumerate(SUN))
    trace = read("millis,power\n" + counted(100) + half)
    np.testing.assert_array_equal(trace.readings, np.tile(SUN, 2))
    assert trace.episode_starts.tolist() == [0, 288]


@pytest.mark.parametrize("line", [700, 40_000, 60_001])
def test_a_fault_deep_in_a_file_names_its_line(read, line):
    rows = [f"{i},{i % 7 * (i % 3)}.5" for i in range(60_000)]
    rows[100:100] = ["", "# a remark"]
    rows[line - 2] = rows[line - 2].replace(".5", ".5.1")
    with pytest.raises(hl.HarvestlabError, match=f"line {line}: "):
        read("\n".join(["t,power", *rows]))


@pytest.mark.parametrize("index", [None, pd.date_range("2023-01-01", periods=200, freq="h")])
def test_an_unnamed_series_saved_by_pandas(tmp_path, index):
    values = np.random.default_rng(0).random(200).round(4)
    pd.Series(values, index).to_csv(tmp_path / "log.csv")
    np.testing.assert_array_equal(hl.read_trace(tmp_path / "log.csv").readings, values)


@pytest.mark.parametrize("header", ["Stamp,Output", "Stamp,Output,Remark\n[local],[W]"])
def test_a_wide_title_is_no_header(read, header):
    content = f"plant,Roof,kind,Daily\n{header}\n" + lines("%Y-%m-%d %H:%M,", "{},,")
    assert read(content, column=2).account["value column"] == "Output"
    indented = "plant,Roof,kind,Daily\n,,Stamp,Output\n" + lines(",,%Y-%m-%d %H:%M,")
    assert read(indented).account["value column"] == "Output"


@pytest.mark.parametrize("line", [3, 50, 280, 289])
@pytest.mark.parametrize("forms", [("%m/%d/%Y,%H:%M,", "%Y-%m-%d %H:%M,"), ("%F %R,", "%F,%R,")])
def test_a_layout_that_changes_names_the_line(read, forms, line):
    first, second = (lines(form).splitlines() for form in forms)
    header = "Date,Time,Lux" if forms[0].count(",") == 2 else "Time,Lux"
    with pytest.raises(hl.HarvestlabError, match=f"line {line} has"):
        read("\n".join([header, *first[: line - 2], *second[line - 2 :]]), column="Lux")


@pytest.mark.parametrize(
    ("name", "column"),
    [("weather.epw", "GHI"), ("pvgis_tmy.csv", "G(h)"), ("surfrad.dat", 9)],
)
def test_a_weather_file_gives_its_global_irradiance(name, column):
    trace, named = (hl.read_trace(FIXTURES / "traces" / name, column=c) for c in (None, column))
    np.testing.assert_array_equal(trace.readings, named.readings)
    assert "global horizontal" in trace.account["weather file"]


def test_beside_a_panels_output_the_sunlight_is_not_assumed():
    with pytest.raises(hl.HarvestlabError, match=r"arrival\.column"):
        hl.read_trace(pd.DataFrame({"GHI": SUN, "DNI": SUN, "ac_power": SUN}))


@pytest.mark.parametrize(
    ("name", "column"), [(None, "GHI"), ("DNI", "DNI"), ("wind speed", "Wspd")]
)
def test_tmy2_as_pvlib_reads_it(name, column):
    path = Path(pvlib.__file__).parent / "data" / "12839.tm2"
    expected, _ = pvlib.iotools.read_tmy2(path)
    trace = hl.read_trace(path, column=name)
    np.testing.assert_array_equal(trace.readings, expected[column])
    assert (trace.step, trace.account["format"]) == (3600, "TMY2")


def test_a_list_of_columns_says_what_it_leaves_out():
    wide = pd.DataFrame({f"string {i}": SUN for i in range(50)}).assign(state="on")
    with pytest.raises(hl.HarvestlabError, match="'string 39' and 10 more; besides, 1 with text"):
        hl.read_trace(wide)
