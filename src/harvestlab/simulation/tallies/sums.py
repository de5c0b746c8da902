"""Sums over time: learning curves, earnings by piece and by month, and a few typical days."""

import math

import numpy as np

from harvestlab.model.arrivals import Measured
from harvestlab.model.durations import DAY, HOUR
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats
from harvestlab.model.slot import LEVEL, RATE, SPENT, TRACKED
from harvestlab.simulation.chunks import Chunk
from harvestlab.simulation.scoring.blocks import PIECES, block_count, totals_until
from harvestlab.simulation.scoring.reference import BATCHES, Replay
from harvestlab.simulation.scoring.score import Earned
from harvestlab.simulation.tallies.base import MeanReward, Tally

WINDOW, MAX_WINDOWS = 100, 1000
SHOWN_DAYS, SHOWN_POINTS = 4, 400


class _WindowMeans:
    """Means of some quantities over windows of the first slots."""

    def __init__(self, slots: int, width: int, seeds: int, quantities: int) -> None:
        self._slots, self._width = slots, width
        self.ends = np.minimum(np.arange(width, slots + width, width), slots)
        self._sums = np.zeros((seeds, quantities, len(self.ends)))

    def add(self, first: int, series: Floats) -> None:
        if (shown := min(series.shape[2], self._slots - first)) > 0:
            window = first // self._width
            cuts = np.maximum(np.arange(window * self._width - first, shown, self._width), 0)
            sums = np.add.reduceat(series[..., :shown], cuts, axis=2)
            self._sums[..., window : window + len(cuts)] += sums

    def means(self) -> Floats:
        return self._sums / np.diff(self.ends, prepend=0)


class LearningCurves(Tally):
    """The reward, and what a scheme tracks, in windows of a run's first slots."""

    def __init__(self, slots: int, seeds: int, tracked: int) -> None:
        self._slots, self._rows = slots, [RATE, *range(TRACKED, TRACKED + tracked)]
        width = WINDOW * max(math.ceil(slots / (WINDOW * MAX_WINDOWS)), 1)
        self.windows = _WindowMeans(slots, width, seeds, len(self._rows))

    def wants(self, chunk: Chunk) -> bool:
        return chunk.first < self._slots

    def add(self, chunk: Chunk, series: Floats) -> None:
        self.windows.add(chunk.first, series[:, self._rows])


class BatchMeans(Tally):
    """Cuts one seed's scored slots into batches, to tell the noise in an optimum's replay."""

    def __init__(self, episodes: int, slots: int) -> None:
        self._episodes, self._slots, self._done = episodes, slots, 0
        self._windows = _WindowMeans(slots, math.ceil(slots / BATCHES), 1, 1)

    def add(self, chunk: Chunk, series: Floats) -> None:
        self._windows.add(self._done, series[:, RATE, None])
        self._done += series.shape[2]

    def replay(self) -> Replay:
        means, widths = self._windows.means()[0, 0], np.diff(self._windows.ends, prepend=0)
        mean = float(np.average(means, weights=widths))
        variance = float(widths @ (means - mean) ** 2) / max(len(means) - 1, 1) / self._slots
        return Replay(mean, variance, len(means), self._episodes, self._slots)


class Earnings(MeanReward):
    """The scored slots' rates: in all and, for a trace, by piece and by month of the year."""

    def __init__(self, scenario: Scenario, seeds: int) -> None:
        super().__init__(seeds)
        self._blocks, self._has_traffic = block_count(scenario), scenario.has_traffic
        trace, self._times = scenario.arrival, scenario.arrival.scored_dates()
        length = len(trace.readings) - trace.score_start if isinstance(trace, Measured) else 0
        self._edges, self._until = np.linspace(0, length, PIECES + 1), np.zeros((seeds, PIECES + 1))
        self._by_month, self._month_slots = np.zeros((seeds, 12)), np.zeros(12)
        self._week = 7 * DAY / (trace.slot_seconds or 1)

    def add(self, chunk: Chunk, series: Floats) -> None:
        rates = series[:, RATE]
        if self._blocks:
            self._until += totals_until(rates, self._edges - self.slots)
        if self._times is not None:
            times = self._times[self.slots : self.slots + rates.shape[1]]
            months = times.astype("datetime64[M]").astype(int) % 12
            self._by_month += [np.bincount(months, row, minlength=12) for row in rates]
            self._month_slots += np.bincount(months, minlength=12)
        super().add(chunk, series)

    def adopt_better(self, other: "Earnings", within: float) -> None:
        """For each seed on which `other` earned more, by at most that share, take its sums."""
        excess = other.totals - self.totals
        seeds = (excess > 0) & (excess <= within * np.abs(self.totals))
        self.totals[seeds], self._until[seeds] = other.totals[seeds], other._until[seeds]
        self._by_month[seeds] = other._by_month[seeds]

    def earned(self) -> Earned:
        """With traffic its throughputs are NaN, since the rewards are then minus the costs."""
        means = self.throughputs()
        pieces = np.diff(self._until) / np.diff(self._edges) if self._blocks else None
        if not self._has_traffic:
            return Earned(means, pieces, self._blocks)
        return Earned(
            math.nan * means, None if pieces is None else -pieces, self._blocks, costs=-means
        )

    def by_month(self) -> Floats | None:
        """Sums [seed, month], where the trace has dates. Under a week of a month counts as none."""
        if self._times is None:
            return None
        return np.where(self._month_slots >= self._week, self._by_month, 0.0)


class TypicalDays(Tally):
    """Harvest, battery and spending through a few scored days, where the arrivals have a clock."""

    def __init__(self, scenario: Scenario, seeds: int) -> None:
        arrival, step = scenario.arrival, scenario.arrival.slot_seconds
        self._length = round(SHOWN_DAYS * DAY / step) if step and step <= 6 * HOUR else 0
        self._width, self._position = max(math.ceil(self._length / SHOWN_POINTS), 1), 0
        if self._length:
            self._position = -arrival.typical_start(self._length)
        self._sums = np.zeros((seeds, 3, SHOWN_POINTS))
        self._counts, self._hours = np.zeros(SHOWN_POINTS), self._width * (step or 0) / HOUR

    def add(self, chunk: Chunk, series: Floats) -> None:
        arrivals = chunk.paths.arrivals[:, 1:-1]
        first, self._position = self._position, self._position + arrivals.shape[1]
        if (start := max(first, 0)) < (end := min(self._position, self._length)):
            slots = np.arange(start, end)
            rows = np.stack([arrivals, series[:, LEVEL], series[:, SPENT]], axis=1)
            np.add.at(self._sums.T, slots // self._width, rows[..., slots - first].T)
            np.add.at(self._counts, slots // self._width, 1)

    def series(self) -> Floats | None:
        """The series as [seed, row, point]. The rows are hour, harvest, battery and spending."""
        if not (count := np.count_nonzero(self._counts)):
            return None
        hours = np.tile(self._hours * np.arange(count), (len(self._sums), 1, 1))
        return np.concatenate([hours, self._sums[..., :count] / self._counts[:count]], axis=1)
