"""From readings to slots: what they measure, their gaps, their length, and the episodes."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from harvestlab.errors import InputError
from harvestlab.extensions.traces.meaning.counters import increments, is_total
from harvestlab.extensions.traces.meaning.gaps import with_zeros
from harvestlab.extensions.traces.meaning.paces import Paces
from harvestlab.extensions.traces.meaning.record import Balance, Record
from harvestlab.extensions.traces.meaning.samples import held, is_held, sampled
from harvestlab.extensions.traces.meaning.units import Measurand
from harvestlab.extensions.traces.options import FEWEST_SLOTS, TraceOptions

MERGED = "in rows that share a time (arrival.duplicates=sum adds them up)"


def _in_steps(
    record: Record, measurand: Measurand, options: TraceOptions, account: dict[str, Any]
) -> tuple[Record, Balance]:
    """The record with one value for each step, and the balance so far."""
    reading = options.reading
    origin = " (recognised; see arrival.reading)" * (not options.reading)
    if reading == "total" or (reading is None and is_total(record, measurand)):
        account["reading"] = f"a running total, differenced{origin}"
        return increments(record, options, account)
    paces = Paces.of(record)
    may_be_held = reading is None and options.gaps is None
    if reading == "held" or (
        may_be_held and is_held(record, paces, account["time column"], options)
    ):
        longest = record.shown(np.diff(record.times).max())
        account["reading"] = f"held until the next row, for {longest} at most{origin}"
        return held(record, options)
    steps, balance = sampled(record, paces, measurand, options, account)
    if steps.is_energy and record.merged_away:
        balance.note_earlier(record.merged_away, MERGED)
    return steps, balance


def _resampled(record: Record, width: int, account: dict[str, Any]) -> Record:
    if width < record.step:
        raise InputError(f"arrival.resample is shorter than the file's step, {account['step']}")
    means = pd.Series(record.values).groupby(record.times // width * width).mean()
    values = np.asarray(means, dtype=float) * (width / record.step if record.is_energy else 1)
    account["resampled"] = (
        f"to {'sums' if record.is_energy else 'means'} over {record.shown(width)}"
    )
    return replace(record, times=means.index.to_numpy(), values=values, step=width)


def _episodes(
    record: Record, options: TraceOptions, account: dict[str, Any]
) -> tuple[Record, NDArray[np.int64]]:
    """The slots in the runs between long gaps that are long enough, and where each run starts."""
    ends = np.flatnonzero(np.diff(record.times) > record.length(options.max_gap, "max_gap")) + 1
    lengths = np.diff([0, *ends, len(record.times)])
    shortest = record.length(options.min_episode or FEWEST_SLOTS, "min_episode") / record.step
    is_dense = lengths.sum() >= max(shortest, np.ptp(record.times) / record.step / 2)
    if lengths.max() < max(shortest, 2) and (options.min_episode or not is_dense):
        advice = "if the recording is simply short"
        if len(ends):
            advice = (
                "if the gaps are outages. If nothing was harvested in them, set arrival.gaps=zero; "
                "if a value holds through them, arrival.reading=held"
            )
        raise InputError(
            f"its longest stretch without a gap has {lengths.max():,} slots, fewer than "
            f"{shortest:g}: lower arrival.min_episode {advice}"
        )
    kept = lengths >= max(shortest if options.min_episode else 0, 2)  # a lone row is no episode
    inside = np.repeat(kept, lengths)
    slots = replace(record, times=record.times[inside], values=record.values[inside])
    starts = np.cumsum(lengths[kept]) - lengths[kept]
    within = np.delete(np.diff(slots.times), starts[1:] - 1)
    account["short gaps closed up"] = int((within > 1.5 * slots.step).sum())
    account["slots dropped: episode too short"] = int(lengths[~kept].sum())
    account["episodes"] = len(starts)
    account["slots"] = len(slots.times)
    return slots, starts


def slots_of(
    record: Record, measurand: Measurand, options: TraceOptions, account: dict[str, Any]
) -> tuple[Record, NDArray[np.int64]]:
    """The slots that are kept, and the slot at which each episode starts."""
    account["step"] = record.shown(record.step) if record.timed else "one row"
    width = record.width(options.resample)
    record, balance = _in_steps(record, measurand, options, account)
    record = with_zeros(record, options, account).present()
    if options.resample is not None:
        balance.note_slots(record := _resampled(record, width, account))
    slots, starts = _episodes(record, options, account)
    balance.note(
        slots.energy, "in short episodes", "arrival.min_episode lower, or arrival.max_gap higher,"
    )
    balance.require_kept(options)
    account.update(balance.lines(record, slots))
    return slots, starts
