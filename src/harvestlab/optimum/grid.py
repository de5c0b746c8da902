"""The battery levels on which values are held, and where the next level lands among them.

Values jump where a packet just becomes affordable or the transmitter just stays up, and again
wherever a likely arrival or packet leads to such a level. Each such place gets a node on each side.
"""

import heapq
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from harvestlab.compiled.jit import jit
from harvestlab.model.battery import Battery, advance, post_decision_for
from harvestlab.model.distributions import DiscreteDistribution
from harvestlab.model.knots import between
from harvestlab.model.settings import Floats
from harvestlab.optimum.link import Link
from harvestlab.optimum.search import MARGIN

LIKELY = 0.03  # the probability from which an arrival or a cost leads to a jump
FAINT = 1e-4  # that of a chain of them which is followed no further
SIDE = 1e-6  # of the capacity, between the two nodes of a jump


class Grid(NamedTuple):
    """A context's states are `levels`, then `down_levels`."""

    levels: Floats  # of a transmitter that is up
    down_levels: Floats  # of one that is down; none without a base load
    post_decision: Floats  # what is left after spending, where W is held

    @classmethod
    def plain(cls, battery: Battery, points: int) -> "Grid":
        """Levels crowd towards zero, where h bends most, and more so at high SNR."""
        power = np.clip(np.log10(battery.capacity) / 2, 1.5, 3.0)
        levels = battery.capacity * np.linspace(0, 1, points) ** power
        return cls(levels, levels[:0], levels)

    @classmethod
    def fitted(
        cls, link: Link, arrivals: DiscreteDistribution, points: int, foreseen: bool = False
    ) -> "Grid":
        """The weights of `arrivals` are the highest probability that each ever has.

        If they are `foreseen`, they count as kept: W is then over kept + arrival / (1 - leakage).
        """
        battery = link.battery
        fine = cls.plain(link.battery, 8 * points).levels
        mean = max(float(np.average(arrivals.values, weights=arrivals.weights)), fine[1])
        near = np.log1p(fine / mean)  # a large battery must still resolve one arrival
        progress = np.linspace(0, 1, len(fine)) + near / near[-1]
        smooth = np.interp(np.linspace(0, 2, points), progress, fine)
        levels = _with_sides(smooth, _jumps(link, arrivals, points // 2), battery.capacity)
        down_levels = _down_levels(levels, battery)
        if not foreseen:
            return cls(levels, down_levels, levels)
        post_decision = np.array(
            [post_decision_for(level, False, 0.0, battery) for level in levels]
        )
        below = [0.0, max(post_decision[0] - SIDE * battery.capacity, 0.0)]
        return cls(levels, down_levels, np.union1d(post_decision, [*below, 3 * post_decision[-1]]))

    @classmethod
    def in_quanta(cls, battery: Battery, quantum: float) -> "Grid":
        """The exact grid if all amounts are whole quanta, since values are level in between."""
        whole = quantum * np.arange(1, battery.capacity / quantum + SIDE)
        levels = _with_sides(np.array([0, battery.capacity]), whole, battery.capacity)
        return cls(levels, _down_levels(levels, battery), levels)

    @property
    def states(self) -> int:
        return len(self.levels) + len(self.down_levels)

    def carried(self, values: Floats, other: "Grid") -> Floats:
        """Values [context, state] of another grid, on this one."""
        rows = []
        for up, down in zip(*np.hsplit(values, [len(other.levels)]), strict=True):
            down_levels = (
                np.interp(self.down_levels, other.down_levels, down) if len(down) else down
            )
            rows.append(np.append(np.interp(self.levels, other.levels, up), down_levels))
        return np.array(rows)


def _down_levels(levels: Floats, battery: Battery) -> Floats:
    if not battery.base_load:
        return levels[:0]
    return np.union1d(levels[levels < battery.restart], [0, max(battery.restart, levels[1])])


def quantum_of(amounts: Floats, least: float) -> float | None:
    """The largest amount of which all these are whole multiples, if that is at least `least`."""
    quantum = 0.0
    for amount in amounts:  # Euclid's algorithm, in which rounding error counts as nothing
        while amount > SIDE * least:
            quantum, amount = amount, abs(math.remainder(quantum, amount))
        if 0 < quantum < least:
            return None
    return float(amounts.max() / round(amounts.max() / quantum)) if quantum else None


def likely_costs(link: Link) -> DiscreteDistribution:
    """The spendings at which the reward jumps, with the probability of a gain at which it does."""
    curves = link.curves
    costs = [np.zeros(0)]
    probabilities = [np.zeros(0)]
    assert curves is not None
    lines = curves.lines()
    jumps = lines.jumps()
    for gain, weight in zip(*link.gains, strict=True):
        own = lines.knots[jumps[lines.rows[jumps] == between(curves.gains, gain)[0]]]
        costs.append(link.battery.wake_cost + own / (max(gain, 1e-200) if curves.by_snr else 1))
        probabilities.append(np.full(len(own), weight))
    values, which = np.unique(np.concatenate(costs), return_inverse=True)
    weights = np.bincount(which, np.concatenate(probabilities), len(values)).astype(float)
    # Among many gains, each cell has a cost of its own, which stands for no jump.
    least = LIKELY if len(link.gains.values) < 1 / LIKELY else 1.01 * link.gains.weights.max()
    is_likely = (weights >= min(least, 0.5)) & (values <= link.battery.max_spend)
    return DiscreteDistribution(values[is_likely] * (1 + MARGIN), weights[is_likely])


def _leading_to(
    level: float,
    is_down: bool,
    battery: Battery,
    arrivals: DiscreteDistribution,
    costs: DiscreteDistribution,
) -> Iterator[tuple[Floats, Floats, bool]]:
    """The probabilities, levels and state of the places from which one slot ends at `level`."""
    amounts, chances = arrivals
    if not is_down:
        kept = _post_decisions_for(level, False, amounts, battery)
        spent = np.append(0.0, costs.values)
        probabilities = np.append(1.0, costs.weights)
        places = np.add.outer(kept[kept > 0], spent)
        yield np.outer(chances[kept > 0], probabilities).ravel(), places.ravel(), False
    if battery.base_load and (is_down or level > battery.restart):
        places = _post_decisions_for(level, True, amounts, battery)
        is_possible = (places > 0) & (places < battery.restart)
        yield chances[is_possible], places[is_possible], True


@jit
def _post_decisions_for(level: float, is_down: bool, arrivals: Floats, battery: Battery) -> Floats:
    return np.array([post_decision_for(level, is_down, arrival, battery) for arrival in arrivals])


def _jumps(link: Link, arrivals: DiscreteDistribution, most: int) -> Floats:
    """The likeliest levels at which values jump, found by following the battery backwards."""
    battery = link.battery
    costs = likely_costs(link)
    likely = DiscreteDistribution(*(part[arrivals.weights >= LIKELY] for part in arrivals))
    # (-probability, steps taken, level, whether it matters to a transmitter that is down)
    waiting = [(-probability, 0, cost, False) for cost, probability in zip(*costs, strict=True)]
    if battery.base_load:
        waiting += [(-1.0, 0, 0.0, False), (-1.0, 0, battery.restart, True)]
    heapq.heapify(waiting)
    found: dict[tuple[int, bool], float] = {}
    while waiting and len(found) < most:
        negated, steps, level, is_down = heapq.heappop(waiting)
        key = (round(level / (SIDE * battery.capacity)), is_down)
        if key in found:
            continue
        found[key] = level
        for chances, places, was_down in _leading_to(level, is_down, battery, likely, costs):
            matters = (places <= battery.capacity * (1 + SIDE)) & (-negated * chances > FAINT)
            for chance, place in zip(
                chances[matters].tolist(), places[matters].tolist(), strict=True
            ):
                heapq.heappush(waiting, (negated * chance, steps + 1, place, was_down))
    # A node that falls short of a cost by the least amount could not pay it.
    return np.minimum([*found.values(), *costs.values[:most]], battery.capacity)


def _with_sides(smooth: Floats, jumps: Floats, capacity: float) -> Floats:
    """The nodes of `smooth`, and one on either side of each jump.

    Of nodes that nearly coincide, the highest stays: it is on the safe side of them all.
    """
    nodes = np.unique(np.concatenate([smooth, jumps, jumps - SIDE * capacity]).clip(0, capacity))
    is_apart = np.append(np.diff(nodes) > np.minimum(SIDE * capacity / 4, nodes[1:] / 100), True)
    return nodes[is_apart]


@jit
def next_states(
    post_decision: Floats, is_down: bool, arrivals: Floats, battery: Battery, grid: Grid
) -> tuple[NDArray[np.int64], Floats]:
    """Where each [arrival, post-decision level] leads on the grid.

    That is the state at or below the next level, and the share of the way to the one above.
    """
    shape = len(arrivals), len(post_decision)
    states = np.empty(shape, np.int64)
    shares = np.empty(shape)
    for a, arrival in enumerate(arrivals):
        node = 0
        was_down = True
        for k in range(len(post_decision)):  # the next level only rises
            level, goes_down = advance(post_decision[k], is_down, arrival, battery)
            nodes = grid.down_levels if goes_down else grid.levels
            node = node if goes_down == was_down else 0
            was_down = goes_down
            while node < len(nodes) - 2 and nodes[node + 1] <= level:
                node += 1
            states[a, k] = node + len(grid.levels) * goes_down
            shares[a, k] = (level - nodes[node]) / (nodes[node + 1] - nodes[node])
    return states, shares
