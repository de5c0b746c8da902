"""A synthetic day of sunlight under persistent clouds.

A slot's harvest is the sun's height times the sky's clearness, which is one of some even levels.
From slot to slot the sky stays as it is, or is drawn afresh. It is always drawn afresh at dawn, so
the time of day and the last arrival say all that can be known, and the optimum is exact.
"""

from collections.abc import Collection
from typing import Annotated

import numpy as np
from pydantic import Field

from harvestlab.extensions.sunlight.backward import Day
from harvestlab.extensions.sunlight.clock import Clocked
from harvestlab.extensions.sunlight.periodic import DailySolver
from harvestlab.model.arrivals import persisting
from harvestlab.model.distributions import DiscreteDistribution, Sampler, merged
from harvestlab.model.durations import DAY
from harvestlab.model.hooks import Rhythm
from harvestlab.model.observation import CLOCK, LAST_ARRIVAL
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Count, Floats, Number
from harvestlab.optimum.solver import Solver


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
