"""The optimal action for given continuation values, without an action grid.

With W concave, the best split of y = b + (energy known to arrive) between spending u and keeping
x = y - u satisfies u + 1/gain = 1/W'(x): water-filling between this slot and the future. So
y + 1/gain = x + 1/W'(x), whose right side, the `threshold`, increases with x and is tabulated.

In any other world the table holds W itself, and each decision is a search.
"""

import math
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from harvestlab.compiled.jit import jit, kernel, routine
from harvestlab.compiled.records import IndexMatrix, Matrix, Vector, viewer
from harvestlab.model.battery import before_leakage
from harvestlab.model.curves import Curves, curve_at
from harvestlab.model.knots import between
from harvestlab.model.observation import Observation
from harvestlab.model.settings import Floats
from harvestlab.optimum.link import Link
from harvestlab.optimum.search import Future, best_spending, hulls_of

KEYS_A_CELL = 8  # of the guides, in a table of one row


class SideInformation(IntEnum):
    """What a policy knows about the slot's arrival."""

    NONE = 0
    ARRIVAL = 1
    FORECAST = 2
    LAST_ARRIVAL = 3


@dataclass
class Search:
    """What takes the place of thresholds outside the paper's world."""

    values: Matrix  # W[row, node], and a last row in which others are mixed
    hulls: Matrix
    reward: Curves
    split: int = 0  # see `Future`
    leakage: float = 0.0
    wake_cost: float = 0.0
    by_next_gain: bool = False  # else the table's gains are this slot's

    @classmethod
    def none(cls) -> "Search":
        return cls(np.zeros((0, 0)), np.zeros((0, 0)), Curves.logarithm())


@dataclass
class PolicyTable:
    """A row for each period of the day, gain and signal, with the signal running fastest."""

    side_information: int
    max_spend: float
    grid: Vector  # of what is kept
    signals: Matrix  # values of the side information, by period; most tables have one period
    gains: Vector  # of the next slot
    thresholds: Matrix  # [row, grid cell]
    # Where the search among a row's thresholds can start: at guides[row, _spread(scales[row])].
    scales: Vector
    guides: IndexMatrix
    search: Search = field(default_factory=Search.none)

    added_in_format_3 = ("search",)

    @classmethod
    def empty(cls) -> "PolicyTable":
        """Holds the place of a table that is not yet solved."""
        none = np.zeros(0)
        rows = np.zeros((0, 0))
        return cls(SideInformation.NONE, 0, none, rows, none, rows, none, rows.astype(int))


def thresholds(grid: Floats, continuation: Floats) -> Floats:
    """The water level y + 1/gain [row, cell] at which the post-decision level x enters a cell."""
    slope = np.maximum(np.diff(continuation) / np.diff(grid), 1e-300)
    return grid[:-1] + np.maximum.accumulate(1 / slope, axis=1)


class Rows(NamedTuple):
    """What the rows of W stand for. The fields are those of `PolicyTable` and `Search`."""

    side_information: SideInformation
    signals: Floats
    gains: Floats
    by_next_gain: bool = False


def tabulate(rows: Rows, max_spend: float, grid: Floats, continuation: Floats) -> PolicyTable:
    """The water-filling policy for W[row, node]."""
    water = thresholds(grid, continuation)
    scales, guides = _guides(water)
    return PolicyTable(
        rows.side_information, max_spend, grid, rows.signals, rows.gains, water, scales, guides
    )


def tabulate_values(rows: Rows, link: Link, grid: Floats, continuation: Floats) -> PolicyTable:
    """The policy that searches W[row, node] for each decision."""
    assert link.for_any_gain is not None
    battery = link.battery
    values = np.vstack([continuation, continuation[:1]])
    hulls, split = hulls_of(grid, values)
    search = Search(
        values,
        hulls,
        link.for_any_gain(),
        split,
        leakage=battery.leakage,
        wake_cost=battery.wake_cost,
        by_next_gain=rows.by_next_gain,
    )
    return replace(
        PolicyTable.empty(),
        side_information=rows.side_information,
        max_spend=battery.max_spend,
        grid=grid,
        signals=rows.signals,
        gains=rows.gains,
        search=search,
    )


@kernel
def _spread(excess: float, scale: float, keys: int) -> float:
    """Maps heights above a row's first threshold to [0, keys], roughly evenly."""
    return keys * math.sqrt(1 - scale / (excess + scale))


