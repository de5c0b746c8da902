"""One step of the Bellman equation on a grid of battery levels, which every solver here repeats.

The best long-run throughput g and the relative values h solve

    g + h(k, b) = sum over branches j of  p(k, j) max over u of [ r(gain_j, u) + W_j(b - u) ].

    b        the battery level at the start of a slot, one of the grid's levels
    k        the context: whatever else the transmitter remembers, such as the last arrival or a
             gain with memory. There is only one if it has nothing to remember
    j        a branch: one outcome of what the transmitter learns before it decides. It fixes the
             gain, any energy that is known to be arriving, and which row of W applies
    p(k, j)  the probability of that branch
    u        the energy spent, from 0 to min(b, max_spend)
    r        the slot's reward
    b - u    the post-decision level. Energy E that is known to be arriving is added to it, as
             E / (1 - leakage), since it does not leak in this slot
    W        the continuation value: the mean of the next slot's h, given the post-decision level

A state is a level at which the transmitter is up or, with a base load, down. The equation is for
those that are up; `iteration` adds the others, which decide nothing. In this package a node is a
point of the grid, never the radio.

The functions here take W, which each solver works out from h, and return the right
side, Th. Between the grid's nodes W is linear, and u is continuous. `improve_by_filling` finds the
maximum by water-filling, which needs the paper's world. `improve_by_search` suits any world.

Both note where each best action lands on the grid. Those `Landings` are the policy, and
`expected_continuation` applies it to another W without maximising again.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harvestlab.compiled.jit import jit, kernel, routine
from harvestlab.errors import NotConvergedError
from harvestlab.model.battery import Battery, before_leakage
from harvestlab.model.curves import Curve, as_curves, curve_at
from harvestlab.model.knots import between
from harvestlab.model.rewards import shannon
from harvestlab.model.settings import Floats
from harvestlab.optimum.grid import Grid
from harvestlab.optimum.problem import Branches
from harvestlab.optimum.search import Future, Place, best_split, hulls_of

TOLERANCE = 1e-6  # of the bracket, relative to the throughput
NEXT = np.uint64(1)  # an unsigned index spares the check for a negative one


@dataclass(frozen=True)
class Solution:
    """An optimum and its policy."""

    throughput: float  # g, the mean reward of a slot; with traffic, that is minus its cost
    bracket: tuple[float, float]  # min(Th - h) and max(Th - h), between which g lies
    grid_error: float  # the estimated effect of all discretisation on g
    table: Any = field(repr=False)  # the policy: a `PolicyTable`, or an extension's
    # The most by which one slot's luck, or a run's first state, can change the total reward.
    swing: float = math.nan
    # Battery levels, and below them h(b) - h(0) as a mean over the gains and last arrivals.
    value: Floats | None = field(default=None, repr=False)


class Values(NamedTuple):
    """Relative values, from which a solve on another grid can start."""

    grid: Grid
    rows: Floats  # [context, state]

    def on(self, grid: Grid, contexts: int, inner: int = 1) -> Floats:
        """These values carried over to another grid, as [context, state].

        Each gain has `inner` consecutive contexts. If these values are for fewer gains, each new
        gain takes the values of the nearest.
        """
        gains = np.arange(contexts // inner)
        own = self.rows.reshape(-1, inner, self.rows.shape[1])
        nearest = own[gains * len(own) // len(gains)].reshape(contexts, -1)
        return grid.carried(nearest, self.grid)


class Landings(NamedTuple):
    """A policy, as where each post-decision level lies. Arrays are [context, branch, level]."""

    cells: NDArray[np.signedinteger]  # the cell between two nodes of W
    shares: NDArray[np.float32]  # how far through that cell, from 0 to 1


@jit
def empty_landings(branches: Branches, levels: int) -> Landings:
    """Room for a policy. With `levels=0`, `improve_by_search` does not record its policy."""
    shape = (*branches.probabilities.shape, levels)
    return Landings(np.zeros(shape, np.int16), np.zeros(shape, np.float32))


def is_closed(low: float, high: float, tolerance: float = TOLERANCE) -> bool:
    """Whether a bracket on the throughput is narrow enough to stop at."""
    return high - low <= tolerance * abs(high) + 1e-13


class OpenBracketError(NotConvergedError):
    """The solver gave up. `solution` has the bracket and the policy that it had by then."""

    def __init__(self, effort: str, solution: Solution) -> None:
        low, high = solution.bracket
        super().__init__(
            f"the optimum did not converge in {effort}: it lies between {low:.7g} and {high:.7g}"
        )
        self.solution = solution


@kernel
def _fill(
    grid: Floats, threshold: Floats, gain: float, known: float, max_spend: float, spent: Floats
) -> None:
    """Fills `spent` with what water-filling spends at each level.

    `threshold` is one row of `policy.thresholds`. A higher level never keeps less, so the search
    for the post-decision level's cell only moves up.
    """
    cell = np.uint64(0)
    last = np.uint64(len(grid) - 2)
    for i in range(len(grid)):
        water = grid[i] + known + 1 / gain
        while cell < last and threshold[cell + NEXT] <= water:
            cell += NEXT
        post_decision = min(grid[cell] + max(water - threshold[cell], 0.0), grid[cell + NEXT])
        spent[i] = min(max(grid[i] + known - post_decision, 0.0), grid[i], max_spend)


@kernel
def _land(
    grid: Floats,
    continuation: Floats,
    known: float,
    spent: Floats,
    future: Floats,
    cells: NDArray[np.int16],
    shares: NDArray[np.float32],
) -> None:
    """Fill in each level's post-decision cell, its share of that cell, and its W as `future`."""
    cell = np.uint64(0)
    last = np.uint64(len(grid) - 2)
    for i in range(len(grid)):
        post_decision = min(grid[i] + known - spent[i], grid[-1])
        while cell < last and grid[cell + NEXT] <= post_decision:
            cell += NEXT
        share = (post_decision - grid[cell]) / (grid[cell + NEXT] - grid[cell])
        future[i] = (1 - share) * continuation[cell] + share * continuation[cell + NEXT]
        cells[i] = cell
        shares[i] = share


