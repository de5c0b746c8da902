"""Policy iteration for arrivals without a daily cycle. `bellman` defines the symbols.

Each iteration takes one Bellman step T from the relative values h, which gives a policy and the
bracket min(Th - h) <= g <= max(Th - h). If that is still too wide, the policy is evaluated: h moves
by the solution x of Poisson's equation

    x - P x + (a constant) = (Th - h) - mean(Th - h),

where P is the policy's transition matrix. GMRES solves that without forming P. It stalls where the
battery or the gain moves slowly. Then the same equation on a few levels serves as a preconditioner,
or P is formed after all and the equation is solved by elimination.
"""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy  # its parts load on first use, and a command that solves nothing needs none

from harvestlab.model.settings import Floats
from harvestlab.optimum.bellman import (
    TOLERANCE,
    OpenBracketError,
    Solution,
    Values,
    empty_landings,
    expected_continuation,
    is_closed,
)
from harvestlab.optimum.grid import Grid
from harvestlab.optimum.methods import method_for
from harvestlab.optimum.policy import Rows, SideInformation
from harvestlab.optimum.problem import Problem

# How relative values move from one slot to the next under a policy. `bellman` defines the symbols.
#
# A policy's transition matrix P is the product of two steps: from a state to a post-decision level,
# by the policy's `Landings`, and from there to the next state, by the arrivals and the gain's
# memory. This module applies P, and forms it where Poisson's equation g + h = r + P h needs more
# than GMRES.

