"""A synthetic day of sunlight under persistent clouds.

A slot's harvest is the sun's height times the sky's clearness, which is one of some even levels.
From slot to slot the sky stays as it is, or is drawn afresh. It is always drawn afresh at dawn, so
the time of day and the last arrival say all that can be known, and the optimum is exact.
"""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from harvestlab.model.arrivals import Arrival
from harvestlab.model.discrete import DiscreteDistribution, merged
from harvestlab.model.durations import DAY
from harvestlab.model.quantiles import Sampler
from harvestlab.model.settings import Count, Floats, Number


class Sunlight(Arrival):
    correlated: ClassVar[bool] = True

    slots_per_day: Annotated[Count, Field(ge=4, le=288)] = 24
    daylight: Annotated[Number, Field(ge=4, le=18)] = 12.0  # hours
    persistence: Annotated[Number, Field(ge=0, le=1)] = 0.8  # chance that the sky stays for a slot
    levels: Annotated[Count, Field(le=16)] = 4

    @property
    def slot_seconds(self) -> float:
        return DAY / self.slots_per_day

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
        amounts, keeping, position, sky = self.amounts(nmcr), self.keeping(), -1, 0

        def sample(n: int) -> Floats:
            nonlocal position, sky
            slots = np.arange(position, position + n) % self.slots_per_day
            keep, pick = rng.random((n, 2)).T
            redrawn_at = np.where(keep >= keeping[slots], np.arange(1, n + 1), 0)
            draws = np.append(sky, (pick * self.levels).astype(int))
            skies = draws[np.maximum.accumulate(redrawn_at)]
            position, sky = position + n, skies[-1]
            return amounts[slots, skies]

        return sample
