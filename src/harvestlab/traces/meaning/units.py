"""Finds the readings' physical unit, wherever the file keeps it."""

import re
from collections.abc import Iterator, Sequence

import pandas as pd

from harvestlab.traces.table.base import Table, plain
from harvestlab.traces.table.standards import unit_by_format
from harvestlab.traces.table.units import unit_in

UNIT_COLUMN = r"units?|unit.of.measure(ment)?|uom|einheit"


def _places(table: Table, column: int, cells: pd.DataFrame) -> Iterator[tuple[str, str]]:
    """Each text that may hold the unit, and where it stands."""
    yield table.names[column], "the column's name"
    for cell in table.below_name(column):
        yield cell, "the row of units"
    for i in cells.columns.to_numpy(int):
        if re.fullmatch(UNIT_COLUMN, plain(table.names[i])):
            yield " ".join(cells[i].unique()[:9]).strip(), f"the column {table.names[i]!r}"
    yield cells[column].iloc[0].lstrip("+-0123456789., "), "its cells"


def stated_unit(
    table: Table, columns: Sequence[int], cells: pd.DataFrame, step: float | None
) -> tuple[str, str] | None:
    """The unit of the product of some columns, and where it was found.

    Two that differ make none.
    """
    if len(columns) == 1 and (unit := unit_by_format(table, columns[0], step)):
        return unit, "the file's format"
    factors, origin = [], ""
    for column in columns:
        places = _places(table, column, cells)
        found = {unit: where for text, where in places if (unit := unit_in(text, len(columns) > 1))}
        if len(found) != 1:
            return None
        unit, origin = found.popitem()
        factors.append(unit)
    return "*".join(factors), origin
