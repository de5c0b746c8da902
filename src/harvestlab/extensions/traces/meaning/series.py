"""Long tables, in which a column says which sensor a row is from. Sensors are never blended."""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from harvestlab.errors import InputError, listed
from harvestlab.extensions.traces.table.base import (
    DATE,
    MISSING_WORDS,
    QUANTITY,
    LogTable,
    mostly,
    plain,
)
from harvestlab.extensions.traces.time.numeric import parts_named
from harvestlab.extensions.traces.time.stamps import Stamps, Times

Labels = Mapping[str, "pd.Series[str]"]  # columns by name
FILE = "the file name"
SENSOR_NAME = re.compile(
    r"_?(entity|sensor|series|device|channel|station|site|inverter|node|mote|meter|module|panel"
    r"|plant|system|turbine|statistic|metadata|location|tag|topic|variable|parameter|metric"
    r"|measurement|field|serial|source(?=.key))([ _-]?(id|name|key|no\.?|number))?|id|name|key"
)


def label_columns(table: LogTable, taken: Collection[int]) -> list[int]:
    """The columns that might name a sensor: by their own name, or by holding words or few ids."""
    found = []
    taken = {*taken, *parts_named(table.names)}
    for i, (name, cells) in enumerate(zip(table.names, table.head, strict=True)):
        filled = {cell for cell in cells if cell.lower() not in MISSING_WORDS}
        if i in taken or not 0 < len(filled) <= max(len(cells) / 3, 1):
            continue
        is_words = not mostly(cells, QUANTITY) and not mostly(cells, DATE)
        takes_turns = (
            all(map(str.isdecimal, filled)) and np.mean(np.not_equal(cells[1:], cells[:-1])) > 0.9
        )
        if SENSOR_NAME.fullmatch(plain(name)) or is_words or (takes_turns and len(filled) <= 12):
            found.append(i)
    return sorted(found, key=lambda i: not SENSOR_NAME.fullmatch(plain(table.names[i])))[:6]


def _choices(labels: Sequence[str]) -> str:
    return listed(list(map(repr, labels)), 12)


def chosen_rows(labels: Labels, wanted: Sequence[str]) -> NDArray[np.bool_]:
    """The rows that have each of the wanted names, in some column."""
    distinct = {name: column.unique().tolist() for name, column in labels.items()}
    known = [label for own in distinct.values() for label in own]
    if len(wanted) == 1 and plain(wanted[0]) not in map(plain, known):
        wanted = wanted[0].split(",")
    masks = []
    for name in wanted:
        same = [name] if name in known else [x for x in known if plain(x) == plain(name)]
        if not same:
            held = f"it has {_choices(known)}" if known else "no column names a sensor"
            raise InputError(f"arrival.series={name!r} is not in it: {held}")
        column = next(column for column, own in distinct.items() if same[0] in own)
        masks.append((labels[column] == same[0]).to_numpy(bool))
    rows: NDArray[np.bool_] = np.logical_and.reduce(masks)
    return rows


def _overlap(times: Times, codes: NDArray[np.intp]) -> bool:
    """Whether some label shares more than half of its time with another."""
    spans = pd.Series(times).groupby(codes).agg(["min", "max"]).sort_values("min")
    first = spans["min"].to_numpy()
    last = spans["max"].to_numpy()
    shared = np.minimum(np.maximum.accumulate(last)[:-1], last[1:]) - first[1:]
    return bool((shared > np.minimum((last - first)[1:], (last - first)[:-1]) / 2).any())


def _take_turns(times: Times, codes: NDArray[np.intp]) -> bool:
    """Whether the labels alternate, each on a steady clock of its own, as a flag would not."""
    if np.mean(np.diff(codes[np.argsort(times, kind="stable")]) != 0) < 0.2:
        return False
    for code in np.argsort(np.bincount(codes))[-2:]:
        steps = np.diff(np.sort(times[codes == code]))
        usual = np.median(steps) if len(steps) > 10 else 0
        if usual == 0 or np.mean(np.abs(steps - usual) < 0.3 * usual) < 0.85:
            return False
    return True


def _repeat_each_other(times: Times, readings: "pd.Series[str]") -> bool:
    """Whether overlapping files agree where they overlap, as successive exports of one log do."""
    rows = pd.DataFrame({"time": times, "reading": readings.array})
    shared = rows.duplicated("time").sum()
    return bool(shared > 1 and rows.duplicated().sum() > 0.99 * shared)


def refuse_blends(labels: Labels, stamps: Stamps | None, readings: "pd.Series[str]") -> None:
    for name, column in labels.items():
        codes, distinct = pd.factorize(column)
        if not 1 < len(distinct) <= len(column) / 3:
            continue
        if name == FILE:  # without dates, each file is taken to follow the last
            is_dated = stamps is not None and stamps.kind == "dated"
            times = stamps.times if stamps else codes
            is_blend = (
                is_dated and _overlap(times, codes) and not _repeat_each_other(times, readings)
            )
        elif SENSOR_NAME.fullmatch(plain(name)):
            is_blend = stamps is None or _overlap(stamps.times, codes)
        else:
            is_blend = stamps is not None and _take_turns(stamps.times, codes)
        if is_blend:
            where = name if name == FILE else f"column {name!r}"
            raise InputError(
                f"it holds several series, told apart by {where}: pick one with arrival.series "
                f"({_choices(distinct.tolist())})"
            )
