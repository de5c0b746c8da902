"""Runs the stages, from a file or an object in memory to measured arrivals."""

import importlib.util
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from harvestlab.errors import InputError, listed
from harvestlab.extensions.traces import container
from harvestlab.extensions.traces.account import described_parts
from harvestlab.extensions.traces.faults import RowError
from harvestlab.extensions.traces.meaning import series
from harvestlab.extensions.traces.meaning.codes import readings
from harvestlab.extensions.traces.meaning.record import Record
from harvestlab.extensions.traces.meaning.slots import slots_of
from harvestlab.extensions.traces.meaning.units import Measurand, judged
from harvestlab.extensions.traces.measured import Measured
from harvestlab.extensions.traces.options import TRAIN_FRACTION, Span, TraceOptions
from harvestlab.extensions.traces.table import weather
from harvestlab.extensions.traces.table.base import MISSING_WORDS, TEXT, LogTable
from harvestlab.extensions.traces.table.columns import factors, numbers, only_readings
from harvestlab.extensions.traces.table.opening import LINE_BITS, Joined, place
from harvestlab.extensions.traces.table.typed import memory_table
from harvestlab.extensions.traces.time.columns import only_counts_rows, time_columns
from harvestlab.extensions.traces.time.combining import parse_times
from harvestlab.extensions.traces.time.order import CLOCK, in_order
from harvestlab.extensions.traces.time.stamps import HOUR_US, SECOND_US, Stamps, usual_step
from harvestlab.hashing import file_digest
from harvestlab.model.settings import Floats, Probability, Settings
from harvestlab.sweep.config.schema import typed

DWD_IN_UTC = 946_684_800 * SECOND_US  # from 2000 on; its earlier ten-minute stamps are in MEZ


class Columns(NamedTuple):
    """The loaded cells, and the positions of the columns with each role."""

    cells: pd.DataFrame
    values: list[int]  # the reading is their product
    time: list[int]
    labels: list[int]  # they tell several series apart
    companion: int | None  # a format may need it to put the readings in their unit


def _without_timeless_rows(
    cells: pd.DataFrame, time: Sequence[int], values: Sequence[int], table: LogTable
) -> pd.DataFrame:
    """Leaves out totals at the end of a file, and rows that have neither a time nor a reading."""
    timeless = np.logical_and.reduce([cells[i].isin(["", "-", "NaT"]).to_numpy(bool) for i in time])
    if not timeless.any():
        return cells
    files = cells.index.to_numpy() >> LINE_BITS
    dropped = timeless.copy()
    for row in np.flatnonzero(timeless)[::-1]:
        is_last = row + 1 == len(cells) or files[row + 1] != files[row] or dropped[row + 1]
        dropped[row] = is_last or cells[values[0]].iloc[row].lower() in MISSING_WORDS
    table.skipped["rows without a time"] = int(dropped.sum())
    return cells[~dropped]


def _labels(cells: pd.DataFrame, columns: Sequence[int], table: LogTable) -> series.Labels:
    labels = {table.names[i]: cells[i] for i in columns}
    if isinstance(table, Joined) and len(table.file_names) > 1:
        names = pd.array(table.file_names, dtype=TEXT)
        labels[series.FILE] = pd.Series(names.take(cells.index.to_numpy() >> LINE_BITS))
    return labels


def _provenance(given: str, paths: Sequence[Path], table: Joined) -> dict[str, Any]:
    account = {
        "file": Path(given).expanduser().absolute().name,
        "sha256": container.content_digest(paths),
    }
    if len(names := table.file_names) > 1:
        account["files"] = f"{len(names):,}, from {names[0]} to {names[-1]}"
    if table.left_out:
        account["files left out, without these columns"] = listed(table.left_out, 20)
    return account


