"""Finds a column by its name, and the one that holds the readings."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from harvestlab.errors import InputError
from harvestlab.extensions.traces.table.base import (
    DATE,
    MISSING_WORDS,
    QUANTITY,
    UNIT,
    LogTable,
    mostly,
    plain,
)
from harvestlab.extensions.traces.table.standards import ABBREVIATIONS, global_horizontal

ROW_NUMBER = r"column 1|unnamed.*|_*index.*|id|no\.?|row|record|slot"
_UNIT = re.compile(rf"\s*[(\[{{][^(\[{{]*[)\]}}]$|(\s*[,/]\s*| in |[ _]){UNIT}$")


def _without_unit(name: str) -> str:
    return _UNIT.sub("", plain(name), count=1)


def matching(table: LogTable, name: str) -> list[int]:
    """The columns that a name means.

    It may be exact, in any case, a position, without its unit, or an abbreviation.
    """
    exact = [i for i, known in enumerate(table.names) if known == name]
    loose = [i for i, known in enumerate(table.names) if plain(known) == plain(name)]
    is_position = name.isdecimal() and 1 <= int(name) <= len(table.names)
    bare = [_without_unit(known) for known in table.names]
    spellings = plain(name).replace("_", " "), ABBREVIATIONS.get(plain(name))
    unitless = [i for i, known in enumerate(bare) if known.replace("_", " ") in spellings]
    return exact or loose or ([int(name) - 1] if is_position else unitless)


def named(table: LogTable, name: str, key: str) -> int:
    found = matching(table, name)
    if len(found) > 1:
        positions = " or ".join(str(i + 1) for i in found)
        raise InputError(f"several columns are named {name!r}: set {key}={positions}")
    if not found:
        choices = table.listing(range(len(table.names)))
        raise InputError(f"{key}={name!r} is none of its columns: {choices}")
    return found[0]


def factors(table: LogTable, column: str) -> list[int]:
    """The columns whose product `arrival.column` names; mostly there is one."""
    names = [column] if matching(table, column) else column.split("*")
    return [named(table, name.strip(), "arrival.column") for name in names]


def is_row_number(cells: Sequence[str], name: str) -> bool:
    if not re.fullmatch(ROW_NUMBER, plain(name)) or not all(
        re.fullmatch(r"\d{1,15}", cell) for cell in cells
    ):
        return False
    return bool((np.diff(np.array(cells, dtype=int)) == 1).all())


def only_readings(table: LogTable, taken: Collection[int], account: dict[str, Any]) -> int:
    """The one column of numbers that is left, or a weather file's sunlight."""
    others = [i for i in range(len(table.names)) if i not in taken]
    numeric = []
    for i in others:
        cells = table.head[i]
        # A column that is empty at the top of the file may still be the one that is meant.
        is_blank = all(cell.lower() in MISSING_WORDS for cell in cells)
        is_padding = table.names[i].startswith("column ") and not any(cells)
        if (is_blank and not is_padding) or (mostly(cells, QUANTITY) and not mostly(cells, DATE)):
            numeric.append(i)
    if len(numeric) > 1:
        numeric = [i for i in numeric if not is_row_number(table.head[i], table.names[i])]
    if not others:
        raise InputError("it has no column besides the time")
    if len(numeric) > 1 and (sunlight := global_horizontal(table)) is not None:
        account["weather file"] = "its global horizontal irradiance is taken (see arrival.column)"
        return sunlight
    if len(numeric) != 1:
        choices = table.listing(numeric or others)
        if numeric and (more := len(others) - len(numeric)):
            choices += f"; besides, {more} with text or row numbers"
        raise InputError(f"name the column that holds the energy with arrival.column: {choices}")
    return numeric[0]
