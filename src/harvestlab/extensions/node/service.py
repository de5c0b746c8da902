"""How well a real node serves its owner: readings, silences, and intervals without a reading."""

import functools
import math
from enum import IntEnum

import numpy as np

from harvestlab.compiled.jit import routine
from harvestlab.extensions.node.service_target import FATES, target_in
from harvestlab.extensions.sunlight.arrival import Clocked
from harvestlab.model.battery import ROUNDING, whole_part
from harvestlab.model.durations import DAY, HOUR, YEAR
from harvestlab.model.knots import Indices
from harvestlab.model.settings import Floats
from harvestlab.model.slot import DOWN, LEVEL, SPENT
from harvestlab.simulation.chunks import Chunk
from harvestlab.simulation.players import Player
from harvestlab.simulation.runs import Kept
from harvestlab.simulation.tallies import Ledger, Tally

WHOLE_DAY = 0.9  # the share of its slots that a day must have, to count as the worst
FULL = 0.999  # of the capacity
DRIFT = 1e-6  # of the capacity: a smaller fall of the charge is none


class Daily(IntEnum):
    """The rows of `by_day`."""

    DAY = 0  # since 1970, or since the start
    SLOTS = 1
    READINGS = 2
    INTERVALS = 3  # that ended
    MISSED = 4  # of those
    DOWN = 5  # slots
    LOWEST = 6  # charge, as a share of the capacity
    HIGHEST = 7
    SILENCE = 8  # the longest so far that reached into the day, in slots; format 3 lacks it


class Yearly(IntEnum):
    """The rows of `by_year`."""

    FIRST_DAY = 0
    ON_TIME_PCT = 1
    SILENCE_H = 2
    READINGS_PER_DAY = 3


@routine
def _follow(
    series: Floats, columns: Indices, first: int, interval: float, state: Floats, days: Floats
) -> None:
    """Add one seed's slots to days[`Daily`, column]. Levels are not yet shares there.

    A reading serves any one interval that its slot touches. For silences, a slot's readings are
    evenly spaced from its start.
    """
    waiting = state[0]
    latest = state[1]
    before = whole_part(first / interval)
    for i in range(len(columns)):
        t = first + i
        count = series[SPENT, i]
        level = series[LEVEL, i]
        day = columns[i]
        passed = (t + 1) / interval
        ended = whole_part(passed)
        waiting = min(waiting + count, math.ceil(passed - ROUNDING))
        days[Daily.SLOTS.value, day] += 1
        days[Daily.READINGS.value, day] += count
        days[Daily.INTERVALS.value, day] += ended - before
        days[Daily.MISSED.value, day] += max(ended - waiting, 0.0)
        days[Daily.DOWN.value, day] += series[DOWN, i]
        days[Daily.LOWEST.value, day] = min(days[Daily.LOWEST.value, day], level)
        days[Daily.HIGHEST.value, day] = max(days[Daily.HIGHEST.value, day], level)
        silence = max(t - latest, 1 / count) if count else t + 1 - latest
        days[Daily.SILENCE.value, day] = max(days[Daily.SILENCE.value, day], silence)
        waiting = max(waiting, ended)
        before = ended
        if count:
            latest = t + 1 - 1 / count
    state[0] = waiting
    state[1] = latest


@functools.lru_cache(maxsize=256)  # a search asks for each of its runs
def _days_of(arrival: Clocked, first: int, count: int) -> tuple[Floats, Indices]:
    """The days that some slots touch, and each slot's place among them."""
    numbers = arrival.day_numbers(first, count)
    is_new = np.diff(numbers, prepend=np.nan) != 0
    return numbers[is_new], np.cumsum(is_new) - 1


