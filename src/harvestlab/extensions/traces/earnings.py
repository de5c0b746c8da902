"""What a scheme earns on a trace: by month, beside its ceiling, and in time blocks.

Blocks are nearly independent. One lasts at least 10 times the battery's memory, and 5 times the
weather's. The first is how long the battery takes to fill or to empty. The second is the arrivals'
integrated autocorrelation time, summed up to the first lag at which it is no longer positive. Under
a daily cycle that lag would be the first night, so the series is the days' means. The seasons are
taken out of those: they are no chance event, and what they add to the blocks' spread only widens an
interval.

A run keeps its mean rate in each of `PIECES` equal pieces, so that jobs with different numbers of
blocks can be put on the same ones.
"""

import functools
from typing import TYPE_CHECKING

import numpy as np
import scipy
from numpy.typing import NDArray

from harvestlab.extensions.traces.ceiling import PLANNING_ERROR, Offline
from harvestlab.model.channels import Static
from harvestlab.model.durations import DAY, HOUR
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats
from harvestlab.model.slot import REWARD, STATE_ROWS
from harvestlab.simulation.chunks import Chunk
from harvestlab.simulation.players import Player
from harvestlab.simulation.runner import player_for
from harvestlab.simulation.runs import Kept
from harvestlab.simulation.statistics import totals_until
from harvestlab.simulation.tallies import Earnings

if TYPE_CHECKING:
    from harvestlab.extensions.traces.measured import Measured

PIECES = 240
FEWEST, MOST = 4, 20  # more would gain little, and longer blocks are safer
YEAR_DAYS, SEASON = 365.25, 60  # days; in less than a season, its drift cannot be told from weather


def correlation_time(series: Floats) -> float:
    """The slots over which a series stays correlated; 1 for independent values."""
    if len(series) < 2 or np.ptp(series) <= 1e-9 * np.abs(series).max():
        return 1.0
    size = scipy.fft.next_fast_len(2 * len(series))
    covariance = scipy.fft.irfft(np.abs(scipy.fft.rfft(series - series.mean(), size)) ** 2, size)
    return float(2 * covariance[: np.argmax(covariance <= 0)].sum() / covariance[0] - 1)


def _daily_anomalies(arrivals: Floats, times: NDArray[np.int64]) -> Floats:
    """Each day's mean, less what is usual for its hours and for the time of year."""
    hours = times // (HOUR * 10**6)
    hour = hours % 24
    (days, day) = np.unique(hours // 24, return_inverse=True)
    usual = np.bincount(hour, arrivals) / np.maximum(np.bincount(hour), 1)
    means = np.bincount(day, arrivals - usual[hour]) / np.bincount(day)
    if np.ptp(days) >= SEASON:
        angle = 2 * np.pi * days / YEAR_DAYS
        waves = np.column_stack([np.ones(len(days)), np.cos(angle), np.sin(angle)])
        means -= waves @ np.linalg.lstsq(waves, means)[0]
    return means + arrivals.mean()


def _weather_time(trace: "Measured", arrivals: Floats, first: int) -> float:
    """The slots for which the weather persists, in the arrivals from slot `first` on."""
    if trace.times is None or trace.step is None or not trace.has_daily_cycle:
        return correlation_time(arrivals[first:])
    days = _daily_anomalies(arrivals[first:], trace.times[first:])
    return max(correlation_time(days), 1) * DAY / trace.step


@functools.lru_cache(maxsize=4)  # each seed asks
def block_count(trace: "Measured", scenario: Scenario) -> int:
    """The number of time blocks in a trace's scored part. Zero if too few."""
    battery = scenario.battery
    harvested = trace.readings * trace.scale(scenario.nmcr) * scenario.capacity
    arrivals = np.minimum(battery.usable(harvested), battery.capacity)
    scored = arrivals[trace.score_start :]
    turnover = min(float(scored.mean()), battery.max_spend) / battery.capacity  # a slot
    # A part too short to show its own persistence would pass for independent.
    weather = max(_weather_time(trace, arrivals, first) for first in (trace.score_start, 0))
    count = int(len(scored) * min(turnover / 10, 1 / (5 * weather)))
    return min(count, MOST) if count >= FEWEST else 0


class TraceEarnings(Earnings):
    """The scored slots' rates, also by piece and by month, and the same for the ceiling."""

    def __init__(self, player: Player, trace: "Measured") -> None:
        super().__init__(player)
        self._player = player
        self._trace = trace
        self._blocks = block_count(trace, player.scenario)
        self._dates = trace.scored_dates()
        self._edges = np.linspace(0, len(trace.readings) - trace.score_start, PIECES + 1)
        self._until = np.zeros((len(player.seeds), PIECES + 1))
        self._by_month = np.zeros((len(player.seeds), 12))
        self._month_slots = np.zeros(12)

    def add(self, chunk: Chunk, series: Floats) -> None:
        rates = series[:, REWARD]
        if not self.slots:
            self._first_states = series[:, :STATE_ROWS, 0].copy()
        if self._blocks:
            self._until += totals_until(rates, self._edges - self.slots)
        if self._dates is not None:
            dates = self._dates[self.slots : self.slots + rates.shape[1]]
            months = dates.astype("datetime64[M]").astype(int) % 12
            self._by_month += [np.bincount(months, row, minlength=12) for row in rates]
            self._month_slots += np.bincount(months, minlength=12)
        super().add(chunk, series)

    def _sums(self) -> Kept:
        """Under a week of a month counts as none."""
        sums = super().kept()
        if self._blocks:
            sums["pieces"] = self.objective.sign * np.diff(self._until) / np.diff(self._edges)
        if self._dates is not None and self.objective.sign > 0:
            is_week = self._month_slots * (self._trace.step or 0) >= 7 * DAY
            sums["by_month"] = np.where(is_week, self._by_month, 0.0)
        return sums

    def _ceiling(self, offline: Offline) -> Kept:
        """The best that the scored slots allow, from the states in which the scheme began them."""
        scenario = self._player.scenario
        player = player_for(offline, scenario, self._player.protocol, self._player.seeds)
        player.slot_states = self._first_states
        first, *rest = (chunk for chunk in player.chunks() if chunk.scored)
        best = _CeilingEarnings(player, self._trace)
        kept = player.play([first._replace(reset=None), *rest], best)
        if not scenario.is_papers_world and isinstance(scenario.channel, Static):
            # Without chance, the scheme's spending is a plan too. It may beat one made on a grid.
            excess = self.totals - best.totals
            is_better = (excess > 0) & (excess <= PLANNING_ERROR * np.abs(best.totals))
            for name, own in self._sums().items():
                kept[name][is_better] = own[is_better]
        return {f"ceiling_{name}": value for name, value in kept.items()}

    def kept(self) -> Kept:
        offline = self._trace.ceiling(self._player.scenario)
        return {
            **self._sums(),
            "blocks": self._blocks,
            **(self._ceiling(offline) if offline else {}),
        }


class _CeilingEarnings(TraceEarnings):
    def kept(self) -> Kept:
        return self._sums()
