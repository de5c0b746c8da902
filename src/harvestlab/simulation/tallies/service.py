"""How well a real node serves its owner: readings, silences, and intervals without a reading."""

import math
from enum import IntEnum

import numpy as np

from harvestlab.compiled.jit import routine
from harvestlab.model.battery import ROUNDING, whole_part
from harvestlab.model.durations import DAY, HOUR
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats
from harvestlab.model.slot import DOWN, LEVEL, SPENT
from harvestlab.simulation.chunks import Chunk
from harvestlab.simulation.tallies.base import Tally

SERVICE = ("readings_per_day", "worst_day_readings", "longest_silence_h", "on_time_pct")
WHOLE_DAY = 0.9  # the share of its slots that a day must have, to count as the worst


class Daily(IntEnum):
    """The rows of `Service.by_day`."""

    DAY = 0  # since 1970, or since the start
    SLOTS = 1
    READINGS = 2
    INTERVALS = 3  # that ended
    MISSED = 4  # of those
    DOWN = 5  # slots
    LOWEST = 6  # charge, as a share of the capacity
    HIGHEST = 7


@routine
def _follow(readings: Floats, first: int, interval: float, state: Floats, counts: Floats) -> None:
    """Fills counts[ended or missed, slot]. A reading serves any one interval that its slot touches.

    For silences, a slot's readings are evenly spaced from its start.
    """
    waiting, latest, longest = state[0], state[1], state[2]
    for i in range(len(readings)):
        t, count = first + i, readings[i]
        ended = whole_part((t + 1) / interval)
        waiting = min(waiting + count, math.ceil((t + 1) / interval - ROUNDING))
        counts[0, i], counts[1, i] = ended - whole_part(t / interval), max(ended - waiting, 0.0)
        waiting = max(waiting, ended)
        if count:
            longest, latest = max(longest, t - latest), t + 1 - 1 / count
    state[0], state[1], state[2] = waiting, latest, longest


class Service(Tally):
    """How well a node serves its owner in the scored slots. Time stands still in a trace's gaps."""

    def __init__(self, scenario: Scenario, seeds: int) -> None:
        assert scenario.service_target is not None and scenario.arrival.slot_seconds is not None
        self._arrival, self._step = scenario.arrival, scenario.arrival.slot_seconds
        self.target, self._capacity = scenario.service_target, scenario.battery.capacity
        self._slots, self._states, self._parts = 0, np.zeros((seeds, 3)), list[Floats]()

    def add(self, chunk: Chunk, series: Floats) -> None:
        rows = np.ones((len(series), len(Daily), series.shape[2]))
        rows[:, Daily.DAY] = self._arrival.day_numbers(chunk.first, series.shape[2])
        rows[:, Daily.READINGS], rows[:, Daily.DOWN] = series[:, SPENT], series[:, DOWN]
        rows[:, Daily.LOWEST] = rows[:, Daily.HIGHEST] = series[:, LEVEL] / self._capacity
        for own, state in zip(rows, self._states, strict=True):
            counts = own[Daily.INTERVALS : Daily.MISSED + 1]
            _follow(own[Daily.READINGS], self._slots, self.target.interval, state, counts)
        self._slots += series.shape[2]
        self._parts.append(_merged(rows))

    def by_day(self) -> Floats:
        """The daily figures, as [seed, `Daily`, day]."""
        return _merged(np.concatenate(self._parts, axis=2))

    def figures(self) -> dict[str, Floats]:
        """Each seed's figures, by the names in `SERVICE`."""
        days, a_day = self.by_day().swapaxes(0, 1), DAY / self._step
        paces = days[Daily.READINGS] * (a_day / days[Daily.SLOTS])
        whole = np.where(days[Daily.SLOTS] >= WHOLE_DAY * a_day, paces, np.nan)
        _, latest, longest = self._states.T
        return {
            "readings_per_day": days[Daily.READINGS].sum(axis=1) * a_day / self._slots,
            "worst_day_readings": np.fmin.reduce(whole, axis=1),
            "longest_silence_h": np.maximum(longest, self._slots - latest) * self._step / HOUR,
            "on_time_pct": on_time_pct(days[Daily.MISSED].sum(1), days[Daily.INTERVALS].sum(1)),
        }


def on_time_pct(missed: Floats, intervals: Floats) -> Floats:
    return 100 * (intervals - missed) / np.where(intervals > 0, intervals, np.nan)


def _merged(rows: Floats) -> Floats:
    """The rows, with their slots merged into one column for each day."""
    starts = np.flatnonzero(np.diff(rows[0, Daily.DAY], prepend=np.nan))
    days: Floats = np.add.reduceat(rows, starts, axis=2)
    days[:, Daily.DAY] = rows[:, Daily.DAY, starts]
    days[:, Daily.LOWEST] = np.minimum.reduceat(rows[:, Daily.LOWEST], starts, axis=1)
    days[:, Daily.HIGHEST] = np.maximum.reduceat(rows[:, Daily.HIGHEST], starts, axis=1)
    return days
