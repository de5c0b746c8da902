"""From readings to slots: what they measure, their gaps, their length, and the episodes."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from harvestlab.errors import InputError
from harvestlab.traces.meaning.balance import Balance
from harvestlab.traces.meaning.counters import increments, is_total
from harvestlab.traces.meaning.gaps import with_zeros
from harvestlab.traces.meaning.held import is_held
from harvestlab.traces.meaning.paces import Paces
from harvestlab.traces.meaning.record import Record
from harvestlab.traces.meaning.samples import held, sampled
from harvestlab.traces.options import TraceOptions


def _in_steps(
    record: Record, options: TraceOptions, account: dict[str, Any]
) -> tuple[Record, Balance]:
    """The record with one value for each step, and the balance so far."""
    reading, origin = options.reading, " (recognised; see arrival.reading)" * (not options.reading)
    name = account.get("series") or account["value column"]
    if reading == "total" or (reading is None and is_total(record, name)):
        account["reading"] = f"a running total, differenced{origin}"
        return increments(record, options, account)
    paces, may_be_held = Paces.of(record), reading is None and options.gaps is None
    if reading == "held" or (
        may_be_held and is_held(record, paces, account["time column"], options)
    ):
        longest = record.shown(np.diff(record.times).max())
        account["reading"] = f"held until the next row, for {longest} at most{origin}"
        return held(record, options)
    return sampled(record, paces, name, options, account)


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
    steps, step = np.diff(record.times), record.step
    max_gap = record.length(options.max_gap, "max_gap")
    shortest = max(record.length(options.min_episode, "min_episode") / step, 2)
    lengths = np.diff([0, *(np.flatnonzero(steps > max_gap) + 1), len(record.times)])
    kept = lengths >= shortest
    if not kept.any():
        advice = "lower that, if the recording is simply short"
        if len(lengths) > 1:
            advice = (
                "if nothing was harvested in the gaps, set arrival.gaps=zero; if a value holds "
                "through them, arrival.reading=held; if they are outages, lower arrival.min_episode"
            )
        raise InputError(
            f"its longest stretch without a gap has {lengths.max():,} slots, and "
            f"arrival.min_episode is {shortest:g}: {advice}"
        )
    inside = np.repeat(kept, lengths)
    within = inside[1:] & (steps <= max_gap)
    account["short gaps closed up"] = int((within & (steps > 1.5 * step)).sum())
    account["slots dropped: episode too short"] = int(lengths[~kept].sum())
    account["episodes"], account["slots"] = int(kept.sum()), int(inside.sum())
    if not kept.all():
        record = replace(record, times=record.times[inside], values=record.values[inside])
    return record, np.cumsum(lengths[kept]) - lengths[kept]


def slots_of(
    record: Record, options: TraceOptions, account: dict[str, Any]
) -> tuple[Record, NDArray[np.int64]]:
    """The slots that are kept, and the slot at which each episode starts."""
    account["step"] = record.shown(record.step) if record.timed else "one row"
    width = record.width(options.resample)
    record, balance = _in_steps(record, options, account)
    record = with_zeros(record, options, account).present()
    if options.resample is not None:
        balance.note_slots(record := _resampled(record, width, account))
    balance.require_kept(options)
    slots, starts = _episodes(record, options, account)
    account.update(balance.lines(record, slots))
    return slots, starts