@jit
def _guides(rows: Floats) -> tuple[Floats, NDArray[np.int64]]:
    # With more keys a search seldom takes a step, at which the processor would guess wrong.
    cells = rows.shape[1]
    keys = cells * (KEYS_A_CELL if len(rows) == 1 else 1)
    scales = np.ones(len(rows))
    guides = np.empty((len(rows), keys + 1), dtype=np.int64)
    for i in range(len(rows)):
        row = rows[i]
        finite = (row < 1e200).sum()
        if finite > 0:
            scales[i] = max(row[2 * finite // 3] - row[0], 1e-12)
        cell = 0
        for key in range(keys + 1):
            while cell < cells - 1 and _spread(row[cell + 1] - row[0], scales[i], keys) < key:
                cell += 1
            guides[i, key] = cell
    return scales, guides


@kernel
def _post_decision(table: PolicyTable, row: int, water: float) -> float:
    """The energy that one row keeps for the future."""
    threshold = table.thresholds[row]
    last = len(table.grid) - 2
    excess = water - threshold[0] if water > threshold[0] else 0.0  # a NaN must not index
    cell = table.guides[row, int(_spread(excess, table.scales[row], table.guides.shape[1] - 1))]
    while cell < last and threshold[cell + 1] <= water:
        cell += 1
    return min(max(table.grid[cell] + water - threshold[cell], 0.0), table.grid[cell + 1])


@kernel
def _post_decision_between(table: PolicyTable, row: int, share: float, water: float) -> float:
    """The post-decision level for a signal that is `share` of the way from a row to the next."""
    post_decision = _post_decision(table, row, water)
    return (
        (1 - share) * post_decision + share * _post_decision(table, row + 1, water)
        if share > 0
        else post_decision
    )


@kernel
def _mix(rows: Floats, row: int, share: float, other: int, other_share: float) -> None:
    """Into the last row: `share` of the way to the next row, and `other_share` to row `other`."""
    a = rows[row]
    b = rows[row + (share > 0)]
    c = rows[other]
    d = rows[other + (share > 0)]
    mix = rows[len(rows) - 1]
    for i in range(len(mix)):
        near = a[i] + share * (b[i] - a[i])
        mix[i] = near + other_share * (c[i] + share * (d[i] - c[i]) - near)


@routine
def _searched(
    table: PolicyTable, period: int, level: float, gain: float, next_gain: float, hint: float
) -> float:
    """Actions may jump, so it is W that is interpolated. A mix of hulls is still a bound."""
    s = table.search
    signals = table.signals.shape[1]
    signal, share = between(table.signals[period], hint)
    context, gain_share = between(table.gains, next_gain if s.by_next_gain else gain)
    row = (period * len(table.gains) + context) * signals + signal
    if share > 0 or gain_share > 0:
        for rows in (s.values, s.hulls):
            _mix(rows, row, share, row + signals * (gain_share > 0), gain_share)
        row = len(s.values) - 1
    future = Future(table.grid, s.values[row], s.hulls[row], s.split)
    budget = level
    allowed = min(level, table.max_spend)
    if table.side_information == SideInformation.ARRIVAL:
        budget = min(level + before_leakage(hint, s.leakage), table.grid[-1])
    return best_spending(curve_at(s.reward, gain), future, budget, allowed, s.wake_cost)


@kernel
def _hint(table: PolicyTable, obs: Observation) -> float:
    return (
        obs.last_arrival
        if table.side_information == SideInformation.LAST_ARRIVAL
        else obs.energy_lookahead
    )


@kernel
def by_search(table: PolicyTable, period: int, obs: Observation) -> float:
    return _searched(table, period, obs.battery, obs.gain, obs.channel_lookahead, _hint(table, obs))


@kernel
def _post_decision_among_rows(
    table: PolicyTable, period: int, obs: Observation, water: float
) -> float:
    """Interpolated between the table's signals and between its gains."""
    signal, signal_share = between(table.signals[period], _hint(table, obs))
    gain, gain_share = between(table.gains, obs.channel_lookahead)
    signals = table.signals.shape[1]
    row = (period * len(table.gains) + gain) * signals + signal
    post_decision = _post_decision_between(table, row, signal_share, water)
    if gain_share > 0:
        at_next_gain = _post_decision_between(table, row + signals, signal_share, water)
        return (1 - gain_share) * post_decision + gain_share * at_next_gain
    return post_decision


@kernel
def by_filling(table: PolicyTable, period: int, obs: Observation) -> float:
    budget = obs.battery + (
        obs.energy_lookahead if table.side_information == SideInformation.ARRIVAL else 0.0
    )
    water = budget + 1 / obs.gain
    has_one_row = len(table.thresholds) == 1
    post_decision = (
        _post_decision(table, 0, water)
        if has_one_row
        else _post_decision_among_rows(table, period, obs, water)
    )
    return min(max(budget - post_decision, 0.0), obs.battery, table.max_spend)


@kernel
def action(table: PolicyTable, period: int, obs: Observation) -> float:
    """The energy that a solved policy spends, whether its table is for water-filling or search."""
    if len(table.search.values):
        return by_search(table, period, obs)
    return by_filling(table, period, obs)


as_table = viewer(PolicyTable)


@kernel
def follow_filling(state: Floats, rng: Generator, obs: Observation, learning: bool) -> float:
    return by_filling(as_table(state), 0, obs)


@kernel
def follow_search(state: Floats, rng: Generator, obs: Observation, learning: bool) -> float:
    return by_search(as_table(state), 0, obs)
