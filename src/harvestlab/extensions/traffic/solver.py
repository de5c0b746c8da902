"""The least long-run cost with traffic. `bellman` defines the symbols.

The traffic's state s joins the context, and the slot's reward is minus the cost:

    g + h(k, s, b) = sum over branches j of  p(k, j) max over u of  W_j(m, b - u),
    W_j(m, x)      = -(the mean cost of m) + the mean of the next slot's h.

Here m is the traffic's move, which follows from s and from the packets that u carries at the gain
of branch j. A transmitter that is down carries none. So g is minus the least cost.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from harvestlab.compiled.jit import jit, kernel, routine
from harvestlab.compiled.records import IndexMatrix, Matrix, Vector, pack, viewer
from harvestlab.extensions.traffic.waiting import CELLS_WITH_MEMORY, MOST_TRAFFIC_CONTEXTS
from harvestlab.extensions.traffic.world import TrafficWorld, offers_at
from harvestlab.model.distributions import DiscreteDistribution
from harvestlab.model.knots import between, cell_from, cell_of
from harvestlab.model.observation import CLOCK, Observation
from harvestlab.model.packets import (
    Staircase,
    Stairs,
    TrafficTable,
    highest_stair,
    pays_for,
    price,
    staircase_at,
)
from harvestlab.model.settings import Floats
from harvestlab.optimum.bellman import Landings, Solution, Values
from harvestlab.optimum.grid import Grid, quantum_of
from harvestlab.optimum.iteration import (
    Linear,
    PolicyIteration,
    Transitions,
    hats_on,
    identity,
    kron,
    means_of,
    state_hats,
    with_constant,
)
from harvestlab.optimum.link import Link, link_of
from harvestlab.optimum.problem import Branches, Problem
from harvestlab.optimum.solver import Cells, Solver

# The best spending with traffic, for given continuation values.
#
# Only whole packets count, so the choices are the stairs of `model.packets`. Each leads to one of
# the traffic's moves, and so to that move's row of W, which already holds minus its mean cost.
# Within a stair the least spending is best, unless W falls: going down on purpose can save the base
# load.

NOISE = 1e-13  # relative: a gain so small is not worth any energy
BELOW = 1 - 1e-8  # of a stair's price: a spending that surely does not reach it


@dataclass
class SendingTable:
    """A row of W for each gain with memory, move and last arrival, the last running fastest."""

    max_spend: float
    wake_cost: float
    grid: Vector  # of what is kept
    gains: Vector
    signals: Vector  # the last arrivals
    moves: IndexMatrix  # the traffic's, by [state, carried]
    values: Matrix  # W[row, node]
    dips: Vector  # for each row, the amount from which keeping less is never better
    stairs: Stairs

    @classmethod
    def empty(cls) -> "SendingTable":
        """Holds the place of a table that is not yet solved."""
        none = np.zeros(0)
        rows = np.zeros((0, 0))
        stairs = Stairs(False, none, none.astype(int), none, none.astype(int))
        return cls(0, 0, none, none, none, rows.astype(int), rows, none, stairs)


as_sending_table = viewer(SendingTable)


def dips_of(grid: Floats, values: Floats) -> Floats:
    """The `dips` of W[row, node]."""
    slack = 1e-10 * np.abs(values).max(axis=1, keepdims=True)
    is_lower = values < np.maximum.accumulate(values, axis=1) - slack
    ends: Floats = np.where(is_lower, np.append(grid[1:], np.inf), 0.0).max(axis=1)
    return ends


class Sending(NamedTuple):
    value: float  # W
    spent: float
    cell: int  # of the grid, in which the rest lies
    share: float  # how far through that cell


@kernel
def is_better(value: float, best: float) -> bool:
    return value - NOISE * abs(value) > best


@kernel
def _spending(grid: Floats, values: Floats, level: float, spent: float, near: int) -> Sending:
    cell = cell_from(grid, near, level - spent)
    share = (level - spent - grid[cell]) / (grid[cell + 1] - grid[cell])
    return Sending(values[cell] + share * (values[cell + 1] - values[cell]), spent, cell, share)


@routine
def _with_waste(grid: Floats, values: Floats, level: float, best: Sending, most: float) -> Sending:
    """The best spending from that of `best` up to `most`."""
    for node in range(best.cell, -1, -1):
        other = _spending(grid, values, level, min(level - grid[node], most), node)
        if is_better(other.value, best.value):
            best = other
        if other.spent == most:
            break
    return best


@kernel
def best_on_stair(
    table: SendingTable, staircase: Staircase, stair: int, row: int, level: float, near: int
) -> Sending:
    """The best spending on a stair that the level can pay for. Its cell is sought from `near`."""
    allowed = min(level, table.max_spend)
    values = table.values[row]
    least = _spending(table.grid, values, level, min(price(staircase, stair), allowed), near)
    if level - least.spent >= table.dips[row]:
        return least
    most = max(min(BELOW * price(staircase, stair + 1), allowed), least.spent)
    return _with_waste(table.grid, values, level, least, most)


@kernel
def row_for(table: SendingTable, first_row: int, state: int, carried: int) -> int:
    """The row of W that applies. `first_row` is that of move 0."""
    row: int = first_row + len(table.signals) * table.moves[state, carried]
    return row


@kernel
def _nearest(nodes: Floats, value: float) -> int:
    node, share = between(nodes, value)
    return node + (share > 0.5)


@routine
def sending_action(table: SendingTable, obs: Observation) -> float:
    """The energy that a solved policy spends."""
    rows_a_gain = len(table.values) // len(table.gains)
    first_row = _nearest(table.gains, obs.gain) * rows_a_gain
    first_row += _nearest(table.signals, obs.last_arrival)
    staircase = staircase_at(table.stairs, obs.gain, table.wake_cost)
    best = Sending(-math.inf, 0.0, 0, 0.0)
    cell = cell_of(table.grid, obs.battery)
    state = min(obs.traffic, len(table.moves) - 1)  # an age may count on past the table
    for stair in range(highest_stair(staircase, min(obs.battery, table.max_spend)) + 1):
        row = row_for(table, first_row, state, staircase.packets[stair])
        choice = best_on_stair(table, staircase, stair, row, obs.battery, cell)
        best = choice if is_better(choice.value, best.value) else best
        cell = choice.cell
    return best.spent


@kernel
def follow_sending(state: Floats, rng: Generator, obs: Observation, learning: bool) -> float:
    return sending_action(as_sending_table(state), obs)


FEW_TRAFFIC_STATES = 32
MOST_QUANTA, MOST_EXACT_STATES = 1000, 200_000  # beyond, a battery of quanta gets an ordinary grid
COARSE_LEVELS = 8
COARSE_GAINS = 6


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
    cell = 0
    first_cell = row * len(table.grid)
    for i in range(lowest, len(levels)):
        value, _, cell, share = best_on_stair(table, staircase, stair, row, levels[i], cell)
        if is_better(value, best[i]):
            best[i] = value
            cells[i] = first_cell + cell
            shares[i] = share


@jit
def _improve(
    packed: Floats, branches: Branches, states: Any, levels: Floats, landings: Landings
) -> Floats:
    """Th[context, level]. A branch's `row` is that of move 0, and `states` the traffic's."""
    table = as_sending_table(packed)
    (cells, shares) = landings
    value = np.zeros((len(states), len(levels)))
    best = np.empty(len(levels))
    for context, branch in np.ndindex(branches.probabilities.shape):
        staircase = staircase_at(
            table.stairs, float(branches.gain[context, branch]), table.wake_cost
        )
        first_row = int(branches.row[context, branch])
        state = states[context]
        lowest = 0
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

    def __init__(self, problem: Problem, grid: Grid, traffic: TrafficTable) -> None:
        super().__init__(problem, grid)
        moves = traffic.transition()
        gains = len(self.gain_chain)
        signals = len(problem.arrival_model.signals)
        self.chain = kron(self.gain_chain, moves)
        self.chain_when_down = kron(self.gain_chain, moves[traffic.moves[:, 0]])

        gain, self.states, signal = np.indices((gains, traffic.states, signals)).reshape(3, -1)
        own = Branches(*(array[gain * signals + signal] for array in self.branches))
        first_rows = gain * moves.shape[0] * signals + signal
        self.choices = own._replace(row=np.repeat(first_rows[:, None], own.row.shape[1], axis=1))
        self.branches = own._replace(row=np.zeros_like(own.row))
        self.shape = len(self.states), grid.states
        shape = (*own.row.shape, len(grid.levels))
        self.landings = Landings(np.zeros(shape, np.int32), np.zeros(shape, np.float32))

    def ahead(self, values: Floats) -> tuple[Floats, Floats]:
        """W is one row, and lacks the costs."""
        future, down = super().ahead(values)
        return future.reshape(1, -1), down

    def _coarse_system(self, discount: float) -> tuple[Any, Any, Linear]:
        """Every state of the traffic is kept, so this system is large and sparse."""
        gains = len(self.gain_chain)
        gain_hats = hats_on(np.arange(gains, dtype=float), COARSE_GAINS)
        outer = kron(gain_hats, identity(self.chain.shape[1] // gains))
        hats = state_hats(self.grid, COARSE_LEVELS / len(self.grid.levels))
        inner = kron(identity(self.onward.shape[1] // self.grid.states), hats)
        spread = kron(outer, inner)
        gather = means_of(spread)
        system = gather @ spread - discount * self._transition_between(gather, outer, inner)
        return gather, spread, with_constant(system)


def _with_distinct_gains(problem: Problem, world: TrafficWorld) -> Problem:
    """The problem with one branch for gains that offer the same, such as all the deep fades."""
    link = problem.link
    if link.memory is not None:
        return problem
    offers = [offer.tobytes() for offer in offers_at(world.stairs, link.gains.values, link.battery)]
    _, first, which = np.unique(np.array(offers, object), return_index=True, return_inverse=True)
    weights = np.bincount(which, link.gains.weights)
    order = np.argsort(first)
    gains = DiscreteDistribution(link.gains.values[first[order]], weights[order].astype(float))
    return replace(problem, link=replace(link, gains=gains))


def _grid(problem: Problem, world: TrafficWorld, points: int) -> Grid:
    battery = world.battery
    link = problem.link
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
    return Grid.fitted(link, problem.arrival_model.likeliest(), points)


class TrafficIteration(PolicyIteration):
    """The problem's link counts packets."""

    transitions: _TrafficTransitions

    def __init__(self, problem: Problem, points: int, world: TrafficWorld) -> None:
        self.world = world
        self._costs = world.traffic_table.mean_costs()  # of each move
        super().__init__(problem, points)

    def _transitions(self, points: int) -> _TrafficTransitions:
        distinct = _with_distinct_gains(self.problem, self.world)
        grid = _grid(distinct, self.world, points)
        return _TrafficTransitions(distinct, grid, self.world.traffic_table)

    def _table(self, future: Floats) -> SendingTable:
        battery = self.world.battery
        signals = self.problem.arrival_model.signals
        costs = np.tile(np.repeat(self._costs, len(signals)), len(self.gains))
        rows = future.reshape(len(costs), -1) - costs[:, None]
        return SendingTable(
            max_spend=battery.max_spend,
            wake_cost=battery.wake_cost,
            grid=self.grid.post_decision,
            gains=self.gains,
            signals=signals,
            moves=self.world.traffic_table.moves,
            values=rows,
            dips=dips_of(self.grid.post_decision, rows) if battery.base_load else 0 * costs,
            stairs=self.world.stairs,
        )

    def _improved(self, values: Floats) -> Floats:
        transitions = self.transitions
        future, down = transitions.ahead(values)
        table = pack(self._table(future))
        states = transitions.states
        up = _improve(table, transitions.choices, states, self.grid.levels, transitions.landings)
        return np.hstack([up, down - self._costs[self.world.traffic_table.moves[states, :1]]])


