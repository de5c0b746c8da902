"""Cuts a trace's scored slots into time blocks that are nearly independent.

A block lasts at least 10 times the battery's memory, and 5 times the weather's. The first is how
long the battery takes to fill or to empty. The second is the arrivals' integrated autocorrelation
time, summed up to the first lag at which it is no longer positive.

A run keeps its mean rate in each of `PIECES` equal pieces, so that jobs with different numbers of
blocks can be put on the same ones.
"""

import functools

import numpy as np
import scipy

from harvestlab.model.arrivals import Measured
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats

PIECES = 240
FEWEST, MOST = 4, 20  # more would gain little, and longer blocks are safer


def correlation_time(series: Floats) -> float:
    """In slots; 1 for independent values."""
    if np.ptp(series) == 0:
        return 1.0
    size = scipy.fft.next_fast_len(2 * len(series))
    covariance = scipy.fft.irfft(np.abs(scipy.fft.rfft(series - series.mean(), size)) ** 2, size)
    return float(2 * covariance[: np.argmax(covariance <= 0)].sum() / covariance[0] - 1)


@functools.lru_cache(maxsize=4)  # each seed asks
def block_count(scenario: Scenario) -> int:
    """Zero if the arrivals are no trace, or its scored part holds too few blocks."""
    trace, battery = scenario.arrival, scenario.battery
    if not isinstance(trace, Measured):
        return 0
    harvested = trace.readings * trace.scale(scenario.nmcr) * scenario.capacity
    arrivals = np.minimum(battery.usable(harvested), battery.capacity)
    scored = arrivals[trace.score_start :]
    turnover = min(float(scored.mean()), battery.max_spend) / battery.capacity  # a slot
    # A part too short to show its own persistence would pass for independent.
    weather = max(correlation_time(scored), correlation_time(arrivals))
    count = int(len(scored) * min(turnover / 10, 1 / (5 * weather)))
    return min(count, MOST) if count >= FEWEST else 0


def totals_until(values: Floats, edges: Floats) -> Floats:
    """For each row of values[row, slot], its sum up to each edge. An edge may cut a slot."""
    running = np.cumsum(np.insert(values, 0, 0, axis=1), axis=1)
    return np.array([np.interp(edges, np.arange(len(row)), row) for row in running])


def in_blocks(pieces: Floats, count: int) -> Floats:
    """From means [seed, piece] to means [seed, block]."""
    width = pieces.shape[1] / count
    return np.diff(totals_until(pieces, width * np.arange(count + 1.0))) / width
