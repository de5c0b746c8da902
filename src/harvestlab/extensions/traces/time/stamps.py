"""From a column of written dates and clocks to times, in microseconds.

Arrow reads ISO 8601. Any other stamp is cut into date, clock and zone. Each has few distinct
values, so those are parsed one by one, however they are spelt, and then spread over the rows.
"""

import datetime
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from dateutil import parser
from numpy.typing import NDArray
from pyarrow import compute

from harvestlab.errors import InputError
from harvestlab.extensions.traces.faults import RowError, complaint
from harvestlab.extensions.traces.measured import Calendar

Times = NDArray[np.int64]
SECOND_US = 10**6  # times are whole microseconds
HOUR_US = 3600 * SECOND_US
DAY_US = 86400 * SECOND_US
EPOCH = datetime.date(1970, 1, 1)

_DIGITS = r"\d{1,2}:\d{2}(?::\d{2}(?:[.,]\d+)?)?"
CLOCK = rf"{_DIGITS}(?:\s*[AaPp](?:\.?\s?[Mm]\.?|\b))?"
HALVES = {  # as Windows, and so the software of many loggers, writes them in other languages
    "AM": r"上午|午前|오전|π\.?μ\.?|ÖÖ|ص|ก่อนเที่ยง|SA|(?:vorm|dop|fm|f\.m|ap|de|vm)\.?",
    "PM": r"下午|午後|오후|μ\.?μ\.?|ÖS|م|หลังเที่ยง|CH|(?:nachm|odp|em|e\.m|ip|du|nm)\.?",
}
HALF = "|".join(HALVES.values())
DAY_DIGITS = r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-2]\d|3[01])"
COMPACT = rf"{DAY_DIGITS}(?:[T: _]?([01]\d|2[0-4])(?::?([0-5]\d))?([0-5]\d)?)?(Z|[-+][\d:]+)?"
ZONED_HHMM = r"(?:[01]\d|2[0-4])[0-5]\d ?(?:Z|UTC|GMT)"
_NAMED_DAY = r"\d\d?[- ][A-Za-z]{3,9}|[A-Za-z]{3,9}[- ]\d\d?"
YEARLESS = rf"(\d\d?/\d\d?|\d\d?\.\d\d?\.|\d\d-\d\d|{_NAMED_DAY})([ T]+{CLOCK})?"
# A spreadsheet's day zero, which it puts before a clock.
DUMMY_DATE = r"(?:1899-12-3[01]|190[04]-01-01|12/3[01]/1899|3[01][./]12[./]1899)[ T]"
DURATION = r"\d+ days?,? \d+:\d\d:[\d.]+"
NOT_A_TIME = "is not a time like the others; check arrival.time_column and arrival.date_order"
ZONE_HOURS = {
    **dict.fromkeys(["", "Z", "UTC", "GMT", "WET"], 0),
    **{"BST": 1, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
}
SUMMER_ZONE = r"BST|[WCE]EST|MESZ|\w+DT"


class Stamps(NamedTuple):
    times: Times
    kind: Calendar
    is_local: bool = False  # daylight saving may have shifted them
    offset: int = 0  # adding it gives the place's standard time
    is_universal: bool = False  # they are in UTC


def usual_step(times: Times) -> int:
    steps = np.abs(np.diff(times))
    if not steps.any():
        raise InputError("its time never advances: set arrival.time_column, to none if it has none")
    if steps.min() == steps.max():
        return int(steps[0])
    steps = steps[steps > 0]
    middle = (len(steps) - 1) // 2
    return int(np.partition(steps, middle)[middle])


def across_years(times: Times, is_leap: bool) -> Times:
    """Yearless dates with years added: one passes wherever they jump against their direction."""
    steps = np.diff(times, prepend=times[0])
    direction = -1 if np.sign(steps).sum() < 0 else 1
    passed = np.cumsum(direction * steps < -180 * DAY_US)
    shifted: Times = times + direction * passed * (366 if is_leap else 365) * DAY_US
    return shifted


def _each(texts: "pd.Series[str]", cells: Any, parse: Callable[[str], int]) -> Times:
    codes, distinct = pd.factorize(cells)
    parsed = np.empty(len(distinct), dtype=np.int64)
    for i, text in enumerate(distinct):
        try:
            parsed[i] = parse(text)
        except (ValueError, OverflowError):
            raise complaint(texts, codes == i, NOT_A_TIME) from None
    return parsed[codes]


def _date(text: str, order: str, year: int) -> int:
    """The time at which a date begins. `year` is for a date that has none."""
    short = re.fullmatch(r"(\d\d?)[-/.](\d\d?)\.?", text)
    if short:
        day, month = short.groups() if order == "dmy" else short.groups()[::-1]
        return (datetime.date(year, int(month), int(day)) - EPOCH).days * DAY_US
    numeric = re.fullmatch(r"(\d{1,4})\D{1,2}(\d{1,2})\D{1,2}(\d{1,4})\D?", text)
    if numeric:
        parts = dict(zip("ymd" if len(numeric[1]) > 2 else order, numeric.groups(), strict=True))
        year = int(parts["y"])
        year += 0 if year > 99 else 2000 if year < 69 else 1900
        return (datetime.date(year, int(parts["m"]), int(parts["d"])) - EPOCH).days * DAY_US
    if not re.search("[A-Za-z]{3}", text) or not re.search(r"\d", text):
        raise ValueError(text)
    date = parser.parse(text, default=datetime.datetime(year, 1, 1), yearfirst=order == "ymd")
    return (date.date() - EPOCH).days * DAY_US


def _dates(texts: "pd.Series[str]", cells: "pd.Series[str]", order: str | None, year: int) -> Times:
    dotted = re.fullmatch(r"\d\d?\. ?\d\d?\.( ?\d{4}\.?)?", cells.iloc[0])  # never month first
    orders = ["dmy", "mdy"] if re.fullmatch(YEARLESS, cells.iloc[0]) else ["dmy", "mdy", "ymd"]
    readable = {}
    errors = []
    for candidate in [order] if order else ["dmy"] if dotted else orders:
        try:
            readable[candidate] = _each(texts, cells, partial(_date, order=candidate, year=year))
        except RowError as error:
            errors.append(error)
    if not readable:  # the order that got furthest points at the real fault
        raise max(errors, key=lambda error: error.rows)
    # Taking a two-digit day for the year makes each day a new year.
    years = {o: (np.abs(np.diff(days)) > 360 * DAY_US).sum() for o, days in readable.items()}
    likely = {o: days for o, days in readable.items() if years[o] == min(years.values())}
    first, *others = likely.values()
    if any(not np.array_equal(first - first[0], other - other[0]) for other in others):
        choices = " or ".join(likely)
        raise complaint(
            texts, [True], f"may be day or month first: set arrival.date_order={choices}"
        )
    return first


def _clock(text: str) -> int:
    hour, minute, *second = re.findall(r"\d+(?:[.,]\d+)?", text or "0:00")
    hours = int(hour)
    seconds = float(second[0].replace(",", ".")) if second else 0.0
    half = re.search("[ap]", text.lower())
    if half:
        hours = hours % 12 + 12 * (half[0] == "p")
    if int(hour) > 24 or int(minute) > 59 or seconds >= 61:
        raise ValueError(text)
    return round((hours * 3600 + int(minute) * 60 + seconds) * SECOND_US)


def _zone(text: str) -> int:
    offset = re.fullmatch(r"(?:UTC|GMT)? ?([-+])(\d\d?):?(\d\d)?(?: ?[\[(].*)?", text)
    if offset:
        return int(offset[1] + "1") * (int(offset[2]) * 60 + int(offset[3] or 0)) * 60 * SECOND_US
    if text.upper() not in ZONE_HOURS:
        raise ValueError(text)
    return ZONE_HOURS[text.upper()] * HOUR_US


def _iso(texts: "pd.Series[str]") -> Stamps | None:
    if not re.match(r"\d{4}-\d\d-\d\d", texts.iloc[0]):
        return None
    some = texts.iloc[:: max(len(texts) // 100, 1)]
    zones = {match[1] for text in some if (match := re.search(r":\d\d[\d.]*(Z|[-+][\d:]+)$", text))}
    with suppress(pa.ArrowInvalid, ValueError):
        parsed = compute.cast(pa.array(texts), pa.timestamp("us", "UTC" if zones else None))
        times = parsed.cast(pa.int64()).to_numpy(zero_copy_only=False)
        return Stamps(times, "dated", not zones, min(map(_zone, zones), default=0), bool(zones))
    return None


def _interval_starts(cells: "pd.Series[str]") -> "pd.Series[str]":
    """Cuts "10:00 - 10:15" to its start. In "10:00-05:00" the end varies, or it is an offset."""
    pattern = rf"({CLOCK}(?:Z|\+[\d:]+)?)\s*(?:[-–/]|to)\s*(.*\d:\d\d.*)$"
    ends = {match[2] for cell in cells.head(50) if (match := re.search(pattern, cell))}
    is_interval = len(ends) > 4 or any(len(end) > len("05:00:00") for end in ends)
    return cells.str.replace(pattern, r"\1", regex=True) if is_interval else cells


def _with_am_and_pm(cells: "pd.Series[str]") -> "pd.Series[str]":
    if re.search(r"\d[时時시]", cells.iloc[0]):
        pattern = r"(\d)[时時시] ?(\d\d)[分분] ?(\d\d)[秒초]"
        cells = cells.str.replace(pattern, r"\1:\2:\3", regex=True)
    if re.search(rf"(?:^|[\d\s.])(?:{HALF})(?:\s*{_DIGITS})?$", cells.iloc[0]):
        for half, words in HALVES.items():
            for pattern in (rf"(?:{words})\s*({_DIGITS})$", rf"({_DIGITS})\s*(?:{words})$"):
                cells = cells.str.replace(pattern, rf"\1 {half}", regex=True)
    return cells


def _respelt(cells: "pd.Series[str]") -> "pd.Series[str]":
    """Time stamps as date, clock and zone, in that order and with colons in the clock."""
    if all(re.fullmatch(COMPACT, cell) for cell in cells.head(50)):
        cells = cells.str.replace(rf"^{COMPACT}$", r"\1-\2-\3 \4:\5:\6 \7", regex=True)
        cells = cells.str.replace(" ::", " 00::").str.replace("::", ":00:").str.replace(": ", " ")
    elif re.fullmatch(ZONED_HHMM, cells.iloc[0]):
        cells = cells.str.replace(r"^(\d\d)(\d\d)", r"\1:\2", regex=True)
    elif re.match(rf"{DAY_DIGITS} ", cells.iloc[0]):
        cells = cells.str.replace(rf"^{DAY_DIGITS}", r"\1-\2-\3", regex=True)
    elif re.match(DUMMY_DATE, cells.iloc[0]) and re.match(DUMMY_DATE, cells.iloc[-1]):
        cells = cells.str.replace(rf"^{DUMMY_DATE}", "", regex=True)
    first = cells.iloc[0]
    if re.search(r" \d\d?\.\d\d(\.\d\d)?$", first):  # a clock with points
        cells = cells.str.replace(r" (\d\d?)\.(\d\d)\.(\d\d)$", r" \1:\2:\3", regex=True)
        cells = cells.str.replace(r" (\d\d?)\.(\d\d)$", r" \1:\2", regex=True)
    if re.search(rf"{CLOCK} .*\d{{4}}$", first) and not re.search(r"[-+]\d{4}$", first):
        cells = cells.str.replace(rf"({CLOCK}) (.*\d{{4}})$", r"\2 \1", regex=True)
    if re.search("[\u00a0\u202f']", first + cells.iloc[-1]):
        cells = cells.str.replace("[\u00a0\u202f]", " ", regex=True).str.lstrip("'")
    return _with_am_and_pm(cells)


def parse_stamps(texts: "pd.Series[str]", order: str | None) -> Stamps:
    if re.fullmatch(DURATION, texts.iloc[0]):
        durations = pd.to_timedelta(texts, errors="coerce")
        if durations.isna().any():
            raise complaint(texts, durations.isna(), NOT_A_TIME)
        return Stamps(durations.dt.as_unit("us").to_numpy().view(np.int64), "elapsed")
    cells = _interval_starts(texts)
    if not re.match(DUMMY_DATE, cells.iloc[0]) and (stamps := _iso(cells)):
        return stamps

    pattern = rf"(?s)^(?P<date>.*?)(?:[T\s,_]*(?P<clock>{CLOCK})\s*(?P<zone>.*))?$"
    found = compute.extract_regex(pa.chunked_array(pa.array(_respelt(cells))), pattern).flatten()
    date, clock, zone = (pd.Series(pd.array(part, dtype=texts.dtype)) for part in found)
    times = _each(texts, clock, _clock)
    kind: Calendar = "dated"
    if (date == "").all():
        kind = "clock"
    elif re.fullmatch(YEARLESS, date.iloc[0]):
        leap_day = r"(?i)29\W*(0?2|feb\w*)\.?|(0?2|feb\w*)\W*29"
        is_leap = any(re.fullmatch(leap_day, day) for day in date.unique())
        days = _dates(texts, date, order, 2000 if is_leap else 2001)
        times = across_years(days + times, is_leap)
        kind = "yearless"
    else:
        times += _dates(texts, date, order, 2001)
    if zone.nunique() == 1 and (name := zone.iloc[0].upper()).isalpha():  # known or not
        is_summer = bool(re.fullmatch(SUMMER_ZONE, name))
        return Stamps(
            times, kind, offset=-HOUR_US * is_summer, is_universal=name in ("Z", "UTC", "GMT")
        )
    offsets = _each(texts, zone, _zone)
    is_bare = bool((zone == "").all())
    is_local = is_bare and kind != "yearless"
    return Stamps(times - offsets, kind, is_local, int(offsets.min()), not is_bare)
