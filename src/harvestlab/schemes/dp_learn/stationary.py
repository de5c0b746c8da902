"""DP-Learn and DP-Learn-M, for arrivals whose distribution does not change.

Each slot only adds to histograms. After 100, 400, 1,600, ... slots, and at the end of training, the
histograms become distributions and the solver's policy for them takes over. Until the first solve
the scheme is greedy, which leaves the most room and so hides the least of each arrival. It keeps
only what a base load needs.
"""

import math
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np
from numpy.random import Generator
from pydantic import Field

from harvestlab.compiled.jit import kernel
from harvestlab.compiled.records import Matrix, Vector, pack, unpack, viewer
from harvestlab.errors import NotConvergedError
from harvestlab.model.battery import safe_to_spend, unbounded_level
from harvestlab.model.distributions import DiscreteDistribution, merged
from harvestlab.model.observation import LAST_ARRIVAL, Observation
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Count, Floats, NonNegative, Number, Settings
from harvestlab.model.world import World
from harvestlab.optimum.bellman import Solution
from harvestlab.optimum.iteration import PolicyIteration
from harvestlab.optimum.policy import PolicyTable, action
from harvestlab.optimum.problem import ArrivalModel, Problem, chain, independent
from harvestlab.schemes.base import Caveat, CompiledScheme, System
from harvestlab.schemes.dp_learn.gains import (
    GAIN_CELLS,
    GainNotes,
    Histogram,
    add,
    explored,
    gain_parameters,
    groups_by_rank,
    hidden_gain_caveats,
    learnt_link,
    note_gain,
)
from harvestlab.schemes.hardware import battery_of

ENERGY_CELLS = 128
SHARINGS = 30
TOLERANCE = 1e-5
MAX_ITERATIONS = 50


@dataclass
class State:
    capacity: float
    max_spend: float
    gains: Histogram
    arrivals: Histogram
    censored: Vector  # dp_learn: arrivals known only to reach a cell
    pairs: Matrix  # dp_learn_m: counts by [last arrival's cell, this one's]
    policy: PolicyTable
    notes: GainNotes
    short: Vector  # dp_learn: arrivals known only not to pass a cell, since the node went down
    is_solved: bool = False

    added_in_format_3 = ("notes", "short")


as_state = viewer(State)


@kernel
def _act(state: Floats, rng: Generator, obs: Observation, learning: bool) -> float:
    s = as_state(state)
    if not s.is_solved:
        return safe_to_spend(obs.battery, battery_of(s.notes.hardware))
    spent = action(s.policy, 0, obs)
    return explored(s.gains, s.notes, rng, spent, obs.battery) if learning else spent


@kernel
def _cell(s: State, energy: float) -> int:
    """Cells are narrow near zero. A full capacity or more gives ENERGY_CELLS."""
    return int(ENERGY_CELLS * math.sqrt(min(max(energy / s.capacity, 0.0), 1.0)))


@kernel
def _note_censored(
    state: Floats, rng: Generator, obs: Observation, spent: float, reward: float, after: Observation
) -> None:
    s = as_state(state)
    note_gain(s.gains, s.notes, obs, spent, reward, after)
    kept = unbounded_level(obs.battery - spent, False, 0.0, battery_of(s.notes.hardware))
    # Only cells wholly inside the free room are observed without bias.
    cell = _cell(s, after.battery - kept)
    observable = _cell(s, s.capacity - kept)
    if after.battery == 0 and kept < 0:
        s.short[min(cell, ENERGY_CELLS - 1)] += 1
    elif after.battery < s.capacity and cell < observable:
        add(s.arrivals, cell, max(after.battery - kept, 0.0))
    else:
        s.censored[observable] += 1


@kernel
def _note_pair(
    state: Floats, rng: Generator, obs: Observation, spent: float, reward: float, after: Observation
) -> None:
    s = as_state(state)
    note_gain(s.gains, s.notes, obs, spent, reward, after)
    before = min(_cell(s, obs.last_arrival), ENERGY_CELLS - 1)
    cell = min(_cell(s, after.last_arrival), ENERGY_CELLS - 1)
    add(s.arrivals, cell, min(after.last_arrival, s.capacity + s.notes.hardware.base_load))
    s.pairs[before, cell] += 1


