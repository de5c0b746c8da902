"""Decides which columns hold the time."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np
import pandas as pd

from harvestlab.errors import InputError, listed
from harvestlab.extensions.traces.faults import RowError
from harvestlab.extensions.traces.options import TraceOptions
from harvestlab.extensions.traces.table.base import (
    DATE,
    QUANTITY,
    TEXT,
    TIME_NAME,
    LogTable,
    mostly,
    plain,
    unnamed,
)
from harvestlab.extensions.traces.table.columns import ROW_NUMBER, is_row_number, matching, named
from harvestlab.extensions.traces.table.names import dimension_named, says_total
from harvestlab.extensions.traces.time.numeric import (
    counted,
    is_hhmm,
    parts_named,
    parts_of_a_second,
    unit_named,
)
from harvestlab.extensions.traces.time.stamps import (
    CLOCK,
    COMPACT,
    DUMMY_DATE,
    DURATION,
    HALF,
    YEARLESS,
    ZONED_HHMM,
)
from harvestlab.model.settings import Floats
from harvestlab.model.units import NUMBER

_START = r"start|begin|from|\bvon\b|anfang"
_END = r"end|stop|until|\bto\b|_to\b|\bbis\b"
_BARE_CLOCK = rf"({DUMMY_DATE}|({HALF}) ?)?{CLOCK}( ?([-+–A-Z].*|{HALF}))?|{ZONED_HHMM}"
DWD_SOLAR_TIME = "mess_datum_woz"  # beside the same moment in UTC
_SUN = r"sun.?(rise|set)|dawn|dusk"
_DATE = f"{DATE}|{COMPACT}|{YEARLESS}"
_UNIX = r"1\d{9}(\d{3})?([.,]\d+)?"


def _start_of_interval(
    table: LogTable, columns: Sequence[int], unix: Sequence[int], date: Sequence[int] = ()
) -> list[int]:
    """The start, where two columns give an interval. Any other choice is the user's.

    A clock is offered only with its `date`, and Unix time is offered too.
    """
    if len(columns) < 2:
        return list(columns)
    for start, end in (columns, columns[::-1]) if len(columns) == 2 else ():
        by_name = re.search(_START, plain(table.names[start]))
        follow = np.mean(np.equal(table.head[start][1:], table.head[end][:-1]))
        varies = len(set(table.head[start])) > len(table.head[start]) / 30
        if (by_name and re.search(_END, plain(table.names[end]))) or (
            varies and follow > 0.8 and table.head[start] != table.head[end]
        ):
            return [start]
    options = [*([i] for i in unix), *([*date, i] for i in columns)]
    choices = listed([repr(",".join(table.names[i] for i in option)) for option in options], 40)
    raise InputError(f"several columns could be the time: set arrival.time_column ({choices})")


def _unnamed_date(table: LogTable, clock: int, candidates: Sequence[int]) -> list[int]:
    """The day of the year just before a clock, and the year before that, as loggers write them."""

    def is_within(column: int, low: int, high: int) -> bool:
        cells = table.head[column][1:] if column in candidates else [""]
        return all(cell.isdecimal() and low <= int(cell) <= high for cell in cells)

    if not is_within(clock - 1, 1, 366):
        return []
    midnights = (np.diff(np.array(table.head[clock][1:], dtype=int)) < 0).sum()
    if abs(_changes(table.head[clock - 1][1:]) - midnights) > 1:
        return []
    return [clock - 2, clock - 1] if is_within(clock - 2, 1900, 2100) else [clock - 1]


def _changes(cells: Sequence[str]) -> int:
    return sum(a != b for a, b in pairwise(cells))


def _numbers(cells: Sequence[str]) -> Floats | None:
    with suppress(RowError):
        return counted(pd.Series([cell for cell in cells if cell], dtype=TEXT))
    return None


def _written(table: LogTable, candidates: Sequence[int]) -> list[int]:
    """Dates, clocks and their parts; else a count that its name or its size shows to be time."""
    head = table.head
    names = table.names
    varying = [i for i in candidates if len(set(head[i])) > 1]
    durations = [i for i in varying if mostly(head[i], DURATION)]
    if durations:
        return durations[:1]
    clocks = [i for i in varying if mostly(head[i], _BARE_CLOCK)]
    dates = [i for i in candidates if i not in clocks and mostly(head[i], _DATE)]
    unix = [i for i in varying if re.match(_UNIX, head[i][0]) and mostly(head[i], _UNIX)]
    # The time of sunset, say, changes with the date, and not with each row.
    most = max((_changes(head[i]) for i in clocks + unix), default=0)
    clocks = [
        i for i in clocks if _changes(head[i]) > most / 4 and not re.search(_SUN, plain(names[i]))
    ]
    whole = [i for i in dates if i in varying and len(set(head[i])) > len(head[i]) / 2]
    with_clock = [
        i for i in whole if any(re.search(r"\d:\d|\d{10}|\dT\d", cell) for cell in head[i])
    ]
    with_clock = [i for i in with_clock if plain(names[i]) != DWD_SOLAR_TIME] or with_clock
    if with_clock or (whole and not clocks):
        return _start_of_interval(table, with_clock or whole, unix)

    parts = {
        i: part
        for i, part in parts_named(names).items()
        if i in candidates and i not in dates + clocks
    }
    hours = [i for i, part in parts.items() if part in ("hour", "minute", "second")]
    by_name = [i for i in varying if TIME_NAME.fullmatch(plain(names[i])) and i not in dates]
    hhmm = [i for i in varying if i not in parts and is_hhmm(head[i])]
    has_days = {"month", "day"} <= {*parts.values()} or "doy" in parts.values()
    named_unix = [i for i in unix if i in by_name]
    if named_unix and not (dates and clocks) and not has_days:
        return named_unix[:1]
    clock = _start_of_interval(table, clocks, unix, dates[:1])
    # A written clock is surest, then named parts. Numbers such as 1230 may as well be readings.
    stated = clock or hours
    if dates:
        guessed = by_name or hhmm
        return _start_of_interval(table, dates, unix) + (stated or guessed[:1])
    if has_days:
        days = [i for i in parts if i not in hours]
        is_fractional = any("." in cell for i in days for cell in head[i])
        if stated or hhmm or is_fractional or "month" in parts.values() or not by_name:
            return days + (stated or hhmm[:1])
        return days + by_name[:1]
    if not (clock or unix) and hhmm and by_name[:1] in ([], hhmm[:1]) and len(head[hhmm[0]]) > 60:
        return [*_unnamed_date(table, hhmm[0], candidates), hhmm[0]]
    return (clock or by_name or unix)[:1]


def _counts_time(table: LogTable, column: int, unit: str | None) -> bool:
    """Whether a column counts time: it rises, and is no reading.

    Without a unit it must come early and keep a steady pace.
    """
    name = table.names[column]
    values = _numbers(table.head[column])
    if values is None:
        return False
    steps = np.diff(values)
    if (
        (steps > 0).sum() < 3
        or np.mean(steps < 0) > 0.02
        or says_total(name)
        or dimension_named(name)
    ):
        return False
    if unit or unit_named(name):
        return True
    has_header = table.names[-1] != unnamed(len(table.names) - 1)
    if column > 1 or (has_header and re.fullmatch(ROW_NUMBER, plain(name))):
        return False
    return bool(np.mean(np.abs(steps - np.median(steps)) < np.median(steps) / 2) > 0.8)


def _elapsed(table: LogTable, candidates: Sequence[int], unit: str | None) -> list[int]:
    """The column of elapsed time: the first candidate that does not merely count the rows."""
    found = [i for i in candidates if _counts_time(table, i, unit)]
    return sorted(found, key=lambda i: is_row_number(table.head[i], table.names[i]))[:1]


def _fraction(table: LogTable, time: Sequence[int], candidates: Sequence[int]) -> list[int]:
    """A column of less than a second, which rises wherever the rest of the time stands still."""
    stamps = list(zip(*(table.head[i] for i in time), strict=True))
    repeats = np.array([a == b for a, b in pairwise(stamps)])
    for i in candidates if repeats.sum() >= 10 else ():
        values = _numbers(table.head[i])
        name = table.names[i]
        if values is None or len(values) != len(stamps) or parts_of_a_second(values, name) is None:
            continue
        rises = np.diff(values) > 0
        if np.mean(rises == repeats) > 0.95 and (i == max(time) + 1 or unit_named(name)):
            return [i]
    return []


def time_columns(table: LogTable, options: TraceOptions, taken: Collection[int]) -> list[int]:
    """The columns that hold the time. `taken` are those that hold readings."""
    asked = list(options.time_column or ())
    if len(asked) == 1 and not matching(table, asked[0]):
        asked = [name.strip() for name in asked[0].split(",")]
    if [plain(name) for name in asked] == ["none"]:
        return []
    found = [named(table, name, "arrival.time_column") for name in asked] or [*table.time_columns]
    if set(found) & set(taken):
        raise InputError(
            "arrival.column names a column that holds the time: see arrival.time_column"
        )
    free = [i for i in range(len(table.names)) if i not in taken and i not in found]
    if found:
        return found
    found = _written(table, free)
    if found:
        return found + _fraction(table, found, [i for i in free if i not in found])
    if taken or sum(mostly(table.head[i], QUANTITY) for i in free) > 1:
        found = _elapsed(table, free, options.time_unit)
    if options.time_unit and not found:
        raise InputError(
            "arrival.time_unit needs a column that counts time: set arrival.time_column"
        )
    return found


def only_counts_rows(texts: "pd.Series[str]", name: str, options: TraceOptions) -> bool:
    """Whether a column that nothing but its rise marks as time goes up by one throughout."""
    if (
        options.time_column
        or options.time_unit
        or unit_named(name)
        or TIME_NAME.fullmatch(plain(name))
    ):
        return False
    if re.fullmatch(f"{_UNIX}|{COMPACT}", texts.iloc[0]) or not re.fullmatch(NUMBER, texts.iloc[0]):
        return False
    with suppress(RowError):
        return bool((np.diff(counted(texts)) == 1).all())
    return True  # nor is it a time, with words among its numbers
