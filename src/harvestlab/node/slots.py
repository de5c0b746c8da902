"""Cuts a log into a node's own slots, keeping its energy and its time of day."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from harvestlab.errors import InputError
from harvestlab.model.arrivals import Measured
from harvestlab.model.durations import DAY, HOUR, written
from harvestlab.model.rhythm import has_daily_cycle
from harvestlab.model.settings import Floats

Indices = NDArray[np.int64]
BRIDGED = 2 * HOUR  # the longest gap that is filled from the readings on either side
YEAR, WARM_UP, NEARLY = 365.25, 28, 8  # days
MOST_SLOTS = 5_000_000  # which take about a gigabyte


def _means(trace: Measured, slot: float) -> tuple[Indices, Floats, float]:
    """The slots that the log half fills, counted from 1970; their means; the seconds bridged."""
    assert trace.times is not None and trace.step is not None
    first = int(trace.times[0] // round(slot * 1e6))
    starts = (trace.times - first * round(slot * 1e6)) / 1e6
    spans = np.diff(starts, append=starts[-1] + trace.step)
    held = np.where(spans > 1.5 * trace.step, trace.step, spans)
    bridged = np.where(spans - held <= BRIDGED, spans - held, 0)
    between = (trace.readings + np.append(trace.readings[1:], 0)) / 2
    knots = np.append(np.column_stack([starts, starts + held]), starts[-1] + spans[-1])
    lengths = np.column_stack([held, bridged]).ravel()
    amounts = lengths * np.column_stack([trace.readings, between]).ravel()
    if lengths.sum() > MOST_SLOTS * slot or knots[-1] > 4 * MOST_SLOTS * slot:
        raise InputError(
            f"node.slot={written(slot)} cuts the log into more than {MOST_SLOTS:,} slots: choose "
            "a longer one, or a shorter log"
        )
    edges = slot * np.arange(np.ceil(knots[-1] / slot) + 1)
    seconds, totals = (
        np.diff(np.interp(edges, knots, np.append(0, np.cumsum(each))))
        for each in (lengths, amounts)
    )
    kept = np.flatnonzero(seconds >= slot / 2)
    return first + kept, np.maximum(totals[kept], 0) / seconds[kept], float(bridged.sum())


def _in_step(slots: Indices, a_day: int) -> Indices:
    """The positions to keep, so that each gap lasts whole days. Else two nights could meet."""
    kept = [0]
    for position in range(1, len(slots)):
        if (slots[position] - slots[kept[-1]]) % a_day == 1 % a_day:
            kept.append(position)
    return np.array(kept)


def _repeated(slots: Indices, a_day: int) -> tuple[Indices, int]:
    """The positions that carry a log of about whole years on past its end, and their delay.

    The warm-up would otherwise keep four weeks, often the darkest, from being scored.
    """
    days = int(np.ceil((slots[-1] + 1 - slots[0]) / a_day))
    whole = YEAR * max(round(days / YEAR), 1)
    if not whole - NEARLY < days < int(whole) + WARM_UP:
        return slots[:0], 0
    delay = a_day * min(max(days, math.floor(whole)), math.ceil(whole))  # leap years vary
    is_due = (slots + delay > slots[-1]) & (slots < slots[0] + WARM_UP * a_day)
    return np.flatnonzero(is_due), delay


@functools.lru_cache(maxsize=4)  # every cell of a map asks
def in_slots(trace: Measured, slot: float) -> tuple[Measured, dict[str, str]]:
    """Mean readings in the log's own unit, as one episode; and lines for the account."""
    (slots, means, bridged), a_day = _means(trace, slot), round(DAY / slot)
    if len(slots) < 10 or not means.any():
        raise InputError(
            f"the log fills only {len(slots)} slots of node.slot={written(slot)}: shorten that"
        )
    lines, logged = {}, len(slots)
    if bridged:
        lines["short gaps"] = f"{bridged / HOUR:.3g} h are filled from the readings on either side"
    again, delay = _repeated(slots, a_day) if trace.calendar != "elapsed" else (slots[:0], 0)
    if len(again):
        lines["carried on"] = f"with its first {len(again) / a_day:.0f} days, to score whole years"
    slots, means = np.append(slots, slots[again] + delay), np.append(means, means[again])
    if gaps := int((np.diff(slots) > 1).sum()):
        kept = _in_step(slots, a_day) if has_daily_cycle(trace) else np.arange(len(slots))
        lost = 1 - len(kept) / len(slots)
        lines["long gaps"] = (
            f"time stands still in {gaps:,}; {lost:.1%} of the log is left out beside them, so "
            "that the node goes on at the same time of day"
        )
        if lost > 0.5:
            raise InputError(
                f"the log has {gaps:,} gaps of over {BRIDGED // HOUR} hours, which leave too few "
                "whole days: if they are nights, set arrival.gaps=night"
            )
        slots, means = slots[kept], means[kept]
    split = max(round(min(logged, len(slots)) * trace.score_start / len(trace.readings)), 1)
    cut = Measured(
        readings=means,
        episode_starts=np.zeros(1, np.int64),
        train_slots=split,
        score_start=split,
        times=slots * round(slot * 1e6),
        step=slot,
        calendar=trace.calendar,
    )
    return cut, lines