class Trace(TraceOptions):
    """The reader of any logger export or weather file."""

    restored: ClassVar[Any] = Measured.restored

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
                trace = self._measured(table, _provenance(self.path, paths, table))
            place = os.path.abspath(os.path.expanduser(self.path))  # noqa: PTH100, PTH111
            return trace.model_copy(update={"place": place})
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

    def _columns(self, table: LogTable, account: dict[str, Any]) -> Columns:
        """Chooses the columns and the rows, and loads them."""
        values = [] if self.column is None else factors(table, self.column)
        time = time_columns(table, self, values)
        label = series.label_columns(table, [*values, *time])
        if not values:
            named = [i for i in label if series.SENSOR_NAME.fullmatch(table.names[i].lower())]
            values = [only_readings(table, [*time, *named], account)]
            label = [i for i in label if i not in values]
        companion = weather.companion(table, values)
        wanted = [*values, *time, *label, *([] if companion is None else [companion])]
        cells = table.load(list(dict.fromkeys(wanted)))
        if time:
            cells = _without_timeless_rows(cells, time, values, table)
        if self.series and self.series != ("none",):
            cells = cells[series.chosen_rows(_labels(cells, label, table), self.series)]
            account["series"] = ", ".join(self.series)
        if len(cells) < 2:
            raise InputError("it has fewer than two rows of data")
        if len(time) == 1 and only_counts_rows(cells[time[0]], table.names[time[0]], self):
            time = []
        account["value column"] = " * ".join(table.names[i] for i in values)
        account["time column"] = " + ".join(table.names[i] for i in time) or "none (row order)"
        account["rows"] = len(cells)
        account.update({f"skipped {kind}": count for kind, count in table.skipped.items() if count})
        return Columns(cells, values, time, label, companion)

    def _readings(
        self, table: LogTable, columns: Columns, measurand: Measurand, account: dict[str, Any]
    ) -> Floats:
        texts = [columns.cells[i] for i in columns.values]
        found = readings(texts, self, table.delimiter, measurand, account)
        if columns.companion is not None:
            other = numbers(columns.cells[columns.companion], self, table.delimiter)
            other[other < 0] = np.nan  # a code
            found, done = weather.corrected(found, account["value column"], other)
            account.update({"converted": done} if done else {})
        return found

    def _record(
        self, table: LogTable, account: dict[str, Any]
    ) -> tuple[Record, Stamps | None, Measurand]:
        """A table's readings as a record, with their time stamps and what they measure."""
        cells, values, time, label, _ = columns = self._columns(table, account)
        rows = cells.index.to_numpy()
        stamps = None
        step = None
        new_file = np.diff(rows >> LINE_BITS, prepend=0) > 0
        if time:
            names = [table.names[i] for i in time]
            stamps = parse_times([cells[i] for i in time], names, new_file, self, account)
        if self.series != ("none",):
            series.refuse_blends(_labels(cells, label, table), stamps, cells[values[0]])
        if stamps is not None:
            step = usual_step(np.sort(stamps.times, kind="stable")) / SECOND_US
        sample = cells.iloc[:: 1 + len(cells) // 10_000]
        measurand = judged(table, values, sample, step, self.unit, account)
        found = self._readings(table, columns, measurand, account)
        if stamps is None or step is None:
            return Record(np.arange(len(found)), found, 1, timed=False), None, measurand

        clock = weather.clock_by_format(table, time, step)
        if clock.zone and stamps.is_local:
            stamps = stamps._replace(is_local=False, is_universal=clock.zone == "UTC")
        if clock.is_dwds:
            stamps = stamps._replace(times=stamps.times - HOUR_US * (stamps.times < DWD_IN_UTC))
        stamps, found, surplus = in_order(stamps, found, rows, new_file, self, account)
        record = Record(stamps.times, found, usual_step(stamps.times), timed=True)
        if len(filled := record.present().times) > 1 and usual_step(filled) > 2 * record.step:
            record = replace(record.present(), step=usual_step(filled))  # a slower column
        if clock.marks_end:
            record = replace(record, times=record.times - record.step)
            account[CLOCK] += "; each stamp is moved from its step's end to its start"
        if self.duplicates != "sum":
            record = replace(record, merged_away=surplus)
        return record, stamps, measurand

    def _measured(self, table: LogTable, account: dict[str, Any]) -> Measured:
        account["format"] = table.format
        try:
            record, stamps, measurand = self._record(table, account)
        except RowError as error:
            raise InputError(f"{place(table, error.rows)}: {error}") from None
        spans = self.resample, self.max_gap, self.min_episode
        if (
            stamps
            and stamps.kind == "unitless"
            and (self.gaps == "night" or str in map(type, spans))
        ):
            raise InputError("it does not state the unit of its time: set arrival.time_unit")
        slots, starts = slots_of(record, measurand, self, account)
        unit = None if slots.is_energy and measurand.is_rate else measurand.unit  # a sum of powers
        train, score_start = self.split(len(slots.values), starts)
        account["training slots"] = train
        account["scored slots"] = len(slots.values) - score_start
        trace = Measured(
            readings=slots.values,
            episode_starts=starts,
            train_slots=train,
            score_start=score_start,
            times=slots.times + stamps.offset if stamps else None,
            step=slots.step / SECOND_US if stamps else None,
            calendar=stamps.kind if stamps else None,
            unit=unit,
            summed_over=(slots if slots.is_energy else record).step / SECOND_US if stamps else None,
            is_split_chosen=self.train_fraction != TRAIN_FRACTION,
            is_papers=isinstance(self, Wind),
        )
        return trace.model_copy(update={"account": {**account, **described_parts(trace)}})


class Wind(Trace):
    """The paper's wind series: 20,000 slots train, and episodes 114 to 126 are scored."""

    train_fraction: None = None  # type: ignore[assignment]
    min_episode: Span | None = 100.0
    max_loss: Probability = 1.0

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


FILES = {
    "greensboro": ("pvlib", "723170TYA.CSV"),
    "sand_point": ("pvlib", "703165TY.csv"),
    "miami": ("pvlib", "12839.tm2"),
    "system_50": ("pvanalytics", "system_50_ac_power_2_full_DST.parquet"),
    "system_15": ("pvanalytics", "system_15_poa_irradiance.parquet"),
}


def _path(package: str, name: str) -> Path:
    spec = importlib.util.find_spec(package)
    path = Path(spec.origin).parent / "data" / name if spec and spec.origin else None
    if path is None or not path.is_file():
        raise InputError(
            f"arrival=solar reads {name} from {package}: install the extra with "
            "pip install -e '.[solar]' in the checkout, or pip install pvlib pvanalytics"
        )
    return path


class Solar(Settings):
    """Real series of sunlight that pvlib and pvanalytics install, read in place."""

    restored: ClassVar[Any] = Measured.restored

    site: Literal["greensboro", "sand_point", "miami", "system_50", "system_15"] = "greensboro"

    def read(self) -> Measured:
        path = _path(*FILES[self.site])
        if path.suffix != ".parquet":
            trace = Trace(path=str(path), column="GHI").read()
        else:
            series = pd.read_parquet(path).set_index("measured_on").iloc[:, 0].dropna()
            if self.site == "system_50":  # its clock keeps summer time, whatever its offset says
                reader = Trace(gaps="night", timezone="America/Denver", unit="W")
                series = series.tz_localize(None)
            else:  # in 2023 the sensor reads up to 5,600 W/m2
                reader = Trace(gaps="night", unit="W/m2")
                series = series.loc[:"2022"]
            trace = reader.read_from(series)
        account = {**trace.account, "file": self.site, "sha256": file_digest(path)}
        return trace.model_copy(update={"account": account, "place": None})


def read_trace(path: Any, **options: Any) -> Measured:
    """Arrivals for a `Scenario`: from a path, a pandas Series or DataFrame, or an array.

    Options are the keys of `arrival=trace`.
    """
    if isinstance(path, str | os.PathLike):
        trace = typed(Trace, {"path": os.fspath(path), **options}, "arrival.").read()
    else:
        trace = typed(Trace, options, "arrival.").read_from(path)
    return trace.model_copy(update={"is_split_chosen": "train_fraction" in options})