@dataclass(frozen=True)
class TrafficSolver(Solver):
    layout: ClassVar[type] = SendingTable

    @property
    def _world(self) -> TrafficWorld:
        return cast(TrafficWorld, self.scenario.world)

    def sizes(self) -> tuple[int, Cells]:
        """Each state of the traffic multiplies the work."""
        fineness = 2 if self._world.traffic_states <= FEW_TRAFFIC_STATES else 1
        gains = CELLS_WITH_MEMORY if self.scenario.channel.has_memory else 128
        return 80 * fineness, Cells(gains=gains * fineness, arrivals=512)

    def too_large(self) -> str | None:
        if CLOCK in self.sees:
            return "the exact optimum is not solved for traffic with a daily cycle"
        if self._world.traffic_states * self._contexts() <= MOST_TRAFFIC_CONTEXTS:
            return None
        return (
            "the exact optimum has too many states with this traffic: lower its cap, buffer or "
            "states, or any channel.correlation or arrival.levels"
        )

    def link(self, cells: Cells) -> Link:
        return link_of(self._world.in_packets(), self.scenario.channel, cells.gains)

    def step(self, cells: Cells, points: int, start: Values | None) -> tuple[Solution, Values]:
        return TrafficIteration(self.problem(cells), points, self._world).solve(start)

    def follower(self, table: Any) -> Callable[..., float]:
        return follow_sending

    def _table_error(self, link: Link, table: Any) -> float:
        """The policy and the solver read one table."""
        return 0.0

    def _reward_span(self, slots: float) -> float:
        return slots * float(np.ptp(self._world.traffic_table.costs))

    def _value(self, cells: Cells, values: Values) -> None:
        """What a level is worth depends on the traffic's state."""
