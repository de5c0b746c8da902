"""One small series, saved in many ways, must always give the same slots."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import harvestlab as hl
from harvestlab.errors import InputError
from harvestlab.extensions.traces.reader import Wind
from running import DATA, WIND, needs_data

pytestmark = pytest.mark.quick

VALUES = np.round(np.random.default_rng(0).uniform(0, 2000, 330), 2)
START, STEP = dt.datetime(2024, 1, 12, 20), dt.timedelta(minutes=10)
# A gap of two hours after row 150 makes two episodes.
TIMES = [START + STEP * (i + 12 * (i >= 150)) for i in range(330)]


def text(stamp=str, value=str, separator=",", header=("Time", "Power"), times=TIMES):
    rows = [(stamp(t), value(float(v))) for t, v in zip(times, VALUES, strict=True)]
    return "".join(separator.join(row) + "\n" for row in ([header] if header else []) + rows)


def stamped(form, header="Time"):
    return text(lambda t: t.strftime(form), header=(header, "Power"))


def with_line(number, line):
    lines = text().splitlines()
    lines[number - 1] = line
    return "\n".join(lines)


def german(v):
    return f"{v:,.2f}".translate(str.maketrans(",.", ".,"))


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "my log (1), [a].csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return hl.read_trace(path, **options)

    return read


def assert_same(trace, starts=(0, 150)):
    np.testing.assert_array_equal(trace.readings, VALUES)
    assert tuple(trace.episode_starts) == starts
    assert (trace.train_slots, trace.score_start) == (264, 264)


LINES = text().splitlines(keepends=True)
SAVED = {
    "clean": text(),
    **{name: text().encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    "crlf": text().replace("\n", "\r\n"),
    "cr": text().replace("\n", "\r"),
    "tabs": text(separator="\t"),
    "spaces": text(dt.datetime.isoformat, separator="   "),
    "decimal commas": text(value=lambda v: str(v).replace(".", ","), separator=";"),
    "german thousands": text(value=german, separator=";"),
    "quoted thousands": text(value=lambda v: f'"{v:,.2f}"'),
    "units in cells": text(value=lambda v: f"{v} W"),
    "padded": text(separator=" ,  ", header=(" TIME", "power ")),
    "trailing delimiter": text().replace("\n", ",\n"),
    "title": "Logger 7, roof\nExported 2024-02-01\n\n" + text(),
    "separator hint": "sep=;\n" + text(separator=";"),
    "unit row": LINES[0] + "local,W\n" + "".join(LINES[1:]),
    "unit row without a time": LINES[0] + ",W\n" + "".join(LINES[1:]),
    "wide digits": text(value=lambda v: str(v).translate({c: c + 0xFEE0 for c in range(46, 58)})),
    "no header": text(header=None),
    "footer": text() + "\nTotal,12345\nEnd of report\n",
    "bare total": text() + ",12345\n",
    "empty rows": text().replace("0\n", "0\n\n,\n"),
    "repeated header": "".join(LINES[:100] + LINES[:1] + LINES[100:]),
    "repeated rows": "".join(LINES[:100] + LINES[95:]),
    "newest first": "".join(LINES[:1] + LINES[:0:-1]),
    "swapped blocks": "".join(LINES[:1] + LINES[200:] + LINES[1:200]),
    "row numbers": "".join(f"{i - 1 if i else ''},{line}" for i, line in enumerate(LINES)),
    **{
        form: stamped(form)
        for form in (
            *("%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d.%m.%Y %H:%M:%S", "%d.%m.%y %H.%M"),
            *("%Y-%m-%dT%H:%M:%S.000Z", "%Y%m%d%H%M", "%Y%m%d:%H%M", "%y-%m-%d %H:%M"),
            *("%d-%b-%Y %H:%M", '"%B %d, %Y %H:%M"', "%a %b %d %H:%M:%S %Y", "%Y-%m-%d %H:%M MST"),
        )
    },
    "date and clock": stamped("%Y-%m-%d,%H:%M", "Date,Time"),
    "clock and date": stamped("%H:%M,%m/%d/%Y", "Clock,Day"),
    "date and hhmm": stamped("%Y%m%d,%H%M", "Date,Time"),
    "parts": stamped("%Y,%m,%d,%H,%M", "Year,Month,Day,Hour,Minute"),
    "clock only": stamped("%H:%M"),
    "unix": text(lambda t: str(int(t.replace(tzinfo=dt.UTC).timestamp()))),
    "unix ms": text(lambda t: str(int(t.replace(tzinfo=dt.UTC).timestamp()) * 1000)),
    "spreadsheet days": text(lambda t: f"{(t - dt.datetime(1899, 12, 30)) / dt.timedelta(1):.8f}"),
}


@pytest.mark.parametrize("name", SAVED)
def test_text_however_saved(read, name):
    trace = read(SAVED[name])
    assert_same(trace)
    assert trace.account["step"] == "600 s"


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-16"])
@pytest.mark.parametrize("name", ["Énergie W/m²", "Power (µW)", "ÖÖ", "Stärke"])
def test_western_names(read, encoding, name):
    trace = read(text(header=("Time", name)).encode(encoding), column=name)
    assert_same(trace)
    assert trace.account["value column"] == name


@pytest.mark.parametrize(("encoding", "name"), [("cp1251", "Мощность"), ("cp932", "発電量")])
def test_other_code_pages_give_their_numbers_and_need_naming_for_their_names(read, encoding, name):
    saved = text(header=("Time", name)).encode(encoding)
    assert_same(read(saved))
    with pytest.raises(hl.HarvestlabError, match=r"set arrival\.encoding"):
        read(saved, column=name)
    assert read(saved, column=name.upper(), encoding=encoding).account["value column"] == name


@pytest.mark.parametrize("header", ["Power\n", "Roof logger\nPower\n"])
@pytest.mark.parametrize("mark", ".,")
def test_one_column_without_time(read, header, mark):
    assert_same(read(header + "\n".join(str(v).replace(".", mark) for v in VALUES)), starts=(0,))


@pytest.mark.parametrize("kind", ["xlsx", "parquet", "zoned parquet"])
def test_binary_formats(tmp_path, kind):
    frame, path = pd.DataFrame({"Time": TIMES, "Power": VALUES}), tmp_path / "data.bin"
    if kind == "xlsx":
        with pd.ExcelWriter(path.with_suffix(".xlsx")) as book:
            pd.DataFrame({"Notes": ["roof", "2024"]}).to_excel(book, sheet_name="About")
            frame.to_excel(book, sheet_name="Data", startrow=2, startcol=1, index=False)
        path = path.with_suffix(".xlsx")
    else:
        frame = frame.set_index("Time")
        (frame.tz_localize("Asia/Tokyo") if "zoned" in kind else frame).to_parquet(path)
    assert_same(hl.read_trace(path))


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M", "%Y-%m-%d %H:%M%z", "%Y-%m-%d %H:%M %Z"])
@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("Europe/Berlin", "2024-03-30"),
        ("Europe/Berlin", "2024-10-26"),
        ("America/Denver", "2024-11-03"),
    ],
)
def test_daylight_saving_makes_no_gap_and_no_repeat(read, zone, day, form):
    first = dt.datetime.fromisoformat(day).replace(tzinfo=dt.UTC)
    times = [(first + STEP * i).astimezone(ZoneInfo(zone)) for i in range(330)]
    assert_same(read(text(lambda t: t.strftime(form), times=times)), starts=(0,))


def test_an_hour_missing_on_an_ordinary_day_is_a_gap(read):
    times = [START + STEP * (i + 6 * (i >= 150)) for i in range(330)]
    assert_same(read(text(times=times)))


def test_a_typical_year_keeps_its_row_order(read):
    hours = pd.date_range("2001-01-25", periods=330, freq="h")
    content = text(
        lambda t: f"{t:%m/%d}/{1999 - 7 * t.month},{t.hour + 1}:00",
        header=("Date,Time", "GHI"),
        times=hours,
    )
    assert_same(read(content), starts=(0,))


def test_codes_become_gaps_and_small_negatives_zero(read):
    cells = {10: "-999", 11: "#DIV/0!", 20: "-0.4", 30: "999", 40: "ERR"}
    values = iter(cells.get(i, str(v)) for i, v in enumerate(VALUES))
    trace = read(text(value=lambda _: next(values)), missing=["ERR"])
    expected = VALUES.copy()
    expected[[20, 30]] = 0, 999
    np.testing.assert_array_equal(trace.readings, np.delete(expected, [10, 11, 40]))
    assert (trace.account["missing values"], trace.account["negative values set to zero"]) == (3, 1)


def test_gap_length_shortest_episode_and_resampling(read):
    assert_same(read(text(), max_gap="3h"), starts=(0,))
    trace = read(text(), min_episode=160, max_loss=0.5)
    np.testing.assert_array_equal(trace.readings, VALUES[150:])
    assert trace.account["slots dropped: episode too short"] == 150
    trace = read(text(), resample="30min", min_episode="10h")
    np.testing.assert_allclose(trace.readings, VALUES.reshape(-1, 3).mean(axis=1))


EARLY = [time - dt.timedelta(days=10) for time in TIMES]
WHOLE = "Power\n" + '"1,234"\n987\n' * 100


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (text(lambda t: f"{t:%d/%m/%Y %H:%M}", times=EARLY), {}, "arrival.date_order=dmy or mdy"),
        (text(value=lambda v: f"{v},{v}", header=("Time", "A,B")), {}, "arrival.column: 'A', 'B'"),
        (text(value=lambda v: f"{v},1", header=("Time", "A,A")), {"column": "A"}, "column=2 or 3"),
        (text(lambda t: f"{t},{t}", header=("Sent,Received", "Power")), {}, "arrival.time_column"),
        (WHOLE, {}, "line 2.*arrival.decimal"),
        (text(), {"column": "Watts"}, "arrival.column='Watts'.*'Power'"),
        (with_line(2, f"{TIMES[0]},oops"), {}, "line 2: 'oops'"),
        (with_line(50, f"{TIMES[48]},12.3.4"), {}, "line 50: '12.3.4'"),
        (with_line(50, f"{TIMES[48]},12,5"), {}, "line 50 has 3 fields"),
        (with_line(50, f"{TIMES[48]},-1500"), {}, "line 50.*arrival.negative"),
        (with_line(50, f'{TIMES[48]},"12'), {}, "line 50.*never closed"),
        (with_line(50, "2024-02-31 10:00,5"), {}, "line 50: '2024-02-31"),
        (with_line(50, f"{TIMES[47]},5"), {}, "lines 49 and 50.*arrival.duplicates"),
        (text(value=lambda v: "0"), {}, "no positive reading"),
        (text(), {"min_episode": 500}, "arrival.min_episode"),
        (text(), {"max_gap": "soon"}, "arrival.max_gap"),
        (text(), {"timezone": "Mars/Base"}, "arrival.timezone"),
        (text(), {"max_rows": 100}, "arrival.max_rows"),
        (text(), {"max_bytes": 100}, "arrival.max_bytes"),
        ("", {}, "no numbers"),
        ("Time,Power\n", {}, "no numbers"),
        (b"PK\x03\x04 broken", {}, "not a readable workbook"),
        (b"PAR1 broken", {}, "not a readable workbook or Parquet"),
    ],
    ids=lambda value: value[-30:] if isinstance(value, str) else "",
)
def test_what_cannot_be_known_is_refused_with_its_cause(read, content, options, message):
    with pytest.raises(InputError, match=f"my log.*{message}"):
        read(content, **options)


def test_the_named_key_settles_each_ambiguity(read):
    assert_same(read(text(lambda t: f"{t:%d/%m/%Y %H:%M}", times=EARLY), date_order="dmy"))
    assert read(WHOLE, decimal="point").readings[0] == 1234
    assert read(WHOLE, decimal="comma").readings[0] == 1.234


@given(st.integers(0, len(text()) - 1), st.binary(max_size=4), st.integers(0, 30))
def test_damage_never_ends_in_a_traceback(tmp_path_factory, at, inserted, removed):
    path, content = tmp_path_factory.mktemp("damaged") / "log.csv", text().encode()
    path.write_bytes(content[:at] + inserted + content[at + removed :])
    try:
        assert np.isin(hl.read_trace(path).readings, VALUES, invert=True).sum() <= 2
    except InputError as error:
        assert "log.csv" in str(error)


@needs_data
@pytest.mark.parametrize(
    ("name", "column", "rows", "negative", "missing"),
    [
        (WIND.name, "Power", 39_195, 59, 0),
        ("2023jun.txt", "Global CM3 (cor) [W/m^2]", 43_200, 7238, 0),
        ("produkt_zehn_min_sd_20200101_20201231_05705.txt", "GS_10", 52_704, 0, 33),
        ("723170TYA.CSV", "GHI (W/m^2)", 8760, 0, 0),
    ],
)
def test_public_traces(name, column, rows, negative, missing):
    account = hl.read_trace(DATA / name, column=column).account
    counted = (account[key] for key in ("rows", "negative values set to zero", "missing values"))
    assert tuple(counted) == (rows, negative, missing)


@needs_data
def test_the_papers_wind_scenario():
    wind = Wind(path=str(WIND), column="Power").read()
    scenario = hl.Scenario(arrival=wind, nmcr=0.2)
    assert (len(wind.episode_starts), len(wind.readings), scenario.capacity) == (126, 24_306, 50)
    found = hl.evaluate(hl.scheme("iid_opt"), scenario, seeds=100)
    assert found.throughput == pytest.approx(1.824, abs=0.005)
