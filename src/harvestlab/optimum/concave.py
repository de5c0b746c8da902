"""The paper's world: policy iteration with water-filling, since the values there are concave."""

import itertools
import math
from typing import Any

import numpy as np
import scipy  # its parts load on first use, and a command that solves nothing needs none
from numpy.typing import NDArray

from harvestlab.model.settings import Floats
from harvestlab.optimum.bellman import (
    MAX_ITERATIONS,
    TOLERANCE,
    OpenBracketError,
    Solution,
    Values,
    follow,
    improve,
)
from harvestlab.optimum.grid import Grid
from harvestlab.optimum.policy import tabulate, thresholds
from harvestlab.optimum.problem import Branches, Problem

# GMRES steps after which elimination takes over. It is cheap for few states, and dear for many.
FEW_STATES, STEPS_FOR_FEW, STEPS_FOR_MANY = 4000, 60, 400


def _solve_directly(
    expectation: Any,
    branches: Branches,
    cells: NDArray[np.int16],
    shares: NDArray[np.float32],
    residual: Floats,
) -> Floats:
    """The Poisson equation by sparse elimination: for a large battery, whose level moves slowly."""
    sparse = scipy.sparse
    contexts, _, points = cells.shape
    size, probabilities = contexts * points, branches.probabilities[..., None]
    states = np.broadcast_to(np.arange(size).reshape(contexts, 1, points), cells.shape).ravel()
    landing = (branches.row[..., None] * points + cells).ravel()
    weights = np.append(probabilities * (1 - shares.astype(float)), probabilities * shares)
    blocks = sparse.block_diag(
        [sparse.csr_array(expectation)] * (size // expectation.shape[1]), "csr"
    )
    places = np.tile(states, 2), np.append(landing, landing + 1)
    moves = sparse.csr_array((weights, places), shape=(size, blocks.shape[0])) @ blocks
    # The first unknown also stands in for g.
    ones = sparse.csr_array((np.ones(size), (np.arange(size), np.zeros(size, int))), (size, size))
    system = sparse.eye_array(size) - (1 - 1e-11) * moves + ones
    change: Floats = sparse.linalg.spsolve(system, residual)
    return change


def _concave(grid: Floats, values: Floats) -> Floats:
    """The increasing concave hull of each row. Water-filling is exact only for such values."""
    width = np.diff(grid)
    slopes = [
        scipy.optimize.isotonic_regression(row, weights=width, increasing=False).x
        for row in np.diff(values) / width
    ]
    rise = np.cumsum(np.maximum(slopes, 0) * width, axis=1)
    return np.hstack([values[:, :1], values[:, :1] + rise]) - values[0, 0]


def iterate(
    problem: Problem,
    points: int,
    start: Values | None = None,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
) -> tuple[Solution, Values]:
    """Solve on one grid, from the values of another if given. Also returns the values."""
    link, branches = problem.link, problem.branches()
    nodes = Grid.plain(link.battery, points)
    grid, expectation = nodes.levels, problem.expectation(nodes)
    contexts = len(branches.probabilities)
    cells = np.empty((*branches.probabilities.shape, points), dtype=np.int16)
    shares = np.empty(cells.shape, dtype=np.float32)

    def continuation(values: Floats) -> Floats:
        expected = expectation @ values.reshape(-1, expectation.shape[1]).T
        return np.ascontiguousarray(expected.T).reshape(-1, points)

    def poisson(change: Floats) -> Floats:
        # The mean stands in for g; the slight discount keeps a multichain policy solvable.
        ahead = follow(continuation(change), branches, cells, shares).ravel()
        return change - (1 - 1e-7) * ahead + change.mean()

    values = np.tile(np.log1p(grid), (contexts, 1)) if start is None else start.on(nodes, contexts)
    operator = scipy.sparse.linalg.LinearOperator((values.size, values.size), poisson, dtype=float)
    max_spend = link.battery.max_spend
    steps = STEPS_FOR_FEW if values.size <= FEW_STATES else STEPS_FOR_MANY
    mixes_slowly = False
    for iteration in itertools.count():
        future = continuation(values)
        better = improve(grid, future, thresholds(grid, future), branches, max_spend, cells, shares)
        excess = better - values
        low, high = float(excess.min()), float(excess.max())
        if high - low <= tolerance * high or iteration + 1 == max_iterations:
            break
        residual = (excess - excess.mean()).ravel()
        if not mixes_slowly:
            change, unfinished = scipy.sparse.linalg.gmres(
                operator, residual, rtol=1e-3, restart=steps, maxiter=1
            )
            mixes_slowly = bool(unfinished)
        if mixes_slowly:
            change = _solve_directly(expectation, branches, cells, shares, residual)
        values = _concave(grid, values + change.reshape(values.shape))
    gains = link.gains.values if problem.channel_lookahead else np.ones(1)
    arrival_model = problem.arrival_model
    table = tabulate(
        arrival_model.side_information, max_spend, grid, arrival_model.signals[None], gains, future
    )
    solution = Solution((low + high) / 2, (low, high), math.nan, table)
    if not high - low <= tolerance * high:
        raise OpenBracketError(f"{max_iterations} iterations", solution)
    return solution, Values(nodes, values)
