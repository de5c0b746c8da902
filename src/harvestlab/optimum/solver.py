"""The best long-run throughput g, with an estimate of its error. `bellman` has the equation.

`iteration`, `periodic` and `traffic` solve that equation at one resolution, until their bracket
on g is narrower than 1e-6 of it. This module chooses the resolution.

Accuracy. The bracket says nothing of the discretisation, so `grid_error` sums three estimates.
- Battery levels: the problem is also solved on half as many. The error falls with the square of the
  spacing, so it is a third of the difference; or all of it with a noisy forecast, which puts kinks
  between the levels. The grid is doubled, at most twice, while that exceeds 0.01%.
- Gains, and arrivals or their forecasts: a small grid is solved with twice as many cells of each.
  Twice the change bounds even an error of first order. Above 0.03%, those cells are doubled once.

Outside the paper's world, values may jump and the error falls less evenly. The whole difference is
then taken, or a quarter of the one before if that is more (half, if they differ in sign), and may
be 0.02%. The reward's polyline adds its own error, and so does the policy's table of it (see
`shortfall`). Where the reward itself jumps, two numbers of cells can agree by chance, so three are
compared, and on a finer grid.

Rician gains with memory are no Markov chain, but are solved as one. Against the problem in which
the phase is seen too, that was off by up to 0.4 x `mixture` of what memory changes; 0.5 is allowed.
"""

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from harvestlab.model.channels import Gaussian
from harvestlab.model.durations import DAY
from harvestlab.model.observation import CLOCK
from harvestlab.model.scenario import Scenario
from harvestlab.model.survey import FINE
from harvestlab.optimum.bellman import OpenBracketError, Solution, Values
from harvestlab.optimum.iteration import iterate
from harvestlab.optimum.link import Link
from harvestlab.optimum.methods import method_for
from harvestlab.optimum.periodic import DailyProblem, iterate_days
from harvestlab.optimum.policy import PolicyTable, SideInformation
from harvestlab.optimum.problem import Cells, link_in, pose, usual_sizes
from harvestlab.optimum.shortfall import table_shortfall
from harvestlab.optimum.traffic import iterate_traffic

GRID_TOLERANCE = 1e-4
CELL_TOLERANCE = 3e-4
MOST_STATES = 60_000  # beyond, the grid is not doubled again
Step = Callable[[Cells, int, Values | None], tuple[Solution, Values]]  # solves at one resolution
Errors = dict[str, float]  # by the fields of `Cells`


def _cell_errors(step: Step, cells: Cells, points: int, start: Values, jumps: bool) -> Errors:
    """The errors from the cells of gains and of arrivals.

    Each is twice the largest relative change that more cells make.
    """
    solution, values = step(cells, points, start)
    errors = dict.fromkeys(cells._fields, 0.0)
    for distribution, count in cells._asdict().items():
        factors = (2, 3) if jumps and distribution == "gains" else (2,)
        for factor in factors if count else ():
            other, _ = step(cells._replace(**{distribution: factor * count}), points, values)
            change = abs(other.throughput - solution.throughput) / (abs(solution.throughput) or 1)
            errors[distribution] = max(errors[distribution], 2 * change)
    return errors


def _jumps_among_gains(link: Link) -> bool:
    """Whether what a battery level is worth jumps from one gain to another."""
    has_jumps = link.curves is not None and len(link.curves.lines().jumps()) > 0
    return has_jumps and len(link.gains.values) > 1


def _swing(scenario: Scenario, link: Link, values: Values, sees: Collection[str]) -> float:
    """The span of the relative values, plus that of the rewards which those values leave out."""
    gains = scenario.channel.atoms(32).values[:, None]
    energies = scenario.battery.max_spend * np.linspace(0, 1, 65) ** 3
    rewards, slots = float(np.ptp(scenario.world.rates(gains, energies))), 1.0
    if scenario.has_traffic:
        rewards = float(np.ptp(scenario.world.traffic_table.costs))
    if CLOCK in sees and (slot := scenario.arrival.slot_seconds):  # the values are midnight's
        slots = DAY / slot / 2
    if isinstance(scenario.channel, Gaussian) and link.memory is None:  # a hidden gain's memory
        slots = max(slots, 1 / (1 - scenario.channel.correlation))
    return float(np.ptp(values.rows)) + slots * rewards


