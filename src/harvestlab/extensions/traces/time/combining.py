"""One time for each row, from the columns that hold its pieces."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from harvestlab.errors import InputError
from harvestlab.extensions.traces.options import TraceOptions
from harvestlab.extensions.traces.time import numeric
from harvestlab.extensions.traces.time.stamps import (
    COMPACT,
    DAY_US,
    HOUR_US,
    Stamps,
    Times,
    parse_stamps,
)
from harvestlab.model.units import NUMBER


def _is_count(texts: "pd.Series[str]") -> bool:
    first = texts.head(50).tolist()
    is_number = re.fullmatch(f"{NUMBER}|{numeric.GROUPED}", first[0].replace(",", ".").lstrip("'"))
    return bool(is_number) and not all(re.fullmatch(COMPACT, cell) for cell in first)


def _is_clock(texts: "pd.Series[str]", name: str, options: TraceOptions) -> bool:
    """Whether a lone column of numbers is hhmm. A count of that length would pass 59 or 2400."""
    if options.time_unit or numeric.unit_named(name) not in (None, "h") or len(texts) <= 60:
        return False
    return numeric.is_hhmm(texts.head(5000).tolist())


def _guessed_parts(columns: Sequence["pd.Series[str]"], known: Sequence[str]) -> list[str]:
    """What columns of numbers stand for, by their order, where their names do not say."""
    values = [numeric.as_numbers(column) for column in columns]
    parts = []
    if "date" not in known and not {"day", "doy"} & {*known}:
        if "year" not in known and values and values[0].min() >= 1900:
            parts = ["year"]
            values = values[1:]
        has_months = (
            len(values) > 1
            and values[0].max() <= 12
            and 1 <= values[1].min() <= values[1].max() <= 31
        )
        parts += ["month", "day"] if has_months else ["doy"]
    return [*parts, "hour", "minute", "second"][: len(columns)]


def _with_days(times: Times, new_file: Any) -> Times:
    """Times of day with days added: one passes wherever the clock jumps against its direction."""
    steps = np.diff(times, prepend=times[0])
    direction = -1 if np.sign(steps).sum() < 0 else 1
    wraps = (direction * steps < -2 * HOUR_US) | (new_file & (direction * steps < 0))
    with_days: Times = times + direction * DAY_US * np.cumsum(wraps)
    return with_days


def _fractions(columns: Sequence["pd.Series[str]"], names: Sequence[str]) -> Times | None:
    """The last column, if it holds the parts of a second that the others lack."""
    if len(columns) < 2 or not _is_count(columns[-1]):
        return None
    is_named = numeric.unit_named(names[-1]) in ("s", "ms", "us", "ns")
    follows_seconds = re.search(r"\d:\d\d:\d\d", columns[-2].iloc[0]) or (
        numeric.unit_named(names[-2]) == "s"
    )
    if not is_named and not follows_seconds:
        return None
    return numeric.parts_of_a_second(numeric.as_numbers(columns[-1]), names[-1])


def parse_times(
    columns: Sequence["pd.Series[str]"],
    names: Sequence[str],
    new_file: Any,
    options: TraceOptions,
    account: dict[str, Any],
) -> Stamps:
    """The time stamps in these columns. `new_file` marks the first row of each file."""
    fractions = _fractions(columns, names)
    if fractions is not None:
        whole = parse_times(columns[:-1], names[:-1], new_file, options, account)
        return whole._replace(times=whole.times + fractions)
    named = numeric.parts_named(names)
    if len(columns) == 1 and _is_clock(columns[0], names[0], options):
        named[0] = "hour"
    if len(columns) == 1 and _is_count(columns[0]) and named.get(0) not in ("doy", "hour"):
        stamps, account["time unit"] = numeric.from_count(columns[0], names[0], options.time_unit)
        return stamps
    unit: str | None = options.time_unit
    parts = {}
    written = []
    unknown = []
    for i, column in enumerate(columns):
        if i in named and (_is_count(column) or column.iloc[0].isalpha()):
            parts[named[i]] = column
        elif _is_count(column):
            unknown.append(column)
            unit = unit or numeric.unit_named(names[i])
        else:
            written.append(parse_stamps(column, options.date_order))
    dates = [stamps for stamps in written if stamps.kind in ("dated", "yearless")]
    clocks = [stamps for stamps in written if stamps.kind not in ("dated", "yearless")]
    guessed = _guessed_parts(unknown, [*parts, *(["date"] if dates else [])])
    parts.update(zip(guessed, unknown, strict=False))

    if not dates and ("doy" in parts or {"month", "day"} <= parts.keys()):
        dates = [numeric.days_from_parts(parts)]
    if not clocks and guessed[-1:] == ["hour"]:
        clocks = [Stamps(numeric.time_of_day(parts["hour"], unit), "clock", is_local=True)]
    elif not clocks and "hour" in parts:
        if (
            len(parts) == 1
            and not dates
            and np.ptp(numeric.as_numbers(parts["hour"])) > 24
            and "m" not in names[0].lower()
            and not _is_clock(parts["hour"], names[0], options)
        ):
            return numeric.from_count(parts["hour"], names[0], options.time_unit or "h")[0]
        clocks = [Stamps(numeric.clock_from_parts(parts), "clock", is_local=True)]
    if len(dates) > 1 or len(clocks) > 1 or not (dates or clocks):
        raise InputError(f"{' + '.join(names)} do not make one time: set arrival.time_column")
    if not clocks:
        return dates[0]
    if not dates:
        clock = clocks[0]
        return (
            clock._replace(times=_with_days(clock.times, new_file))
            if clock.kind == "clock"
            else clock
        )
    date = dates[0]
    clock = clocks[0]
    days = (
        (date.times + date.offset + 2 * HOUR_US) // DAY_US * DAY_US
    )  # a date may carry a dummy midnight
    if (np.abs(date.times + date.offset - days) > 2 * HOUR_US).any():
        raise InputError(f"{' + '.join(names)} give the time of day twice: set arrival.time_column")
    is_local = clock.is_local and date.kind == "dated"
    return Stamps(days + clock.times, date.kind, is_local, clock.offset, clock.is_universal)
