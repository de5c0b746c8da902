"""Runs the stages, from a file or an object in memory to measured arrivals."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from harvestlab.errors import InputError
from harvestlab.hashing import digest, file_digest
from harvestlab.model.arrivals import Measured
from harvestlab.traces import container
from harvestlab.traces.faults import RowError
from harvestlab.traces.meaning import series
from harvestlab.traces.meaning.codes import readings
from harvestlab.traces.meaning.record import Record
from harvestlab.traces.meaning.slots import slots_of
from harvestlab.traces.meaning.units import stated_unit
from harvestlab.traces.options import TraceOptions
from harvestlab.traces.split import described_parts
from harvestlab.traces.table.base import MISSING_WORDS, TEXT, Table, listed
from harvestlab.traces.table.columns import factors, only_readings
from harvestlab.traces.table.opening import LINE_BITS, Joined, place
from harvestlab.traces.table.typed import memory_table
from harvestlab.traces.time.columns import only_counts_rows, time_columns
from harvestlab.traces.time.combining import parse_times
from harvestlab.traces.time.order import in_order
from harvestlab.traces.time.stamps import SECOND, Stamps, usual_step


def _without_timeless_rows(
    cells: pd.DataFrame, time: Sequence[int], values: Sequence[int], table: Table
) -> pd.DataFrame:
    """Leaves out totals at the end of a file, and rows that have neither a time nor a reading."""
    timeless = np.logical_and.reduce([cells[i].isin(["", "-", "NaT"]).to_numpy(bool) for i in time])
    if not timeless.any():
        return cells
    files, dropped = cells.index.to_numpy() >> LINE_BITS, timeless.copy()
    for row in np.flatnonzero(timeless)[::-1]:
        is_last = row + 1 == len(cells) or files[row + 1] != files[row] or dropped[row + 1]
        dropped[row] = is_last or cells[values[0]].iloc[row].lower() in MISSING_WORDS
    table.skipped["rows without a time"] = int(dropped.sum())
    return cells[~dropped]


def _labels(cells: pd.DataFrame, columns: Sequence[int], table: Table) -> series.Labels:
    labels = {table.names[i]: cells[i] for i in columns}
    if isinstance(table, Joined) and len(table.file_names) > 1:
        names = pd.array(table.file_names, dtype=TEXT)
        labels[series.FILE] = pd.Series(names.take(cells.index.to_numpy() >> LINE_BITS))
    return labels


def _provenance(given: str, paths: Sequence[Path], table: Joined) -> dict[str, Any]:
    hashes = list(map(file_digest, paths))
    account = {
        "file": Path(given).expanduser().absolute().name,
        "sha256": hashes[0] if len(hashes) == 1 else digest(hashes),
    }
    if len(names := table.file_names) > 1:
        account["files"] = f"{len(names):,}, from {names[0]} to {names[-1]}"
    if table.left_out:
        account["files left out, without these columns"] = listed(table.left_out, 20)
    return account


class Trace(TraceOptions):
    """The reader of any logger export or weather file."""

    def missing_path(self) -> str:
        return "arrival=trace needs a file: set arrival.path"

    def split(self, slots: int, starts: NDArray[np.int64]) -> tuple[int, int]:
        """How many slots train, and how many precede the scored ones."""
        train = min(int(self.train_fraction * slots), slots - 1)
        return train, train

    def read(self) -> Measured:
        if not self.path:
            raise InputError(self.missing_path())
        try:
            paths = container.paths_of(self.path)
            with container.files_of(paths, self) as files:
                table = Joined(files, self)
                return self._measured(table, _provenance(self.path, paths, table))
        except container.DAMAGED as error:
            raise InputError(
                f"{self.path}: it is not a readable workbook or archive ({error})"
            ) from None
        except OSError as error:
            raise InputError(f"arrival.path={self.path}: {error.strerror or error}") from None
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None

    def read_from(self, data: Any) -> Measured:
        """A pandas Series or DataFrame, or an array."""
        table = memory_table(data, self)
        return self._measured(table, {"file": table.format})

    def _record(
        self, table: Table, account: dict[str, Any]
    ) -> tuple[Record, Stamps | None, str | None]:
        """A table's readings as a record, with their time stamps and their unit."""
        values = [] if self.column is None else factors(table, self.column)
        time = time_columns(table, self, values, account)
        label = series.label_columns(table, [*values, *time])
        if not values:
            named = [i for i in label if series.SENSOR_NAME.fullmatch(table.names[i].lower())]
            values = [only_readings(table, [*time, *named], account)]
            label = [i for i in label if i not in values]
        cells = table.load(list(dict.fromkeys([*values, *time, *label])))
        if time:
            cells = _without_timeless_rows(cells, time, values, table)
        is_one_series = self.series == ("none",)
        if self.series and not is_one_series:
            cells = cells[series.chosen_rows(_labels(cells, label, table), self.series)]
            account["series"] = ", ".join(self.series)
        if len(cells) < 2:
            raise InputError("it has fewer than two rows of data")
        if len(time) == 1 and only_counts_rows(cells[time[0]], table.names[time[0]], self):
            time = []
        names = [table.names[i] for i in time]
        account["value column"] = " * ".join(table.names[i] for i in values)
        account["time column"] = " + ".join(names) or "none (row order)"
        account["rows"] = len(cells)
        account.update({f"skipped {kind}": count for kind, count in table.skipped.items() if count})

        rows, stamps = cells.index.to_numpy(), None
        new_file = np.diff(rows >> LINE_BITS, prepend=0) > 0
        if time:
            stamps = parse_times([cells[i] for i in time], names, new_file, self, account)
        if not is_one_series:
            labels = _labels(cells, label, table)
            series.refuse_blends(labels, stamps, cells[values[0]])
        found = readings([cells[i] for i in values], self, table.delimiter, account)
        cells = cells.iloc[:: 1 + len(cells) // 10_000]
        record = Record(np.arange(len(found)), found, 1, timed=False)
        if stamps is not None:
            stamps, found = in_order(stamps, found, rows, new_file, self, account)
            record = Record(stamps.times, found, usual_step(stamps.times), timed=True)
        unit, step = self.unit, record.step / SECOND if stamps else None
        if stated := stated_unit(table, values, cells, step):
            account["unit"], unit = "{}, from {}".format(*stated), unit or stated[0]
        if self.unit:
            account["unit"] = f"{unit}, as given" + (
                f"; the file says {stated[0]}" if stated else ""
            )
        return record, stamps, unit

    def _measured(self, table: Table, account: dict[str, Any]) -> Measured:
        account["format"] = table.format
        try:
            record, stamps, unit = self._record(table, account)
        except RowError as error:
            raise InputError(f"{place(table, error.rows)}: {error}") from None
        slots, starts = slots_of(record, self, account)
        train, score_start = self.split(len(slots.values), starts)
        account["training slots"], account["scored slots"] = train, len(slots.values) - score_start
        trace = Measured(
            readings=slots.values,
            episode_starts=starts,
            train_slots=train,
            score_start=score_start,
            times=slots.times + stamps.offset if stamps else None,
            step=slots.step / SECOND if stamps else None,
            calendar=stamps.kind if stamps else None,
            unit=unit,
            summed_over=(slots if slots.is_energy else record).step / SECOND if stamps else None,
        )
        return trace.model_copy(update={"account": {**account, **described_parts(trace)}})


class Wind(Trace):
    """The paper's wind series: 20,000 slots train, and episodes 114 to 126 are scored."""

    train_fraction: None = None  # type: ignore[assignment]

    def missing_path(self) -> str:
        return (
            "arrival=wind needs arrival.path: the 10-minute file of Y. Ding's Wind Time Series "
            "Dataset, published at https://doi.org/10.5281/zenodo.5516539"
        )

    def split(self, slots: int, starts: NDArray[np.int64]) -> tuple[int, int]:
        if len(starts) != 126 or starts[113] < 20_480:
            raise InputError(
                f"it gives {len(starts)} episodes, not the 126 of the paper's wind series: "
                "use arrival=trace for other files or other settings"
            )
        return 20_000, int(starts[113])
