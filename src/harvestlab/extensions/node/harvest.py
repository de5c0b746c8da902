"""From a log of light, power or energy to the watts that a node gets in each of its own slots."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harvestlab.errors import InputError
from harvestlab.extensions.node.datasheet import PEAK_SUN, SUN_LUX, Parts
from harvestlab.extensions.sunlight.arrival import Sunlight
from harvestlab.extensions.traces.meaning.paces import shared_out
from harvestlab.extensions.traces.measured import LONGEST_STEP, Measured
from harvestlab.model.arrivals import Arrival
from harvestlab.model.durations import DAY, HOUR, written
from harvestlab.model.settings import Floats
from harvestlab.model.units import Dimension, Quantity, one

Indices = NDArray[np.int64]
BRIDGED = 2 * HOUR  # the longest gap that is filled from the readings on either side
YEAR_DAYS, WARM_UP, NEARLY = 365.25, 28, 8  # days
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
    seconds, totals = (shared_out(each, knots, edges) for each in (lengths, amounts))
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
    whole = YEAR_DAYS * max(round(days / YEAR_DAYS), 1)
    if not whole - NEARLY < days < int(whole) + WARM_UP:
        return slots[:0], 0
    delay = a_day * min(max(days, math.floor(whole)), math.ceil(whole))  # leap years vary
    is_due = (slots + delay > slots[-1]) & (slots < slots[0] + WARM_UP * a_day)
    return np.flatnonzero(is_due), delay


@functools.lru_cache(maxsize=4)  # every cell of a map asks
def in_slots(trace: Measured, slot: float) -> tuple[Measured, dict[str, str]]:
    """Mean readings in the log's own unit, as one episode; and lines for the account."""
    (slots, means, bridged) = _means(trace, slot)
    a_day = round(DAY / slot)
    if len(slots) < 10 or not means.any():
        raise InputError(
            f"the log fills only {len(slots)} slots of node.slot={written(slot)}: shorten that"
        )
    lines = {}
    logged = len(slots)
    if bridged:
        lines["short gaps"] = f"{bridged / HOUR:.3g} h are filled from the readings on either side"
    again, delay = _repeated(slots, a_day) if trace.calendar != "elapsed" else (slots[:0], 0)
    if len(again):
        lines["carried on"] = f"with its first {len(again) / a_day:.0f} days, to score whole years"
    slots = np.append(slots, slots[again] + delay)
    means = np.append(means, means[again])
    gaps = int((np.diff(slots) > 1).sum())
    if gaps:
        kept = _in_step(slots, a_day) if trace.has_daily_cycle else np.arange(len(slots))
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
        slots = slots[kept]
        means = means[kept]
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


POWER = Dimension.POWER
IRRADIANCE = Dimension.IRRADIANCE
LUX = Dimension.ILLUMINANCE
UNITS = "a power (mW), each row's energy (Wh), irradiance (W/m2), irradiation (Wh/m2) or lux"


class Harvest(NamedTuple):
    arrival: Arrival  # in the node's slots
    watts: float  # the mean, before the converter
    lines: dict[str, str]  # for the account


def _rate(trace: Measured) -> Quantity:
    """What a reading of 1 is, as a power, an irradiance or an illuminance."""
    if trace.unit is None:
        column = trace.account.get("value column", "its readings")
        raise InputError(
            f"the unit of {column!r} is not plain, or does not suit arrival.reading: set "
            f"arrival.unit to {UNITS}"
        )
    found = one(trace.unit)
    if found is None or found.dimension.rate not in (POWER, IRRADIANCE, LUX):
        raise InputError(f"arrival.unit={trace.unit} should be {UNITS}")
    seconds = (trace.summed_over or math.nan) if found.dimension.is_amount else 1
    return Quantity(found.size / seconds, found.dimension.rate)


def _watts(parts: Parts, rate: Dimension, lines: dict[str, str]) -> float:
    """The watts that the node's harvester gives when the log reads 1, in the SI unit of `rate`."""
    panel = parts.panel
    logged = parts.logged_panel
    if rate is POWER:
        if panel is None and logged is None:
            return 1.0
        if panel is None or logged is None or (panel.lux is None) != (logged.lux is None):
            raise InputError(
                "the log is of power or energy, not of light: if it is this node's own harvest, "
                "set node.panel=null; if it is another panel's, give node.panel and "
                "node.logged_panel, both as a peak power or both at some lux"
            )
        return panel.peak / logged.peak
    if panel is None or logged is not None:
        raise InputError(
            "the log is of light: set node.panel, such as 50mW or 46.5uW@200lux, and no "
            "node.logged_panel"
        )
    if (rate is LUX) != (panel.lux is not None):
        lines["light"] = f"taken as sunlight, with {SUN_LUX:g} lux for each W/m2"
    return panel.peak / PEAK_SUN / (SUN_LUX if rate is LUX else 1)


def _of_log(parts: Parts, trace: Measured) -> Harvest:
    step = trace.slot_seconds
    if step is None:
        raise InputError(
            "a node needs a log with times: see arrival.time_column and arrival.time_unit"
        )
    (size, rate) = _rate(trace)
    (cut, lines) = in_slots(trace, parts.slot)
    lines = dict(lines)
    peak = size * np.quantile(cut.readings, 0.99)
    if rate is IRRADIANCE and peak > 2 * PEAK_SUN:  # the reader cannot tell that of an energy
        raise InputError(f"the log reaches {peak:,.0f} W/m2, as no sun does: check arrival.unit")
    if step > LONGEST_STEP:
        lines["WARNING about the nights"] = (
            f"its rows are {step / HOUR:.3g} h apart, which hides the nights: a real node "
            "needs more storage than this log shows"
        )
    return Harvest(cut, float(cut.readings.mean()) * size * _watts(parts, rate, lines), lines)


def _of_sunlight(parts: Parts, sun: Sunlight) -> Harvest:
    """A clear sky gives `PEAK_SUN` at noon, and the mean sky half of that."""
    if not 4 <= (slots := round(DAY / parts.slot)) <= 288:
        raise InputError(f"node.slot={written(parts.slot)}: arrival=sunlight takes 5min to 6h")
    persistence = sun.persistence ** (sun.slots_per_day / slots)
    cut = sun.model_copy(update={"slots_per_day": slots, "persistence": persistence})
    light = PEAK_SUN / 2 * (2 / math.pi) * sun.daylight / 24
    return Harvest(cut, light * _watts(parts, IRRADIANCE, {}), {})


def harvest_of(parts: Parts, arrival: Any) -> Harvest:
    if isinstance(arrival, Measured):
        found = _of_log(parts, arrival)
    elif isinstance(arrival, Sunlight):
        found = _of_sunlight(parts, arrival)
    else:
        raise InputError(
            "a node needs a harvest with times and a unit: set arrival=trace with arrival.path, "
            "arrival=solar or arrival=sunlight"
        )
    return found._replace(watts=parts.scale * found.watts)
