"""Tables that come as rows: text files and workbooks.

The layout is judged on a sample. In the body whole columns are checked at once, and only the few
rows that do not look like data are taken one by one.
"""

import codecs
import datetime
import functools
import io
import itertools
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any

import chardet
import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute
from python_calamine import CalamineWorkbook

from harvestlab.errors import InputError
from harvestlab.extensions.traces.container import File
from harvestlab.extensions.traces.options import TraceOptions
from harvestlab.extensions.traces.table.base import HEAD_ROWS, LogTable, plain, text_frame
from harvestlab.extensions.traces.table.layout import (
    changes_layout,
    find_layout,
    is_comment,
    is_empty,
    signature,
)
from harvestlab.extensions.traces.table.rows import Block, Row, delimiter_of, text_blocks

# A few accented letters fit many code pages alike, so any other must be named.
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
FOOTER_ROWS = 50
BLOCK_ROWS = 50_000


def _rows(blocks: Iterator[Block], first_line: int = 0) -> Iterator[Row]:
    for block in blocks:
        for k in np.flatnonzero(block.lines >= first_line):
            if not is_empty((row := block.row(int(k))).cells):
                yield row


def _require_one_layout(block: Block, rows: NDArray[np.int64], last: Row | None) -> None:
    """Looks where the width of the `rows` changes, once for each kind of change."""
    widths = np.diff(block.offsets)[rows]
    changes = np.flatnonzero(np.diff(widths))
    _, firsts = np.unique([widths[changes], widths[changes + 1]], axis=1, return_index=True)
    pairs = [(block.row(rows[k]), block.row(rows[k + 1])) for k in np.sort(changes[firsts])]
    for before, after in [(last, block.row(rows[0])), *pairs] if last and len(rows) else pairs:
        if len(before.cells) != len(after.cells) and changes_layout(before.cells, after.cells):
            raise InputError(
                f"line {after.line} has {len(after.cells)} fields, unlike the {len(before.cells)} "
                "above it: if the layout changes there, save the two parts as files of their own"
            )


class RowTable(LogTable):
    def __init__(
        self,
        blocks: Callable[[], Iterator[Block]],
        options: TraceOptions,
        format: str,
        delimiter: str = "",
    ) -> None:
        super().__init__()
        self._blocks = blocks
        self.format = format
        self.delimiter = delimiter
        self._below = deque[Row](maxlen=2 * FOOTER_ROWS)  # the last rows that were no data
        self._is_chosen = isinstance(options.header, int)
        sample = []
        count = 0
        for row in _rows(blocks(), options.header if isinstance(options.header, int) else 0):
            sample.append(row)
            count += not is_comment(row.cells)
            if count == HEAD_ROWS or len(sample) == 10 * HEAD_ROWS:
                break
        self._layout = layout = find_layout(sample, options.column, options.header, delimiter)
        self.names = layout.names
        self.time_columns = layout.time_columns
        self._headings = {
            signature(row.cells) for row in layout.above if not layout.shape.fits(row.cells)
        }
        self.skipped["title rows"] = max(len(layout.above) - 1, 0)
        data = [row.cells for row in sample if row.line >= layout.first_line]
        data = [row for row in data if not is_comment(row) and not layout.shape.is_footer(row)]
        self.head = [
            [row[i] if i < len(row) else "" for row in data] for i in range(len(self.names))
        ]

    def _odd_rows(self, block: Block, column: Callable[[int], Any]) -> NDArray[np.int64]:
        """The rows that are too wide, may be comments, or have no digit where data should start."""
        ordinary = np.zeros(len(block.lines), dtype=bool)
        for i in itertools.islice(self._layout.shape.kinds, 3):
            starts = compute.utf8_slice_codeunits(column(i), 0, 1)
            ordinary |= compute.is_in(starts, pa.array(list("0123456789-."))).to_numpy(False)
            if ordinary.all():
                break
        if 0 not in self._layout.shape.kinds or i > 0:
            ordinary &= ~compute.match_substring_regex(column(0), "^[#%/]").to_numpy(False)
        widths = np.diff(block.offsets)
        for i in range(len(self.names), min(widths.max(initial=0), len(self.names) + 3)):
            ordinary &= compute.binary_length(column(i)).to_numpy() == 0
        return np.flatnonzero(~ordinary | (widths > len(self.names) + 3))

    def _end_at(self, heading: Row, rows_before: int) -> None:
        """Another table starts here. It is passed over only if ours is plainly the one."""
        rest = _rows(self._blocks(), heading.line + 1)
        following = list(itertools.islice(rest, FOOTER_ROWS))
        self._below.extend([heading, *following])
        count = len(following) + sum(1 for _ in itertools.islice(rest, min(rows_before, 10**5)))
        goes_on = any(self._layout.shape.is_like(row.cells) for row in following[:5])
        if not self._is_chosen and (goes_on or count > min(rows_before, 10**5)):
            own = self._layout.above[-1].line if self._layout.above else "none"
            raise InputError(
                f"line {heading.line} starts another table: choose one with "
                f"arrival.header={heading.line} or arrival.header={own}"
            )
        self.skipped["rows of a later table"] = count + 1

    def _data_rows(self, block: Block, odd: NDArray[np.int64], before: int) -> tuple[Any, bool]:
        """Which of the block's rows are data, and whether the table ends in it."""
        keep = block.lines >= self._layout.first_line
        width = len(self.names)
        for k in odd[keep[odd]]:
            row = block.row(int(k))
            if is_empty(row.cells) or is_comment(row.cells):
                self.skipped["empty or comment rows"] += 1
                self._below.append(row)
                keep[k] = False
            elif signature(row.cells) in self._headings:
                self.skipped["repeated headers"] += 1
                keep[k] = False
            elif self._layout.shape.starts_a_table(row.cells):
                self._end_at(row, before + int(keep[:k].sum()))
                keep[k:] = False
                return keep, True
            elif any(row.cells[width:]) and not self._layout.shape.is_footer(row.cells):
                raise InputError(
                    f"line {row.line} has {len(row.cells)} fields but the header has {width}; look "
                    "for an unquoted decimal comma, or set arrival.delimiter or arrival.header"
                )
        return keep, False

    def _footer(self, tail: Sequence[Row]) -> int:
        """How many of the last rows are totals and remarks."""
        shape = self._layout.shape
        count = sum(
            1 for _ in itertools.takewhile(lambda r: shape.is_footer(r.cells), reversed(tail))
        )
        if count > FOOTER_ROWS:
            raise InputError(f"line {tail[-count].line} and the lines after it are not data")
        return count

    def below_name(self, column: int) -> list[str]:
        cells = [row.cells[column] for row in self._layout.above if column < len(row.cells)]
        names = list(map(plain, cells))
        name = plain(self.names[column])
        return cells[names.index(name) + 1 :] if name in names else []

    def remarks(self) -> list[str]:
        """Two rows of headings and values, as above NSRDB's header, give "heading: value"."""
        above = [row.cells for row in self._layout.above]
        titles = [cells for cells in above if not set(self.names) <= set(cells)]
        mark = " " if self.delimiter == " " else ", "
        rows = [*titles, *(row.cells for row in self._below)]
        lines = [mark.join(filter(None, cells)) for cells in rows]
        for headings, values in itertools.pairwise(titles):
            if len(headings) == len(values) > 2:
                lines += map("{}: {}".format, headings, values)
        return lines

    def load(self, columns: Sequence[int]) -> pd.DataFrame:
        parts: dict[int, list[Any]] = {i: [] for i in columns}
        lines = []
        tail = deque[Row](maxlen=FOOTER_ROWS + 1)
        count = 0
        for block in self._blocks():
            column = functools.cache(block.column)
            keep, ends = self._data_rows(block, self._odd_rows(block, column), count)
            _require_one_layout(block, np.flatnonzero(keep), tail[-1] if tail else None)
            for i, part in parts.items():
                part.append(column(i) if keep.all() else column(i).filter(keep))
            lines.append(block.lines[keep])
            count += len(lines[-1])
            tail.extend(block.row(int(k)) for k in np.flatnonzero(keep)[-FOOTER_ROWS - 1 :])
            if ends:
                break
        self.skipped["footer rows"] = self._footer(list(tail))
        self._below.extend(list(tail)[len(tail) - self.skipped["footer rows"] :])
        count -= self.skipped["footer rows"]
        whole = {i: pa.chunked_array(part, pa.large_string())[:count] for i, part in parts.items()}
        return text_frame(whole, np.concatenate(lines)[:count])


