"""The best long-run throughput, by policy iteration on the average-reward Bellman equation.

Relative values h are linear between battery grid points; actions are continuous (see `policy`).

Stopping rule. For any h, min(Th - h) <= g <= max(Th - h) on the discretised model. The solver
stops when this bracket is narrower than 1e-6 of g, and raises if it never is.

Accuracy. The bracket says nothing of the discretisation, so `grid_error` sums three estimates.
- Battery levels: the problem is also solved on half as many. The error falls with the square of the
  spacing, so it is a third of the difference; or all of it with a noisy forecast, which puts kinks
  between the levels. The grid is doubled, at most twice, while that exceeds 0.01%.
- Gains, and arrivals or their forecasts: a small grid is solved with twice as many cells of each.
  Twice the change bounds even an error of first order. Above 0.03%, those cells are doubled once.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np
import scipy  # its parts load on first use, and a command that solves nothing needs none
from numpy.typing import NDArray

from harvestlab.compiled.jit import jit
from harvestlab.errors import NotConvergedError
from harvestlab.model.observation import CLOCK
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats
from harvestlab.optimum.bellman import TOLERANCE, Solution, improve
from harvestlab.optimum.periodic import DailyProblem, iterate_days
from harvestlab.optimum.policy import Clue, tabulate, thresholds
from harvestlab.optimum.problem import Branches, Cells, Problem, battery_grid, pose, usual_sizes

GRID_TOLERANCE = 1e-4
CELL_TOLERANCE = 3e-4
MAX_ITERATIONS = 200
# GMRES steps after which elimination takes over. It is cheap for few states, and dear for many.
FEW_STATES, STEPS_FOR_FEW, STEPS_FOR_MANY = 4000, 60, 400


@jit
def _follow(
    continuation: Floats, branches: Branches, cells: NDArray[np.int16], shares: NDArray[np.float32]
) -> Floats:
    """The expected continuation value under the policy that `improve` noted."""
    value = np.zeros((cells.shape[0], cells.shape[2]))
    for context, branch in np.ndindex(branches.odds.shape):
        odds, row = branches.odds[context, branch], continuation[branches.row[context, branch]]
        for i in range(cells.shape[2]):
            cell = np.uint32(cells[context, branch, i])
            rise = row[cell + np.uint32(1)] - row[cell]
            value[context, i] += odds * (row[cell] + shares[context, branch, i] * rise)
    return value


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
    size, odds = contexts * points, branches.odds[..., None]
    states = np.broadcast_to(np.arange(size).reshape(contexts, 1, points), cells.shape).ravel()
    landing = (branches.row[..., None] * points + cells).ravel()
    weights = np.append(odds * (1 - shares.astype(float)), odds * shares)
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
    start: Floats | None = None,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
) -> tuple[Solution, Floats]:
    """Solve on one grid, from the values of another if given. Also returns the values."""
    grid, branches = battery_grid(problem.battery, points), problem.branches()
    expectation = problem.expectation(grid)
    contexts = len(branches.odds)
    cells = np.empty((*branches.odds.shape, points), dtype=np.int16)
    shares = np.empty(cells.shape, dtype=np.float32)

    def continuation(values: Floats) -> Floats:
        expected = expectation @ values.reshape(-1, expectation.shape[1]).T
        return np.ascontiguousarray(expected.T).reshape(-1, points)

    def poisson(change: Floats) -> Floats:
        # The mean stands in for g; the slight discount keeps a multichain policy solvable.
        ahead = _follow(continuation(change), branches, cells, shares).ravel()
        return change - (1 - 1e-7) * ahead + change.mean()

    if start is None:
        values = np.tile(np.log1p(grid), (contexts, 1))
    else:
        nearest = start[np.arange(contexts) * len(start) // contexts]  # it may have fewer contexts
        values = np.array(
            [np.interp(grid, battery_grid(problem.battery, len(row)), row) for row in nearest]
        )
    operator = scipy.sparse.linalg.LinearOperator((values.size, values.size), poisson, dtype=float)
    max_spend, low, high = problem.battery.max_spend, -math.inf, math.inf
    steps = STEPS_FOR_FEW if values.size <= FEW_STATES else STEPS_FOR_MANY
    mixes_slowly = False
    for _ in range(max_iterations):
        future = continuation(values)
        better = improve(grid, future, thresholds(grid, future), branches, max_spend, cells, shares)
        excess = better - values
        low, high = float(excess.min()), float(excess.max())
        if high - low <= tolerance * high:
            gains = problem.gains.values if problem.channel_lookahead else np.ones(1)
            outlook = problem.outlook
            table = tabulate(outlook.clue, max_spend, grid, outlook.signals[None], gains, future)
            return Solution((low + high) / 2, (low, high), math.nan, table), values
        residual = (excess - excess.mean()).ravel()
        if not mixes_slowly:
            change, unfinished = scipy.sparse.linalg.gmres(
                operator, residual, rtol=1e-3, restart=steps, maxiter=1
            )
            mixes_slowly = bool(unfinished)
        if mixes_slowly:
            change = _solve_directly(expectation, branches, cells, shares, residual)
        values = _concave(grid, values + change.reshape(values.shape))
    raise NotConvergedError(
        f"the optimum did not converge in {max_iterations} iterations: "
        f"it lies between {low:.7g} and {high:.7g}"
    )


Step = Callable[[Cells, int, Floats | None], tuple[Solution, Floats]]  # solves at one resolution


def _cell_errors(step: Step, cells: Cells, points: int) -> dict[str, float]:
    """For gains and for arrivals, twice the relative change that twice as many cells make."""
    base, values = step(cells, points, None)
    errors = {}
    for law, count in cells._asdict().items():
        other, _ = step(cells._replace(**{law: 2 * count}), points, values)
        errors[law] = 2 * abs(other.throughput / base.throughput - 1)
    return errors


def solve(scenario: Scenario, sees: Collection[str] = ()) -> Solution:
    """The optimum for a transmitter that sees `sees` besides its battery and gain."""

    def step(cells: Cells, points: int, start: Floats | None) -> tuple[Solution, Floats]:
        if CLOCK in sees:
            return iterate_days(DailyProblem.of(scenario, cells.gains), points, start)
        return iterate(pose(scenario, sees, cells), points, start)

    usual_points, cells = usual_sizes(sees)
    errors = _cell_errors(step, cells, usual_points // 4)
    if doubled := {k: 2 * n for k, n in cells._asdict().items() if errors[k] > CELL_TOLERANCE}:
        cells = cells._replace(**doubled)
        errors = _cell_errors(step, cells, usual_points // 4)
    coarse, values = step(cells, usual_points // 2, None)
    for points in (usual_points, 2 * usual_points, 4 * usual_points):
        fine, values = step(cells, points, values)
        change = abs(fine.throughput - coarse.throughput)
        error = change if fine.table.clue == Clue.FORECAST else change / 3
        if error <= GRID_TOLERANCE * fine.throughput:
            break
        coarse = fine
    return replace(fine, grid_error=error + sum(errors.values()) * fine.throughput)
