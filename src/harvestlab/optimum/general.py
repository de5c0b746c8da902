"""Any world: policy iteration that searches for each action, and has states for being down.

A policy is evaluated by GMRES. Where the battery or the gain moves slowly that stalls, and the same
equation on a few battery levels, solved by elimination, then serves as its preconditioner.
Even that stalls where little is left to chance, but then the whole equation is sparse.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from harvestlab.compiled.records import pack
from harvestlab.model.discrete import DiscreteDistribution
from harvestlab.model.settings import Floats
from harvestlab.optimum.bellman import (
    MAX_ITERATIONS,
    TOLERANCE,
    OpenBracketError,
    Solution,
    Values,
    follow,
    improve_anywhere,
    is_closed,
)
from harvestlab.optimum.grid import Grid
from harvestlab.optimum.policy import SideInformation, tabulate_values
from harvestlab.optimum.problem import Problem

Linear = Callable[[Floats], Floats]
DISCOUNT = 1 - 1e-10  # keeps a multichain policy solvable
# Where nothing is left to chance, such steps can overshoot for ever. Shorter ones have the same
# fixed point, and are taken after so many iterations.
CAUTIOUS_DISCOUNT, PATIENCE = 1 - 1e-4, 50
PLAIN_STEPS, STEPS = 40, 60  # of GMRES: before a preconditioner is made, and with one
COARSE_STATES, FEWEST_COARSE = 1200, 6  # in all, and in a context
COARSE_GAINS = 20
SPARSE_ENTRIES = 2e7


def _hats(nodes: Floats, count: int) -> Floats:
    """[node, coarse node]: interpolation from some of the nodes, the first and last among them."""
    chosen = nodes[np.unique(np.linspace(0, len(nodes) - 1, count).round().astype(int))]
    return np.array([np.interp(nodes, chosen, row) for row in np.eye(len(chosen))]).T


class _Model:
    """A problem on one grid. Values are [context, state], with the gain's contexts outermost."""

    def __init__(self, problem: Problem, points: int) -> None:
        link, arrival_model = problem.link, problem.arrival_model
        amounts, probabilities = arrival_model.amounts()
        arrivals = DiscreteDistribution(amounts, probabilities.max(axis=0))
        self.grid = grid = Grid.fitted(
            link, arrivals, points, arrival_model.side_information == SideInformation.ARRIVAL
        )
        self.battery, self.reward, self.branches = (
            link.battery,
            pack(link.curves),
            problem.branches(),
        )
        self.onward = problem.expectation(grid)
        self.onward_when_down = (
            problem.expectation_when_down(grid) if len(grid.down_levels) else None
        )
        self.chain = link.chain if problem.gain_is_context else np.ones((1, 1))
        self.sees_next = problem.channel_lookahead  # then W is for a known next gain
        self.discount = DISCOUNT
        self.shape = len(self.branches.probabilities), grid.states
        self.cells = np.zeros(
            (*self.branches.probabilities.shape, len(grid.levels)), dtype=np.int16
        )
        self.shares = np.zeros(self.cells.shape, dtype=np.float32)

    def ahead(self, values: Floats) -> tuple[Floats, Floats]:
        """W[row, kept], and the mean of the next h for each state of a node that is down."""
        by_gain = values.reshape(len(self.chain), -1)
        mixed = self.chain @ by_gain
        future = (self.onward @ (by_gain if self.sees_next else mixed).T).T
        down = np.zeros(0) if self.onward_when_down is None else (self.onward_when_down @ mixed.T).T
        rows = np.ascontiguousarray(future).reshape(-1, len(self.grid.post_decision))
        return rows, down.reshape(self.shape[0], len(self.grid.down_levels))

    def improved(self, future: Floats, down: Floats) -> Floats:
        notes = self.cells, self.shares
        up = improve_anywhere(self.grid, future, self.branches, self.battery, self.reward, *notes)
        return np.hstack([up, down])

    def poisson(self, change: Floats) -> Floats:
        """Under the policy last noted. The mean stands in for g."""
        future, down = self.ahead(change)
        after = np.hstack([follow(future, self.branches, self.cells, self.shares), down])
        return change - self.discount * after.ravel() + change.mean()

    def _moves(self) -> Any:
        """The noted policy as a matrix, from W to each state. Down states have empty rows."""
        (contexts, states), nodes = self.shape, len(self.grid.post_decision)
        probabilities = self.branches.probabilities[..., None]
        rows = np.arange(contexts)[:, None, None] * states + np.arange(self.cells.shape[2])
        rows = np.broadcast_to(rows, self.cells.shape).ravel()
        columns = (self.branches.row[..., None] * nodes + self.cells).ravel()
        weights = np.append(
            probabilities * (1 - self.shares.astype(float)), probabilities * self.shares
        )
        shape = contexts * states, len(self.chain) * self.onward.shape[0]
        places = np.tile(rows, 2), np.append(columns, columns + 1)
        return scipy.sparse.csr_array((weights, places), shape)

    def is_sparse(self) -> bool:
        entries = scipy.sparse.csr_array(self.onward).nnz * np.count_nonzero(self.chain)
        return bool(entries * np.count_nonzero(self.branches.probabilities[0]) < SPARSE_ENTRIES)

    def eliminated(self, residual: Floats) -> Floats:
        """The first unknown also stands in for g."""
        sparse, size, inner = scipy.sparse, len(residual), self.shape[0] // len(self.chain)
        chain = sparse.csr_array(self.chain)
        mixing = sparse.eye_array(len(self.chain)) if self.sees_next else chain
        moves = self._moves() @ sparse.kron(mixing, sparse.csr_array(self.onward), "csr")
        if self.onward_when_down is not None:
            places = sparse.eye_array(self.grid.states, format="csr")[:, len(self.grid.levels) :]
            when_down = sparse.kron(sparse.eye_array(inner), places) @ sparse.csr_array(
                self.onward_when_down
            )
            moves = moves + sparse.kron(chain, when_down)
        ones = sparse.csr_array(
            (np.ones(size), (np.arange(size), np.zeros(size, int))), moves.shape
        )
        change: Floats = sparse.linalg.spsolve(
            sparse.eye_array(size) - self.discount * moves + ones, residual
        )
        return change

    def preconditioner(self) -> Linear:
        """Solves the smooth part of a residual exactly, and leaves the rest as it is."""
        sparse, grid, (contexts, states) = scipy.sparse, self.grid, self.shape
        gains, inner = len(self.chain), contexts // len(self.chain)
        gain_hats = _hats(np.arange(gains, dtype=float), COARSE_GAINS)
        share = max(COARSE_STATES // (inner * gain_hats.shape[1]), FEWEST_COARSE) / states
        parts = [nodes for nodes in (grid.levels, grid.down_levels) if len(nodes)]
        hats = scipy.linalg.block_diag(*(_hats(n, max(round(share * len(n)), 2)) for n in parts))
        means, gain_means = ((each / each.sum(axis=0)).T for each in (hats, gain_hats))

        def repeated(block: Any, count: int) -> Any:
            return sparse.kron(sparse.eye_array(count), sparse.csr_array(block), "csr")

        spread = sparse.kron(sparse.csr_array(gain_hats), repeated(hats, inner), "csr")
        gather = sparse.kron(sparse.csr_array(gain_means), repeated(means, inner), "csr")
        onward = repeated(self.onward @ repeated(hats, inner), gains)
        by_gain = (gather @ self._moves() @ onward).toarray().reshape(gather.shape[0], gains, -1)
        mixing = gain_hats if self.sees_next else self.chain @ gain_hats
        moves = (mixing.T @ by_gain).reshape(len(by_gain), -1)
        if self.onward_when_down is not None:
            when_down = repeated(means[:, len(grid.levels) :], inner) @ self.onward_when_down
            within = sparse.csr_array(when_down @ repeated(hats, inner)).toarray()
            moves += np.kron(gain_means @ self.chain @ gain_hats, within)
        system = (gather @ spread).toarray() - self.discount * moves + spread.mean(axis=0)
        factors, mass = scipy.linalg.lu_factor(system), (gather @ spread).tocsc()
        smooth_part = sparse.linalg.splu(mass).solve

        def solve(residual: Floats) -> Floats:
            coarse = gather @ residual
            better: Floats = spread @ (scipy.linalg.lu_solve(factors, coarse) - smooth_part(coarse))
            return residual + better

        return solve


def _gmres(
    operator: Linear, residual: Floats, steps: int, guess: Linear = np.asarray
) -> tuple[Floats, bool]:
    """Solves operator(x) = residual, and says if it fell short. `guess` is a rough inverse."""
    shape = len(residual), len(residual)
    linear = scipy.sparse.linalg.LinearOperator(shape, lambda r: operator(guess(r)), dtype=float)
    change, unfinished = scipy.sparse.linalg.gmres(
        linear, residual, rtol=1e-3, restart=steps, maxiter=1
    )
    return guess(change), bool(unfinished)


def iterate(
    problem: Problem,
    points: int,
    start: Values | None = None,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
) -> tuple[Solution, Values]:
    """Solve on one grid, from the values of another if given. Also returns the values."""
    model, arrival_model = _Model(problem, points), problem.arrival_model
    values = np.zeros(model.shape)
    if start is not None:
        values = start.on(model.grid, len(values), len(arrival_model.signal_probabilities))
    mixes_slowly = stalls = False
    for iteration in itertools.count():
        if iteration == PATIENCE:
            model.discount = CAUTIOUS_DISCOUNT
        future, down = model.ahead(values)
        excess = model.improved(future, down) - values
        low, high = float(excess.min()), float(excess.max())
        if is_closed(low, high, tolerance) or iteration + 1 == max_iterations:
            break
        residual = (excess - excess.mean()).ravel()
        if not mixes_slowly:
            change, mixes_slowly = _gmres(model.poisson, residual, PLAIN_STEPS)
        if mixes_slowly and not stalls:
            change, stalls = _gmres(model.poisson, residual, STEPS, model.preconditioner())
            stalls = stalls and model.is_sparse()
        if stalls:
            change = model.eliminated(residual)
        values = values + change.reshape(values.shape)
        values -= values.mean()
    gains = problem.link.gains.values if problem.gain_is_context else np.ones(1)
    rows = arrival_model.signals[None], gains, future, problem.channel_lookahead
    table = tabulate_values(
        arrival_model.side_information, problem.link, model.grid.post_decision, *rows
    )
    solution = Solution((low + high) / 2, (low, high), math.nan, table)
    if not is_closed(low, high, tolerance):
        raise OpenBracketError(f"{max_iterations} iterations", solution)
    return solution, Values(model.grid, values)
