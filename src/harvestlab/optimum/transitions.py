"""How relative values move from one slot to the next under a policy. `bellman` defines the symbols.

A policy's transition matrix P is the product of two steps: from a state to a post-decision level,
by the policy's `Landings`, and from there to the next state, by the arrivals and the gain's memory.
This module applies P, and forms it where Poisson's equation g + h = r + P h needs more than GMRES.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy  # its parts load on first use, and a command that solves nothing needs none

from harvestlab.model.settings import Floats
from harvestlab.optimum.bellman import empty_landings, expected_continuation
from harvestlab.optimum.grid import Grid
from harvestlab.optimum.problem import Problem

COARSE_STATES, FEWEST_COARSE = 1200, 6  # in all, and in a context
COARSE_GAINS = 20
SPARSE_ENTRIES = 2e7


def hats_on(nodes: Floats, count: int) -> Floats:
    """The weights [node, coarse node] that interpolate from some nodes, both ends among them."""
    chosen = nodes[np.unique(np.linspace(0, len(nodes) - 1, count).round().astype(int))]
    return np.array([np.interp(nodes, chosen, row) for row in np.eye(len(chosen))]).T


def state_hats(grid: Grid, share: float) -> Floats:
    """The weights [state, coarse state] that interpolate from that share of a grid's states."""
    parts = [nodes for nodes in (grid.levels, grid.down_levels) if len(nodes)]
    hats: Floats = scipy.linalg.block_diag(
        *(hats_on(nodes, max(round(share * len(nodes)), 2)) for nodes in parts)
    )
    return hats


class Transitions:
    """A problem on one grid. Values are [context, state], with the gain's contexts outermost."""

    def __init__(self, problem: Problem, grid: Grid) -> None:
        self.grid, self.branches = grid, problem.branches()
        self.onward, self.onward_when_down = problem.expectation(grid), None
        if len(grid.down_levels):
            self.onward_when_down = problem.expectation_when_down(grid)
        self.chain = problem.link.chain if problem.gain_is_context else np.ones((1, 1))
        self.sees_next = problem.channel_lookahead  # then W is for a known next gain
        self.shape = len(self.branches.probabilities), grid.states
        self.landings = empty_landings(self.branches, len(grid.levels))  # of the current policy

    def ahead(self, values: Floats) -> tuple[Floats, Floats]:
        """W[row, node] for these values h, and the mean next h of each state that is down."""
        by_gain = values.reshape(len(self.chain), -1)
        mixed = self.chain @ by_gain if len(self.chain) > 1 else by_gain
        future = (self.onward @ (by_gain if self.sees_next else mixed).T).T
        down = np.zeros(0) if self.onward_when_down is None else (self.onward_when_down @ mixed.T).T
        rows = np.ascontiguousarray(future).reshape(-1, len(self.grid.post_decision))
        return rows, down.reshape(self.shape[0], len(self.grid.down_levels))

    def poisson(self, change: Floats, discount: float) -> Floats:
        """The left side of Poisson's equation, in which the mean of `change` is the constant."""
        future, down = self.ahead(change)
        after = np.hstack([expected_continuation(future, self.branches, self.landings), down])
        return change - discount * after.ravel() + change.mean()

    def _moves(self) -> Any:
        """The current policy as a matrix, from W to each state. Down states have empty rows."""
        (contexts, states), nodes = self.shape, len(self.grid.post_decision)
        probabilities, (cells, shares) = self.branches.probabilities[..., None], self.landings
        rows = np.arange(contexts)[:, None, None] * states + np.arange(cells.shape[2])
        rows = np.broadcast_to(rows, cells.shape).ravel()
        columns = (self.branches.row[..., None] * nodes + cells).ravel()
        weights = np.append(probabilities * (1 - shares.astype(float)), probabilities * shares)
        shape = contexts * states, self.chain.shape[0] * self.onward.shape[0]
        places = np.tile(rows, 2), np.append(columns, columns + 1)
        return scipy.sparse.csr_array((weights, places), shape)

    def is_sparse(self) -> bool:
        """Whether P has few enough entries to be formed."""
        entries = scipy.sparse.csr_array(self.onward).nnz * np.count_nonzero(self.chain)
        return bool(entries * np.count_nonzero(self.branches.probabilities[0]) < SPARSE_ENTRIES)

    def eliminated(self, residual: Floats, discount: float) -> Floats:
        """Solves Poisson's equation by elimination. The first unknown is also its constant."""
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
            sparse.eye_array(size) - discount * moves + ones, residual
        )
        return change

    def preconditioner(self, discount: float) -> Callable[[Floats], Floats]:
        """A rough inverse of `poisson`: exact for a residual's smooth part, and 1 for the rest."""
        sparse, grid, (contexts, states) = scipy.sparse, self.grid, self.shape
        gains, inner = len(self.chain), contexts // len(self.chain)
        gain_hats = hats_on(np.arange(gains, dtype=float), COARSE_GAINS)
        share = max(COARSE_STATES // (inner * gain_hats.shape[1]), FEWEST_COARSE) / states
        hats = state_hats(grid, share)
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
        system = (gather @ spread).toarray() - discount * moves + spread.mean(axis=0)
        factors, mass = scipy.linalg.lu_factor(system), (gather @ spread).tocsc()
        smooth_part = sparse.linalg.splu(mass).solve

        def solve(residual: Floats) -> Floats:
            coarse = gather @ residual
            better: Floats = spread @ (scipy.linalg.lu_solve(factors, coarse) - smooth_part(coarse))
            return residual + better

        return solve