def text_table(file: File, options: TraceOptions) -> LogTable:
    with file.open() as stream:
        found = chardet.detect(stream.read(1 << 18), include_encodings=ENCODINGS)
    encoding = options.encoding or found["encoding"] or "utf-8"

    @contextmanager
    def opened() -> Iterator[IO[str]]:
        # A byte that does not decode can only spoil a name or a cell, and a spoilt cell is refused.
        with file.open() as stream, io.TextIOWrapper(stream, encoding, errors="replace") as text:
            yield text

    def blocks() -> Iterator[Block]:
        with opened() as text:
            yield from text_blocks(text, delimiter)

    try:
        with opened() as text:
            head = text.read(1 << 20).split("\n")
    except (LookupError, UnicodeError):
        raise InputError(f"it cannot be read with arrival.encoding={encoding}") from None
    if "\0" in "".join(head[:HEAD_ROWS]).rstrip("\0"):
        raise InputError("it is not text, nor any other known format; check arrival.encoding")
    skipped = options.header - 1 if isinstance(options.header, int) else 0
    lines = (line for line in head[skipped : skipped + 10 * HEAD_ROWS] if not is_comment([line]))
    delimiter = delimiter_of(list(itertools.islice(lines, HEAD_ROWS)), options.delimiter)
    return RowTable(
        blocks, options, f"{codecs.lookup(encoding).name.removesuffix('-sig')} text", delimiter
    )


def _cell_text(cell: Any) -> str:
    if isinstance(cell, datetime.datetime):  # workbooks keep times as inexact fractions of a day
        return str(pd.Timestamp(cell).round("10ms"))
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def workbook_table(file: File, options: TraceOptions) -> LogTable:
    with file.open() as stream:
        book = CalamineWorkbook.from_filelike(stream)
    names = [name for name in book.sheet_names if options.sheet in (None, name)]
    sheets = [sheet for name in names if (sheet := book.get_sheet_by_name(name)).height > 1]
    if len(sheets) > 1:  # a sheet of notes is no candidate
        longest = max(sheet.height for sheet in sheets)
        sheets = [sheet for sheet in sheets if sheet.height > min(20, longest / 2)]
    if len(sheets) != 1:
        raise InputError(f"choose a sheet that holds data with arrival.sheet: {book.sheet_names}")
    options.check_size(0, sheets[0].height)

    def blocks() -> Iterator[Block]:
        numbered = enumerate(sheets[0].iter_rows(), 1)
        rows = (Row(line, list(map(_cell_text, cells))) for line, cells in numbered)
        size = HEAD_ROWS
        while block := list(itertools.islice(rows, size)):
            yield Block.of(block)
            size = BLOCK_ROWS

    return RowTable(blocks, options, f"workbook, sheet {sheets[0].name}")
