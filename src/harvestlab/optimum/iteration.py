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

import numpy as np
import scipy  # its parts load on first use, and a command that solves nothing needs none

from harvestlab.model.discrete import DiscreteDistribution
from harvestlab.model.settings import Floats
from harvestlab.optimum.bellman import (
    TOLERANCE,
    AnyTable,
    OpenBracketError,
    Solution,
    Values,
    is_closed,
)
from harvestlab.optimum.methods import Method, method_for
from harvestlab.optimum.policy import Rows, SideInformation
from harvestlab.optimum.problem import Problem
from harvestlab.optimum.transitions import Transitions

Linear = Callable[[Floats], Floats]
MAX_ITERATIONS = 200
PRECONDITIONED_STEPS = 60  # of GMRES
# Where values jump and nothing is left to chance, full steps can overshoot for ever. Those under a
# stronger discount have the same fixed point, and are taken after so many iterations.
CAUTIOUS_DISCOUNT, PATIENCE = 1 - 1e-4, 50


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


class _Evaluation:
    """Solves Poisson's equation by the cheapest means that has not yet stalled."""

    def __init__(self, transitions: Transitions, method: Method) -> None:
        self._transitions, self._method = transitions, method
        self._preconditions = self._eliminates = False

    def change(self, residual: Floats, iteration: int) -> Floats:
        transitions, method = self._transitions, self._method
        discount, exact_discount = method.discounts
        if iteration >= PATIENCE and not method.is_smooth:
            discount = exact_discount = CAUTIOUS_DISCOUNT

        def poisson(change: Floats) -> Floats:
            return transitions.poisson(change, discount)

        if not (self._preconditions or self._eliminates):
            change, stalled = _gmres(poisson, residual, method.gmres_steps(len(residual)))
            if not stalled:
                return change
            self._eliminates, self._preconditions = method.is_smooth, not method.is_smooth
        if not self._eliminates:
            guess = transitions.preconditioner(discount)
            change, stalled = _gmres(poisson, residual, PRECONDITIONED_STEPS, guess)
            self._eliminates = stalled and transitions.is_sparse()
            if not self._eliminates:
                return change
        return transitions.eliminated(residual, exact_discount)


def converge(
    improved: Callable[[Floats], Floats],
    transitions: Transitions,
    method: Method,
    values: Floats,
    tolerance: float,
    max_iterations: int,
) -> tuple[Floats, tuple[float, float]]:
    """Iterate from these relative values. Returns the last ones, and their bracket.

    `improved` is the Bellman step, which leaves its policy in the landings of `transitions`.
    """
    evaluation = _Evaluation(transitions, method)
    for iteration in itertools.count():
        excess = improved(values) - values
        low, high = float(excess.min()), float(excess.max())
        if is_closed(low, high, tolerance) or iteration + 1 == max_iterations:
            break
        change = evaluation.change((excess - excess.mean()).ravel(), iteration)
        values = method.normalised(transitions.grid, values + change.reshape(values.shape))
    return values, (low, high)


def solution_of(
    bracket: tuple[float, float], table: AnyTable, tolerance: float, max_iterations: int
) -> Solution:
    """The solution in the middle of a bracket. Raises if that is still open."""
    solution = Solution(sum(bracket) / 2, bracket, math.nan, table)
    if not is_closed(*bracket, tolerance):
        raise OpenBracketError(f"{max_iterations} iterations", solution)
    return solution


def iterate(
    problem: Problem,
    points: int,
    start: Values | None = None,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
) -> tuple[Solution, Values]:
    """Solve on about `points` battery levels, from the values on another grid if they are given.

    Returns the solution and its relative values.
    """
    method, arrivals = method_for(problem.link), problem.arrival_model
    amounts, probabilities = arrivals.amounts()
    is_foreseen = arrivals.side_information == SideInformation.ARRIVAL
    grid = method.grid(
        DiscreteDistribution(amounts, probabilities.max(axis=0)), points, is_foreseen
    )
    transitions = Transitions(problem, grid)
    contexts = transitions.shape[0]
    if start is None:
        values = np.tile(method.first_values(grid), (contexts, 1))
    else:
        values = start.on(grid, contexts, len(arrivals.signal_probabilities))

    def improved(values: Floats) -> Floats:
        future, down = transitions.ahead(values)
        up = method.improve(grid, future, transitions.branches, transitions.landings)
        return np.hstack([up, down])

    values, bracket = converge(improved, transitions, method, values, tolerance, max_iterations)
    gains = problem.link.gains.values if problem.gain_is_context else np.ones(1)
    rows = Rows(arrivals.side_information, arrivals.signals[None], gains, problem.channel_lookahead)
    table = method.table(grid, rows, transitions.ahead(values)[0])
    return solution_of(bracket, table, tolerance, max_iterations), Values(grid, values)
