"""The node's losses and its reward, as a part of a compiled scheme's state."""

import math
from dataclasses import dataclass

from harvestlab.compiled.jit import kernel
from harvestlab.model.battery import Battery
from harvestlab.model.curves import Curves
from harvestlab.model.survey import ROUGH
from harvestlab.schemes.base import System


@dataclass
class Hardware:
    capacity: float
    max_spend: float
    leakage: float
    base_load: float
    wake_cost: float
    reward: Curves

    @classmethod
    def of(cls, system: System, needs_reward: bool) -> "Hardware":
        """Unless it `needs_reward`, that is left as the logarithm, which takes no room."""
        reward = system.world.curves(ROUGH) if needs_reward else Curves.logarithm()
        losses = system.leakage, system.base_load, system.wake_cost
        return cls(system.capacity, system.max_spend, *losses, reward)


@kernel
def battery_of(h: Hardware) -> Battery:
    return Battery(
        h.capacity, h.max_spend, math.inf, 1.0, h.leakage, h.base_load, h.wake_cost, 0.0, 0.0, 0.0
    )
