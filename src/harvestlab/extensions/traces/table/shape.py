"""What kind of thing a cell or a row is, and the shape that a table's rows share."""

import functools
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harvestlab.errors import InputError
from harvestlab.extensions.traces.table import standards
from harvestlab.extensions.traces.table.base import MISSING_WORDS, QUANTITY, UNIT, plain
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
    return bool(is_marked or standards.MODELICA_TABLE.match(" ".join(cells)))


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
