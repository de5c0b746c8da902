"""The best long-run throughput g, with an estimate of its error. `bellman` has the equation.

`iteration` solves that equation at one resolution, until its bracket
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
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np

from harvestlab.compiled.jit import jit
from harvestlab.compiled.records import pack
from harvestlab.model.battery import Battery
from harvestlab.model.channels import Gaussian
from harvestlab.model.curves import as_curves, curve_at, reward_at
from harvestlab.model.distributions import DiscreteDistribution, stationary
from harvestlab.model.knots import interpolated
from harvestlab.model.observation import CHANNEL_LOOKAHEAD, ENERGY_LOOKAHEAD, LAST_ARRIVAL
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats
from harvestlab.model.tabulating import FINE
from harvestlab.optimum.bellman import OpenBracketError, Solution, Values
from harvestlab.optimum.iteration import PolicyIteration
from harvestlab.optimum.link import Link, link_of
from harvestlab.optimum.policy import PolicyTable, SideInformation, follow_filling, follow_search
from harvestlab.optimum.problem import Problem, chain, forecasts, foreseen, independent, noisy
from harvestlab.optimum.search import Future, best_spending

# What an optimal policy loses because its table of the reward has rows for only some gains.
#
# The solver has the reward exactly at each of its own gains, but a policy meets any gain and reads
# the nearest row below it. Let the regret of a decision be the best value of reward + W(kept), less
# the value of what was decided. The policy's throughput falls short of the optimum by its mean
# regret, and so by no more than the highest mean regret at any one battery level.

LEVELS, ROWS = 16, 4  # that are tried: of the battery, and of W


@jit
def _mean_regret(
    exact: Floats,
    tabulated: Floats,
    gains: DiscreteDistribution,
    future: Future,
    level: float,
    battery: Battery,
) -> float:
    """What the policy loses by reading its table, at one level and on average over the gains.

    `exact` and `tabulated` are packed `Curves`.
    """
    regret = 0.0
    allowed = min(level, battery.max_spend)
    for i in range(len(gains.values)):
        truth = curve_at(as_curves(exact), gains.values[i])
        for sign, curve in ((1.0, truth), (-1.0, curve_at(as_curves(tabulated), gains.values[i]))):
            spent = best_spending(curve, future, level, allowed, battery.wake_cost)
            value = reward_at(truth, max(spent - battery.wake_cost, 0.0))
            value += interpolated(future.post_decision, future.values, level - spent)
            regret += sign * gains.weights[i] * value
    return regret


def table_shortfall(link: Link, table: PolicyTable) -> float:
    """The reward that a policy loses in a slot by its table. Zero if that is the solver's own."""
    search = table.search
    if link.curves is None or len(search.reward.gains) == 1:
        return 0.0
    rewards = pack(link.curves), pack(search.reward)
    rows = np.unique(np.linspace(0, len(search.values) - 2, ROWS).astype(int))
    futures = [Future(table.grid, search.values[i], search.hulls[i], search.split) for i in rows]
    levels = link.battery.capacity * np.linspace(0, 1, LEVELS + 1)[1:] ** 2
    return max(
        _mean_regret(*rewards, link.gains, future, level, link.battery)
        for future in futures
        for level in levels
    )


GRID_TOLERANCE = 1e-4
CELL_TOLERANCE = 3e-4
MOST_STATES = 60_000  # beyond, the grid is not doubled again
Errors = dict[str, float]  # by the fields of `Cells`


def _jumps_among_gains(link: Link) -> bool:
    """Whether what a battery level is worth jumps from one gain to another."""
    has_jumps = link.curves is not None and len(link.curves.lines().jumps()) > 0
    return has_jumps and len(link.gains.values) > 1


MOST_CONTEXTS = 1500
# The battery levels and the cells of gains and arrivals, by energy and channel lookahead.
SIZES = {
    (False, False): (1000, 96, 256),
    (False, True): (500, 40, 256),
    (True, False): (500, 48, 64),
    (True, True): (300, 24, 32),
}
TOO_MANY_STATES = (
    "the exact optimum has too many states with these arrivals and this channel.correlation: lower "
    "that, arrival.levels or any arrival.slots_per_day"
)


