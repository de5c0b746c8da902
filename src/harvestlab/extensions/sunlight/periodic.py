"""Arrivals with a daily cycle: value iteration backwards round the day.

In each period of the day the transmitter knows the level of the previous period's arrival, which is
its context. Backward induction goes from one period's relative values h to those of the one before,
and `bellman` defines the symbols.

Stopping rule. A whole day is one step of a stationary problem, so the least and the greatest rise
of h over a day bracket a day's throughput.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from harvestlab.compiled.jit import jit, kernel
from harvestlab.compiled.records import pack
from harvestlab.extensions.sunlight.harvest_history import period_of
from harvestlab.model.battery import Battery
from harvestlab.model.distributions import DiscreteDistribution
from harvestlab.model.observation import Observation
from harvestlab.model.settings import Floats
from harvestlab.optimum.bellman import (
    OpenBracketError,
    Solution,
    Values,
    empty_landings,
    improve_by_filling,
    improve_by_search,
    is_closed,
)
from harvestlab.optimum.grid import Grid, next_states
from harvestlab.optimum.link import Link
from harvestlab.optimum.methods import method_for
from harvestlab.optimum.policy import (
    PolicyTable,
    Rows,
    SideInformation,
    as_table,
    by_filling,
    by_search,
)
from harvestlab.optimum.problem import Branches
from harvestlab.optimum.solver import TOO_MANY_STATES, Cells, Solver

# Backward induction, one slot or one day at a time. `bellman` defines the symbols.
#
#     W_t(k, x) = sum over i of  p_t(k, i) h_t+1(i, the next level, from x and the arrival e_ti),
#
# and h_t is one Bellman step from W_t. Here x is the post-decision level, and the arrival e_ti
# leads to the context i. The daily solver and the ceiling both repeat this. Values are [gain,
# context, state], with one gain unless the gains have memory.


class BackwardStep(NamedTuple):
    """The part of a backward step that is the same in every slot."""

    battery: Battery
    grid: Grid
    reward: Floats  # packed `Curves`
    chain: Floats  # [this gain, the next]
    branches: Branches

    @classmethod
    def of(cls, link: Link, grid: Grid, contexts: int) -> "BackwardStep":
        gains = link.gains
        chain = np.ones((1, 1)) if link.memory is None else link.memory
        gain = np.repeat(gains.values.reshape(len(chain), -1), contexts, axis=0)
        probabilities = np.ones(gain.shape) * (gains.weights if link.memory is None else 1)
        rows = np.repeat(np.arange(len(gain))[:, None], gain.shape[1], axis=1)
        branches = Branches(probabilities, gain, np.zeros(gain.shape), rows)
        reward = np.zeros(0) if link.curves is None else pack(link.curves)
        return cls(link.battery, grid, reward, chain, branches)


class Day(NamedTuple):
    """Arrivals with a daily cycle, as a Markov chain over a few levels in each period."""

    amounts: Floats  # [period, level], increasing with the level
    probabilities: Floats  # [period, the last period's level, this one's]

    def arrivals(self) -> DiscreteDistribution:
        """Each amount that can arrive, with the highest probability that it ever has."""
        values, which = np.unique(self.amounts, return_inverse=True)
        members = which.reshape(self.amounts.shape)[..., None] == np.arange(len(values))
        return DiscreteDistribution(values, (self.probabilities @ members).max(axis=(0, 1)))


@jit
def expected(
    values: Floats,
    is_down: bool,
    amounts: Floats,
    probabilities: Floats,
    battery: Battery,
    grid: Grid,
) -> Floats:
    """The mean of `values` [gain, context, node] over arrivals. Amount i leads to context i."""
    nodes = grid.down_levels if is_down else grid.post_decision
    states, shares = next_states(nodes, is_down, amounts, battery, grid)
    mean = np.zeros((len(values), len(probabilities), len(nodes)))
    landed = np.empty(len(nodes))
    for gain, j in np.ndindex(len(values), len(amounts)):
        row = values[gain, j]
        for i in range(len(nodes)):
            landed[i] = row[states[j, i]] + shares[j, i] * (
                row[states[j, i] + 1] - row[states[j, i]]
            )
        for k in range(len(probabilities)):
            for i in range(len(nodes)):
                mean[gain, k, i] += probabilities[k, j] * landed[i]
    return mean


@jit
def slot_back(
    values: Floats, amounts: Floats, probabilities: Floats, known: float, stage: BackwardStep
) -> tuple[Floats, Floats]:
    """The values before the slot, and its W[gain, context, kept]. `known` arrives for sure."""
    gains, contexts, _ = values.shape
    battery, grid, reward, chain, branches = stage
    branches.known[:] = known
    if gains > 1:
        values = (chain @ values.reshape(gains, -1)).reshape(values.shape)
    future = expected(values, False, amounts, probabilities, battery, grid)
    rows = future.reshape(gains * contexts, -1)
    unnoted = empty_landings(branches, 0)
    up = improve_by_search(grid, rows, branches, battery, reward, unnoted)
    earlier = up.reshape(gains, contexts, -1)
    if len(grid.down_levels):
        down = expected(values, True, amounts + known, probabilities, battery, grid)
        earlier = np.concatenate((earlier, down), axis=2)
    return earlier, future


@jit
def day_back_by_filling(values: Floats, day: Day, stage: BackwardStep, futures: Floats) -> Floats:
    """`day_back_by_search` for the paper's world."""
    grid = stage.grid.levels
    (_, levels, points) = values.shape
    threshold = np.empty((levels, points - 1))
    landed = empty_landings(stage.branches, points)
    for t in range(len(futures) - 1, -1, -1):
        future = expected(
            values, False, day.amounts[t], day.probabilities[t], stage.battery, stage.grid
        )[0]
        for k in range(levels):
            steepest = 0.0
            for i in range(points - 1):
                slope = (future[k, i + 1] - future[k, i]) / (grid[i + 1] - grid[i])
                steepest = max(steepest, 1 / max(slope, 1e-300))
                threshold[k, i] = grid[i] + steepest
            for i in range(points):
                futures[t, 0, k, i] = future[k, i]
        up = improve_by_filling(
            grid, future, threshold, stage.branches, stage.battery.max_spend, landed
        )
        values = up.reshape(values.shape)
    return values


