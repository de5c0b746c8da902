"""Finds the header among the rows above the data, and takes the columns' names from it."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from harvestlab.errors import InputError
from harvestlab.extensions.traces.table import standards
from harvestlab.extensions.traces.table.base import TIME_NAME, plain, unnamed
from harvestlab.extensions.traces.table.rows import Row
from harvestlab.extensions.traces.table.shape import (
    COMMENT,
    DATA,
    Shape,
    count_filled,
    has_data,
    has_units,
    is_comment,
    trimmed,
)


def _uncommented(cells: Sequence[str], shape: Shape) -> list[str]:
    """The names in a header that may be a comment, with a delimiter of its own."""
    marker = COMMENT.match(cells[0])
    if not marker:
        return trimmed(cells)
    names = trimmed([cells[0][marker.end() :], *cells[1:]])
    if names and not names[0] and len(names) > shape.used:
        names = names[1:]
    if len(names) == 1 and shape.used > 1:
        options = (re.split(mark, names[0]) for mark in (r"\s*[,;|\t]\s*", r"\s{2,}", r"\s+"))
        names = next((option for option in options if len(option) == shape.used), names)
    return names


def find_header(rows: Sequence[Row], shape: Shape, wanted: str | None) -> tuple[Row, int] | None:
    """The header among the rows above the data, and the last line of its title and units."""
    above = [i for i, row in enumerate(rows) if shape.is_heading(row.cells)]
    if not above:
        return None
    pure = [i for i in above if not DATA & {*shape.kinds_in(rows[i].cells).values()}]
    first = last = (pure or above)[-1]
    while first - 1 in (pure or above):
        first -= 1
    block = rows[first : last + 1]

    titles = [
        row
        for row, below in itertools.pairwise(block)
        if count_filled(row.cells) > shape.cells and not has_units(below.cells)
    ]

    def merit(row: Row) -> tuple[bool, bool, int, bool, bool]:
        names = {plain(cell) for cell in row.cells} - {""}
        names_a_time = any(map(TIME_NAME.fullmatch, names))
        is_wanted = wanted is not None and plain(wanted) in names
        is_narrow = len(trimmed(row.cells)) <= shape.width + 1
        return is_wanted, is_narrow, min(len(names), shape.cells), names_a_time, row not in titles

    header = max(block if shape.width > 1 else reversed(block), key=merit)
    is_title = len(trimmed(header.cells)) < shape.used - 1
    return None if is_title else (header, rows[last].line)


def _has_row_names(names: Sequence[str], data: Sequence[Row], shape: Shape, delimiter: str) -> bool:
    """Whether a header that is one name short leaves out the first, as R's does."""
    columns = list(zip(*(r.cells for r in data if len(r.cells) == shape.width), strict=True))
    whole = [all(re.fullmatch(r"-?\d{1,15}", cell) for cell in column) for column in columns]
    if delimiter == "," and any(all(pair) for pair in itertools.pairwise(whole[1:])):
        return False  # it may be a decimal comma
    if whole[0]:
        return len(data) > 1 and float(np.median(np.diff(np.array(columns[0], dtype=int)))) == 1
    if shape.kinds.get(0) == shape.kinds.get(1) == "time":  # one name for a date and a clock
        return True
    return shape.kinds.get(0) != "number" and not TIME_NAME.fullmatch(plain(names[0]))


def refuse_header_of_numbers(data: Sequence[Row]) -> None:
    """A first row far outside the others, in its first column and another, is no reading."""
    first, *others = (row.cells for row in data if len(row.cells) == len(data[0].cells))
    strays = []
    for i, (cell, column) in enumerate(zip(first, zip(*others, strict=True), strict=False)):
        try:
            values = np.array([cell, *column], dtype=float)
        except ValueError:
            continue
        low = values[1:].min()
        high = values[1:].max()
        if len(column) >= 20 and not 3 * low - 2 * high <= values[0] <= 3 * high - 2 * low:
            strays.append(i)
    if len(strays) > 1 and (strays[0] == 0 or len(strays) > len(first) / 2):
        raise InputError(
            f"line {data[0].line} is unlike the rows below it: set arrival.header={data[0].line} "
            "if it is a header, or arrival.header=none if it is data"
        )


def column_names(header: Row, data: Sequence[Row], shape: Shape, delimiter: str) -> list[str]:
    names = [" ".join(name.lstrip("\ufeff").split()) for name in _uncommented(header.cells, shape)]
    if names and len(names) == shape.used - 1:
        if _has_row_names(names, data, shape, delimiter):
            names.insert(0, "")
        elif len(names) == 1:  # a title
            names = [""] * shape.width
    return [name or unnamed(i) for i, name in enumerate(names)]


def is_pandas_default_header(cells: Sequence[str]) -> bool:
    """An unnamed index, and columns numbered from 0."""
    return len(cells) > 1 and list(cells) == ["", *map(str, range(len(cells) - 1))]


def header_in_comment(above: Sequence[Row], shape: Shape) -> tuple[Row, int] | None:
    """A header in the comments: the first of the last ones with a word for each column.

    Units may follow it.
    """
    found = None
    for row in reversed(above):
        names = _uncommented(row.cells, shape) if is_comment(row.cells) else []
        is_header = len(names) >= shape.used and len(names) <= shape.width
        if is_header and not has_data(names) and not standards.MODELICA_TABLE.match(names[0]):
            found = row, above[-1].line
        elif found:
            break
    return found
