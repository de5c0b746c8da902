"""The node's losses and its reward, as a part of a compiled scheme's state."""

import math
from dataclasses import dataclass

from harvestlab.compiled.jit import kernel
from harvestlab.model.battery import Battery
from harvestlab.model.curves import Curves
from harvestlab.model.tabulating import ROUGH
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
        """A system's hardware.

        Unless it `needs_reward`, that is the logarithm, which takes no room.
        """
        reward = system.world.curves(ROUGH) if needs_reward else Curves.logarithm()
        return cls(
            capacity=system.capacity,
            max_spend=system.max_spend,
            leakage=system.leakage,
            base_load=system.base_load,
            wake_cost=system.wake_cost,
            reward=reward,
        )


@kernel
def battery_of(h: Hardware) -> Battery:
    return Battery(
        capacity=h.capacity,
        max_spend=h.max_spend,
        max_charge=math.inf,
        efficiency=1.0,
        leakage=h.leakage,
        base_load=h.base_load,
        wake_cost=h.wake_cost,
        restart=0.0,
        whole=0.0,
        drain=0.0,
    )
