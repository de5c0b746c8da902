"""Drift-plus-penalty control, the paper's baseline for batteries with per-slot limits.

With gamma_max the gain exceeded with probability eta, V = (c - E_cmax - E_dmax) / gamma_max and
the virtual queue X = B - V gamma_max - E_dmax, a slot maximises V r(gain u) + X u.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Annotated, ClassVar, Self

import numpy as np
from numpy.random import Generator
from pydantic import Field

from harvestlab.compiled.jit import kernel
from harvestlab.compiled.records import pack, viewer
from harvestlab.errors import InputError
from harvestlab.model.observation import CHANNEL_LAW, Observation
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats, Fraction, Number, Settings
from harvestlab.schemes.base import CompiledScheme, System


@dataclass
class State:
    weight: float  # V
    threshold: float  # the level at which the queue X is zero
    max_spend: float


as_state = viewer(State)


@kernel
def _act(state: Floats, rng: Generator, obs: Observation, learning: bool) -> float:
    s = as_state(state)
    queue = obs.battery - s.threshold
    wanted = s.max_spend if queue >= 0 else -s.weight / queue - 1 / obs.gain
    return min(max(wanted, 0.0), s.max_spend, obs.battery)


class Lyapunov(Settings, CompiledScheme):
    sees: ClassVar[Collection[str]] = (CHANNEL_LAW,)
    assumes_papers_world: ClassVar[bool] = True
    act = staticmethod(_act)
    _acts_purely: ClassVar[bool] = True

    eta: Annotated[Number, Field(ge=1e-9, le=0.999)] = 0.01
    # Limits that it assumes where they are tighter than the battery's, as fractions of capacity.
    max_charge: Fraction | None = None
    max_discharge: Fraction | None = None

    def _limits(self, system: System) -> tuple[float, float]:
        return (
            min(system.max_charge, (self.max_charge or 1) * system.capacity),
            min(system.max_spend, (self.max_discharge or 1) * system.capacity),
        )

    def fitted_to(self, scenario: Scenario) -> Self:
        system = System.of(scenario, (), 0)
        if sum(self._limits(system)) >= system.capacity * (1 - 1e-12):
            raise InputError(
                "scheme=lyapunov needs charge and discharge limits that sum to less than the "
                "capacity, or its weight V is not positive: use env=limited, or set "
                "scheme.max_charge and scheme.max_discharge (0.2 each in the paper's main table)"
            )
        return self

    def start(self, system: System, rng: Generator) -> Floats:
        assert system.channel is not None
        charge, spend = self._limits(system)
        gamma_max = float(system.channel.quantile(np.array([1 - self.eta]))[0])
        weight = (system.capacity - charge - spend) / gamma_max
        return pack(State(weight, weight * gamma_max + spend, spend))