@jit
def day_back_by_search(values: Floats, day: Day, stage: BackwardStep, futures: Floats) -> Floats:
    """Sweep h from one midnight back to the one before, in any world. Fills in each period's W."""
    for t in range(len(futures) - 1, -1, -1):
        values, future = slot_back(values, day.amounts[t], day.probabilities[t], 0.0, stage)
        for gain, context, node in np.ndindex(future.shape):
            futures[t, gain, context, node] = future[gain, context, node]
    return values


MAX_DAYS = 20_000
MOST_DAILY_CONTEXTS = 12_000
DAMPING, UNDAMPED_DAYS = 0.25, 20  # a policy may cycle over several days, which never settles
REMEMBERED = 16
LEAPING_DAYS = 2000
LONGEST_LEAP = 1e8  # in slots' rewards; among larger values, rounding would hide a day's rise
PATIENT_DAYS, PATIENT_FILLINGS = 200, 10  # the longer of these may pass without progress


class DailyProblem(NamedTuple):
    link: Link
    day: Day


class Sweeper:
    """Value iteration on one battery grid, from the values of another if given."""

    def __init__(self, problem: DailyProblem, points: int, start: Values | None = None) -> None:
        link, self._day = problem
        self.method, (periods, levels) = method_for(link), self._day.amounts.shape
        grid = self.method.grid(self._day.arrivals(), points)
        self._stage = BackwardStep.of(link, grid, levels)
        self._futures = np.empty((periods, len(self._stage.chain), levels, len(grid.post_decision)))
        contexts = len(self._stage.branches.probabilities)
        guess = np.tile(self.method.first_values(grid), (contexts, 1))
        self.values = Values(grid, guess if start is None else start.on(grid, contexts, levels))

    def sweep(self, damping: float = 0.0) -> tuple[float, float]:
        """Go back one more day. Returns the bracket on the throughput."""
        grid, later = self.values
        by_gain = later.reshape(len(self._stage.chain), -1, grid.states)
        day_back = day_back_by_filling if self.method.is_smooth else day_back_by_search
        earlier = day_back(by_gain, self._day, self._stage, self._futures)
        earlier = earlier.reshape(later.shape)
        rise = (earlier - later) / len(self._futures)
        if damping:
            earlier += damping * (later - earlier)
        self.values = Values(grid, earlier - earlier[0, 0])
        return float(rise.min()), float(rise.max())

    def table(self) -> PolicyTable:
        """The policy that the last sweep found."""
        link = self.method.link
        grid = self._stage.grid
        gains = np.ones(1) if link.memory is None else link.gains.values
        rows = Rows(SideInformation.LAST_ARRIVAL, np.roll(self._day.amounts, 1, axis=0), gains)
        return self.method.table(grid, rows, self._futures.reshape(-1, len(grid.post_decision)))


