"""Finds the table among a file's titles, comments, unit rows and smaller tables.

Rows without any number cut the sample into runs. The longest run gives the table's shape. The
table starts where rows of that shape first come three together, or after the header above those.
"""

import functools
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from harvestlab.errors import InputError
from harvestlab.extensions.traces.table import weather
from harvestlab.extensions.traces.table.base import (
    MISSING_WORDS,
    QUANTITY,
    TIME_NAME,
    UNIT,
    plain,
    unnamed,
)
from harvestlab.extensions.traces.table.rows import Row

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
# Starts like a number or a date.
_DATUM = re.compile(rf"['(\[]?[-+−]?[.,]?\d|([a-z]+,? )?{_MONTH}\.? +\d|[a-z]+day,? \d|\w{{3}}, \d")
_SUMMARY = re.compile(r"(grand |sub)?(total|sum|summe|average|avg|mean|min|max|count)\b")
COMMENT = re.compile(r"\ufeff?(#+|%+|//)\s*")
DATA = {"number", "time"}


@functools.lru_cache(maxsize=1 << 16)
def kind(cell: str) -> str:
    cell = plain(cell)
    if cell in MISSING_WORDS:
        return "missing"
    if not _DATUM.match(cell) or re.match(r"\d+[:_][a-z]{3}", cell):  # a name, as in 2:Clock
        return "text"
    return "number" if re.fullmatch(QUANTITY, cell) else "time"


def is_empty(cells: Sequence[str]) -> bool:
    return not "".join(cells).strip("\x1a\x00\ufeff \t\xa0")


def is_comment(cells: Sequence[str]) -> bool:
    is_numbered_row = re.fullmatch(r"#\d+", cells[0]) and len(cells) > 1
    is_marked = COMMENT.match(cells[0]) and kind(cells[0]) != "missing" and not is_numbered_row
    return bool(is_marked or weather.MODELICA_TABLE.match(" ".join(cells)))


def has_data(cells: Sequence[str]) -> bool:
    return any(kind(cell) in DATA for cell in cells)


def has_units(cells: Sequence[str]) -> bool:
    return any(re.fullmatch(rf"{UNIT}|[(\[].*", plain(cell)) for cell in cells)


def changes_layout(before: Sequence[str], after: Sequence[str]) -> bool:
    """Whether one of two rows of data has a time where the other has a number."""
    kinds = [list(map(kind, cells)) for cells in (before, after)]
    are_data = all("time" in own and len(own) > 1 for own in kinds)
    return are_data and any({*pair} == DATA for pair in zip(*kinds, strict=False))


def trimmed(cells: Sequence[str]) -> list[str]:
    return list(itertools.dropwhile(lambda cell: not cell, reversed(cells)))[::-1]


def count_filled(cells: Sequence[str]) -> int:
    return len(cells) - cells.count("")


def signature(cells: Sequence[str]) -> tuple[str, ...]:
    """A header's cells in a plain form, by which it is known when it comes again."""
    return tuple(map(plain, trimmed(cells)))


@dataclass(frozen=True)
class Shape:
    width: int  # with any empty cells at the end
    used: int  # without
    cells: int  # that are not empty
    kinds: dict[int, str]  # of the columns that hold numbers or times
    filled: list[int]  # those of them that seldom lack one

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "Shape":
        width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
        body = [row.cells for row in rows if len(row.cells) == width]
        kinds = {}
        filled = []
        for i, column in enumerate(zip(*body, strict=True)):
            count = Counter(map(kind, column))
            data = count["number"] + count["time"]
            if data > count["text"]:
                kinds[i] = "time" if count["time"] > count["number"] else "number"
                if data > len(body) / 2:
                    filled.append(i)
        if not kinds:
            raise InputError("no column holds numbers")
        used, cells = np.median([(len(trimmed(row)), count_filled(row)) for row in body], axis=0)
        return cls(width, int(used), int(cells), kinds, filled)

    def kinds_in(self, cells: Sequence[str]) -> dict[int, str]:
        return {i: kind(cells[i]) if i < len(cells) else "missing" for i in self.kinds}

    def fits(self, cells: Sequence[str]) -> bool:
        """Whether a row has data, and nothing but data where the table does."""
        found = self.kinds_in(cells)
        misfits = [i for i, k in found.items() if (self.kinds[i], k) == ("time", "number")]
        return not misfits and "text" not in found.values() and bool(DATA & {*found.values()})

    def is_like(self, cells: Sequence[str]) -> bool:
        present = sum(i < len(cells) and kind(cells[i]) in DATA for i in self.filled)
        is_narrow_enough = len(trimmed(cells)) <= self.width + 1
        return is_narrow_enough and present >= 0.6 * len(self.filled) and self.fits(cells)

    def is_heading(self, cells: Sequence[str]) -> bool:
        found = self.kinds_in(cells)
        count = Counter(found.values())
        names_a_time = any((self.kinds[i], k) == ("time", "text") for i, k in found.items())
        return names_a_time or count["text"] >= max(count["number"] + count["time"], 1)

    def is_footer(self, cells: Sequence[str]) -> bool:
        is_remark = len(cells) == 1 and self.width > 1
        has_text = "text" in self.kinds_in(cells).values()
        return is_remark or has_text or bool(_SUMMARY.match(plain(cells[0])))

    def starts_a_table(self, cells: Sequence[str]) -> bool:
        """Several distinct names and no data."""
        names = {cell for cell in cells if kind(cell) == "text"}
        return len(names) > 1 and not has_data(cells)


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
        if is_header and not has_data(names) and not weather.MODELICA_TABLE.match(names[0]):
            found = row, above[-1].line
        elif found:
            break
    return found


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
    elif standard := weather.recognised(above, shape.used):
        return Layout(standard.names, shape, first_line, above, standard.time_columns)
    elif header is None:
        heading = find_header(rows[:start], shape, wanted) or header_in_comment(above, shape)
    if heading is None:
        if header is None:
            refuse_header_of_numbers(rows[start:])
        names = weather.date_parts([row.cells for row in run if len(row.cells) == shape.width])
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
