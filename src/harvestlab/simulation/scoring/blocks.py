"""Cuts a trace's scored slots into time blocks that are nearly independent.

A block lasts at least 10 times the battery's memory, and 5 times the weather's. The first is how
long the battery takes to fill or to empty. The second is the arrivals' integrated autocorrelation
time, summed up to the first lag at which it is no longer positive. Under a daily cycle that lag
would be the first night, so the series is the days' means. The seasons are taken out of those: they
are no chance event, and what they add to the blocks' spread only widens an interval.

A run keeps its mean rate in each of `PIECES` equal pieces, so that jobs with different numbers of
blocks can be put on the same ones.
"""

import functools

import numpy as np
import scipy
from numpy.typing import NDArray

from harvestlab.model.arrivals import Measured
from harvestlab.model.durations import DAY, HOUR
from harvestlab.model.rhythm import has_daily_cycle
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats

PIECES = 240
FEWEST, MOST = 4, 20  # more would gain little, and longer blocks are safer
YEAR, SEASON = 365.25, 60  # days; in less than a season, its drift cannot be told from weather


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
    hour, (days, day) = hours % 24, np.unique(hours // 24, return_inverse=True)
    usual = np.bincount(hour, arrivals) / np.maximum(np.bincount(hour), 1)
    means = np.bincount(day, arrivals - usual[hour]) / np.bincount(day)
    if np.ptp(days) >= SEASON:
        angle = 2 * np.pi * days / YEAR
        waves = np.column_stack([np.ones(len(days)), np.cos(angle), np.sin(angle)])
        means -= waves @ np.linalg.lstsq(waves, means)[0]
    return means + arrivals.mean()


def _weather_time(trace: Measured, arrivals: Floats, first: int) -> float:
    """The slots for which the weather persists, in the arrivals from slot `first` on."""
    if trace.times is None or trace.step is None or not has_daily_cycle(trace):
        return correlation_time(arrivals[first:])
    days = _daily_anomalies(arrivals[first:], trace.times[first:])
    return max(correlation_time(days), 1) * DAY / trace.step


@functools.lru_cache(maxsize=4)  # each seed asks
def block_count(scenario: Scenario) -> int:
    """The number of time blocks in a trace's scored part. Zero if too few, or for no trace."""
    trace, battery = scenario.arrival, scenario.battery
    if not isinstance(trace, Measured):
        return 0
    harvested = trace.readings * trace.scale(scenario.nmcr) * scenario.capacity
    arrivals = np.minimum(battery.usable(harvested), battery.capacity)
    scored = arrivals[trace.score_start :]
    turnover = min(float(scored.mean()), battery.max_spend) / battery.capacity  # a slot
    # A part too short to show its own persistence would pass for independent.
    weather = max(_weather_time(trace, arrivals, first) for first in (trace.score_start, 0))
    count = int(len(scored) * min(turnover / 10, 1 / (5 * weather)))
    return min(count, MOST) if count >= FEWEST else 0


def totals_until(values: Floats, edges: Floats) -> Floats:
    """The sum of each row of values[row, slot] up to each edge. An edge may cut a slot."""
    running = np.cumsum(np.insert(values, 0, 0, axis=1), axis=1)
    return np.array([np.interp(edges, np.arange(len(row)), row) for row in running])


def in_blocks(pieces: Floats, count: int) -> Floats:
    """The means [seed, block] of the means [seed, piece]."""
    width = pieces.shape[1] / count
    return np.diff(totals_until(pieces, width * np.arange(count + 1.0))) / width
