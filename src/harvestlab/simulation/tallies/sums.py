"""Sums over time: learning curves, earnings by piece and by month, and a few typical days."""

import functools
import math

import numpy as np

from harvestlab.model.arrivals import Measured
from harvestlab.model.durations import DAY, HOUR
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats
from harvestlab.model.slot import LEVEL, SPENT
from harvestlab.simulation.scoring.blocks import PIECES, block_count, totals_until
from harvestlab.simulation.scoring.reference import BATCHES, Replay
from harvestlab.simulation.scoring.score import Earned

WINDOW, MAX_WINDOWS = 100, 1000
SHOWN_DAYS, SHOWN_POINTS = 4, 400


class Curves:
    """Means over windows of the first slots, which by default suit a learning curve."""

    def __init__(self, slots: int, seeds: int, quantities: int, width: int | None = None) -> None:
        self._slots = slots
        self._width = width or WINDOW * max(math.ceil(slots / (WINDOW * MAX_WINDOWS)), 1)
        self.ends = np.minimum(np.arange(self._width, slots + self._width, self._width), slots)
        self._sums = np.zeros((seeds, quantities, len(self.ends)))

    def add(self, first: int, series: Floats) -> None:
        if (shown := min(series.shape[2], self._slots - first)) > 0:
            window = first // self._width
            cuts = np.maximum(np.arange(window * self._width - first, shown, self._width), 0)
            sums = np.add.reduceat(series[..., :shown], cuts, axis=2)
            self._sums[..., window : window + len(cuts)] += sums

    def means(self) -> Floats:
        return self._sums / np.diff(self.ends, prepend=0)


class Batches:
    """Cuts one seed's scored slots into batches, to tell the noise in an optimum's replay."""

    def __init__(self, episodes: int, slots: int) -> None:
        self._episodes, self._slots, self._done = episodes, slots, 0
        self._curves = Curves(slots, 1, 1, width=math.ceil(slots / BATCHES))

    def add(self, rates: Floats) -> None:
        self._curves.add(self._done, rates[:, None])
        self._done += rates.shape[1]

    def replay(self) -> Replay:
        means, widths = self._curves.means()[0, 0], np.diff(self._curves.ends, prepend=0)
        mean = float(np.average(means, weights=widths))
        variance = float(widths @ (means - mean) ** 2) / max(len(means) - 1, 1) / self._slots
        return Replay(mean, variance, len(means), self._episodes, self._slots)


class Earnings:
    """The scored slots' rates: in all and, for a trace, by piece and by month of the year."""

    def __init__(self, scenario: Scenario, seeds: int) -> None:
        self._blocks, self._slots, self._total = block_count(scenario), 0, np.zeros(seeds)
        trace, length, self._times = scenario.arrival, 0, None
        if isinstance(trace, Measured):
            length = len(trace.readings) - trace.score_start
            if trace.times is not None and trace.calendar in ("dated", "yearless"):
                self._times = trace.times[trace.score_start :].view("datetime64[us]")
        self._edges, self._until = np.linspace(0, length, PIECES + 1), np.zeros((seeds, PIECES + 1))
        self._by_month, self._month_slots = np.zeros((seeds, 12)), np.zeros(12)
        self._week = 7 * DAY / (trace.slot_seconds or 1)

    def add(self, rates: Floats) -> None:
        if self._blocks:
            self._until += totals_until(rates, self._edges - self._slots)
        if self._times is not None:
            times = self._times[self._slots : self._slots + rates.shape[1]]
            months = times.astype("datetime64[M]").astype(int) % 12
            self._by_month += [np.bincount(months, row, minlength=12) for row in rates]
            self._month_slots += np.bincount(months, minlength=12)
        self._total += rates.sum(axis=1)
        self._slots += rates.shape[1]

    def adopt_better(self, other: "Earnings", within: float) -> None:
        """For each seed on which `other` earned more, by at most that share, take its sums."""
        excess = other._total - self._total
        seeds = (excess > 0) & (excess <= within * np.abs(self._total))
        self._total[seeds], self._until[seeds] = other._total[seeds], other._until[seeds]
        self._by_month[seeds] = other._by_month[seeds]

    def earned(self) -> Earned:
        pieces = np.diff(self._until) / np.diff(self._edges) if self._blocks else None
        return Earned(self._total / self._slots, pieces, self._blocks)

    def by_month(self) -> Floats | None:
        """Sums [seed, month], where the trace has dates. Under a week of a month counts as none."""
        if self._times is None:
            return None
        return np.where(self._month_slots >= self._week, self._by_month, 0.0)


@functools.lru_cache(maxsize=4)  # each seed asks
def _typical_start(trace: Measured, slots: int) -> int:
    """Among the scored slots, the midnight from which `slots` of them have the median harvest."""
    readings = trace.readings[trace.score_start :]
    starts = np.flatnonzero(np.diff(trace.hours(trace.score_start, len(readings))) < 0) + 1
    episode = np.searchsorted(
        trace.episode_starts - trace.score_start, [starts, starts + slots - 1], "right"
    )
    starts = starts[(episode[0] == episode[1]) & (starts + slots <= len(readings))]
    if not len(starts):
        return 0
    totals = np.append(0, np.cumsum(readings))
    return int(starts[np.argsort(totals[starts + slots] - totals[starts])[len(starts) // 2]])


class TypicalDays:
    """Harvest, battery and spending through a few scored days, where the arrivals have a clock."""

    def __init__(self, scenario: Scenario, seeds: int) -> None:
        arrival, step = scenario.arrival, scenario.arrival.slot_seconds
        self._length = round(SHOWN_DAYS * DAY / step) if step and step <= 6 * HOUR else 0
        self._width, self._position = max(math.ceil(self._length / SHOWN_POINTS), 1), 0
        if self._length and isinstance(arrival, Measured):
            self._position = -_typical_start(arrival, self._length)
        self._sums = np.zeros((seeds, 3, SHOWN_POINTS))
        self._counts, self._hours = np.zeros(SHOWN_POINTS), self._width * (step or 0) / HOUR

    def add(self, arrivals: Floats, series: Floats) -> None:
        first, self._position = self._position, self._position + arrivals.shape[1]
        if (start := max(first, 0)) < (end := min(self._position, self._length)):
            slots = np.arange(start, end)
            rows = np.stack([arrivals, series[:, LEVEL], series[:, SPENT]], axis=1)
            np.add.at(self._sums.T, slots // self._width, rows[..., slots - first].T)
            np.add.at(self._counts, slots // self._width, 1)

    def series(self) -> Floats | None:
        """[seed, the hour then those three, point]"""
        if not (count := np.count_nonzero(self._counts)):
            return None
        hours = np.tile(self._hours * np.arange(count), (len(self._sums), 1, 1))
        return np.concatenate([hours, self._sums[..., :count] / self._counts[:count]], axis=1)
