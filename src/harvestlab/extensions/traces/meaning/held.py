"""Recognises logs that record only changes, so that each reading holds until the next row."""

import re

import numpy as np

from harvestlab.errors import InputError
from harvestlab.extensions.traces.meaning.paces import NEAR, Paces
from harvestlab.extensions.traces.meaning.record import Record
from harvestlab.extensions.traces.options import TraceOptions


def is_held(record: Record, paces: Paces | None, time_name: str, options: TraceOptions) -> bool:
    """Known by a name such as `last_changed`. A log that only looks so is refused."""
    if paces is None or not record.timed:
        return False
    steps = np.diff(record.times)
    kept = paces.kept[:-1]
    on_time = np.mean((steps > kept / NEAR) & (steps < NEAR * kept))
    if on_time > 0.95 and steps.max() <= record.length(options.max_gap, "max_gap"):
        return False
    if np.mean(np.diff(record.values) == 0) > 0.02:  # such a log does not repeat itself
        return False
    if re.search(r"(?i)last.?(changed|updated)", time_name):
        return True
    width = record.width(options.resample)
    if options.resample is not None and steps[steps > width].sum() < 0.05 * steps.sum():
        return False  # every slot has its own samples, so both readings nearly agree
    lacks_repeats = on_time < 0.9 and len(np.unique(record.values)) < len(steps) / 4
    if on_time < 0.5 or lacks_repeats:
        raise InputError(
            "its rows come at uneven times and never repeat a value: set arrival.reading=held if "
            "each holds until the next row, or arrival.reading=rate if they are samples"
        )
    return False
