"""Water-filling: spending a mean budget as u = max(v - 1/gain, 0), at the level v that meets it.

Outside the paper's world, `pricing` takes its place.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from harvestlab.compiled.jit import kernel
from harvestlab.compiled.records import Vector
from harvestlab.extensions.sunlight.pricing import Prices, priced, use_of_spill
from harvestlab.model.battery import losses
from harvestlab.model.knots import between
from harvestlab.model.observation import Observation
from harvestlab.model.settings import Settings
from harvestlab.schemes.base import CompiledScheme, System
from harvestlab.schemes.hardware import battery_of

NODES = 64


@dataclass
class Water:
    max_spend: float
    budgets: Vector
    levels: Vector
    prices: Prices

    added_in_format_3 = ("prices",)

    @classmethod
    def of(cls, system: System) -> "Water":
        if len((prices := Prices.of(system)).budgets):
            return cls(system.max_spend, np.zeros(0), np.zeros(0), prices)
        assert system.channel is not None
        gains = system.channel.atoms(200)
        floor = 1 / gains.values[-1]
        levels = floor + np.append(
            0, np.geomspace(1e-6 * min(system.capacity, 1), 2 * system.capacity + 100, 40 * NODES)
        )
        budgets = np.clip(levels[:, None] - 1 / gains.values, 0, system.max_spend) @ gains.weights
        wanted = np.append(0, np.geomspace(1e-6 * system.capacity, budgets[-1], NODES - 1))
        nodes = np.unique(np.searchsorted(budgets, wanted).clip(max=len(levels) - 1))
        return cls(system.max_spend, budgets[nodes], levels[nodes], prices)


@kernel
def guarded(spent: float, coming: float, water: Water, obs: Observation) -> float:
    """The spending, raised to at least what the `coming` harvest would otherwise spill."""
    if len(water.prices.budgets):
        return max(spent, use_of_spill(water.prices, coming, obs.battery, obs.gain))
    _, _, spill = losses(obs.battery, False, coming, battery_of(water.prices.hardware))
    return max(spent, min(spill, obs.battery, water.max_spend))


@kernel
def filled(water: Water, budget: float, obs: Observation) -> float:
    if len(water.prices.budgets):
        return priced(water.prices, budget, obs.battery, obs.gain)
    node, share = between(water.budgets, budget)
    level = water.levels[node]
    if share > 0:
        level += share * (water.levels[node + 1] - level)
    return min(max(level - 1 / obs.gain, 0.0), obs.battery, water.max_spend)


class Guardable(Settings, CompiledScheme):
    """A baseline without a forecast. Its guard takes the last arrival to come again."""

    acts: ClassVar[tuple[Callable[..., float], Callable[..., float]]]  # without and with the guard

    guard: bool = False

    @property
    def act(self) -> Callable[..., float]:  # type: ignore[override]
        return self.acts[self.guard]
