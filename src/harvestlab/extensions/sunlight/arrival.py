"""A synthetic day of sunlight under persistent clouds.

A slot's harvest is the sun's height times the sky's clearness, which is one of some even levels.
From slot to slot the sky stays as it is, or is drawn afresh. It is always drawn afresh at dawn, so
the time of day and the last arrival say all that can be known, and the optimum is exact.
"""

import math
from collections.abc import Collection
from typing import Annotated

import numpy as np
from pydantic import Field

from harvestlab.extensions.sunlight.periodic import DailySolver, Day
from harvestlab.model.arrivals import Arrival, persisting
from harvestlab.model.distributions import DiscreteDistribution, Sampler, merged
from harvestlab.model.durations import DAY, HOUR
from harvestlab.model.hooks import NOON, Rhythm
from harvestlab.model.observation import CLOCK, LAST_ARRIVAL
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Count, Floats, Number
from harvestlab.model.slot import LEVEL, SPENT
from harvestlab.optimum.solver import Solver
from harvestlab.simulation.chunks import Chunk
from harvestlab.simulation.players import Player
from harvestlab.simulation.runs import Kept
from harvestlab.simulation.tallies import Tally

MORNING_HOURS = 4
MORNING_SLOTS = 2000  # at most


class Clocked(Arrival):
    """Arrivals that may have a time of day. A trace without times has no `slot_seconds`."""

    def amounts(self, nmcr: float) -> Floats:
        """The arrivals as [slot, sky]."""
        raise NotImplementedError

    def day_numbers(self, first: int, count: int) -> Floats:
        """The day in which each of some slots lies."""
        raise NotImplementedError

    def typical_start(self, slots: int) -> int:
        """The scored slot from which to show so many slots as an example."""
        return 0

    @property
    def lasts_for_days(self) -> bool:
        """Whether it has a daily cycle, and goes through it several times."""
        return True

    def typical_span(self, slots: int) -> int:
        if self.slot_seconds and self.lasts_for_days:
            return max(slots, round(DAY / self.slot_seconds))
        return slots

    def morning(self, scenario: Scenario) -> tuple[Floats, Floats]:
        step = self.slot_seconds
        if step is None:
            return super().morning(scenario)
        harvested = self.amounts(scenario.nmcr) * scenario.capacity
        usable = scenario.battery.usable(harvested).mean(axis=1)  # fitting or not
        hours = self.hours(0, len(usable))
        _, hour, counts = np.unique(hours.astype(int), return_inverse=True, return_counts=True)
        centres, means = (np.bincount(hour, values) / counts for values in (hours, usable))
        slots = min(math.ceil(MORNING_HOURS * HOUR / step), MORNING_SLOTS)
        clock = (NOON - np.arange(slots, -1, -1) * step / HOUR) % 24
        return clock, np.interp(clock, centres, means, period=24)

    def tallies(self, player: Player) -> dict[str, Tally]:
        step = self.slot_seconds
        return {"days": TypicalDays(self, step, player)} if step and step <= 6 * HOUR else {}


SHOWN_DAYS = 4
SHOWN_POINTS = 400


class TypicalDays(Tally):
    """Harvest, battery and spending through a few scored days."""

    def __init__(self, arrival: Clocked, step: float, player: Player) -> None:
        self._length = round(SHOWN_DAYS * DAY / step)
        self._width = math.ceil(self._length / SHOWN_POINTS)
        self._position = -arrival.typical_start(self._length)
        self._sums = np.zeros((len(player.seeds), 3, SHOWN_POINTS))
        self._counts = np.zeros(SHOWN_POINTS)
        self._hours = self._width * step / HOUR

    def kept(self) -> Kept:
        """days[seed, row, point]. The rows are hour, harvest, battery and spending."""
        count = np.count_nonzero(self._counts)
        if not count:
            return {}
        hours = np.tile(self._hours * np.arange(count), (len(self._sums), 1, 1))
        return {
            "days": np.concatenate([hours, self._sums[..., :count] / self._counts[:count]], axis=1)
        }

    def add(self, chunk: Chunk, series: Floats) -> None:
        arrivals = chunk.paths.arrivals[:, 1:-1]
        first = self._position
        self._position = self._position + arrivals.shape[1]
        start = max(first, 0)
        if start < (end := min(self._position, self._length)):
            slots = np.arange(start, end)
            rows = np.stack([arrivals, series[:, LEVEL], series[:, SPENT]], axis=1)
            np.add.at(self._sums.T, slots // self._width, rows[..., slots - first].T)
            np.add.at(self._counts, slots // self._width, 1)


class Sunlight(Clocked):
    slots_per_day: Annotated[Count, Field(ge=4, le=288)] = 24
    daylight: Annotated[Number, Field(ge=4, le=18)] = 12.0  # hours
    persistence: Annotated[Number, Field(ge=0, le=1)] = 0.8  # chance that the sky stays for a slot
    levels: Annotated[Count, Field(le=16)] = 4

    @property
    def slot_seconds(self) -> float:
        return DAY / self.slots_per_day

    @property
    def optimum_sees(self) -> tuple[str, ...]:
        return LAST_ARRIVAL, CLOCK

    @property
    def rhythm(self) -> Rhythm:
        return Rhythm("daily")

    def day_numbers(self, first: int, count: int) -> Floats:
        return (np.arange(first, first + count) // self.slots_per_day).astype(float)

    def hours(self, first: int, count: int) -> Floats:
        slots = np.arange(first, first + count, dtype=float) % self.slots_per_day
        return slots * (24 / self.slots_per_day)

    def amounts(self, nmcr: float) -> Floats:
        """The arrivals [slot of the day, sky].

        The sun is a half sine, integrated over each slot.
        """
        from_noon = np.linspace(-12, 12, self.slots_per_day + 1) / self.daylight
        sun = np.diff(np.sin(np.pi * from_noon.clip(-0.5, 0.5)))
        sun[sun < 1e-12] = 0
        return np.outer(nmcr * sun / sun.mean(), (2 * np.arange(self.levels) + 1) / self.levels)

    def keeping(self) -> Floats:
        """For each slot of the day, the chance that it has the sky of the one before."""
        is_lit = self.amounts(1)[:, 0] > 0
        follows_light = np.append(False, is_lit[:-1])
        return np.where(is_lit & follows_light, self.persistence, 0.0)

    def atoms(self, nmcr: float, cap: float, count: int) -> DiscreteDistribution:
        values = np.minimum(self.amounts(nmcr), cap).ravel()
        return merged(values, np.ones(len(values)))

    def sampler(self, nmcr: float, rng: np.random.Generator) -> Sampler:
        amounts = self.amounts(nmcr)
        keeping = self.keeping()
        position = -1
        sky = 0

        def sample(n: int) -> Floats:
            nonlocal position, sky
            slots = np.arange(position, position + n) % self.slots_per_day
            skies = persisting(rng, keeping[slots], self.levels, sky)
            position += n
            sky = skies[-1]
            return amounts[slots, skies]

        return sample

    def solver(self, scenario: Scenario, sees: Collection[str]) -> Solver | None:
        if CLOCK not in sees:
            return None
        keeping = self.keeping()[:, None, None]
        probabilities = keeping * np.eye(self.levels) + (1 - keeping) / self.levels
        amounts = scenario.battery.usable(self.amounts(scenario.nmcr) * scenario.capacity)
        return DailySolver(scenario, sees, Day(amounts, probabilities))
