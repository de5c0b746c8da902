"""The best spending with traffic, for given continuation values.

Only whole packets count, so the choices are the stairs of `model.packets`. Each leads to one of the
traffic's moves, and so to that move's row of W, which already holds minus its mean cost. Within a
stair the least spending is best, unless W falls: going down on purpose can save the base load.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from harvestlab.compiled.jit import kernel, routine
from harvestlab.compiled.records import IndexMatrix, Matrix, Vector, viewer
from harvestlab.model.knots import between, cell_from, cell_of
from harvestlab.model.observation import Observation
from harvestlab.model.packets import Staircase, Stairs, highest_stair, price, staircase_at
from harvestlab.model.settings import Floats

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


class Choice(NamedTuple):
    value: float  # W
    spent: float
    cell: int  # of the grid, in which the rest lies
    share: float  # how far through that cell


@kernel
def is_better(value: float, best: float) -> bool:
    return value - NOISE * abs(value) > best


@kernel
def _spending(grid: Floats, values: Floats, level: float, spent: float, near: int) -> Choice:
    cell = cell_from(grid, near, level - spent)
    share = (level - spent - grid[cell]) / (grid[cell + 1] - grid[cell])
    return Choice(values[cell] + share * (values[cell + 1] - values[cell]), spent, cell, share)


@routine
def _with_waste(grid: Floats, values: Floats, level: float, best: Choice, most: float) -> Choice:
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
) -> Choice:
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
    best = Choice(-math.inf, 0.0, 0, 0.0)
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
