"""DP-Learn and DP-Learn-M, for arrivals whose distribution does not change.

Each slot only adds to histograms. After 100, 400, 1,600, ... slots, and at the end of training, the
histograms become distributions and the solver's policy for them takes over. Until the first solve
the scheme is greedy, which leaves the most room and so hides the least of each arrival. It keeps
only what a base load needs.

With traffic it knows the traffic's rules, and learns the arrivals and the gains in the same way.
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
from harvestlab.model.discrete import DiscreteDistribution, merged
from harvestlab.model.observation import (
    LAST_ARRIVAL,
    TRAFFIC_STATE,
    Observation,
    TrafficObservation,
)
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Count, Floats, NonNegative, Number, Settings
from harvestlab.model.world import World
from harvestlab.optimum.bellman import Solution
from harvestlab.optimum.iteration import iterate
from harvestlab.optimum.policy import PolicyTable, action
from harvestlab.optimum.problem import ArrivalModel, Problem, chain, independent
from harvestlab.optimum.sending import SendingTable, sending_action
from harvestlab.optimum.traffic import iterate_traffic
from harvestlab.schemes.base import Caveat, CompiledScheme, System
from harvestlab.schemes.dp_learn.gains import (
    GAIN_CELLS,
    GainNotes,
    explored,
    has_memory,
    hidden_gain_caveats,
    learnt_link,
    note_gain,
)
from harvestlab.schemes.dp_learn.histogram import Histogram, add, groups_by_rank
from harvestlab.schemes.hardware import battery_of

ENERGY_CELLS, SHARINGS = 128, 30
TOLERANCE, MAX_ITERATIONS = 1e-5, 50
GAINS_WITH_MEMORY = 12  # with traffic, each of whose states they multiply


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


@dataclass
class TrafficState:
    learnt: State  # it comes first, so `as_state` finds it too
    policy: SendingTable


as_state, as_traffic_state = viewer(State), viewer(TrafficState)


@kernel
def _act(state: Floats, rng: Generator, obs: Observation, learning: bool) -> float:
    s = as_state(state)
    if not s.is_solved:
        return safe_to_spend(obs.battery, battery_of(s.notes.hardware))
    spent = action(s.policy, 0, obs)
    return explored(s.gains, s.notes, rng, spent, obs.battery) if learning else spent


@kernel
def _send(state: Floats, rng: Generator, obs: TrafficObservation, learning: bool) -> float:
    s = as_traffic_state(state)
    if not s.learnt.is_solved:
        return safe_to_spend(obs.battery, battery_of(s.learnt.notes.hardware))
    return sending_action(s.policy, obs)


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
    cell, observable = _cell(s, after.battery - kept), _cell(s, s.capacity - kept)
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
    values, events = np.append(sums / np.maximum(counts, 1), filling), counts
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

    first_solve: Count = 100  # slots
    growth: Annotated[Number, Field(ge=1.1)] = 4.0  # ratio of one solve's slot to the last one's
    grid_points: Annotated[Count, Field(ge=10, le=32_000)] = 150

    def fitted_to(self, scenario: Scenario) -> Any:
        if not scenario.has_traffic or TRAFFIC_STATE in self.sees:
            return self
        return (DpLearnMTraffic if isinstance(self, DpLearnM) else DpLearnTraffic)(**self.fields())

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

    def pauses(self, system: System) -> Collection[int]:
        solves = math.log(max(system.train_steps / self.first_solve, 1), self.growth)
        early = {round(self.first_solve * self.growth**i) for i in range(math.ceil(solves))}
        return early | {system.train_steps}

    def arrival_model(self, s: State) -> ArrivalModel:
        counts, filling = s.arrivals.counts, s.capacity + s.notes.hardware.base_load
        return independent(kaplan_meier(counts, s.arrivals.sums, s.censored, filling, s.short))

    def _solve(self, s: State, arrivals: ArrivalModel, world: World) -> Solution:
        problem = Problem(learnt_link(world, s.gains, s.notes), arrivals)
        return iterate(problem, self.grid_points, None, TOLERANCE, MAX_ITERATIONS)[0]

    def _revised(self, s: State, world: World, policy: Any) -> Any:
        """The best policy for what `s` has seen, which then counts as solved.

        An estimate without a single long-run value, such as "nothing ever arrives", has no optimal
        policy to offer: the current one stays until the next solve.
        """
        if (arrivals := self.arrival_model(s)).arrivals.any():
            with suppress(NotConvergedError):
                policy, s.is_solved = self._solve(s, arrivals, world).table, True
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
        counts, sums, pairs = s.arrivals.counts[seen], s.arrivals.sums[seen], s.pairs[seen][:, seen]
        member = groups_by_rank(counts, self.bins)
        following = member @ pairs + self.prior * counts / counts.sum()
        probabilities = following / following.sum(axis=1, keepdims=True)
        return chain(
            (member @ sums) / (member @ counts), sums / counts, probabilities, member.argmax(axis=0)
        )


class DpLearnTraffic(DpLearn):
    """What `DpLearn` becomes in a scenario with traffic."""

    sees: ClassVar[Collection[str]] = (TRAFFIC_STATE,)
    act = staticmethod(_send)

    def start(self, system: System, rng: Generator) -> Floats:
        return pack(TrafficState(unpack(State, super().start(system, rng)), SendingTable.empty()))

    def _solve(self, s: State, arrivals: ArrivalModel, world: World) -> Solution:
        most = GAINS_WITH_MEMORY if has_memory(s.notes.pairs) else None
        problem = Problem(learnt_link(world.in_packets(), s.gains, s.notes, most), arrivals)
        values = None
        for points in (
            max(self.grid_points // 8, 10),
            self.grid_points,
        ):  # the first is a head start
            solution, values = iterate_traffic(
                problem, world, points, values, TOLERANCE, MAX_ITERATIONS
            )
        return solution

    def revise(self, state: Floats, system: System) -> Floats:
        s = unpack(TrafficState, state)
        s.policy = self._revised(s.learnt, system.world, s.policy)
        return pack(s)


class DpLearnMTraffic(DpLearnTraffic, DpLearnM):
    sees: ClassVar[Collection[str]] = (LAST_ARRIVAL, TRAFFIC_STATE)