COARSE_STATES, FEWEST_COARSE = 1200, 6  # in all, and in a context
COARSE_GAINS = 20
SPARSE_ENTRIES = 2e7
LANDINGS_TOGETHER = 2**18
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

    def _transition_between(self, gather: Any, outer: Any, inner: Any) -> Any:
        """`gather` times P times kron(outer, inner), as a sparse matrix."""
        moves = self._moves(gather) @ kron(self.chain @ outer, self.onward @ inner)
        if self.onward_when_down is None:
            return moves
        places = identity(self.grid.states)[:, len(self.grid.levels) :]
        signals = self.onward_when_down.shape[1] // self.grid.states
        when_down = kron(identity(signals), places) @ (self.onward_when_down @ inner)
        return moves + gather @ kron(self.chain_when_down @ outer, when_down)

    def poisson(self, change: Floats, discount: float) -> Floats:
        """The left side of Poisson's equation, in which the mean of `change` is the constant."""
        future, down = self.ahead(change)
        after = np.hstack([expected_continuation(future, self.branches, self.landings), down])
        return change - discount * after.ravel() + change.mean()

    def _moves(self, gather: Any) -> Any:
        """`gather` times the current policy as a matrix from W to each state.

        It starts with two entries for each branch. A product adds up those in one place, without
        a sort, so that is done for a few contexts at a time.
        """
        step = max(LANDINGS_TOGETHER // self.landings.cells[0].size, 1)
        blocks = (self._moves_of(slice(i, i + step)) for i in range(0, self.shape[0], step))
        merged = [identity(block.shape[0]) @ block for block in blocks]
        return gather @ scipy.sparse.vstack(merged, format="csr")

    def _moves_of(self, contexts: slice) -> Any:
        """Rows for each of these contexts' states. Those that are down have empty ones."""
        cells, shares = (array[contexts].swapaxes(1, 2) for array in self.landings)
        (count, levels, branches) = cells.shape
        columns = self.branches.row[contexts, None] * len(self.grid.post_decision) + cells
        probabilities = self.branches.probabilities[contexts, None]
        upper = probabilities * shares
        weights = np.concatenate([probabilities - upper, upper], axis=2)
        lengths = np.tile(2 * branches * (np.arange(self.grid.states) < levels), count)
        entries = weights.ravel(), np.concatenate([columns, columns + 1], axis=2).ravel()
        shape = len(lengths), self.chain.shape[0] * self.onward.shape[0]
        return scipy.sparse.csr_array((*entries, np.append(0, np.cumsum(lengths))), shape)

    def is_sparse(self) -> bool:
        """Whether P has few enough entries to be formed."""
        entries = (
            scipy.sparse.csr_array(self.onward).nnz
            * scipy.sparse.csr_array(self.chain_when_down).nnz
        )
        return bool(entries * np.count_nonzero(self.branches.probabilities[0]) < SPARSE_ENTRIES)

    def eliminated(self, residual: Floats, discount: float) -> Floats:
        """Solves Poisson's equation by elimination."""
        whole = identity(len(residual))
        outer = identity(self.chain.shape[1])
        moves = self._transition_between(whole, outer, identity(self.onward.shape[1]))
        return with_constant(whole - discount * moves)(residual)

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
        by_gain = (self._moves(gather) @ onward).toarray().reshape(gather.shape[0], gains, -1)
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


MAX_ITERATIONS = 200
PRECONDITIONED_STEPS = 60  # of GMRES
GMRES_TOLERANCE = 1e-3  # of the residual
BREAKDOWN = 1e-14  # a new direction that is so short is only rounding
# Where values jump and nothing is left to chance, full steps can overshoot for ever. Those under a
# stronger discount have the same fixed point, and are taken after so many iterations.
CAUTIOUS_DISCOUNT = 1 - 1e-4
PATIENCE = 50


def _gmres(
    operator: Linear, residual: Floats, steps: int, guess: Linear = np.asarray
) -> tuple[Floats, bool]:
    """Solves operator(x) = residual, and says if it fell short. `guess` is a rough inverse.

    SciPy's spends twice as long in Python's loops as in the operator, at DP-Learn's sizes.
    """
    size = math.sqrt(residual @ residual)
    steps = min(steps, len(residual))
    if not size:
        return residual, False
    basis = np.empty((steps + 1, len(residual)))
    basis[0] = residual / size
    hessenberg = np.zeros((steps + 1, steps))
    normal = np.ones(steps + 1)  # to its columns; the least residual is `size` over its length
    for count in range(1, steps + 1):
        vector = operator(guess(basis[count - 1]))
        column = hessenberg[:count, count - 1]
        for _ in range(2):  # the second pass removes what rounding has left
            parts = basis[:count] @ vector
            vector = vector - parts @ basis[:count]
            column += parts
        length = math.sqrt(vector @ vector)
        hessenberg[count, count - 1] = length
        if not length > BREAKDOWN * math.sqrt(column @ column):
            break
        basis[count] = vector / length
        normal[count] = -(normal[:count] @ column) / length
        if normal[: count + 1] @ normal[: count + 1] >= GMRES_TOLERANCE**-2:
            break
    system = hessenberg[: count + 1, :count]
    target = size * np.eye(1, count + 1)[0]
    weights = np.linalg.lstsq(system, target)[0]
    is_short = np.linalg.norm(system @ weights - target) > GMRES_TOLERANCE * size
    return guess(weights @ basis[:count]), bool(is_short)


class PolicyIteration:
    """One problem on about `points` battery levels."""

    def __init__(self, problem: Problem, points: int) -> None:
        self.problem = problem
        self.method = method_for(problem.link)
        self.gains = problem.link.gains.values if problem.gain_is_context else np.ones(1)
        self.transitions = self._transitions(points)
        self.grid = self.transitions.grid
        self._preconditions = self._eliminates = False

    def _transitions(self, points: int) -> Transitions:
        arrivals = self.problem.arrival_model
        is_foreseen = arrivals.side_information == SideInformation.ARRIVAL
        return Transitions(
            self.problem, self.method.grid(arrivals.likeliest(), points, is_foreseen)
        )

    def _improved(self, values: Floats) -> Floats:
        """The Bellman step, which leaves its policy in the landings of `transitions`."""
        transitions = self.transitions
        future, down = transitions.ahead(values)
        up = self.method.improve(self.grid, future, transitions.branches, transitions.landings)
        return np.hstack([up, down])

    def _table(self, future: Floats) -> Any:
        """The policy that is best for W[row, node]."""
        side_information, signals, *_ = self.problem.arrival_model
        rows = Rows(side_information, signals[None], self.gains, self.problem.channel_lookahead)
        return self.method.table(self.grid, rows, future)

    def _evaluated(self, residual: Floats, iteration: int) -> Floats:
        """Solves Poisson's equation by the cheapest means that has not yet stalled."""
        transitions = self.transitions
        is_smooth = self.method.is_smooth
        discount, exact_discount = self.method.discounts
        if iteration >= PATIENCE and not is_smooth:
            discount = exact_discount = CAUTIOUS_DISCOUNT
        poisson = partial(transitions.poisson, discount=discount)
        if not (self._preconditions or self._eliminates):
            change, stalled = _gmres(poisson, residual, self.method.gmres_steps(len(residual)))
            if not stalled:
                return change
            self._eliminates = is_smooth
            self._preconditions = True
        if not self._eliminates:
            guess = transitions.preconditioner(discount)
            change, stalled = _gmres(poisson, residual, PRECONDITIONED_STEPS, guess)
            self._eliminates = stalled and transitions.is_sparse()
            if not self._eliminates:
                return change
        return transitions.eliminated(residual, exact_discount)

    def solve(
        self,
        start: Values | None = None,
        tolerance: float = TOLERANCE,
        max_iterations: int = MAX_ITERATIONS,
    ) -> tuple[Solution, Values]:
        """The solution and its relative values, starting from those on another grid if given."""
        contexts = self.transitions.shape[0]
        values = np.tile(self.method.first_values(self.grid), (contexts, 1))
        if start is not None:
            values = start.on(self.grid, contexts, contexts // len(self.gains))
        for iteration in itertools.count():
            excess = self._improved(values) - values
            bracket = float(excess.min()), float(excess.max())
            if is_closed(*bracket, tolerance) or iteration + 1 == max_iterations:
                break
            change = self._evaluated((excess - excess.mean()).ravel(), iteration)
            values = self.method.normalised(self.grid, values + change.reshape(values.shape))
        table = self._table(self.transitions.ahead(values)[0])
        solution = Solution(sum(bracket) / 2, bracket, math.nan, table)
        if not is_closed(*bracket, tolerance):
            raise OpenBracketError(f"{max_iterations} iterations", solution)
        return solution, Values(self.grid, values)