class Service(Tally):
    """How well a node serves its owner in the scored slots. Time stands still in a trace's gaps."""

    def __init__(self, player: Player) -> None:
        scenario = player.scenario
        assert isinstance(scenario.arrival, Clocked) and scenario.arrival.slot_seconds is not None
        self._arrival = scenario.arrival
        self._step = scenario.arrival.slot_seconds
        self.target = target_in(scenario)
        self._capacity = scenario.battery.capacity
        self._decay = -math.log1p(-scenario.battery.leakage)  # in a slot
        self._slots = 0
        self._states = np.zeros((len(player.seeds), 2))
        self._parts: list[Floats] = []
        # Where the latest episode's scored slots begin and end: the slot, and each seed's charge.
        self._begin = self._end = 0, np.zeros(len(player.seeds))
        self._started = 0  # the slot at which that episode did

    def add(self, chunk: Chunk, series: Floats) -> None:
        count = series.shape[2]
        numbers, columns = _days_of(self._arrival, chunk.first, count)
        days = np.zeros((len(series), len(Daily), len(numbers)))
        days[:, Daily.DAY] = numbers
        days[:, Daily.LOWEST] = np.inf
        for own, state, own_days in zip(series, self._states, days, strict=True):
            _follow(own, columns, self._slots, self.target.interval, state, own_days)
        days[:, [Daily.LOWEST, Daily.HIGHEST]] /= self._capacity
        if not self._slots or chunk.reset is not None:
            self._begin = chunk.first, series[:, LEVEL, 0] / self._capacity
            self._started = 0 if chunk.reset is None else chunk.first
        self._end = chunk.first + count - 1, series[:, LEVEL, -1] / self._capacity
        self._slots += count
        self._parts.append(days)

    def _by_day(self) -> Floats:
        """The daily figures, as [seed, `Daily`, day]."""
        days = np.concatenate(self._parts, axis=2)
        return joined_days(days, days[0, Daily.DAY])

    def _by_year(self, days: Floats) -> Floats:
        """The yearly figures, as [seed, `Yearly`, year]. Years count from the first slot's day.

        Less than half a year at the end belongs to the year before. Four weeks or less complete
        the first year instead, whose warm-up was not scored.
        """
        first = self._arrival.day_numbers(0, 1)[0]
        years = (days[0, Daily.DAY] - first + 0.5) / (YEAR / DAY)
        count = max(round(years[-1]), 1)
        last = 0 if (years[-1] - count) * YEAR / DAY <= 30 else count - 1
        numbers = np.where(years >= count, last, np.floor(years))
        found = []
        for number in np.unique(numbers):
            own = days[:, :, numbers == number]
            sums = own.sum(axis=2).T
            found.append(
                [
                    np.full(len(own), first + round(number * YEAR / DAY)),
                    on_time_pct(sums[Daily.MISSED], sums[Daily.INTERVALS]),
                    own[:, Daily.SILENCE].max(axis=1) * self._step / HOUR,
                    sums[Daily.READINGS] / sums[Daily.SLOTS] * DAY / self._step,
                ]
            )
        return np.transpose(found)

    def _lasts_days(self, highest: Floats) -> Floats:
        """When a storage that started charged would run out, if it went on as it was scored.

        Its charge L follows dL/dt = -decay L - shortfall, where the shortfall is what fits the
        scored slots. One that ends no lower, or that was full again on the way, never runs out.
        """
        (begin, first) = self._begin
        (end, last) = self._end
        is_falling = (last < np.minimum(first, self.target.start or 0) - DRIFT) & (highest < FULL)
        decay = max(self._decay, 1e-15)  # at which it is the straight line
        leaked = -math.expm1(-decay * max(end - begin, 1))
        shortfall = decay * (first - last - first * leaked) / leaked
        is_falling &= shortfall > 0
        left = np.log1p(decay * last / np.where(is_falling, shortfall, 1)) / decay
        return np.where(is_falling, (end - self._started + left) * self._step / DAY, np.inf)

    def kept(self) -> Kept:
        """Each seed's figures: those in `SERVICE` and `Served`, and some for the report."""
        by_day = self._by_day()
        days = by_day.swapaxes(0, 1)
        a_day = DAY / self._step
        paces = days[Daily.READINGS] * (a_day / days[Daily.SLOTS])
        whole = np.where(days[Daily.SLOTS] >= WHOLE_DAY * a_day, paces, np.nan)
        sent = days[Daily.READINGS].sum(axis=1) * a_day / self._slots
        return {
            "readings_per_day": sent,
            "worst_day_readings": np.fmin.reduce(whole, axis=1),
            "longest_silence_h": days[Daily.SILENCE].max(axis=1) * self._step / HOUR,
            "on_time_pct": on_time_pct(days[Daily.MISSED].sum(1), days[Daily.INTERVALS].sum(1)),
            "airtime_s_per_day": sent * (self.target.airtime or math.nan),
            "lasts_days": self._lasts_days(days[Daily.HIGHEST, :, 1:].max(axis=1, initial=0)),
            "end_charge_pct": 100 * self._end[1],
            "by_day": by_day,
            "by_year": self._by_year(by_day),
        }


_JOINS = {  # for the parts of one day; the other rows are added up
    Daily.DAY: np.minimum,
    Daily.LOWEST: np.minimum,
    Daily.HIGHEST: np.maximum,
    Daily.SILENCE: np.maximum,
}


def joined_days(days: Floats, periods: Floats) -> Floats:
    """days[seed, `Daily`, column], with neighbouring columns of the same period made one."""
    starts = np.flatnonzero(np.diff(periods, prepend=np.nan))
    joined: Floats = np.add.reduceat(days, starts, axis=2)
    for row, join in _JOINS.items():
        if row < days.shape[1]:
            joined[:, row] = join.reduceat(days[:, row], starts, axis=1)
    return joined


def on_time_pct(missed: Floats, intervals: Floats) -> Floats:
    return 100 * (intervals - missed) / np.where(intervals > 0, intervals, np.nan)


class Fates(Ledger):
    """Its figures are shares of what the harvester gave, before the converter."""

    def __init__(self, player: Player) -> None:
        super().__init__(player)
        self._target = target_in(player.played_in)

    def kept(self) -> Kept:
        totals = self.totals
        target = self._target
        harvest = totals.harvested / target.efficiency
        sleep = target.sleep_share * totals.drawn + target.sleep_in_leakage * totals.leaked_up
        leakage = totals.leaked + totals.drawn - sleep
        parts = totals.spent, sleep, leakage, harvest - totals.harvested, totals.spilled
        shares = np.round(100 * np.array(parts) / np.maximum(harvest, 1e-300), 9)
        kept = super().kept() | dict(zip(FATES, shares, strict=True))
        kept["forced_spill_pct"] *= target.efficiency
        return kept | {"spilled_pct": kept["harvest_spill_pct"]}
