"""Arrivals with a daily cycle: value iteration backwards round the day.

In period t the transmitter knows the level k of the previous period's arrival. This period's has
level j with probability probabilities[t, k, j]. So

    W_t(k, x) = sum_j probabilities[t, k, j] h_t+1(j, the level after keeping x and gaining e_tj),

and h_t is one Bellman step from W_t, as for any other arrivals.

Stopping rule. A whole day is one step of a stationary problem, so the least and the greatest rise
of h over a day bracket a day's throughput.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from harvestlab.compiled.jit import jit
from harvestlab.model.discrete import DiscreteDistribution
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats
from harvestlab.model.sunlight import Sunlight
from harvestlab.optimum.backward import Stage, expected, slot_back
from harvestlab.optimum.bellman import OpenBracketError, Solution, Values, improve, is_closed
from harvestlab.optimum.grid import Grid
from harvestlab.optimum.link import Link, link_of
from harvestlab.optimum.policy import PolicyTable, SideInformation, tabulate, tabulate_values

MAX_DAYS = 20_000
DAMPING, UNDAMPED_DAYS = 0.25, 20  # a policy may cycle over several days, which never settles
REMEMBERED, LEAPING_DAYS = 16, 2000
LONGEST_LEAP = 1e8  # in slots' rewards; among larger values, rounding would hide a day's rise
PATIENT_DAYS, PATIENT_FILLINGS = 200, 10  # the longer of these may pass without progress


class Day(NamedTuple):
    amounts: Floats  # [period, level], increasing with the level
    probabilities: Floats  # [period, the last period's level, this one's]

    def arrivals(self) -> DiscreteDistribution:
        """Each amount, with the highest probability that it ever has."""
        values, which = np.unique(self.amounts, return_inverse=True)
        members = which.reshape(self.amounts.shape)[..., None] == np.arange(len(values))
        return DiscreteDistribution(values, (self.probabilities @ members).max(axis=(0, 1)))


class DailyProblem(NamedTuple):
    link: Link
    day: Day

    @classmethod
    def of(cls, scenario: Scenario, gain_cells: int) -> "DailyProblem":
        sun = scenario.arrival
        assert isinstance(sun, Sunlight)
        keeping = sun.keeping()[:, None, None]
        probabilities = keeping * np.eye(sun.levels) + (1 - keeping) / sun.levels
        amounts = scenario.battery.usable(sun.amounts(scenario.nmcr) * scenario.capacity)
        return cls(
            link_of(scenario.world, scenario.channel, gain_cells), Day(amounts, probabilities)
        )


@jit
def _day_back_by_filling(values: Floats, day: Day, stage: Stage, futures: Floats) -> Floats:
    """From h[gain, level, battery] at one midnight to h at the one before. Fills in each W."""
    grid, (_, levels, points) = stage.grid.levels, values.shape
    threshold, notes = np.empty((levels, points - 1)), (*stage.branches.probabilities.shape, points)
    cells, shares = np.empty(notes, np.int16), np.empty(notes, np.float32)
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
        up = improve(
            grid, future, threshold, stage.branches, stage.battery.max_spend, cells, shares
        )
        values = up.reshape(values.shape)
    return values


def _day_back(values: Floats, day: Day, stage: Stage, futures: Floats) -> Floats:
    """The same in any world."""
    for t in reversed(range(len(futures))):
        values, futures[t] = slot_back(values, day.amounts[t], day.probabilities[t], 0.0, stage)
    return values


class Sweeper:
    """Value iteration on one battery grid, from the values of another if given."""

    def __init__(self, problem: DailyProblem, points: int, start: Values | None = None) -> None:
        link, self._day = self._link, _ = problem
        (periods, levels), self._fills = self._day.amounts.shape, link.curves is None
        grid = Grid.plain(link.battery, points)
        if not self._fills:
            grid = Grid.fitted(link, self._day.arrivals(), points)
        self._stage = Stage.of(link, grid, levels)
        self._futures = np.empty((periods, len(self._stage.chain), levels, len(grid.post_decision)))
        contexts = len(self._stage.branches.probabilities)
        rows = np.tile(
            np.log1p(grid.levels) if self._fills else np.zeros(grid.states), (contexts, 1)
        )
        self.values = Values(grid, rows if start is None else start.on(grid, contexts, levels))

    def sweep(self, damping: float = 0.0) -> tuple[float, float]:
        """Go back one more day. Returns the bracket on the throughput."""
        (grid, later), back = self.values, _day_back_by_filling if self._fills else _day_back
        by_gain = later.reshape(len(self._stage.chain), -1, grid.states)
        earlier = back(by_gain, self._day, self._stage, self._futures).reshape(later.shape)
        rise = (earlier - later) / len(self._futures)
        if damping and not self._fills:
            earlier += damping * (later - earlier)
        self.values = Values(grid, earlier - earlier[0, 0])
        return float(rise.min()), float(rise.max())

    def table(self) -> PolicyTable:
        link, post_decision = self._link, self._stage.grid.post_decision
        signals, rows = (
            np.roll(self._day.amounts, 1, axis=0),
            self._futures.reshape(-1, len(post_decision)),
        )
        gains = np.ones(1) if link.memory is None else link.gains.values
        if self._fills:
            return tabulate(
                SideInformation.LAST_ARRIVAL,
                link.battery.max_spend,
                post_decision,
                signals,
                gains,
                rows,
            )
        return tabulate_values(
            SideInformation.LAST_ARRIVAL, link, post_decision, signals, gains, rows
        )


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
    battery, daily_harvest = problem.link.battery, problem.day.amounts.mean(axis=1).sum()
    filling_days = battery.capacity / float(daily_harvest)
    return max(PATIENT_DAYS, PATIENT_FILLINGS * filling_days) if battery.base_load else MAX_DAYS


def iterate_days(
    problem: DailyProblem, points: int, start: Values | None = None
) -> tuple[Solution, Values]:
    """Solve on one grid. Also returns the values at midnight.

    A store that lasts for weeks settles as slowly. The bracket holds for any values, so they may
    leap ahead now and then.
    """
    sweeper, starts, ends = Sweeper(problem, points, start), [], []
    patience, narrowest, halved_on, highest = _patience(problem), math.inf, 0, math.inf
    for day in range(MAX_DAYS):
        starts.append(sweeper.values.rows)
        low, high = sweeper.sweep(DAMPING * (day >= UNDAMPED_DAYS))
        if high - low < narrowest / 2:
            narrowest, halved_on = high - low, day
        if is_closed(low, high) or day - halved_on > patience:
            break
        ends.append(sweeper.values.rows)
        del starts[:-REMEMBERED], ends[:-REMEMBERED]
        highest = min(highest, max(abs(low), abs(high)))
        may_leap = UNDAMPED_DAYS + REMEMBERED <= day < LEAPING_DAYS and day % 4 == 0
        if problem.link.curves and may_leap:
            leap = _extrapolated(starts, ends)
            if np.ptp(leap) < LONGEST_LEAP * highest:
                sweeper.values = sweeper.values._replace(rows=leap)
    solution = Solution((low + high) / 2, (low, high), math.nan, sweeper.table())
    if not is_closed(low, high):
        raise OpenBracketError(f"{day + 1} days", solution)
    return solution, sweeper.values