def _extrapolated(starts: Sequence[Floats], ends: Sequence[Floats]) -> Floats:
    """Anderson's: the mix of some sweeps' results whose changes cancel best."""
    results = np.reshape(ends, (len(ends), -1)).T
    changes = results - np.reshape(starts, (len(starts), -1)).T
    weights = np.linalg.lstsq(np.diff(changes), changes[:, -1], rcond=1e-9)[0]
    mixed: Floats = results[:, -1] - np.diff(results) @ weights
    return mixed.reshape(ends[-1].shape)


def _patience(problem: DailyProblem) -> float:
    """The days after which to give up, if the bracket has not halved in them.

    A node that can hardly restart has no single long-run value, so its bracket stays open. One
    that cannot go down always has one.
    """
    battery = problem.link.battery
    daily_harvest = problem.day.amounts.mean(axis=1).sum()
    filling_days = battery.capacity / float(daily_harvest)
    return max(PATIENT_DAYS, PATIENT_FILLINGS * filling_days) if battery.base_load else MAX_DAYS


def iterate_days(
    problem: DailyProblem, points: int, start: Values | None = None
) -> tuple[Solution, Values]:
    """Solve on one grid. Also returns the values at midnight.

    A store that lasts for weeks settles as slowly. The bracket holds for any values, so they may
    leap ahead now and then.
    """
    sweeper = Sweeper(problem, points, start)
    starts = []
    ends = []
    patience = _patience(problem)
    narrowest = math.inf
    halved_on = 0
    highest = math.inf
    for day in range(MAX_DAYS):
        starts.append(sweeper.values.rows)
        needs_help = day >= UNDAMPED_DAYS and not sweeper.method.is_smooth
        low, high = sweeper.sweep(DAMPING * needs_help)
        if high - low < narrowest / 2:
            narrowest = high - low
            halved_on = day
        if is_closed(low, high) or day - halved_on > patience:
            break
        ends.append(sweeper.values.rows)
        del starts[:-REMEMBERED], ends[:-REMEMBERED]
        highest = min(highest, max(abs(low), abs(high)))
        may_leap = UNDAMPED_DAYS + REMEMBERED <= day < LEAPING_DAYS and day % 4 == 0
        if needs_help and may_leap:
            leap = _extrapolated(starts, ends)
            if np.ptp(leap) < LONGEST_LEAP * highest:
                sweeper.values = sweeper.values._replace(rows=leap)
    solution = Solution((low + high) / 2, (low, high), math.nan, sweeper.table())
    if not is_closed(low, high):
        raise OpenBracketError(f"{day + 1} days", solution)
    return solution, sweeper.values


@kernel
def _act_by_clock(state: Floats, rng: Generator, obs: Observation, learning: bool) -> float:
    table = as_table(state)
    return by_filling(table, period_of(obs.time_of_day, len(table.signals)), obs)


@kernel
def _search_by_clock(state: Floats, rng: Generator, obs: Observation, learning: bool) -> float:
    table = as_table(state)
    return by_search(table, period_of(obs.time_of_day, len(table.signals)), obs)


@dataclass(frozen=True)
class DailySolver(Solver):
    day: Day

    def sizes(self) -> tuple[int, Cells]:
        if self.scenario.is_papers_world:
            return 300, Cells(gains=40, arrivals=0)
        return 120, Cells(gains=40 if self.scenario.channel.has_memory else 24, arrivals=0)

    def too_large(self) -> str | None:
        periods, levels = self.day.amounts.shape
        gains = self._gain_contexts()
        correlation = getattr(self.scenario.channel, "correlation", 0)
        swept = max(periods, 1 / (4 - 4 * correlation))  # slots
        return (
            TOO_MANY_STATES if gains > 1 and gains * levels * swept > MOST_DAILY_CONTEXTS else None
        )

    def step(self, cells: Cells, points: int, start: Values | None) -> tuple[Solution, Values]:
        return iterate_days(DailyProblem(self.link(cells), self.day), points, start)

    def follower(self, table: Any) -> Callable[..., float]:
        return _search_by_clock if len(table.search.values) else _act_by_clock

    def _reward_span(self, slots: float) -> float:
        """The relative values are midnight's."""
        return super()._reward_span(max(slots, len(self.day.amounts) / 2))

    def _value(self, cells: Cells, values: Values) -> None:
        """What a level is worth depends on the time of day."""
