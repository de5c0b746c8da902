"""Times written as numbers: year, month and day in columns of their own, or one count."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from harvestlab.extensions.traces.faults import RowError, complaint
from harvestlab.extensions.traces.table.base import plain
from harvestlab.extensions.traces.table.columns import plain_numbers
from harvestlab.extensions.traces.time.stamps import (
    NOT_A_TIME,
    SECOND_US,
    Stamps,
    Times,
    across_years,
)
from harvestlab.model.durations import SECONDS, UNIT_NAMES
from harvestlab.model.settings import Floats
from harvestlab.model.units import NUMBER

PARTS = {
    "year": ("year", "yr", "yyyy", "yy", "jahr"),
    "month": ("month", "mo", "mon", "monat"),
    "day": ("day", "dy", "dd", "tag"),
    "doy": (
        *("doy", "yday", "day of year", "day_of_year", "dayofyear", "yearday", "year_day"),
        *("jday", "julian day", "julian_day"),
    ),
    "hour": ("hour", "hr", "hh", "stunde", "hhmm"),
    "minute": ("minute", "mi"),
    "second": ("second", "ss"),
}
AFTER = {
    "year": {"mm": "month"},
    "hour": dict.fromkeys(["mm", "min", "mn"], "minute"),
    "minute": {"sec": "second"},
}
UNITS = {unit: round(SECOND_US * seconds, 3) for unit, seconds in SECONDS.items()}
GROUPED = r"[1-9]\d{0,2}([.,'\s]\d{3})+"
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def parts_named(names: Sequence[str]) -> dict[int, str]:
    """The parts of a date that columns name, by position.

    `mm` is the month after a year, and the minute after an hour.
    """
    found: dict[int, str] = {}
    for i, name in enumerate(map(plain, names)):
        part = next((part for part, spellings in PARTS.items() if name in spellings), None)
        part = part or AFTER.get(found.get(i - 1, ""), {}).get(name)
        if part:
            found[i] = part
    if "year" in found.values() and not {"month", "doy"} & {*found.values()}:
        # Without a month, a day that directly follows the year is the year's.
        days = [i for i, part in found.items() if part == "day" and found.get(i - 1) == "year"]
        found.update(dict.fromkeys(days, "doy"))
    return found


def unit_named(name: str) -> str | None:
    words = re.findall(r"[^\W\d_]+", plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))
    units = (
        u
        for word in reversed(words)
        for u, spelt in UNIT_NAMES.items()
        if re.fullmatch(spelt, word)
    )
    return next(units, None)


def as_numbers(texts: "pd.Series[str]") -> Floats:
    values = plain_numbers(texts)
    if values is None:
        cells = texts.str.replace(",", ".", regex=False).str.lstrip("'+")
        values = cells.where(cells.str.fullmatch(NUMBER), "inf").to_numpy(float)
    if (bad := ~(np.abs(values) < 9e18)).any():
        raise complaint(texts, bad, NOT_A_TIME)
    return values


def counted(texts: "pd.Series[str]") -> Floats:
    """1,000 is a thousand if that makes the count steadier, as it does after 999."""
    some = [cell for cell in texts.iloc[:: max(len(texts) // 200, 1)] if not cell.isdecimal()]
    if not some or not all(re.fullmatch(GROUPED, cell) for cell in some):
        return as_numbers(texts)
    whole = as_numbers(texts.str.replace(r"\D", "", regex=True))
    with suppress(RowError):
        decimal = as_numbers(texts)
        if abs(np.sign(np.diff(decimal)).sum()) >= abs(np.sign(np.diff(whole)).sum()):
            return decimal
    return whole


def from_count(texts: "pd.Series[str]", name: str, unit: str | None) -> tuple[Stamps, str]:
    """Unix time, a spreadsheet's or MATLAB's days, or elapsed time; and how it was taken."""
    values = counted(texts)
    unit = unit or unit_named(name)
    low = values.min()
    size = np.abs(values).max()
    may_be_days = unit == "d" or (
        unit is None and ("dat" in plain(name) or np.ptp(values) < len(values) / 20)
    )
    for origin, kind, (first, last) in (
        (25569, "a spreadsheet's", (2e4, 8e4)),
        (719529, "MATLAB's", (7.1e5, 7.6e5)),
    ):
        if may_be_days and first < low <= size < last:
            seconds = np.round((values - origin) * 86400).astype(np.int64)
            return Stamps(seconds * SECOND_US, "dated", is_local=True), f"{kind} days"
    guess = "ns" if size > 1e17 else "us" if size > 1e14 else "ms" if size > 1e11 else "s"
    scaled = values * UNITS[unit or guess]
    if (bad := np.abs(scaled) > 4e18).any():
        raise complaint(texts, bad, "is too large for a time; check arrival.time_unit")
    times = np.round(scaled).astype(np.int64)
    if 6e8 * SECOND_US < times.min() <= times.max() < 4.2e9 * SECOND_US:
        return Stamps(times, "dated", is_universal=True), f"Unix time in {unit or guess}"
    if unit:
        return Stamps(times, "elapsed"), unit
    return Stamps(times, "unitless"), "unknown, and shown as s (see arrival.time_unit)"


def parts_of_a_second(values: Floats, name: str) -> Times | None:
    """The values as times, in the unit that the name gives. None unless each is under a second."""
    fractions = values * min(UNITS[unit_named(name) or "s"], SECOND_US)
    is_part = 0 <= fractions.min() <= fractions.max() < SECOND_US
    return np.round(fractions).astype(np.int64) if is_part else None


def is_hhmm(cells: Sequence[str]) -> bool:
    """Whether whole numbers advance steadily as a clock does: 958, 959, 1000."""
    if not all(re.fullmatch(r"\d{1,4}", cell) for cell in cells):
        return False
    hours, minutes = np.divmod(np.array(cells, dtype=int), 100)
    steps = np.diff(60 * hours + minutes)
    is_clock = hours.max() <= 24 and minutes.max() < 60 and len(steps) and np.median(steps) > 0
    return bool(is_clock and np.mean(steps == np.median(steps)) > 0.8 and hours.max() > 0)


def time_of_day(texts: "pd.Series[str]", unit: str | None) -> Times:
    """Times of day from hours, HHMM or HHMMSS, unless a `unit` is known."""
    values = as_numbers(texts)
    is_padded = texts.head(50).str.fullmatch(r"0\d{3}").any()
    if unit or (values.max() <= 24 and not is_padded):
        return np.round(values * UNITS[unit or "h"] / 1e3).astype(np.int64) * 1000
    has_seconds = values.max() > 2400
    hours, rest = np.divmod(values if has_seconds else 100 * values, 10_000)
    minutes, seconds = np.divmod(rest, 100)
    if (bad := (hours > 24) | (minutes >= 60) | (seconds >= 60) | (values < 0)).any():
        raise complaint(
            texts, bad, "is no clock such as 0930; set arrival.time_unit if it is a count"
        )
    return np.round((3600 * hours + 60 * minutes + seconds) * SECOND_US).astype(np.int64)


def _within(texts: "pd.Series[str]", low: int, high: int) -> Floats:
    values = as_numbers(texts)
    if (bad := (values < low) | (values >= high + 1)).any():
        raise complaint(texts, bad, NOT_A_TIME)
    return values


def clock_from_parts(parts: Mapping[str, "pd.Series[str]"]) -> Times:
    if "minute" not in parts:
        return time_of_day(parts["hour"], None)
    hours = _within(parts["hour"], 0, 24)
    minutes = _within(parts["minute"], 0, 60)
    if hours.min() >= 1 and (minutes.max() == 60 or (hours == 24).any()):
        # Weather files number the hours from 1 and give the minute at which an interval ends.
        hours = hours - 1
        minutes = minutes if minutes.any() else minutes + 60
    seconds = _within(parts["second"], 0, 60) if "second" in parts else 0
    return np.round((3600 * hours + 60 * minutes + seconds) * SECOND_US).astype(np.int64)


def days_from_parts(parts: Mapping[str, "pd.Series[str]"]) -> Stamps:
    """Dates from month and day, or the day of the year.

    Without a year, a leap day must be there.
    """
    if "month" in parts and "day" in parts:
        month = parts["month"]
        texts = parts["day"]
        if month.iloc[0][:3].lower() in MONTHS:
            number = {name: str(i) for i, name in enumerate(MONTHS, 1)}
            month = month.str[:3].str.lower().replace(number)
        months = _within(month, 1, 12).astype(int)
        days = _within(texts, 1, 31)
        is_leap = ((months == 2) & (days == 29)).any()
        span = 1
    else:
        texts = parts["doy"]
        days = _within(texts, 0, 367)
        months = np.ones(len(days), dtype=int)
        is_leap = days.max() >= 366
        span = 12
    years = np.full(len(days), 2000 if is_leap else 2001)
    if "year" in parts:
        years = _within(parts["year"], 0, 9999).astype(int)
        years += np.select([years < 69, years < 100], [2000, 1900], 0)
    first = (12 * (years - 1970) + months - 1).astype("datetime64[M]")
    start, end = (month.astype("datetime64[D]").astype(np.int64) for month in (first, first + span))
    # The last interval of a year may end at hour 0 of the day after its last.
    if (bad := start + days - 1 >= end + (span == 12)).any():
        raise complaint(texts, bad, NOT_A_TIME)
    times = np.round((start + days - 1) * 86400).astype(np.int64) * SECOND_US
    if "year" in parts:
        return Stamps(times, "dated", is_local=True)
    return Stamps(across_years(times, is_leap), "yearless")
