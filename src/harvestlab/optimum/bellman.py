"""One Bellman step on a battery grid, which every solver here repeats.

`improve` is water-filling, for the paper's world. `improve_anywhere` searches, for any other.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from harvestlab.compiled.jit import jit, routine
from harvestlab.errors import NotConvergedError
from harvestlab.model.battery import Battery
from harvestlab.model.curves import Curve, as_curves, curve_at
from harvestlab.model.knots import between
from harvestlab.model.rewards import shannon
from harvestlab.model.settings import Floats
from harvestlab.optimum.grid import Grid
from harvestlab.optimum.policy import PolicyTable
from harvestlab.optimum.problem import Branches
from harvestlab.optimum.search import Future, Place, best_split, hulls_of

TOLERANCE = 1e-6  # of the bracket, relative to the throughput
MAX_ITERATIONS = 200


@dataclass(frozen=True)
class Solution:
    throughput: float  # the mean reward of a slot
    bracket: tuple[float, float]
    grid_error: float
    table: PolicyTable = field(repr=False)


class Values(NamedTuple):
    """Relative values, from which a solve on another grid can start."""

    grid: Grid
    rows: Floats  # [context, state]

    def on(self, grid: Grid, contexts: int, inner: int = 1) -> Floats:
        """These may have fewer gains as contexts. Each gain has `inner` contexts in a row."""
        gains, own = np.arange(contexts // inner), self.rows.reshape(-1, inner, self.rows.shape[1])
        nearest = own[gains * len(own) // len(gains)].reshape(contexts, -1)
        return grid.carried(nearest, self.grid)


def is_closed(low: float, high: float, tolerance: float = TOLERANCE) -> bool:
    return high - low <= tolerance * abs(high) + 1e-13


def unconverged(effort: str, low: float, high: float) -> NotConvergedError:
    return NotConvergedError(
        f"the optimum did not converge in {effort}: it lies between {low:.7g} and {high:.7g}"
    )


@jit
def improve(
    grid: Floats,
    continuation: Floats,
    threshold: Floats,
    branches: Branches,
    max_spend: float,
    cells: NDArray[np.int16],
    shares: NDArray[np.float32],
) -> Floats:
    """One Bellman step. Notes the grid cell in which each branch lands, and where within it."""
    last = len(grid) - 2
    value = np.zeros((len(branches.odds), len(grid)))
    for context, branch in np.ndindex(branches.odds.shape):
        gain, known = branches.gain[context, branch], branches.known[context, branch]
        row = branches.row[context, branch]
        wanted = cell = 0  # both only move up as the battery level rises
        for i, level in enumerate(grid):
            water = level + known + 1 / gain
            while wanted < last and threshold[row, wanted + 1] <= water:
                wanted += 1
            kept = min(grid[wanted] + max(water - threshold[row, wanted], 0.0), grid[wanted + 1])
            spent = min(max(level + known - kept, 0.0), level, max_spend)
            kept = min(level + known - spent, grid[-1])
            while cell < last and grid[cell + 1] <= kept:
                cell += 1
            share = (kept - grid[cell]) / (grid[cell + 1] - grid[cell])
            future = (1 - share) * continuation[row, cell] + share * continuation[row, cell + 1]
            value[context, i] += branches.odds[context, branch] * (
                shannon(float(gain), spent) + future
            )
            cells[context, branch, i], shares[context, branch, i] = cell, share
    return value


@routine
def _add_best(
    value: Floats,
    odds: float,
    curve: Curve,
    future: Future,
    levels: Floats,
    coming: float,
    battery: Battery,
    cells: NDArray[np.int16],
    shares: NDArray[np.float32],
) -> None:
    start = Place(0.0, 0, 0)  # each level's search starts where the last one's bound peaked
    for i in range(len(levels)):
        budget, allowed = levels[i] + coming, min(levels[i], battery.max_spend)
        best, spent, _, start = best_split(curve, future, budget, allowed, battery.wake_cost, start)
        value[i] += odds * best
        if len(cells):
            cell, share = between(future.kept, budget - spent)
            is_last = cell == len(future.kept) - 1
            cells[i], shares[i] = cell - is_last, share + is_last


@jit
def improve_anywhere(
    grid: Grid,
    continuation: Floats,
    branches: Branches,
    battery: Battery,
    reward: Floats,
    cells: NDArray[np.int16],
    shares: NDArray[np.float32],
) -> Floats:
    """The same, for a packed `Curves`. It notes nothing if the last axis of `cells` is empty."""
    value = np.zeros((len(branches.odds), len(grid.levels)))
    hulls, split = hulls_of(grid.kept, continuation)
    for context, branch in np.ndindex(branches.odds.shape):
        if branches.odds[context, branch] > 0:
            row, known = branches.row[context, branch], branches.known[context, branch]
            _add_best(
                value[context],
                float(branches.odds[context, branch]),
                curve_at(as_curves(reward), float(branches.gain[context, branch])),
                Future(grid.kept, continuation[row], hulls[row], split),
                grid.levels,
                float(known) / (1 - battery.leakage),
                battery,
                cells[context, branch],
                shares[context, branch],
            )
    return value


@jit
def follow(
    continuation: Floats, branches: Branches, cells: NDArray[np.int16], shares: NDArray[np.float32]
) -> Floats:
    """The expected continuation value under the policy that was noted."""
    value = np.zeros((cells.shape[0], cells.shape[2]))
    for context, branch in np.ndindex(branches.odds.shape):
        odds, row = branches.odds[context, branch], continuation[branches.row[context, branch]]
        for i in range(cells.shape[2]):
            cell = np.uint32(cells[context, branch, i])
            rise = row[cell + np.uint32(1)] - row[cell]
            value[context, i] += odds * (row[cell] + shares[context, branch, i] * rise)
    return value
