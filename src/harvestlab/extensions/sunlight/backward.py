"""Backward induction, one slot or one day at a time. `bellman` defines the symbols.

    W_t(k, x) = sum over i of  p_t(k, i) h_t+1(i, the next level, from x and the arrival e_ti),

and h_t is one Bellman step from W_t. Here x is the post-decision level, and the arrival e_ti leads
to the context i. The daily solver and the ceiling both repeat this. Values are [gain, context,
state], with one gain unless the gains have memory.
"""

from typing import NamedTuple

import numpy as np

from harvestlab.compiled.jit import jit
from harvestlab.compiled.records import pack
from harvestlab.model.battery import Battery
from harvestlab.model.distributions import DiscreteDistribution
from harvestlab.model.settings import Floats
from harvestlab.optimum.bellman import empty_landings, improve_by_filling, improve_by_search
from harvestlab.optimum.grid import Grid, next_states
from harvestlab.optimum.link import Link
from harvestlab.optimum.problem import Branches


class Stage(NamedTuple):
    """The part of a backward step that is the same in every slot."""

    battery: Battery
    grid: Grid
    reward: Floats  # packed `Curves`
    chain: Floats  # [this gain, the next]
    branches: Branches

    @classmethod
    def of(cls, link: Link, grid: Grid, contexts: int) -> "Stage":
        gains = link.gains
        chain = np.ones((1, 1)) if link.memory is None else link.memory
        gain = np.repeat(gains.values.reshape(len(chain), -1), contexts, axis=0)
        probabilities = np.ones(gain.shape) * (gains.weights if link.memory is None else 1)
        rows = np.repeat(np.arange(len(gain))[:, None], gain.shape[1], axis=1)
        branches = Branches(probabilities, gain, np.zeros(gain.shape), rows)
        reward = np.zeros(0) if link.curves is None else pack(link.curves)
        return cls(link.battery, grid, reward, chain, branches)


class Day(NamedTuple):
    """Arrivals with a daily cycle, as a Markov chain over a few levels in each period."""

    amounts: Floats  # [period, level], increasing with the level
    probabilities: Floats  # [period, the last period's level, this one's]

    def arrivals(self) -> DiscreteDistribution:
        """Each amount that can arrive, with the highest probability that it ever has."""
        values, which = np.unique(self.amounts, return_inverse=True)
        members = which.reshape(self.amounts.shape)[..., None] == np.arange(len(values))
        return DiscreteDistribution(values, (self.probabilities @ members).max(axis=(0, 1)))


@jit
def expected(
    values: Floats,
    is_down: bool,
    amounts: Floats,
    probabilities: Floats,
    battery: Battery,
    grid: Grid,
) -> Floats:
    """The mean of `values` [gain, context, node] over arrivals. Amount i leads to context i."""
    nodes = grid.down_levels if is_down else grid.post_decision
    states, shares = next_states(nodes, is_down, amounts, battery, grid)
    mean = np.zeros((len(values), len(probabilities), len(nodes)))
    landed = np.empty(len(nodes))
    for gain, j in np.ndindex(len(values), len(amounts)):
        row = values[gain, j]
        for i in range(len(nodes)):
            landed[i] = row[states[j, i]] + shares[j, i] * (
                row[states[j, i] + 1] - row[states[j, i]]
            )
        for k in range(len(probabilities)):
            for i in range(len(nodes)):
                mean[gain, k, i] += probabilities[k, j] * landed[i]
    return mean


@jit
def slot_back(
    values: Floats, amounts: Floats, probabilities: Floats, known: float, stage: Stage
) -> tuple[Floats, Floats]:
    """The values before the slot, and its W[gain, context, kept]. `known` arrives for sure."""
    gains, contexts, _ = values.shape
    battery, grid, reward, chain, branches = stage
    branches.known[:] = known
    if gains > 1:
        values = (chain @ values.reshape(gains, -1)).reshape(values.shape)
    future = expected(values, False, amounts, probabilities, battery, grid)
    rows = future.reshape(gains * contexts, -1)
    unnoted = empty_landings(branches, 0)
    up = improve_by_search(grid, rows, branches, battery, reward, unnoted)
    earlier = up.reshape(gains, contexts, -1)
    if len(grid.down_levels):
        down = expected(values, True, amounts + known, probabilities, battery, grid)
        earlier = np.concatenate((earlier, down), axis=2)
    return earlier, future


@jit
def day_back_by_filling(values: Floats, day: Day, stage: Stage, futures: Floats) -> Floats:
    """`day_back_by_search` for the paper's world."""
    grid = stage.grid.levels
    (_, levels, points) = values.shape
    threshold = np.empty((levels, points - 1))
    landed = empty_landings(stage.branches, points)
    for t in range(len(futures) - 1, -1, -1):
        future = expected(
            values, False, day.amounts[t], day.probabilities[t], stage.battery, stage.grid
        )[0]
        for k in range(levels):
            steepest = 0.0
            for i in range(points - 1):
                slope = (future[k, i + 1] - future[k, i]) / (grid[i + 1] - grid[i])
                steepest = max(steepest, 1 / max(slope, 1e-300))
                threshold[k, i] = grid[i] + steepest
            for i in range(points):
                futures[t, 0, k, i] = future[k, i]
        up = improve_by_filling(
            grid, future, threshold, stage.branches, stage.battery.max_spend, landed
        )
        values = up.reshape(values.shape)
    return values


@jit
def day_back_by_search(values: Floats, day: Day, stage: Stage, futures: Floats) -> Floats:
    """Sweep h from one midnight back to the one before, in any world. Fills in each period's W."""
    for t in range(len(futures) - 1, -1, -1):
        values, future = slot_back(values, day.amounts[t], day.probabilities[t], 0.0, stage)
        for gain, context, node in np.ndindex(future.shape):
            futures[t, gain, context, node] = future[gain, context, node]
    return values
