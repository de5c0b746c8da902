"""Finds the table among a file's titles, comments, unit rows and smaller tables.

Rows without any number cut the sample into runs. The longest run gives the table's shape. The
table starts where rows of that shape first come three together, or after the header above those.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from harvestlab.errors import InputError
from harvestlab.extensions.traces.table import standards
from harvestlab.extensions.traces.table.base import unnamed
from harvestlab.extensions.traces.table.header import (
    column_names,
    find_header,
    header_in_comment,
    is_pandas_default_header,
    refuse_header_of_numbers,
)
from harvestlab.extensions.traces.table.rows import Row
from harvestlab.extensions.traces.table.shape import Shape, has_data, is_comment, kind, signature


@dataclass(frozen=True)
class Layout:
    names: list[str]
    shape: Shape
    first_line: int  # of the data
    above: list[Row]
    time_columns: Sequence[int] = ()


def _longest_run(rows: Sequence[Row]) -> list[Row]:
    """Runs under the same heading count as one."""
    runs: dict[tuple[str, ...], list[Row]] = {}
    heading: tuple[str, ...] = ()
    for row in rows:
        if has_data(row.cells):
            runs.setdefault(heading, []).append(row)
        elif "text" in map(kind, row.cells):
            heading = signature(row.cells)
    if not runs:
        raise InputError("it holds no numbers")
    return max(runs.values(), key=len)


def _start(rows: Sequence[Row], shape: Shape, run: Sequence[Row]) -> int:
    """The index of the first of three like rows, past any small table of the same shape."""
    like = [shape.is_like(row.cells) for row in rows]
    first = rows.index(run[0])
    if first and shape.starts_a_table(rows[first - 1].cells) and sum(like[:first]) < len(run) / 5:
        like[:first] = [False] * first
    if not any(like):
        raise InputError("no row holds only numbers and times where the others do")
    return next((i for i in range(len(rows)) if all(like[i : i + 3])), like.index(True))


def find_layout(
    sample: Sequence[Row], wanted: str | None, header: int | Literal["none"] | None, delimiter: str
) -> Layout:
    """Judge the layout from the first rows, none of which is empty."""
    if header is None and sample and is_pandas_default_header(sample[0].cells):
        header = sample[0].line
    below = header if isinstance(header, int) else 0
    rows = [row for row in sample if row.line > below and not is_comment(row.cells)]
    run = _longest_run(rows[: _end_of_first_table(rows)] if below else rows)
    shape = Shape.of(run)
    start = _start(rows, shape, run)
    while start and len(rows[start - 1].cells) == shape.width and shape.fits(rows[start - 1].cells):
        start -= 1  # rows that lack most readings
    first_line = rows[start].line
    above = [row for row in sample if row.line < first_line]

    heading = None
    if below:
        heading = next(((row, below) for row in above if row.line == below), None)
        if heading is None:
            raise InputError(f"arrival.header={header}: that line is empty")
    elif standard := standards.recognised(above, shape.used):
        return Layout(standard.names, shape, first_line, above, standard.time_columns)
    elif header is None:
        heading = find_header(rows[:start], shape, wanted) or header_in_comment(above, shape)
    if heading is None:
        if header is None:
            refuse_header_of_numbers(rows[start:])
        names = standards.date_parts([row.cells for row in run if len(row.cells) == shape.width])
        names += map(unnamed, range(len(names), shape.width))
        return Layout(names, shape, first_line, above)

    # Rows of units hold no data, even those that are only dashes.
    data = [row for row in rows if row.line > heading[1]]
    if shape.width > 1:
        data = list(itertools.dropwhile(lambda row: not has_data(row.cells), data))
    above = [row for row in sample if row.line < data[0].line]
    return Layout(column_names(heading[0], run, shape, delimiter), shape, data[0].line, above)


def _end_of_first_table(rows: Sequence[Row]) -> int:
    dated = [i for i, row in enumerate(rows) if has_data(row.cells)]
    ends = (i + 1 for i, following in itertools.pairwise(dated) if following > i + 1)
    return next((end for end in ends if "text" in map(kind, rows[end].cells)), len(rows))
