"""The least long-run cost with traffic. `bellman` defines the symbols.

The traffic's state s joins the context, and the slot's reward is minus the cost:

    g + h(k, s, b) = sum over branches j of  p(k, j) max over u of  W_j(m, b - u),
    W_j(m, x)      = -(the mean cost of m) + the mean of the next slot's h.

Here m is the traffic's move, which follows from s and from the packets that u carries at the gain
of branch j. A transmitter that is down carries none. So g is minus the least cost.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy  # its parts load on first use, and a command that solves nothing needs none
from numpy.typing import NDArray

from harvestlab.compiled.jit import jit, routine
from harvestlab.compiled.records import pack
from harvestlab.model.discrete import DiscreteDistribution
from harvestlab.model.packets import Staircase, highest_stair, offers_at, pays_for, staircase_at
from harvestlab.model.settings import Floats
from harvestlab.model.world import World
from harvestlab.optimum.bellman import TOLERANCE, Landings, Solution, Values
from harvestlab.optimum.grid import Grid, quantum_of
from harvestlab.optimum.iteration import MAX_ITERATIONS, converge, solution_of
from harvestlab.optimum.methods import Searching
from harvestlab.optimum.problem import Branches, Problem
from harvestlab.optimum.sending import (
    SendingTable,
    as_sending_table,
    best_on_stair,
    dips_of,
    is_better,
    row_for,
)
from harvestlab.optimum.transitions import SPARSE_ENTRIES, Transitions, hats_on, state_hats

MOST_QUANTA, MOST_EXACT_STATES = 1000, 200_000  # beyond, a battery of quanta gets an ordinary grid
COARSE_LEVELS, COARSE_GAINS = 8, 6


@routine
def _take_better(
    table: SendingTable,
    staircase: Staircase,
    stair: int,
    row: int,
    levels: Floats,
    lowest: int,
    best: Floats,
    cells: NDArray[np.int32],
    shares: NDArray[np.float32],
) -> None:
    """From level number `lowest` on, take this stair wherever it beats the `best` so far."""
    cell, first_cell = 0, row * len(table.grid)
    for i in range(lowest, len(levels)):
        value, _, cell, share = best_on_stair(table, staircase, stair, row, levels[i], cell)
        if is_better(value, best[i]):
            best[i], cells[i], shares[i] = value, first_cell + cell, share


@jit
def _improve(
    packed: Floats, branches: Branches, states: Any, levels: Floats, landings: Landings
) -> Floats:
    """Th[context, level]. A branch's `row` is that of move 0, and `states` the traffic's."""
    table, (cells, shares) = as_sending_table(packed), landings
    value, best = np.zeros((len(states), len(levels))), np.empty(len(levels))
    for context, branch in np.ndindex(branches.probabilities.shape):
        staircase = staircase_at(
            table.stairs, float(branches.gain[context, branch]), table.wake_cost
        )
        first_row, state, lowest = int(branches.row[context, branch]), states[context], 0
        best[:] = -np.inf
        for stair in range(highest_stair(staircase, table.max_spend) + 1):
            row = row_for(table, first_row, state, staircase.packets[stair])
            while not pays_for(staircase, stair, levels[lowest]):
                lowest += 1
            own = cells[context, branch], shares[context, branch]
            _take_better(table, staircase, stair, row, levels, lowest, best, own[0], own[1])
        for i in range(len(levels)):
            value[context, i] += branches.probabilities[context, branch] * best[i]
    return value


class _TrafficTransitions(Transitions):
    """Values are [gain, traffic state, last arrival, battery state], with the first three as one.

    A landing counts its cell from the start of W, since the action chooses W's row too.
    """

    def __init__(self, problem: Problem, grid: Grid, world: World) -> None:
        super().__init__(problem, grid)
        traffic, sparse = world.traffic_table, scipy.sparse
        self.gain_chain, moves = self.chain, traffic.transition()
        gains, signals = len(self.gain_chain), len(problem.arrival_model.signals)
        self._moved, self._idle = moves, traffic.moves[:, 0]
        self.chain: Any = sparse.kron(sparse.csr_array(self.gain_chain), moves, "csr")
        idle = np.add.outer(np.arange(gains) * moves.shape[0], self._idle)
        self._idle_rows = idle.ravel()  # of `chain`

        gain, self.states, signal = np.indices((gains, traffic.states, signals)).reshape(3, -1)
        own = Branches(*(array[gain * signals + signal] for array in self.branches))
        first_rows = gain * moves.shape[0] * signals + signal
        self.choices = own._replace(row=np.repeat(first_rows[:, None], own.row.shape[1], axis=1))
        self.branches = own._replace(row=np.zeros_like(own.row))
        self.shape = len(self.states), grid.states
        shape = (*own.row.shape, len(grid.levels))
        self.landings = Landings(np.zeros(shape, np.int32), np.zeros(shape, np.float32))

    def ahead(self, values: Floats) -> tuple[Floats, Floats]:
        """W as one row and the mean next h of the states that are down, both without the costs."""
        gains = len(self.gain_chain)
        by_gain = values.reshape(gains, -1)
        mixed = (self.gain_chain @ by_gain if gains > 1 else by_gain).reshape(
            gains, len(self._idle), -1
        )
        moved = np.vstack([self._moved @ own for own in mixed])
        future, down = (self.onward @ moved.T).T, np.zeros(0)
        if self.onward_when_down is not None:
            down = (self.onward_when_down @ moved[self._idle_rows].T).T
        return future.reshape(1, -1), down.reshape(self.shape[0], len(self.grid.down_levels))

    def _transition_from(self, outer: Any, inner: Any) -> Any:
        """P times kron(outer, inner), where `outer` acts on the gains and the traffic's states."""
        sparse, chain = scipy.sparse, self.chain @ outer
        moves = self._moves() @ sparse.kron(chain, sparse.csr_array(self.onward @ inner), "csr")
        if self.onward_when_down is None:
            return moves
        places = sparse.eye_array(self.grid.states, format="csr")[:, len(self.grid.levels) :]
        signals = self.onward_when_down.shape[1] // self.grid.states
        when_down = sparse.kron(sparse.eye_array(signals), places) @ sparse.csr_array(
            self.onward_when_down @ inner
        )
        return moves + sparse.kron(chain[self._idle_rows], when_down, "csr")

    def is_sparse(self) -> bool:
        entries = scipy.sparse.csr_array(self.onward).nnz * self.chain.nnz
        return bool(entries * self.branches.row.shape[1] < SPARSE_ENTRIES)

    def eliminated(self, residual: Floats, discount: float) -> Floats:
        same = (
            scipy.sparse.eye_array(each.shape[1], format="csr")
            for each in (self.chain, self.onward)
        )
        system = scipy.sparse.eye_array(len(residual)) - discount * self._transition_from(*same)
        return _with_constant(system)(residual)

    def preconditioner(self, discount: float) -> Callable[[Floats], Floats]:
        """Exact for a residual's part that is smooth in the battery and the gain, else 1."""
        sparse, grid = scipy.sparse, self.grid
        gain_hats = hats_on(np.arange(len(self.gain_chain), dtype=float), COARSE_GAINS)
        outer = sparse.kron(sparse.csr_array(gain_hats), sparse.eye_array(len(self._idle)), "csr")
        hats = sparse.csr_array(state_hats(grid, COARSE_LEVELS / len(grid.levels)))
        inner = sparse.kron(sparse.eye_array(self.onward.shape[1] // grid.states), hats, "csr")
        spread = sparse.kron(outer, inner, "csr")
        gather = sparse.csr_array((spread / spread.sum(axis=0)).T)
        mass = gather @ spread
        exact = _with_constant(mass - discount * gather @ self._transition_from(outer, inner))
        smooth_part = sparse.linalg.splu(mass.tocsc()).solve

        def solve(residual: Floats) -> Floats:
            coarse = gather @ residual
            better: Floats = spread @ (exact(coarse) - smooth_part(coarse))
            return residual + better

        return solve


def _with_constant(system: Any) -> Callable[[Floats], Floats]:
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


def _with_distinct_gains(problem: Problem, world: World) -> Problem:
    """The problem with one branch for gains that offer the same, such as all the deep fades."""
    link = problem.link
    if link.memory is not None:
        return problem
    offers = [offer.tobytes() for offer in offers_at(world.stairs, link.gains.values, link.battery)]
    _, first, which = np.unique(np.array(offers, object), return_index=True, return_inverse=True)
    weights, order = np.bincount(which, link.gains.weights), np.argsort(first)
    gains = DiscreteDistribution(link.gains.values[first[order]], weights[order].astype(float))
    return replace(problem, link=replace(link, gains=gains))


def _grid(problem: Problem, world: World, points: int) -> Grid:
    battery, link = world.battery, problem.link
    amounts, probabilities = problem.arrival_model.amounts()
    contexts = len(probabilities) * world.traffic_table.states * len(link.gains.values)
    prices = np.concatenate(
        [offer[:, 0] for offer in offers_at(world.stairs, link.gains.values, link.battery)]
    )
    wasted = [battery.base_load, battery.max_spend] if battery.base_load else []
    steps = np.array([*prices, *amounts[amounts < battery.filling_arrival], *wasted])
    least = battery.capacity / min(MOST_QUANTA, MOST_EXACT_STATES / (2 * contexts))
    if not battery.leakage and (quantum := quantum_of(steps, least)):
        return Grid.in_quanta(battery, quantum)
    return Grid.fitted(link, DiscreteDistribution(amounts, probabilities.max(axis=0)), points)


def iterate_traffic(
    problem: Problem,
    world: World,
    points: int,
    start: Values | None = None,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
) -> tuple[Solution, Values]:
    """Like `iteration.iterate`, for a world with traffic. The problem's link counts packets."""
    grid = _grid(distinct := _with_distinct_gains(problem, world), world, points)
    transitions, traffic = _TrafficTransitions(distinct, grid, world), world.traffic_table
    signals, costs = problem.arrival_model.signals, traffic.mean_costs()
    gains = problem.link.gains.values if problem.gain_is_context else np.ones(1)
    row_costs = np.tile(np.repeat(costs, len(signals)), len(gains))[:, None]
    idle_costs = costs[traffic.moves[transitions.states, :1]]

    def table_for(future: Floats) -> SendingTable:
        rows = future.reshape(len(row_costs), -1) - row_costs
        return SendingTable(
            max_spend=world.battery.max_spend,
            wake_cost=world.battery.wake_cost,
            grid=grid.post_decision,
            gains=gains,
            signals=signals,
            moves=traffic.moves,
            values=rows,
            dips=dips_of(grid.post_decision, rows) if world.battery.base_load else 0 * rows[:, 0],
            stairs=world.stairs,
        )

    def improved(values: Floats) -> Floats:
        future, down = transitions.ahead(values)
        choices = transitions.choices, transitions.states, grid.levels
        up = _improve(pack(table_for(future)), *choices, transitions.landings)
        return np.hstack([up, down - idle_costs])

    values = np.zeros(transitions.shape)
    if start is not None:
        values = start.on(grid, len(values), traffic.states * len(signals))
    method = Searching(problem.link)
    values, bracket = converge(improved, transitions, method, values, tolerance, max_iterations)
    table = table_for(transitions.ahead(values)[0])
    return solution_of(bracket, table, tolerance, max_iterations), Values(grid, values)
