"""The few lines of a trace's account that say what was assumed or lost."""

from collections.abc import Mapping
from typing import Any

# Left to the report. Any other line is shown, so that a new assumption is never silent.
ROUTINE = (
    *("file", "sha256", "format", "value column", "time column", "rows", "step", "slots"),
    *("training slots", "warm-up slots", "scored slots", "training part", "warm-up part"),
    *("scored part", "energy per unit of the file", "skipped title rows", "clock"),
)


def _is_routine(key: str, value: Any) -> bool:
    key = key.partition(" at ")[0]  # a line may be given for each scenario
    if key in ("energy", "time span"):
        return "%" not in value  # which gives the size of a change
    return key in ROUTINE or value == (1 if key == "episodes" else 0)


def in_brief(account: Mapping[str, Any]) -> list[str]:
    file, rows, column = (account[key] for key in ("file", "rows", "value column"))
    clock = f"; clock: {account['clock']}" if "clock" in account else ""
    lines = [
        f"Read {file}: {rows:,} rows of {column}",
        f"  time: {account['time column']}, in steps of {account['step']}{clock}",
    ]
    for key, value in account.items():
        if not _is_routine(key, value):
            lines.append(f"  {key}: {value:,}" if isinstance(value, int) else f"  {key}: {value}")
    return lines
