"""Finds a column by its name or as the one with the readings, and turns its text into numbers."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute

from harvestlab.errors import InputError
from harvestlab.extensions.traces.faults import complaint
from harvestlab.extensions.traces.options import TraceOptions
from harvestlab.extensions.traces.table.base import (
    DATE,
    MISSING_WORDS,
    QUANTITY,
    UNIT,
    LogTable,
    mostly,
    plain,
)
from harvestlab.extensions.traces.table.weather import ABBREVIATIONS, global_horizontal
from harvestlab.model.settings import Floats
from harvestlab.model.units import NUMBER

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
        hint = "" if choices.isascii() else "; if those are garbled, set arrival.encoding"
        raise InputError(f"{key}={name!r} is none of its columns: {choices}{hint}")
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


def _grouped(mark: str) -> str:
    return rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+"


def _decimal_mark(texts: "pd.Series[str]", delimiter: str) -> str:
    """Whichever of point and comma the column proves to be its decimal mark."""
    marked = {mark: texts[texts.str.contains(mark, regex=False)] for mark in ".,"}
    proven = {}
    for mark, other in (".,", ",."):
        last = marked[mark].str.fullmatch(rf"[^{mark}]*\{mark}[^{other}{mark}]*")
        not_thousands = last & ~marked[mark].str.fullmatch(_grouped(mark))
        millions = marked[other].str.fullmatch(rf"{_grouped(other)}\{other}\d{{3}}")
        proven[mark] = not_thousands.sum() + millions.sum()
    if any(proven.values()):
        return max(proven, key=lambda mark: proven[mark])
    for mark, cells in marked.items():
        # 1,234 beside 987 may be a thousand times larger or smaller.
        doubtful = mark == "," or delimiter == ";"
        unmarked = texts.str.contains("[1-9]").sum() > len(cells)
        if len(cells) and doubtful and unmarked:
            hint = "may hold a decimal or a thousands mark: set arrival.decimal=comma or point"
            raise complaint(cells, [True], hint)
    return "," if len(marked[","]) and delimiter != "," else "."


def plain_numbers(texts: "pd.Series[str]") -> Floats | None:
    """The cells as numbers, if each is finite and is written as a program would write it."""
    try:
        values: Floats = compute.cast(pa.array(texts), pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None
    return values.copy() if np.isfinite(values).all() else None


def _however_written(original: "pd.Series[str]", options: TraceOptions, delimiter: str) -> Floats:
    cells = original if original.str.isascii().all() else original.str.normalize("NFKC")
    cells = cells.str.replace(r"[\s'’]", "", regex=True).str.replace("−", "-")
    unit = cells.iloc[0].lstrip("+-0123456789.,") if len(cells) else ""
    if unit and not re.fullmatch(r"[eE][-+]?\d+", unit) and cells.str.endswith(unit).all():
        cells = cells.str.removesuffix(unit)
    chosen = {"point": ".", "comma": ",", None: None}[options.decimal]
    decimal = chosen or _decimal_mark(cells, delimiter)
    thousands = "," if decimal == "." else "."
    grouped = cells.str.fullmatch(rf"{_grouped(thousands)}(\{decimal}\d*)?")
    stray = cells.str.contains(thousands, regex=False) & ~grouped
    cells = cells.str.replace(thousands, "").str.replace(decimal, ".")
    if (bad := stray | ~cells.str.fullmatch(NUMBER)).any():
        hint = "is not a number like the others; if it marks a gap, add it to arrival.missing"
        raise complaint(original, bad, hint)
    values = np.asarray(cells.astype("float64[pyarrow]"), dtype=float)
    if np.isinf(values).any():
        raise complaint(original, np.isinf(values), "is too large")
    return values


def numbers(texts: "pd.Series[str]", options: TraceOptions, delimiter: str) -> Floats:
    codes = {code.lower() for code in options.missing if isinstance(code, str)}
    # Among semicolons 1.234 may be a thousand, unless some cell shows the point to be decimal.
    proves_point = (
        re.fullmatch(r"-?(\d+\.(\d\d?|\d{4,})|0\.\d+)", cell) for cell in texts.head(1000)
    )
    is_point = options.decimal != "comma" and (delimiter != ";" or any(proves_point))
    if is_point and not codes and (values := plain_numbers(texts)) is not None:
        return values
    present = ~texts.str.lower().isin(MISSING_WORDS | codes).to_numpy(bool)
    found = plain_numbers(texts[present]) if is_point else None
    values = np.full(len(texts), np.nan)
    values[present] = (
        _however_written(texts[present], options, delimiter) if found is None else found
    )
    return values
