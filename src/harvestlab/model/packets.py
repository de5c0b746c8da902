"""How many packets the link carries: floor(reward / size), a staircase over the energy.

The slot loop, the solver and the schemes all read the same `Stairs`, so they agree on every edge.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from harvestlab.compiled.jit import jit, kernel
from harvestlab.compiled.records import IndexVector, Vector, pack, viewer
from harvestlab.model.battery import Battery
from harvestlab.model.curves import Curves
from harvestlab.model.knots import between
from harvestlab.model.rewards import FORGIVEN, Reward
from harvestlab.model.settings import Floats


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


@dataclass
class Stairs:
    """A row of stairs for each of some gains. The fields that `Curves` has too mean the same."""

    by_snr: bool
    gains: Vector
    starts: IndexVector  # of each row among the stairs, and the end of the last
    edges: Vector  # where each stair begins; a row's first is 0
    packets: IndexVector

    @classmethod
    def of(cls, curves: Curves) -> "Stairs":
        """The stairs in a table of `Carried`."""
        rows, knots, values = curves.lines()
        is_edge = (np.diff(values, prepend=-1) != 0) | (np.diff(rows, prepend=-1) != 0)
        edges = knots[is_edge]
        # A threshold of 1 is found a hair below, which would leave dust in a battery of quanta.
        short = np.array([float(f"{edge:.8g}") for edge in edges])
        edges = np.where(np.abs(short - edges) <= FORGIVEN / 2 * edges, short, edges)
        starts = np.searchsorted(rows[is_edge], np.arange(len(curves.gains) + 1))
        return cls(curves.by_snr, curves.gains, starts, edges, values[is_edge].astype(np.int64))


class Staircase(NamedTuple):
    """The stairs at one gain."""

    edges: Floats
    packets: Any
    per_edge: float  # the energy for one unit of `edges`
    wake_cost: float


@kernel
def staircase_at(stairs: Stairs, gain: float, wake_cost: float) -> Staircase:
    """Between two rows it takes the higher, so that an energy that truly suffices does so here."""
    row, share = between(stairs.gains, gain)
    row += share > 0
    own = slice(stairs.starts[row], stairs.starts[row + 1])
    per_edge = 1 / max(gain, 1e-200) if stairs.by_snr else 1.0
    return Staircase(stairs.edges[own], stairs.packets[own], per_edge, wake_cost)


@kernel
def price(staircase: Staircase, stair: int) -> float:
    """The spending at which a stair begins. It is infinite beyond the last."""
    if stair >= len(staircase.edges):
        return math.inf
    energy: float = staircase.edges[stair] * staircase.per_edge
    return staircase.wake_cost + energy if stair else 0.0


@kernel
def pays_for(staircase: Staircase, stair: int, spent: float) -> bool:
    """A spending that falls short only by rounding counts."""
    return price(staircase, stair) <= spent * (1 + FORGIVEN)


@kernel
def highest_stair(staircase: Staircase, spent: float) -> int:
    """The stair that a spending reaches."""
    stair = 0
    while pays_for(staircase, stair + 1, spent):
        stair += 1
    return stair


_as_stairs = viewer(Stairs)


@jit
def _offer(stairs: Floats, gain: float, wake_cost: float, max_spend: float) -> Floats:
    staircase = staircase_at(_as_stairs(stairs), gain, wake_cost)
    offer = np.empty((highest_stair(staircase, max_spend) + 1, 2))
    for stair in range(len(offer)):
        offer[stair, 0], offer[stair, 1] = price(staircase, stair), staircase.packets[stair]
    return offer


def offers_at(stairs: Stairs, gains: Floats, battery: Battery) -> list[Floats]:
    """For each gain, a row (price, packets) for each stair that one slot can pay for."""
    packed = pack(stairs)
    return [_offer(packed, gain, battery.wake_cost, battery.max_spend) for gain in gains]
