"""Traffic, as the slot's step reads it.

The packets that the link carries are a staircase over the energy. The slot loop, the solver and
the schemes all read the same `Stairs`, so they agree on every edge. A *move* is one distribution of
the traffic's next state and cost. Pairs (state, carried) with the same outcomes share a move.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy  # its parts load on first use

from harvestlab.compiled.jit import kernel
from harvestlab.compiled.records import IndexMatrix, IndexVector, Matrix, Vector, viewer
from harvestlab.model.curves import Curves
from harvestlab.model.knots import between
from harvestlab.model.rewards import FORGIVEN
from harvestlab.model.settings import Floats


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


@dataclass
class TrafficTable:
    size: float  # of a packet, in the reward's unit
    moves: IndexMatrix  # [state, carried]
    useful: IndexMatrix  # [state, carried]: the fewest packets that have the same outcomes
    delivered: Matrix  # [state, carried]: the mean number of packets that get through
    starts: IndexVector  # of each move among the outcomes, and the end of the last
    probabilities: Vector  # this and the next two are by outcome
    next_states: IndexVector  # one past the last state stands for an age that counts on
    costs: Vector

    @property
    def states(self) -> int:
        return len(self.moves)

    @property
    def most(self) -> int:
        return int(self.moves.shape[1] - 1)

    def transition(self) -> Any:
        """The probabilities [move, next state], as a sparse matrix."""
        moves = np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))
        shape = len(self.starts) - 1, self.states
        following = np.minimum(self.next_states, self.states - 1)
        return scipy.sparse.csr_array((self.probabilities, (moves, following)), shape)

    def mean_costs(self) -> Floats:
        """The mean cost of each move."""
        return np.add.reduceat(self.probabilities * self.costs, self.starts[:-1])


@kernel
def moved(table: TrafficTable, state: int, carried: int, draw: float) -> tuple[int, float]:
    """The next state and the cost. A `draw` from [0, 1) picks among the outcomes, in order."""
    move = table.moves[min(state, len(table.moves) - 1), carried]
    outcome = table.starts[move]
    last = table.starts[move + 1] - 1
    while outcome < last and draw >= table.probabilities[outcome]:
        draw -= table.probabilities[outcome]
        outcome += 1
    if table.next_states[outcome] == len(table.moves):
        return state + 1, state + 1.0
    return table.next_states[outcome], table.costs[outcome]


@dataclass
class Packets:
    """All that `step` needs to know of traffic."""

    stairs: Stairs
    traffic: TrafficTable


as_packets = viewer(Packets)


@kernel
def trimmed(packets: Packets, gain: float, state: int, budget: float, wake_cost: float) -> float:
    """The least spending that carries as many packets of use as the budget can."""
    staircase = staircase_at(packets.stairs, gain, wake_cost)
    useful = packets.traffic.useful[min(state, len(packets.traffic.useful) - 1)]
    best = 0
    for stair in range(1, highest_stair(staircase, budget) + 1):
        if useful[staircase.packets[stair]] > useful[staircase.packets[best]]:
            best = stair
    return min(price(staircase, best), budget)
