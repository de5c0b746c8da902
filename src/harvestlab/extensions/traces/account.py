"""A trace's account: what its parts are like, and the lines that say what was assumed or lost."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from harvestlab.model.scenario import Scenario

if TYPE_CHECKING:
    from harvestlab.extensions.traces.measured import Measured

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


UNLIKE = 1.5  # the ratio of two parts' means from which it warns


def moment(trace: "Measured", slot: int) -> str:
    if trace.times is None or trace.step is None:
        return f"slot {slot + 1:,}"
    if trace.calendar not in ("dated", "yearless"):
        return f"{(trace.times[slot] - trace.times[0]) / 1e6:,.10g} s"
    stamp = str(trace.times[slot].astype("datetime64[us]")).replace("T", " ")
    end = 10 if trace.step >= 86400 else 16 if trace.step >= 60 else 19
    return stamp[5:end] if trace.calendar == "yearless" else stamp[:end]


def described_parts(trace: "Measured", scenario: Scenario | None = None) -> dict[str, Any]:
    """Lines for the account. In a scenario, each part also has an NMCR and an SNR of its own."""
    parts = {
        "training": slice(0, trace.train_slots),
        "scored": slice(trace.score_start, len(trace.readings)),
    }
    lines = {}
    means = []
    for name, part in parts.items():
        if not len(readings := trace.readings[part]):
            continue
        means.append(float(readings.mean()))
        text = (
            f"{moment(trace, part.start)} to {moment(trace, part.stop - 1)}, mean {means[-1]:.4g}"
        )
        if scenario:
            shares = readings * trace.scale(scenario.nmcr)
            snr = float(np.minimum(shares, 1).mean()) * scenario.capacity
            decibels = 10 * math.log10(snr) if snr else -math.inf
            text += f", NMCR {shares.mean():.3g}, SNR {decibels:.1f} dB"
        lines[f"{name} part"] = text
    if max(means) > UNLIKE * min(means):
        whole = float(trace.readings.mean())
        lines["WARNING"] = (
            f"the parts differ widely: training has {means[0] / whole:.0%} of the trace's mean "
            f"harvest, and the scored part {means[-1] / whole:.0%}. Scores hold for that part, not "
            "at the NMCR and SNR of their label"
        )
    return lines


def account_in(trace: "Measured", scenario: Scenario, is_continual: bool) -> dict[str, Any]:
    """The account of a scenario's trace, with the split that the protocol gave it."""
    is_scaled = scenario.objective.is_long_run  # a node takes the joules as they are
    account = {key: value for key, value in trace.account.items() if key != "WARNING"}
    account["training slots"] = trace.train_slots
    account["scored slots"] = len(trace.readings) - trace.score_start
    account.update(described_parts(trace, scenario if is_scaled else None))
    if is_continual:  # schemes go on learning, so an unlike start does no harm
        account.pop("WARNING", None)
        if not trace.train_slots:
            account.pop("training part", None)
        account = {key.replace("training", "warm-up"): value for key, value in account.items()}
    if not is_scaled:
        return account
    scale = trace.scale(scenario.nmcr) * scenario.capacity
    return {**account, "energy per unit of the file": float(f"{scale:.6g}")}
