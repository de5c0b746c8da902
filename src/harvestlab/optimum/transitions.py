"""How relative values move from one slot to the next under a policy. `bellman` defines the symbols.

A policy's transition matrix P is the product of two steps: from a state to a post-decision level,
by the policy's `Landings`, and from there to the next state, by the arrivals and the gain's memory.
This module applies P, and forms it where Poisson's equation g + h = r + P h needs more than GMRES.
"""

from collections.abc import Callable
from functools import partial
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
Linear = Callable[[Floats], Floats]


def identity(size: int) -> Any:
    return scipy.sparse.eye_array(size, format="csr")


def kron(outer: Any, inner: Any) -> Any:
    return scipy.sparse.kron(scipy.sparse.csr_array(outer), scipy.sparse.csr_array(inner), "csr")


def means_of(hats: Any) -> Any:
    """The matrix that takes the weighted mean under each of hats[node, coarse node]."""
    return scipy.sparse.csr_array((hats / hats.sum(axis=0)).T)


def with_constant(system: Any) -> Linear:
    """Solves system x + mean(x) = y, for a system that takes a constant x to nearly nothing."""
    size = system.shape[0]
    ones = scipy.sparse.csr_array(
        (np.ones(size), (np.arange(size), np.zeros(size, int))), system.shape
    )
    factors = scipy.sparse.linalg.splu((system + ones).tocsc())

    def solve(residual: Floats) -> Floats:
        change: Floats = factors.solve(residual)
        return change + (change[0] - change.mean())

    return solve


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
        self.grid = grid
        self.branches = problem.branches()
        self.onward = problem.expectation(grid)
        self.onward_when_down = (
            problem.expectation_when_down(grid) if len(grid.down_levels) else None
        )
        self.gain_chain = problem.link.chain if problem.gain_is_context else np.ones((1, 1))
        # The outer contexts move by these, from a row of W and from a state that is down.
        self.chain_when_down: Any = self.gain_chain
        self.chain: Any = (
            np.eye(len(self.gain_chain)) if problem.channel_lookahead else self.gain_chain
        )
        self.shape = len(self.branches.probabilities), grid.states
        self.landings = empty_landings(self.branches, len(grid.levels))  # of the current policy

    def ahead(self, values: Floats) -> tuple[Floats, Floats]:
        """W[row, node] for these values h, and the mean next h of each state that is down."""
        outer = values.reshape(self.chain.shape[1], -1)
        future = (self.onward @ (self.chain @ outer).T).T
        down = np.zeros(0)
        if self.onward_when_down is not None:
            down = (self.onward_when_down @ (self.chain_when_down @ outer).T).T
        rows = np.ascontiguousarray(future).reshape(-1, len(self.grid.post_decision))
        return rows, down.reshape(self.shape[0], len(self.grid.down_levels))

    def _transition_from(self, outer: Any, inner: Any) -> Any:
        """P times kron(outer, inner), as a sparse matrix."""
        moves = self._moves() @ kron(self.chain @ outer, self.onward @ inner)
        if self.onward_when_down is None:
            return moves
        places = identity(self.grid.states)[:, len(self.grid.levels) :]
        signals = self.onward_when_down.shape[1] // self.grid.states
        when_down = kron(identity(signals), places) @ (self.onward_when_down @ inner)
        return moves + kron(self.chain_when_down @ outer, when_down)

    def poisson(self, change: Floats, discount: float) -> Floats:
        """The left side of Poisson's equation, in which the mean of `change` is the constant."""
        future, down = self.ahead(change)
        after = np.hstack([expected_continuation(future, self.branches, self.landings), down])
        return change - discount * after.ravel() + change.mean()

    def _moves(self) -> Any:
        """The current policy as a matrix, from W to each state. Down states have empty rows."""
        (contexts, states) = self.shape
        nodes = len(self.grid.post_decision)
        probabilities = self.branches.probabilities[..., None]
        (cells, shares) = self.landings
        rows = np.arange(contexts)[:, None, None] * states + np.arange(cells.shape[2])
        rows = np.broadcast_to(rows, cells.shape).ravel()
        columns = (self.branches.row[..., None] * nodes + cells).ravel()
        weights = np.append(probabilities * (1 - shares.astype(float)), probabilities * shares)
        shape = contexts * states, self.chain.shape[0] * self.onward.shape[0]
        places = np.tile(rows, 2), np.append(columns, columns + 1)
        return scipy.sparse.csr_array((weights, places), shape)

    def is_sparse(self) -> bool:
        """Whether P has few enough entries to be formed."""
        entries = (
            scipy.sparse.csr_array(self.onward).nnz
            * scipy.sparse.csr_array(self.chain_when_down).nnz
        )
        return bool(entries * np.count_nonzero(self.branches.probabilities[0]) < SPARSE_ENTRIES)

    def eliminated(self, residual: Floats, discount: float) -> Floats:
        """Solves Poisson's equation by elimination."""
        moves = self._transition_from(identity(self.chain.shape[1]), identity(self.onward.shape[1]))
        return with_constant(identity(len(residual)) - discount * moves)(residual)

    def _coarse_system(self, discount: float) -> tuple[Any, Any, Linear]:
        """Matrices to a few levels and gains and back, and the exact solver on those."""
        contexts, states = self.shape
        gains = len(self.gain_chain)
        inner = identity(contexts // gains)
        gain_hats = hats_on(np.arange(gains, dtype=float), COARSE_GAINS)
        coarse_contexts = inner.shape[0] * gain_hats.shape[1]
        hats = state_hats(self.grid, max(COARSE_STATES // coarse_contexts, FEWEST_COARSE) / states)
        spread = kron(gain_hats, kron(inner, hats))
        gather = means_of(spread)
        # The gains are mixed last, since that fills the matrix.
        onward = kron(identity(gains), self.onward @ kron(inner, hats))
        by_gain = (gather @ self._moves() @ onward).toarray().reshape(gather.shape[0], gains, -1)
        moves = ((self.chain @ gain_hats).T @ by_gain).reshape(len(by_gain), -1)
        if self.onward_when_down is not None:
            when_down = (
                kron(inner, means_of(hats)[:, len(self.grid.levels) :]) @ self.onward_when_down
            )
            outer = means_of(gain_hats) @ self.gain_chain @ gain_hats
            moves += kron(outer, when_down @ kron(inner, hats)).toarray()
        system = (gather @ spread).toarray() - discount * moves + spread.mean(axis=0)
        return gather, spread, partial(scipy.linalg.lu_solve, scipy.linalg.lu_factor(system))

    def preconditioner(self, discount: float) -> Linear:
        """A rough inverse of `poisson`: exact for a residual's smooth part, and 1 for the rest."""
        gather, spread, exact = self._coarse_system(discount)
        smooth_part = scipy.sparse.linalg.splu((gather @ spread).tocsc()).solve

        def solve(residual: Floats) -> Floats:
            coarse = gather @ residual
            better: Floats = spread @ (exact(coarse) - smooth_part(coarse))
            return residual + better

        return solve
