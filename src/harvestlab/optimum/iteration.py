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
from functools import partial
from typing import Any

import numpy as np
import scipy  # its parts load on first use, and a command that solves nothing needs none

from harvestlab.model.settings import Floats
from harvestlab.optimum.bellman import TOLERANCE, OpenBracketError, Solution, Values, is_closed
from harvestlab.optimum.methods import method_for
from harvestlab.optimum.policy import Rows, SideInformation
from harvestlab.optimum.problem import Problem
from harvestlab.optimum.transitions import Linear, Transitions

MAX_ITERATIONS = 200
PRECONDITIONED_STEPS = 60  # of GMRES
# Where values jump and nothing is left to chance, full steps can overshoot for ever. Those under a
# stronger discount have the same fixed point, and are taken after so many iterations.
CAUTIOUS_DISCOUNT = 1 - 1e-4
PATIENCE = 50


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