def _refined(
    step: Step, cells: Cells, points: int, rough: tuple[Solution, Values], is_smooth: bool
) -> tuple[Solution, Values]:
    """Solves on ever more battery levels. The `grid_error` is that of the levels alone."""
    coarse, values = step(cells, points // 2, None if is_smooth else rough[1])
    changes = [coarse.throughput - rough[0].throughput]
    for finer in (points, 2 * points, 4 * points):
        fine, values = step(cells, finer, values)
        changes.append(fine.throughput - coarse.throughput)
        if is_smooth:
            assert isinstance(fine.table, PolicyTable)
            has_kinks = fine.table.side_information == SideInformation.FORECAST
            error = abs(changes[-1]) / (1 if has_kinks else 3)
            is_enough = error <= GRID_TOLERANCE * abs(fine.throughput)
        else:
            is_erratic = min(changes) < 0 < max(changes)
            error = max(abs(changes[-1]), abs(changes[-2]) / (2 if is_erratic else 4))
            is_enough = error <= 2 * GRID_TOLERANCE * abs(fine.throughput)
            is_enough |= values.rows.size > MOST_STATES
            error += 2 * FINE * abs(fine.throughput)  # the reward is a polyline
        if is_enough:
            break
        coarse = fine
    return replace(fine, grid_error=error), values


def solve(scenario: Scenario, sees: Collection[str] = ()) -> Solution:
    """The optimum for a transmitter that sees `sees` besides its battery and gain."""

    def step(cells: Cells, points: int, start: Values | None) -> tuple[Solution, Values]:
        if CLOCK in sees:
            return iterate_days(DailyProblem.of(scenario, cells.gains), points, start)
        if scenario.has_traffic:
            return iterate_traffic(pose(scenario, sees, cells), scenario.world, points, start)
        return iterate(pose(scenario, sees, cells), points, start)

    points, cells = usual_sizes(scenario, sees)
    jumps = _jumps_among_gains(link_in(scenario, cells.gains))
    cell_points = points // (2 if jumps else 4)
    rough = step(cells, points // 4, None)
    errors = _cell_errors(step, cells, cell_points, rough[1], jumps)
    if doubled := {k: 2 * n for k, n in cells._asdict().items() if errors[k] > CELL_TOLERANCE}:
        cells = cells._replace(**doubled)
        rough = step(cells, points // 4, rough[1])
        errors = _cell_errors(step, cells, cell_points, rough[1], jumps)
    link = link_in(scenario, cells.gains)
    fine, values = _refined(step, cells, points, rough, method_for(link).is_smooth)
    error = fine.grid_error + sum(errors.values()) * abs(fine.throughput)
    if isinstance(fine.table, PolicyTable):  # with traffic, policy and solver read one table
        error += table_shortfall(link, fine.table)
    if scenario.env.gain_known and (mixture := scenario.channel.mixture):
        memoryless = scenario.channel.model_copy(update={"correlation": 0.0})
        plain = solve(scenario.model_copy(update={"channel": memoryless}), sees)
        error += mixture / 2 * abs(plain.throughput - fine.throughput)
    return replace(fine, grid_error=error, swing=_swing(scenario, link, values, sees))


def solve_or_bracket(scenario: Scenario, sees: Collection[str] = ()) -> Solution:
    """Like `solve`, but where that gives up, its last policy with the bracket still open."""
    try:
        return solve(scenario, sees)
    except OpenBracketError as error:
        low, high = error.solution.bracket
        return replace(error.solution, grid_error=high - low)
