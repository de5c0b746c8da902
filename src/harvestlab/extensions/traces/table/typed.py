"""Tables whose columns have types: Parquet, NumPy and MATLAB files, and objects in memory."""

import io
import json
import struct
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute, parquet

from harvestlab.errors import InputError
from harvestlab.extensions.traces.container import File
from harvestlab.extensions.traces.options import TraceOptions
from harvestlab.extensions.traces.table.base import HEAD_ROWS, LogTable, text_frame, unnamed


def _texts(column: "pd.Series[Any]") -> Any:
    """A duration is given in seconds, and a period by its start."""
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    elif column.dtype.kind == "m":
        column = column.dt.total_seconds()
    elif column.dtype.kind == "b":
        column = column.astype(float)
    try:
        texts = pa.array(column, from_pandas=True).cast(pa.large_string())
    except (pa.ArrowException, OverflowError):  # of mixed kinds, or bytes that are no text
        texts = pa.array(
            [str(cell) for cell in column], pa.large_string(), mask=column.isna().to_numpy()
        )
    return compute.utf8_trim_whitespace(texts.fill_null(""))


class FrameTable(LogTable):
    """A table in a data frame. `read` gives a column in full, where `head` is only the top."""

    row_word = "row"

    def __init__(
        self, head: pd.DataFrame, format: str, read: Callable[[int], "pd.Series[Any]"] | None = None
    ) -> None:
        super().__init__()
        if head.empty:
            raise InputError("it holds no rows")
        self.format = format
        self._read = read or (lambda i: head.iloc[:, i])
        self.names = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in head]
        self.head = [_texts(column[:HEAD_ROWS]).to_pylist() for _, column in head.items()]
        durations = [i for i, dtype in enumerate(head.dtypes) if dtype.kind == "m"]
        for i in durations:
            self.names[i] += " (s)"
        if not any(d.kind == "M" or isinstance(d, pd.PeriodDtype) for d in head.dtypes):
            self.time_columns = [i for i in durations if len(set(self.head[i])) > 1][:1]

    def load(self, columns: Sequence[int]) -> pd.DataFrame:
        texts = {i: _texts(self._read(i)) for i in columns}
        return text_frame(texts, np.arange(1, len(texts[columns[0]]) + 1))


def parquet_table(file: File, options: TraceOptions) -> LogTable:
    with file.open() as stream:
        source = parquet.ParquetFile(stream)
        facts = source.metadata
        size = sum(facts.row_group(i).total_byte_size for i in range(facts.num_row_groups))
        options.check_size(size, facts.num_rows)
        if not facts.num_rows:
            raise InputError("it holds no rows")
        names = [f.name for f in source.schema_arrow if not pa.types.is_nested(f.type)]
        head = next(source.iter_batches(HEAD_ROWS, columns=names))
        fields = dict(zip(head.schema.names, head.schema, strict=True))

    def series(name: str, column: Any) -> "pd.Series[Any]":
        # pandas keeps a period as a count of its own unit, which it notes beside the column.
        unit = (fields[name].metadata or {}).get(b"ARROW:extension:metadata", b"")
        found: pd.Series[Any] = column.to_pandas()
        if b'"freq"' in unit and found.dtype.kind == "i":
            return pd.Series(
                pd.PeriodIndex.from_ordinals(found.array, freq=json.loads(unit)["freq"])
            )
        return found

    def read(i: int) -> "pd.Series[Any]":
        with file.open() as stream:
            return series(names[i], parquet.ParquetFile(stream).read([names[i]]).column(0))

    top = pd.DataFrame({name: series(name, head.column(name)) for name in names})
    return FrameTable(top, "Parquet", read)


def _columns(name: str, values: Any) -> Iterator[tuple[str, Any]]:
    """The named vectors in an array, a matrix, or a structure of those."""
    if isinstance(values, Mapping):
        for key, inner in values.items():
            yield from _columns(f"{name}.{key}" if name else key, inner)
        return
    try:
        array = np.squeeze(values)
    except ValueError:  # ragged
        return
    if array.dtype == object and any(isinstance(x, np.ndarray | list | dict) for x in array.flat):
        return
    if array.dtype.names:
        yield from _columns(name, {field: array[field] for field in array.dtype.names})
    elif array.ndim == 1:
        yield name or unnamed(0), array
    elif array.ndim == 2:
        for i, column in enumerate(array.T if len(array) >= array.shape[1] else array):
            yield f"{name} {i + 1}" if name else unnamed(i), column


def _array_table(values: Any, format: str, options: TraceOptions) -> LogTable:
    """A table of the longest vectors of numbers, or of those as long as the one that is named."""
    columns = dict(_columns("", values))
    if not columns:
        raise InputError("it holds no series: an array should have one or two dimensions")
    longest = max(columns.values(), key=lambda column: (column.dtype.kind in "fiu", len(column)))
    rows = len(columns.get(options.column or "", longest))
    options.check_size(0, rows)
    native = {n: c.astype(c.dtype.newbyteorder("=")) for n, c in columns.items() if len(c) == rows}
    return FrameTable(pd.DataFrame(native), format)


def numpy_table(file: File, options: TraceOptions) -> LogTable:
    with file.open() as stream:
        try:
            loaded = np.load(io.BytesIO(stream.read()), allow_pickle=False)
            values = loaded if isinstance(loaded, np.ndarray) else dict(loaded)
        except (ValueError, MemoryError) as error:
            raise InputError(f"it is not a NumPy file of plain numbers ({error})") from None
    return _array_table(values, "NumPy", options)


def _unpacked_size(stream: IO[bytes]) -> int:
    """The unpacked size of a MAT-file's variables.

    Each begins with a tag that gives its size, compressed or not.
    """
    order = "<" if stream.read(128).endswith(b"IM") else ">"
    size = 0
    while len(tag := stream.read(8)) == 8:
        kind, length = struct.unpack(f"{order}II", tag)
        end = stream.tell() + length
        if kind == 15:
            _, length = struct.unpack(
                f"{order}II", zlib.decompressobj().decompress(stream.read(min(length, 4096)), 8)
            )
        size += length
        stream.seek(end)
    return size


def matlab_table(file: File, options: TraceOptions) -> LogTable:
    from scipy.io import loadmat

    with file.open() as stream:
        try:
            options.check_size(_unpacked_size(stream), 0)
            stream.seek(0)
            variables = loadmat(stream, simplify_cells=True)
        except InputError:
            raise
        except Exception as error:  # SciPy raises many kinds for a damaged file
            raise InputError(f"it is not a readable MATLAB file ({error})") from None
    named = {name: value for name, value in variables.items() if not name.startswith("__")}
    return _array_table(named, "MATLAB", options)


def memory_table(data: Any, options: TraceOptions) -> LogTable:
    """An index of times, or one with a name, counts as a column."""
    if not isinstance(data, pd.Series | pd.DataFrame):
        try:
            values = np.ma.filled(data.astype(float), np.nan) if np.ma.isMaskedArray(data) else data
            return _array_table(values, "array", options)
        except ValueError as error:
            raise InputError(str(error)) from None
    options.check_size(0, len(data))
    frame = data.to_frame(data.name or "value") if isinstance(data, pd.Series) else data
    is_row_number = frame.index.names == [None] and frame.index.dtype.kind in "iu"
    if not is_row_number:
        names = [name or "time" for name in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    table = FrameTable(frame, type(data).__name__)
    if isinstance(data.index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        table.time_columns = [0]
    return table