def kaplan_meier(
    counts: Floats, sums: Floats, censored: Floats, filling: float, short: Floats | None = None
) -> DiscreteDistribution:
    """The arrival distribution from exact values by cell, and values known only to reach a cell.

    A full battery means E >= room, so `censored[k]` leaves the risk set before cell k's events.
    What survives every cell is taken to be `filling`. Each of `short[k]` is shared among the cells
    up to k as the estimate itself says, until that settles.
    """
    values = np.append(sums / np.maximum(counts, 1), filling)
    events = counts
    for _ in range(SHARINGS if short is not None and short.any() else 1):
        at_risk = np.cumsum((events + censored[1:])[::-1])[::-1]
        survival = np.append(1.0, np.cumprod(1 - events / np.maximum(at_risk, 1e-9)))
        weights = np.append(np.maximum(-np.diff(survival), 0), survival[-1])
        if short is not None:
            likely = weights[:-1] + 1e-9 * (np.arange(len(counts)) == 0)  # if none is, it was 0
            events = counts + likely * np.cumsum((short / np.cumsum(likely))[::-1])[::-1]
    return merged(values, weights)


class DpLearn(Settings, CompiledScheme):
    """Sees what RCA-RL sees: of an arrival, only the part that fitted into the battery."""

    act: ClassVar[Callable[..., float]] = staticmethod(_act)
    learn = staticmethod(_note_censored)
    _acts_purely: ClassVar[bool] = True
    _layout: ClassVar[type] = State

    first_solve: Count = 100  # slots
    growth: Annotated[Number, Field(ge=1.1)] = 4.0  # ratio of one solve's slot to the last one's
    grid_points: Annotated[Count, Field(ge=10, le=32_000)] = 150

    def caveats(self, scenario: Scenario) -> list[Caveat]:
        return hidden_gain_caveats(scenario.world)

    def start(self, system: System, rng: Generator) -> Floats:
        pair_cells = ENERGY_CELLS if LAST_ARRIVAL in self.sees else 0
        state = State(
            system.capacity,
            system.max_spend,
            gains=Histogram.empty(GAIN_CELLS),
            arrivals=Histogram.empty(ENERGY_CELLS),
            censored=np.zeros(ENERGY_CELLS + 1),
            pairs=np.zeros((pair_cells, pair_cells)),
            policy=PolicyTable.empty(),
            notes=GainNotes.empty(system),
            short=np.zeros(ENERGY_CELLS),
        )
        return pack(state)

    def parameters_in(self, state: Floats) -> int:
        """The cells of its histograms. The policy is solved from those."""
        s = unpack(State, state)
        own = [s.pairs] if s.pairs.size else [s.censored, s.short]
        cells = sum(array.size for array in (s.arrivals.counts, s.arrivals.sums, *own))
        return cells + gain_parameters(s.gains, s.notes)

    def pauses(self, system: System) -> Collection[int]:
        solves = math.log(max(system.train_steps / self.first_solve, 1), self.growth)
        early = {round(self.first_solve * self.growth**i) for i in range(math.ceil(solves))}
        return early | {system.train_steps}

    def arrival_model(self, s: State) -> ArrivalModel:
        counts = s.arrivals.counts
        filling = s.capacity + s.notes.hardware.base_load
        return independent(kaplan_meier(counts, s.arrivals.sums, s.censored, filling, s.short))

    def _solve(self, s: State, arrivals: ArrivalModel, world: World) -> Solution:
        problem = Problem(learnt_link(world, s.gains, s.notes), arrivals)
        return PolicyIteration(problem, self.grid_points).solve(None, TOLERANCE, MAX_ITERATIONS)[0]

    def _revised(self, s: State, world: World, policy: Any) -> Any:
        """The best policy for what `s` has seen, which then counts as solved.

        An estimate without a single long-run value, such as "nothing ever arrives", has no optimal
        policy to offer: the current one stays until the next solve.
        """
        if (arrivals := self.arrival_model(s)).arrivals.any():
            with suppress(NotConvergedError):
                policy = self._solve(s, arrivals, world).table
                s.is_solved = True
        return policy

    def revise(self, state: Floats, system: System) -> Floats:
        s = unpack(State, state)
        s.policy = self._revised(s, system.world, s.policy)
        return pack(s)


class DpLearnM(DpLearn):
    """Sees the last arrival, and models the next one given its quantile bin."""

    sees: ClassVar[Collection[str]] = (LAST_ARRIVAL,)
    learn = staticmethod(_note_pair)

    bins: Annotated[Count, Field(le=64)] = 20
    prior: Annotated[NonNegative, Field(ge=0.001)] = (
        1.0  # marginal-distribution draws added to each bin
    )

    def arrival_model(self, s: State) -> ArrivalModel:
        seen = s.arrivals.counts > 0
        counts = s.arrivals.counts[seen]
        sums = s.arrivals.sums[seen]
        pairs = s.pairs[seen][:, seen]
        member = groups_by_rank(counts, self.bins)
        following = member @ pairs + self.prior * counts / counts.sum()
        probabilities = following / following.sum(axis=1, keepdims=True)
        return chain(
            (member @ sums) / (member @ counts), sums / counts, probabilities, member.argmax(axis=0)
        )
