"""Judges what the readings measure: by the unit, wherever the file keeps it, or by the name."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pandas as pd

from harvestlab.errors import InputError
from harvestlab.extensions.traces.table.base import LogTable, plain
from harvestlab.extensions.traces.table.names import dimension_named
from harvestlab.extensions.traces.table.units import has_factor, respelt, unit_in, units_named
from harvestlab.extensions.traces.table.weather import unit_by_format
from harvestlab.model.durations import DAY
from harvestlab.model.units import Dimension, decibel_reference, dimension_of

UNIT_COLUMN = r"units?|unit.of.measure(ment)?|uom|einheit"


class Measurand(NamedTuple):
    """What the readings measure."""

    name: str
    unit: str | None  # once decibels are converted
    dimension: Dimension | None
    is_in_decibels: bool = False

    @property
    def is_amount(self) -> bool:
        return self.dimension is not None and self.dimension.is_amount

    @property
    def is_rate(self) -> bool:
        return self.dimension is not None and not self.dimension.is_amount


def _places(table: LogTable, column: int, cells: pd.DataFrame) -> Iterator[tuple[str, str]]:
    """Each text beside the readings that may hold the unit, and where it stands."""
    yield table.names[column], "the column's name"
    for cell in table.below_name(column):
        yield cell, "the row of units"
    for i in cells.columns.to_numpy(int):
        if re.fullmatch(UNIT_COLUMN, plain(table.names[i])):
            yield " ".join(cells[i].unique()[:9]).strip(), f"the column {table.names[i]!r}"
    yield re.sub(r"^[-+−\d.,' ]*([eE][-+]?\d+)?", "", cells[column].iloc[0]), "its cells"


def _legend(table: LogTable, column: int) -> Iterator[tuple[str, str]]:
    """The same in remarks that start with the column's name: "Q = sunlight (in J/cm2)"."""
    start = rf"(?i)\W*{re.escape(table.names[column])}( units?)?(\s*[:=,]|\s)\s*"
    for line in table.remarks():
        match = re.match(start, line)
        if match and not has_factor(rest := line[match.end() :]):
            enclosed = re.findall(r"[(\[](?:in )?([^()\[\]]*)[)\]]", rest)
            for text in [*enclosed, re.split(r"(?:^| )in ", rest)[-1].strip(" .,;")]:
                if [respelt(text)] == units_named(text):  # not a rating such as 5 kW
                    yield text, "the legend"


def _stated(
    table: LogTable, columns: Sequence[int], cells: pd.DataFrame, step: float | None
) -> tuple[str, str] | None:
    """The unit of the product of some columns, and where it was found.

    Two that differ make none.
    """
    if len(columns) == 1 and (unit := unit_by_format(table, columns[0], step)):
        return unit, "the file's format"
    factors = []
    origin = ""
    for column in columns:
        places = list(_places(table, column, cells))
        if any(has_factor(text) for text, _ in places):
            return None
        if not any(
            len(unit) > 1 or unit_in(text) for text, _ in places for unit in units_named(text)
        ):
            places += _legend(table, column)
        found = {unit: where for text, where in places if (unit := unit_in(text, len(columns) > 1))}
        if len(found) != 1:
            return None
        unit, origin = found.popitem()
        factors.append(unit)
    return "*".join(factors), origin


def judged(
    table: LogTable,
    columns: Sequence[int],
    cells: pd.DataFrame,
    step: float | None,
    given: str | None,
    account: dict[str, Any],
) -> Measurand:
    """What the product of some columns measures. `step` is in seconds, and `given` the user's."""
    name = account.get("series") or account["value column"]
    unit, origin = _stated(table, columns, cells, step) or (None, "")
    if given:
        account["unit"] = f"{given}, as given" + (f"; the file says {unit}" if unit else "")
        unit = respelt(given)
    elif unit and unit.endswith("/day") and (step or 0) < DAY:
        return Measurand(name, None, dimension_of(unit.removesuffix("/day")))  # the day's total?
    elif unit:
        account["unit"] = f"{unit}, from {origin}"
    if unit is None:
        texts = [text for text, _ in _places(table, columns[0], cells)][1:]
        hints = [*(text for text in texts if units_named(text)), name]
        if not any(unit.startswith("dB") for hint in hints for unit in units_named(hint)):
            return Measurand(name, None, next(filter(None, map(dimension_named, hints)), None))
        raise InputError(
            f"{name!r} seems to be in decibels, but not plainly: set arrival.unit=dBm if each "
            "number is a level in dBm, or to the unit that it has"
        )
    if unit.startswith("dB"):
        linear = decibel_reference(unit)
        account["unit"] += f"; converted to {linear or 'a ratio of powers'}"
        return Measurand(name, linear, dimension_of(linear or "W"), is_in_decibels=True)
    return Measurand(name, unit, dimension_of(unit) or dimension_named(unit))
