"""Gaps in which nothing was harvested: an inverter that sleeps at night writes NaN, or no rows.

Solar noon is the centre of the readings round the clock. A day's dawn and dusk are its first and
last light, taken as the widest among the neighbouring days, since an outage only narrows them. A
gap is night if it lies between dusk and dawn, give or take some twilight, or if it spans one
midnight between two dim readings. Any other gap is an outage.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from harvestlab.errors import InputError
from harvestlab.extensions.traces.meaning.record import Record
from harvestlab.extensions.traces.options import TraceOptions
from harvestlab.extensions.traces.time.stamps import DAY_US, HOUR_US, Times

LIGHT, DIM, LOW = 0.01, 0.1, 0.35  # of a bright reading
TWILIGHT = 1.5 * HOUR_US
SHORTEST_NIGHT = 3 * HOUR_US
LONGEST_NIGHT = 20 * HOUR_US


class Gaps(NamedTuple):
    """A record's gaps. Each lies between two readings, or between one and an end of the file."""

    start: Times
    end: Times
    before: NDArray[np.float64]  # the readings on either side, as shares of a bright one
    after: NDArray[np.float64]
    bright: float

    @classmethod
    def of(cls, record: Record) -> "Gaps":
        present = record.present()
        times = np.concatenate(
            [record.times[:1] - record.step, present.times, record.times[-1:] + record.step]
        )
        at = np.flatnonzero(np.diff(times) > 1.5 * record.step)
        lit = present.values[present.values > 0]
        bright = float(np.quantile(lit, 0.95)) if len(at) and len(lit) else 1.0
        shares = np.pad(present.values, 1) / bright
        return cls(times[at], times[at + 1], shares[at], shares[at + 1], bright)


class Nights(NamedTuple):
    """Masks over the gaps."""

    inside: NDArray[np.bool_]  # those that are night, or a part of one
    whole: NDArray[np.bool_]  # those that take up most of one
    recorded: int  # nights that the file does have readings for

    @classmethod
    def of(cls, record: Record, gaps: Gaps) -> "Nights | None":
        """The nights among a record's gaps. None if the readings show no night."""
        present = record.present()
        angle = np.angle(present.values @ np.exp(2j * np.pi * (present.times % DAY_US) / DAY_US))
        midnight = round(float(angle) / (2 * np.pi) * DAY_US) - DAY_US // 2
        day, clock = np.divmod(
            present.times[present.values > LIGHT * gaps.bright] - midnight, DAY_US
        )
        if not len(day):
            return None
        light = pd.Series(clock).groupby(day).agg(["min", "max"]).rolling(15, 1, center=True)
        dawns = light.quantile(0.1, interpolation="lower")["min"]
        dusks = light.quantile(0.9, interpolation="higher")["max"]
        if (DAY_US - dusks + dawns).median() < SHORTEST_NIGHT:
            return None

        nearest = np.round(
            ((gaps.start + gaps.end) / 2 - midnight) / DAY_US
        )  # the day that follows
        start, end = (times - midnight - nearest * DAY_US for times in (gaps.start, gaps.end))
        dusk = np.interp(nearest - 1, dusks.index, dusks) - DAY_US
        dawn = np.interp(nearest, dawns.index, dawns)
        slack = max(TWILIGHT, 2 * record.step)
        is_dark = (
            (start >= dusk - slack)
            & (end <= dawn + slack)
            & (end > dusk + record.step)
            & (start < dawn - record.step)
        )
        is_dim = (np.maximum(gaps.before, gaps.after) <= DIM) & (start < 0) & (end > 0)
        inside = is_dark | (is_dim & (end - start <= LONGEST_NIGHT))
        whole = inside & (end - start >= np.maximum(0.7 * (dawn - dusk), SHORTEST_NIGHT))
        whole &= (gaps.start >= record.times[0]) & (gaps.end <= record.times[-1])
        near_midnight = (
            np.abs((present.times - midnight + DAY_US // 2) % DAY_US - DAY_US // 2) <= record.step
        )
        recorded = len(np.unique((present.times[near_midnight] - midnight + DAY_US // 2) // DAY_US))
        return cls(inside, whole, recorded)


def _has_clock(record: Record) -> bool:
    return record.timed and record.step <= 4 * HOUR_US


def _evident_nights(record: Record, gaps: Gaps) -> NDArray[np.bool_] | None:
    """The gaps to fill while `arrival.gaps` is unset, if the file plainly leaves its nights out."""
    lengths = gaps.end - gaps.start
    if not record.timed:
        dark = (lengths > 4) & (np.maximum(gaps.before, gaps.after) <= LOW)
        if dark.sum() > 1 and lengths[dark].sum() > max(
            0.2 * len(record.times), 0.8 * lengths.sum()
        ):
            raise InputError(
                "its readings fade out and then go missing, as at night: set arrival.gaps=zero if "
                "nothing was harvested then, or arrival.gaps=drop if those are outages"
            )
    if (
        not _has_clock(record)
        or lengths.max() < SHORTEST_NIGHT
        or not (nights := Nights.of(record, gaps))
    ):
        return None
    missing = int(nights.whole.sum())
    if not missing or missing < nights.recorded / (9 if missing > 2 else 1):
        return None
    edges = np.median(gaps.before[nights.whole]), np.median(gaps.after[nights.whole])
    if max(edges) <= LOW:
        return nights.inside
    if missing > 1 or min(edges) <= DIM:
        raise InputError(
            "it has no readings overnight, but does not fade out and in like sunlight. Set "
            "arrival.gaps=night if nothing was harvested then, or arrival.gaps=drop if the logger "
            "was off"
            + ("" if record.is_energy else ", or arrival.reading=held if the last value holds")
        )
    return None


def with_zeros(record: Record, options: TraceOptions, account: dict[str, Any]) -> Record:
    """Fill the gaps that `arrival.gaps` says are without harvest."""
    if options.gaps == "night" and not _has_clock(record):
        raise InputError(
            "arrival.gaps=night needs times, a few hours apart at most; see arrival.time_column"
        )
    if options.gaps == "drop" or not len((gaps := Gaps.of(record)).start):
        return record
    if options.gaps == "zero":
        chosen = np.ones(len(gaps.start), dtype=bool)
    elif options.gaps == "night":
        nights = Nights.of(record, gaps)
        if not nights:
            raise InputError("arrival.gaps=night: its readings show no night")
        chosen = nights.inside
    elif (evident := _evident_nights(record, gaps)) is not None:
        chosen = evident
    else:
        return record

    start = gaps.start[chosen]
    length = (gaps.end - gaps.start)[chosen]
    counts = np.round(length / record.step).astype(int) - 1
    options.check_size(0, len(record.times) + int(counts.sum()))
    position = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts) + 1
    added = np.repeat(start, counts) + (position * np.repeat(length / (counts + 1), counts)).astype(
        np.int64
    )
    kind = "gaps" if options.gaps == "zero" else "nights"
    origin = "" if options.gaps else "recognised as nights (see arrival.gaps); "
    account[f"{kind} filled with zeros"] = f"{origin}{counts.sum():,} slots in {len(start):,} gaps"
    present = record.present()
    at = np.searchsorted(present.times, added)
    return replace(
        record, times=np.insert(present.times, at, added), values=np.insert(present.values, at, 0.0)
    )
