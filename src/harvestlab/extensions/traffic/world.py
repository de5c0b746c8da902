"""A world with traffic, in which a link carries whole packets."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from harvestlab.compiled.jit import jit
from harvestlab.compiled.records import pack, viewer
from harvestlab.errors import InputError
from harvestlab.extensions.traffic.tabulating import table_of
from harvestlab.model.battery import Battery
from harvestlab.model.packets import (
    Packets,
    Stairs,
    TrafficTable,
    highest_stair,
    price,
    staircase_at,
)
from harvestlab.model.rewards import Reward
from harvestlab.model.settings import Floats
from harvestlab.model.tabulating import PROBES, energy_grid
from harvestlab.model.world import Saturated, World


class Carried(Reward):
    """The packets of a given size that a reward amounts to, up to the `most` that can be used."""

    reward: Reward
    size: float
    most: int

    def __call__(self, gain: Any, energy: Any) -> Floats:
        packets = np.floor(self.reward(gain, energy) / self.size + 1e-12)  # 0.3 / 0.1 is 3
        clipped: Floats = np.clip(packets, 0, self.most)
        return clipped

    @property
    def unit(self) -> str:
        return "packets/slot"


_as_stairs = viewer(Stairs)


@jit
def _offer(stairs: Floats, gain: float, wake_cost: float, max_spend: float) -> Floats:
    staircase = staircase_at(_as_stairs(stairs), gain, wake_cost)
    offer = np.empty((highest_stair(staircase, max_spend) + 1, 2))
    for stair in range(len(offer)):
        offer[stair, 0] = price(staircase, stair)
        offer[stair, 1] = staircase.packets[stair]
    return offer


def offers_at(stairs: Stairs, gains: Floats, battery: Battery) -> list[Floats]:
    """For each gain, a row (price, packets) for each stair that one slot can pay for."""
    packed = pack(stairs)
    return [_offer(packed, gain, battery.wake_cost, battery.max_spend) for gain in gains]


@dataclass(frozen=True, kw_only=True)
class TrafficWorld(World):
    traffic: "TrafficPart"

    @property
    def needs_rescoring(self) -> bool:
        return False

    @property
    def is_as_in_paper(self) -> bool:
        return False

    @property
    def traffic_states(self) -> int:
        return self.traffic_table.states

    def require_states(self, states: Floats) -> None:
        last = math.inf if self.traffic.counts_on else self.traffic_states - 1
        if (states % 1).any() or (states > last).any():
            raise InputError(
                "traffic should be one of its states, the whole numbers 0 to "
                f"{self.traffic_states - 1}"
            )

    @property
    def traffic_table(self) -> TrafficTable:
        return self.traffic.table

    def in_packets(self) -> World:
        """The world whose reward is the number of this traffic's packets that the link carries."""
        table = self.traffic_table
        return World(self.battery, Carried(reward=self.reward, size=table.size, most=table.most))

    @functools.cached_property
    def stairs(self) -> Stairs:
        return Stairs.of(self.in_packets().curves())

    @property
    def packets(self) -> Packets:
        return Packets(self.stairs, self.traffic_table)

    @functools.cached_property
    def packed_traffic(self) -> Floats:
        return pack(self.packets)

    def check_packets(self, gains: Floats) -> None:
        """Refuse traffic whose packets are too large for the link ever to carry one."""
        if not self.in_packets().reward(gains[:, None], energy_grid(self.top, PROBES)).any():
            raise InputError(
                f"traffic.size={self.traffic_table.size:g} is more than a slot can earn, with the "
                f"{self.top:.4g} that it can send at a gain of {gains.max():.3g}: lower it, or "
                "give the transmitter more energy"
            )


class TrafficPart(Saturated):
    """Traffic as a scenario holds it."""

    # An age goes on past its last state, at which only the solvers stop.
    counts_on: bool = Field(default=False, exclude=True, repr=False)

    @property
    def rules(self) -> Any:
        return self

    @property
    def table(self) -> TrafficTable:
        return table_of(self)

    @property
    def scenario_class(self) -> type:
        from harvestlab.extensions.traffic.scenario import TrafficScenario  # it imports this

        return TrafficScenario

    def world(self, battery: Battery, reward: Reward, gain_known: bool) -> TrafficWorld:
        return TrafficWorld(battery, reward, gain_known, traffic=self)

    def figures(self, visits: Floats) -> dict[str, float]:
        """Its own figures, from the share of the slots in visits[state, carried]."""
        return {}