@jit
def improve_by_filling(
    grid: Floats,
    continuation: Floats,
    threshold: Floats,
    branches: Branches,
    max_spend: float,
    landings: Landings,
) -> Floats:
    """Th[context, level] for the logarithm, from W[row, node] and its thresholds."""
    cells, shares = landings
    value = np.zeros((len(branches.probabilities), len(grid)))
    spent = np.empty(len(grid))
    future = np.empty(len(grid))
    for context, branch in np.ndindex(branches.probabilities.shape):
        gain = float(branches.gain[context, branch])
        row = branches.row[context, branch]
        known = float(branches.known[context, branch])
        probability = branches.probabilities[context, branch]
        _fill(grid, threshold[row], gain, known, max_spend, spent)
        _land(
            grid,
            continuation[row],
            known,
            spent,
            future,
            cells[context, branch],
            shares[context, branch],
        )
        for i in range(len(grid)):
            value[context, i] += probability * (shannon(gain, spent[i]) + future[i])
    return value


@routine
def _add_best(
    value: Floats,
    probability: float,
    curve: Curve,
    future: Future,
    levels: Floats,
    known: float,
    battery: Battery,
    cells: NDArray[np.int16],
    shares: NDArray[np.float32],
) -> None:
    """Adds one branch to `value`: its probability times the best reward + W, at each level."""
    start = Place(0.0, 0, 0)  # each level's search starts where the last one's bound peaked
    for i in range(len(levels)):
        budget = levels[i] + known
        allowed = min(levels[i], battery.max_spend)
        best, spent, _, start = best_split(curve, future, budget, allowed, battery.wake_cost, start)
        value[i] += probability * best
        if len(cells):
            cell, share = between(future.post_decision, budget - spent)
            is_last = cell == len(future.post_decision) - 1
            cells[i] = cell - is_last
            shares[i] = share + is_last


@jit
def improve_by_search(
    grid: Grid,
    continuation: Floats,
    branches: Branches,
    battery: Battery,
    reward: Floats,
    landings: Landings,
) -> Floats:
    """Th[context, level] for any reward, given as a packed `Curves`, from W[row, node]."""
    cells, shares = landings
    value = np.zeros((len(branches.probabilities), len(grid.levels)))
    hulls, split = hulls_of(grid.post_decision, continuation)
    for context, branch in np.ndindex(branches.probabilities.shape):
        if branches.probabilities[context, branch] > 0:
            row = branches.row[context, branch]
            known = branches.known[context, branch]
            _add_best(
                value[context],
                float(branches.probabilities[context, branch]),
                curve_at(as_curves(reward), float(branches.gain[context, branch])),
                Future(grid.post_decision, continuation[row], hulls[row], split),
                grid.levels,
                before_leakage(float(known), battery.leakage),
                battery,
                cells[context, branch],
                shares[context, branch],
            )
    return value


@jit
def expected_continuation(continuation: Floats, branches: Branches, landings: Landings) -> Floats:
    """The mean of W [context, level] over the branches, under the policy in `landings`."""
    cells, shares = landings
    value = np.zeros((cells.shape[0], cells.shape[2]))
    for context, branch in np.ndindex(branches.probabilities.shape):
        probability = branches.probabilities[context, branch]
        row = continuation[branches.row[context, branch]]
        for i in range(cells.shape[2]):
            cell = np.uint32(cells[context, branch, i])
            rise = row[cell + np.uint32(1)] - row[cell]
            value[context, i] += probability * (row[cell] + shares[context, branch, i] * rise)
    return value
