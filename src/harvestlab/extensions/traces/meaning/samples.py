"""Rows that each give a power or their own step's energy, or that hold until the next."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from harvestlab.errors import InputError
from harvestlab.extensions.traces.meaning.paces import NEAR, Paces, spread
from harvestlab.extensions.traces.meaning.record import Balance, Record
from harvestlab.extensions.traces.meaning.units import Measurand
from harvestlab.extensions.traces.options import TraceOptions
from harvestlab.model.settings import Floats


def _taken_for(record: Record, paces: Paces, options: TraceOptions) -> Floats:
    """How long each row would count for, if its slot were the plain mean of its rows."""
    if options.resample is None:
        return np.full(len(record.times), float(record.step))
    width = record.width(options.resample)
    firsts = np.flatnonzero(np.diff(record.times // width, prepend=-np.inf))
    counts = np.diff(firsts, append=len(record.times))
    return np.repeat(np.minimum(np.add.reduceat(paces.spans, firsts), width) / counts, counts)


def _misfit(record: Record, paces: Paces, options: TraceOptions) -> float:
    taken = _taken_for(record, paces, options)
    if not record.is_energy:
        return paces.misfit(record.values * paces.spans, taken)
    as_mean = taken * paces.spans / record.step  # a mean counts each row as one usual step
    return max(paces.misfit(record.values, taken), paces.misfit(record.values, as_mean))


def _is_energy(
    record: Record, paces: Paces | None, measurand: Measurand, options: TraceOptions
) -> bool:
    if options.reading == "energy" or (options.reading is None and measurand.is_amount):
        return True
    if paces is None or measurand.is_rate:
        return False
    if (
        not paces.grows_with_pace(record.values)
        or _misfit(record, paces, options) <= options.max_misfit
    ):
        return False
    if options.reading is None:
        raise InputError(
            f"its rows change their pace, and {measurand.name!r} changes with it: set "
            "arrival.reading=energy if each row is the energy of its own step, or "
            "arrival.reading=rate if it is a power"
        )
    return measurand.is_amount


def sampled(
    record: Record,
    paces: Paces | None,
    measurand: Measurand,
    options: TraceOptions,
    account: dict[str, Any],
) -> tuple[Record, Balance]:
    record = replace(record, is_energy=_is_energy(record, paces, measurand, options))
    if record.is_energy and (options.resample is not None or (paces and paces.in_stretch.any())):
        account["reading"] = "the energy of each row, so rows are summed (see arrival.reading)"
    if paces is None:
        return record, Balance(record.energy, len(record.times) * record.step)
    energies = record.values if record.is_energy else record.values * paces.spans
    balance = Balance(float(np.nansum(energies)), int(np.ptp(record.times) + paces.spans[-1]))
    if _misfit(record, paces, options) <= options.max_misfit:
        balance.note(record.energy, "from uneven rows, each taken as one step")
        return record, balance
    width = paces.slot(record, options)
    account["uneven rows"] = paces.described(record, width)
    record = spread(record, paces.spans, width, options)
    balance.note_slots(record)
    return record, balance


def held(record: Record, options: TraceOptions) -> tuple[Record, Balance]:
    spans = np.diff(record.times, append=record.times[-1] + record.step)
    balance = Balance(float(np.nansum(record.values * spans)), int(spans.sum()))
    record = spread(record, spans, record.width(options.resample), options)
    balance.note_slots(record)
    return record, balance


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
