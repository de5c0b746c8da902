"""Opens each file by its content, whatever its name, and joins like files into one table."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import pandas as pd
import pyarrow as pa
from python_calamine import CalamineError

from harvestlab.errors import InputError
from harvestlab.extensions.traces.container import File
from harvestlab.extensions.traces.options import TraceOptions
from harvestlab.extensions.traces.table.base import LogTable, plain
from harvestlab.extensions.traces.table.text import text_table, workbook_table
from harvestlab.extensions.traces.table.typed import matlab_table, numpy_table, parquet_table
from harvestlab.extensions.traces.table.weather import TMY2_START, tmy2_table

LINE_BITS = 40  # a row's label is its file's number above these bits, and its line in them
FOREIGN = {
    "JSON": rb'(\xef\xbb\xbf)?\s*(\{\s*"|\[\s*([\[{"]|-?[\d.]+\s*,))',
    "HDF5": rb"\x89HDF|MATLAB 7\.3",
    "netCDF": rb"CDF[\x01\x02\x05]",
}


def open_table(file: File, options: TraceOptions) -> LogTable:
    for name, pattern in FOREIGN.items():
        if re.match(pattern, file.start):
            raise InputError(
                f"it is {name}, which is not read directly. Load it in Python and pass a pandas "
                "Series, a DataFrame or an array to harvestlab.read_trace, or save it as CSV"
            )
    if re.match(TMY2_START, file.start):
        return tmy2_table(file)
    try:
        if file.start.startswith(b"PAR1"):
            return parquet_table(file, options)
        if re.match(rb"(?s)\x93NUMPY|PK\x03\x04.{26}[^\0]{1,200}?\.npy", file.start):
            return numpy_table(file, options)
        if file.start.startswith(b"MATLAB 5"):
            return matlab_table(file, options)
        if file.start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return workbook_table(file, options)
    except (CalamineError, pa.ArrowException) as error:
        raise InputError(f"it is not a readable workbook or Parquet file ({error})") from None
    return text_table(file, options)


class Joined(LogTable):
    """The files that have the same columns. Others may lie beside them, if they are small."""

    def __init__(self, files: Sequence[File], options: TraceOptions) -> None:
        super().__init__()
        self._options = options
        self._is_one = len(files) == 1
        groups: dict[tuple[str, ...] | str, list[tuple[File, LogTable | None]]] = {}
        for file in files:
            try:
                with self._naming(file):
                    table = open_table(file, options)
                groups.setdefault(tuple(map(plain, table.names)), []).append((file, table))
            except InputError as error:
                groups[str(error)] = [(file, None)]
        sizes = {key: sum(file.size for file, _ in group) for key, group in groups.items()}
        main, *others = sorted(groups, key=lambda key: -sizes[key])
        if isinstance(main, str):
            raise InputError(main)
        if sum(sizes[key] for key in others) > 0.1 * sizes[main]:
            names = groups[main][0][0].name, groups[others[0]][0][0].name
            fault = (
                others[0]
                if isinstance(others[0], str)
                else "{} and {} have different columns".format(*names)
            )
            raise InputError(
                f"{fault}; arrival.path may be one file, or a pattern such as 'logs/*.csv'"
            )
        self._parts = [(file, table) for file, table in groups[main] if table]
        self.file_names = [file.name for file, _ in self._parts]
        self.left_out = [file.name for key in others for file, _ in groups[key]]
        first = max(self._parts[:3], key=lambda part: part[0].size)[1]
        self.names = first.names
        self.head = first.head
        self.format = first.format
        self.delimiter = first.delimiter
        self.row_word = first.row_word
        self.time_columns = first.time_columns

    @contextmanager
    def _naming(self, file: File) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise error if self._is_one else InputError(f"{file.name}: {error}") from None

    def below_name(self, column: int) -> list[str]:
        return list({cell: 0 for _, table in self._parts for cell in table.below_name(column)})

    def remarks(self) -> list[str]:
        return list({line: 0 for _, table in self._parts for line in table.remarks()})

    def load(self, columns: Sequence[int]) -> pd.DataFrame:
        frames = []
        rows = 0
        for number, (file, table) in enumerate(self._parts):
            with self._naming(file):
                frame = table.load(columns)
            frames.append(frame.set_axis(frame.index + (number << LINE_BITS)) if number else frame)
            self.skipped += table.skipped
            self._options.check_size(0, rows := rows + len(frame))
        return pd.concat(frames) if len(frames) > 1 else frames[0]


def place(table: LogTable, rows: Sequence[int]) -> str:
    """Words for where some rows are, as a message says it."""
    names = table.file_names if isinstance(table, Joined) else []
    found = [divmod(row, 1 << LINE_BITS) for row in rows]
    if len(names) > 1:
        return " and ".join(f"{names[file]}, {table.row_word} {line}" for file, line in found)
    word = table.row_word if len(rows) == 1 else f"{table.row_word}s"
    return f"{word} {' and '.join(str(line) for _, line in found)}"