class Cells(NamedTuple):
    """How finely the distributions are cut."""

    gains: int
    arrivals: int


@dataclass(frozen=True)
class Solver:
    """A scenario's problem, for a transmitter that sees `sees` besides its battery and gain."""

    layout: ClassVar[type] = PolicyTable  # of its policy

    scenario: Scenario
    sees: Collection[str]

    def sizes(self) -> tuple[int, Cells]:
        """Battery levels and cells. They shrink as branches multiply, for an error near 0.01%."""
        energy = ENERGY_LOOKAHEAD in self.sees
        points, gains, arrivals = SIZES[energy, CHANNEL_LOOKAHEAD in self.sees]
        if self.scenario.is_papers_world:
            return points, Cells(gains, arrivals)
        if self.scenario.channel.has_memory:
            gains = min(gains, 40)
        elif LAST_ARRIVAL in self.sees:  # each context is searched apart
            points = min(points, 500)
            gains //= 3
        # Each unforeseen arrival makes a step in W where values jump.
        return 2 * points // 5, Cells(gains, arrivals if energy else 4 * arrivals)

    def _gain_contexts(self) -> int:
        """How many gains the state tells apart."""
        channel = self.scenario.channel
        is_remembered = channel.has_memory and self.scenario.env.gain_known
        return len(channel.cells(self.sizes()[1].gains).values) if is_remembered else 1

    def _contexts(self) -> int:
        amounts = len(self.scenario.usable_chain().amounts) if LAST_ARRIVAL in self.sees else 1
        return amounts * self._gain_contexts()

    def too_large(self) -> str | None:
        """Why it is not solved, if it has too many states."""
        is_large = LAST_ARRIVAL in self.sees and self._contexts() > MOST_CONTEXTS
        return TOO_MANY_STATES if is_large else None

    def link(self, cells: Cells) -> Link:
        return link_of(self.scenario.world, self.scenario.channel, cells.gains)

    def problem(self, cells: Cells) -> Problem:
        scenario = self.scenario
        noise = scenario.forecast_noise
        if LAST_ARRIVAL in self.sees:
            levels, transition = scenario.usable_chain()
            arrivals = chain(levels, levels, transition, np.arange(len(levels)))
        elif ENERGY_LOOKAHEAD not in self.sees:
            arrivals = independent(scenario.usable_arrivals(cells.arrivals))
        elif noise > 0:
            fine = scenario.usable_arrivals(16 * cells.arrivals, headroom=6 * noise)
            arrivals = noisy(
                forecasts(fine, noise, scenario.battery.filling_arrival, cells.arrivals)
            )
        else:
            arrivals = foreseen(scenario.usable_arrivals(cells.arrivals))
        sees_next_gain = CHANNEL_LOOKAHEAD in self.sees and scenario.env.gain_known
        return Problem(self.link(cells), arrivals, sees_next_gain)

    def step(self, cells: Cells, points: int, start: Values | None) -> tuple[Solution, Values]:
        """Solves at one resolution."""
        return PolicyIteration(self.problem(cells), points).solve(start)

    def follower(self, table: Any) -> Callable[..., float]:
        """The `act` of a compiled scheme that follows a policy, given as its state."""
        return follow_search if len(table.search.values) else follow_filling

    def _table_error(self, link: Link, table: Any) -> float:
        return table_shortfall(link, table)

    def _reward_span(self, slots: float) -> float:
        """How far apart the rewards of so many slots can lie."""
        gains = self.scenario.channel.atoms(32).values[:, None]
        energies = self.scenario.battery.max_spend * np.linspace(0, 1, 65) ** 3
        return slots * float(np.ptp(self.scenario.world.rates(gains, energies)))

    def _value(self, cells: Cells, values: Values) -> Floats | None:
        """The battery levels, and h at each as a mean over the contexts: see `Solution`."""
        problem = self.problem(cells)
        weights: Any = problem.link.gains.weights if problem.gain_is_context else np.ones(1)
        if LAST_ARRIVAL in self.sees:
            weights = np.kron(weights, stationary(self.scenario.usable_chain().transition))
        levels = values.grid.levels
        mean = weights @ values.rows[:, : len(levels)]
        return np.array([levels, mean - mean[0]])

    def _cell_errors(self, cells: Cells, points: int, start: Values, jumps: bool) -> Errors:
        """The errors from the cells of gains and of arrivals.

        Each is twice the largest relative change that more cells make.
        """
        solution, values = self.step(cells, points, start)
        errors = dict.fromkeys(cells._fields, 0.0)
        for distribution, count in cells._asdict().items():
            factors = (2, 3) if jumps and distribution == "gains" else (2,)
            for factor in factors if count else ():
                other, _ = self.step(
                    cells._replace(**{distribution: factor * count}), points, values
                )
                change = abs(other.throughput - solution.throughput) / (
                    abs(solution.throughput) or 1
                )
                errors[distribution] = max(errors[distribution], 2 * change)
        return errors

    def _refined(
        self, cells: Cells, points: int, rough: tuple[Solution, Values], is_smooth: bool
    ) -> tuple[Solution, Values]:
        """Solves on ever more battery levels. The `grid_error` is that of the levels alone."""
        coarse, values = self.step(cells, points // 2, None if is_smooth else rough[1])
        changes = [coarse.throughput - rough[0].throughput]
        for finer in (points, 2 * points, 4 * points):
            fine, values = self.step(cells, finer, values)
            changes.append(fine.throughput - coarse.throughput)
            size = abs(fine.throughput)
            if is_smooth:
                has_kinks = fine.table.side_information == SideInformation.FORECAST
                error = abs(changes[-1]) / (1 if has_kinks else 3)
                is_enough = error <= GRID_TOLERANCE * size
            else:
                is_erratic = min(changes) < 0 < max(changes)
                error = max(abs(changes[-1]), abs(changes[-2]) / (2 if is_erratic else 4))
                is_enough = error <= 2 * GRID_TOLERANCE * size or values.rows.size > MOST_STATES
                error += 2 * FINE * size  # the reward is a polyline
            if is_enough:
                break
            coarse = fine
        return replace(fine, grid_error=error), values

    def solve(self) -> Solution:
        points, cells = self.sizes()
        jumps = _jumps_among_gains(self.link(cells))
        cell_points = points // (2 if jumps else 4)
        rough = self.step(cells, points // 4, None)
        errors = self._cell_errors(cells, cell_points, rough[1], jumps)
        doubled = {k: 2 * n for k, n in cells._asdict().items() if errors[k] > CELL_TOLERANCE}
        if doubled:
            cells = cells._replace(**doubled)
            rough = self.step(cells, points // 4, rough[1])
            errors = self._cell_errors(cells, cell_points, rough[1], jumps)
        link = self.link(cells)
        fine, values = self._refined(cells, points, rough, link.curves is None)
        error = fine.grid_error + sum(errors.values()) * abs(fine.throughput)
        error += self._table_error(link, fine.table)
        channel = self.scenario.channel
        if self.scenario.env.gain_known and channel.mixture:
            without = self.scenario.model_copy(update={"channel": channel.without_memory()})
            plain = replace(self, scenario=without).solve()
            error += channel.mixture / 2 * abs(plain.throughput - fine.throughput)
        # The relative values leave out a hidden gain's memory.
        slots = 1.0
        if channel.has_memory and link.memory is None:
            slots /= 1 - cast(Gaussian, channel).correlation
        swing = float(np.ptp(values.rows)) + self._reward_span(slots)
        return replace(fine, grid_error=error, swing=swing, value=self._value(cells, values))


def solver_for(scenario: Scenario, sees: Collection[str] = ()) -> Solver:
    return scenario.solver(sees) or Solver(scenario, sees)


def solve(scenario: Scenario, sees: Collection[str] = ()) -> Solution:
    """The optimum or, where the solver gives up, its last policy with the bracket still open."""
    try:
        return solver_for(scenario.as_known, sees).solve()
    except OpenBracketError as error:
        low, high = error.solution.bracket
        return replace(error.solution, grid_error=high - low)
