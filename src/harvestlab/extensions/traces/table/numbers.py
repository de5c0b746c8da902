"""From a column of text to numbers, with NaN where one is missing."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute

from harvestlab.extensions.traces.faults import complaint
from harvestlab.extensions.traces.options import TraceOptions
from harvestlab.extensions.traces.table.base import MISSING_WORDS
from harvestlab.model.settings import Floats

NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"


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


def _plain(texts: "pd.Series[str]") -> Floats | None:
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
    if is_point and not codes and (values := _plain(texts)) is not None:
        return values
    present = ~texts.str.lower().isin(MISSING_WORDS | codes).to_numpy(bool)
    found = _plain(texts[present]) if is_point else None
    values = np.full(len(texts), np.nan)
    values[present] = (
        _however_written(texts[present], options, delimiter) if found is None else found
    )
    return values
