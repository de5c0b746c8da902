"""Finds a text file's delimiter, and cuts blocks of rows into cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute

from harvestlab.errors import InputError

FIRST_BLOCK, BLOCK = 1 << 16, 1 << 21  # characters; the first ones make the sample
LONGEST_LINE, LONGEST_CELL = 1 << 20, 20  # in characters, and in lines
ROW_END = re.compile(r";[; ]*$", re.MULTILINE)  # semicolons that only end a row


class Row(NamedTuple):
    line: int
    cells: list[str]


class Block(NamedTuple):
    lines: NDArray[np.int64]
    offsets: NDArray[np.int64]  # row k has cells[offsets[k]:offsets[k + 1]]
    cells: Any  # an Arrow array of text

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "Block":
        offsets = np.cumsum([0, *(len(row.cells) for row in rows)])
        cells = pa.array([cell for row in rows for cell in row.cells], pa.large_string())
        return cls(np.array([row.line for row in rows], dtype=np.int64), offsets, cells)

    def row(self, k: int) -> Row:
        cells = self.cells[self.offsets[k] : self.offsets[k + 1]].to_pylist()
        return Row(int(self.lines[k]), [cell.strip() for cell in cells])

    def column(self, position: int) -> Any:
        """The cells of one column. A cell is empty where its row is too short."""
        at = self.offsets[:-1] + position
        short = at >= self.offsets[1:]
        if short.any():
            cells = self.cells.take(pa.array(at, mask=short)).fill_null("")
        else:
            cells = self.cells.take(at)
        return compute.utf8_trim_whitespace(cells)


def split(lines: Iterable[str], delimiter: str, first: int = 1) -> Iterator[Row]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    done = 0
    try:
        for cells in reader:
            if reader.line_num > done + LONGEST_CELL:
                raise csv.Error("a quotation mark is never closed")
            yield Row(first + done, cells)
            done = reader.line_num
    except csv.Error as error:
        raise InputError(f"line {first + done}: {error}") from None


def _cut(text: str, delimiter: str, first: int) -> Block:
    """Cut a text into a block of cells, without the empty lines."""
    lines = compute.split_pattern(pa.array([text], pa.large_string()), "\n").values
    if delimiter == " ":
        lines = compute.ascii_trim_whitespace(lines)
    filled = np.flatnonzero(compute.binary_length(lines).to_numpy())
    is_unbroken = len(filled) and filled[-1] == len(filled) - 1
    lines = lines[: len(filled)] if is_unbroken else lines.take(filled)
    if delimiter == " ":
        rows = compute.ascii_split_whitespace(lines)
    else:
        rows = compute.split_pattern(lines, delimiter)
    cells = rows.values
    if '"' in text:
        if not compute.all(compute.match_substring_regex(cells, '^ *"[^"]*" *$|^[^"]*$')).as_py():
            return Block.of([r for r in split(text.split("\n"), delimiter, first) if r.cells])
        cells = compute.utf8_trim(cells, '" ')
    return Block(first + filled, rows.offsets.to_numpy().astype(np.int64), cells)


def text_blocks(file: IO[str], delimiter: str) -> Iterator[Block]:
    first = 1
    size = FIRST_BLOCK
    while text := file.read(size):
        rest = file.readline(LONGEST_LINE)
        if len(rest) == LONGEST_LINE:
            raise InputError(f"line {first + text.count(chr(10))} is too long for a table's row")
        text += rest
        for _ in range(LONGEST_CELL):  # a quoted cell may go on in the next lines
            if '"' not in text or text.count('"') % 2 == 0:
                break
            text += file.readline(LONGEST_LINE)
        if delimiter != ";" and ";" in text:
            text = ROW_END.sub("", text)
        yield _cut(text, delimiter, first)
        first = first + text.count("\n")
        size = min(2 * size, BLOCK)


NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "none": "\x1f"}
ONE_NUMBER = re.compile(r"\s*[-+]?[\d.]+(,\d+([eE][-+]?\d+)?)?\s*")


def delimiter_of(lines: Sequence[str], chosen: str | None) -> str:
    """The first of tab, semicolon, bar, comma and space that splits most lines alike."""
    if chosen is not None:
        if len(delimiter := NAMED_DELIMITERS.get(chosen, chosen)) != 1 or delimiter in '"\r\n':
            raise InputError("arrival.delimiter is one character, or tab, space or none")
        return delimiter
    filled = [line for line in lines if line.strip()]
    body = [line for line in filled if re.search(r"\d", line)]
    body = body[len(body) // 3 :]
    first = next((i for i, line in enumerate(filled) if ONE_NUMBER.fullmatch(line)), 0)
    # One heading over lines like "1,5" is a single column with decimal commas.
    one_heading = first and len(next(split([filled[first - 1]], ",")).cells) == 1
    if one_heading and sum(bool(ONE_NUMBER.fullmatch(line)) for line in body) > len(body) / 2:
        return NAMED_DELIMITERS["none"]
    cut = [ROW_END.sub("", line) for line in body]
    has_inner_semicolon = any(";" in ROW_END.sub("", line) for line in filled)
    if not has_inner_semicolon and not all(map(ONE_NUMBER.fullmatch, cut)):
        body = cut
    for delimiter in "\t;|, ":
        widths = Counter(len(next(split([line], delimiter)).cells) for line in body)
        if sum(count for width, count in widths.items() if width > 1) > len(body) / 2:
            return delimiter
    return NAMED_DELIMITERS["none"]
