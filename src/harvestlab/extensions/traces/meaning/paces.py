"""How long each row stands for, in a log whose rows need not keep one pace.

A stretch at another pace is one that cannot be chance: twenty steps in a row that are all longer
than the usual one, or all shorter; or three alike that are far from it. Any other long step is a
gap. Rows that keep one pace become a slot each. Others are spread over slots by their times.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from harvestlab.errors import InputError
from harvestlab.extensions.traces.meaning.record import Record
from harvestlab.extensions.traces.options import FEWEST_SLOTS, TraceOptions
from harvestlab.extensions.traces.time.stamps import Times
from harvestlab.model.settings import Floats

Mask = NDArray[np.bool_]
SAME, ALIKE, NEAR, FAR = 1.05, 1.25, 1.5, 3  # ratios of two steps
LONG_RUN = 20
SHORT_RUN = 3


def _in_stretches(steps: Times, usual: int) -> Mask:
    side = (steps > SAME * usual).view(np.int8) - (steps < usual / SAME).view(np.int8)
    starts = np.append(0, np.flatnonzero(np.diff(side)) + 1)
    lengths = np.diff(starts, append=len(steps))
    found = np.repeat((lengths >= LONG_RUN) & (side[starts] != 0), lengths)
    far = np.flatnonzero((steps > FAR * usual) | (steps < usual / FAR))
    if len(far) >= SHORT_RUN:
        rows = sliding_window_view(far, SHORT_RUN)
        rows = rows[rows[:, -1] - rows[:, 0] < SHORT_RUN]
        found[rows[steps[rows].max(axis=1) <= ALIKE * steps[rows].min(axis=1)]] = True
    return found


def is_even(steps: Times, pace: Times | int) -> bool:
    """Whether the rows keep to a timetable, from which some may be missing."""
    paces = steps / pace
    return bool(np.mean(np.abs(paces - np.maximum(np.round(paces), 1)) < 0.2) >= 0.8)


@dataclass(frozen=True)
class Paces:
    """The pace of logging.

    Each array has a value for each row, which describes the time after it.
    """

    usual: int
    kept: Times  # the pace that the logger kept there
    spans: Times  # until the next row, unless that is across a gap
    in_stretch: Mask

    @classmethod
    def of(cls, record: Record) -> "Paces | None":
        """A record's paces. None if all its steps are the same."""
        steps = np.diff(record.times)
        usual = record.step
        if steps.min() == steps.max() == usual:
            return None
        kept = np.full(len(steps), usual)
        in_stretch = _in_stretches(steps, usual)
        if in_stretch.any():
            nearby = sliding_window_view(np.pad(steps[in_stretch], 2, "reflect"), 5)
            kept[in_stretch] = np.median(nearby, axis=1)
        reach = NEAR if is_even(steps, kept) else FAR
        at = np.flatnonzero(steps > reach * np.maximum(kept, usual))
        spans = steps
        spans[at] = np.minimum(steps[at], kept[np.maximum(at - 1, 0)])
        last = kept[-1]
        return cls(
            usual,
            np.append(kept, last),
            np.append(spans, last),
            np.append(in_stretch, in_stretch[-1]),
        )

    def misfit(self, energies: Floats, taken: Floats | Times) -> float:
        """The share of the energy or the time that is misplaced, if rows are `taken` to be so long.

        Outside the stretches jitter is left out, and long and short rows may cancel.
        """
        is_off = (
            self.in_stretch | (self.spans > NEAR * self.usual) | (self.spans < self.usual / NEAR)
        )
        error = taken[is_off] / self.spans[is_off] - 1
        shares = []
        for amounts in (np.nan_to_num(energies), self.spans):
            wrong = amounts[is_off] * error / (amounts.sum() or 1)
            shares += [abs(wrong.sum()), np.abs(wrong[self.in_stretch[is_off]]).sum()]
        return float(max(shares))

    def grows_with_pace(self, values: Floats) -> bool:
        """Whether slower rows hold larger values, as they do if each is its step's energy."""
        known = ~np.isnan(values)
        if not (usual := known & ~self.in_stretch).any():
            return False
        for side in (self.kept > self.usual, self.kept < self.usual):
            if (rows := side & known).any():
                longer = self.spans[rows].mean() / self.spans[usual].mean()
                larger = values[rows].mean() / max(values[usual].mean(), 1e-300)
                if abs(larger - longer) / longer < abs(larger - 1) and larger > longer / 10:
                    return True
        return False

    def slot(self, record: Record, options: TraceOptions) -> int:
        """The user's; else a slow pace that holds for most of the time, if enough slots remain."""
        if options.resample is not None:
            return record.width(options.resample)
        slow = self.kept > FAR * self.usual
        if self.spans[slow].sum() < self.spans.sum() / 2:
            return self.usual
        pace = int(
            np.quantile(self.kept[slow], 0.5, method="inverted_cdf", weights=self.spans[slow])
        )
        shortest = replace(record, step=pace).length(
            options.min_episode or FEWEST_SLOTS, "min_episode"
        )
        return pace if self.spans.sum() >= 2 * shortest else self.usual

    def described(self, record: Record, width: int) -> str:
        fast, slow = np.quantile(self.spans, [0.001, 0.999], method="nearest")
        return (
            f"from {record.shown(fast)} to {record.shown(slow)} apart, so they are spread by "
            f"their times over slots of {record.shown(width)} (see arrival.resample)"
        )


def spread(record: Record, spans: Times, width: int, options: TraceOptions) -> Record:
    """Slots from rows that last for `spans`. A slot that they leave mostly bare is missing."""
    times = record.times
    ends = record.times + spans
    values = record.values * width / spans if record.is_energy else record.values
    gaps = np.flatnonzero(ends[:-1] < times[1:])
    times = np.append(np.insert(times, gaps + 1, ends[gaps]), ends[-1])
    values = np.insert(values, gaps + 1, np.nan)

    first = times[0] if options.resample is None else times[0] // width * width
    count = -((first - times[-1]) // width)
    if count > options.max_rows:
        raise InputError(
            f"it gives {count:,} slots of {record.shown(width)}: set a longer arrival.resample"
        )
    edges = first + width * np.arange(count + 1)
    durations = np.where(np.isnan(values), 0, np.diff(times) / width)
    covered, energy = (
        shared_out(amounts, times - first, edges - first)
        for amounts in (durations, durations * np.nan_to_num(values))
    )
    means = np.where(covered >= 0.5, energy / np.maximum(covered, 0.5), np.nan)
    return replace(record, times=edges[:-1], values=np.maximum(means, 0), step=width)


def shared_out(amounts: Floats, knots: Any, edges: Any) -> Floats:
    """What falls between each two edges, of amounts that each come evenly between two knots."""
    return np.diff(np.interp(edges, knots, np.append(0, np.cumsum(amounts))))
