"""Settings for reading a trace. Each defaults to what the file itself shows."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from harvestlab.errors import InputError
from harvestlab.model.settings import Count, Number, Positive, Probability, Settings


def _listed(value: Any) -> Any:
    return value if value is None or isinstance(value, list | tuple) else [value]


TOLERATED_LOSS = 0.02  # of a file's energy
TRAIN_FRACTION = 0.8
FEWEST_SLOTS = 100
Span = Positive | str  # a number of steps, or a duration such as "30min"
Text = Annotated[str, Field(coerce_numbers_to_str=True)]


class TraceOptions(Settings):
    path: Text | None = None
    column: Text | None = None  # a name, a position from 1, or a product such as V*I
    time_column: Annotated[tuple[Text, ...] | None, BeforeValidator(_listed)] = None  # or "none"
    time_unit: Literal["ns", "us", "ms", "s", "min", "h", "d"] | None = None  # of a plain number
    series: Annotated[tuple[Text, ...] | None, BeforeValidator(_listed)] = None  # or "none"
    reading: Literal["rate", "energy", "total", "held"] | None = None
    unit: Text | None = None  # of the readings
    gaps: Literal["drop", "zero", "night"] | None = None
    header: Count | Literal["none"] | None = None  # its line
    sheet: Text | None = None
    encoding: Text | None = None
    delimiter: Text | None = None  # one character, or tab, space or none
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    timezone: Text | None = None  # of the place
    missing: Annotated[tuple[Number | str, ...], BeforeValidator(_listed)] = ()  # further codes
    negative: Literal["small", "zero"] = "small"  # which negative readings become zero
    duplicates: Literal["refuse", "first", "mean", "sum"] = "refuse"  # rows with one stamp
    resample: Span | None = None
    max_gap: Span = 3.0  # a longer step starts a new episode
    min_episode: Span | None = None
    max_jump: Positive = 20.0  # the largest true reading or counter's step, over the next
    max_loss: Probability = TOLERATED_LOSS
    train_fraction: Annotated[Number, Field(gt=0, lt=1)] = TRAIN_FRACTION
    max_rows: Count = 20_000_000
    max_bytes: Count = 2**31

    @property
    def max_misfit(self) -> float:
        """Accepting a larger loss is no reason to read the rows less well."""
        return min(self.max_loss, TOLERATED_LOSS)

    def check_size(self, size: int, rows: int) -> None:
        if size > self.max_bytes:
            raise InputError(f"unpacked, it is larger than arrival.max_bytes={self.max_bytes:,}")
        if rows > self.max_rows:
            raise InputError(f"it has more than arrival.max_rows={self.max_rows:,} rows")
