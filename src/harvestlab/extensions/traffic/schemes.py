"""Two baselines for traffic, which know nothing of the future, and DP-Learn's form for it."""

import functools
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator

from harvestlab.compiled.jit import kernel
from harvestlab.compiled.records import pack, unpack, viewer
from harvestlab.errors import InputError
from harvestlab.extensions.traffic.kinds import Age
from harvestlab.extensions.traffic.solver import SendingTable, TrafficIteration, sending_action
from harvestlab.extensions.traffic.waiting import TRIAL_SLOTS, trial
from harvestlab.model.battery import safe_to_spend
from harvestlab.model.observation import LAST_ARRIVAL, TRAFFIC_STATE, Observation
from harvestlab.model.packets import Packets, trimmed
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Count, Floats, Settings
from harvestlab.optimum.bellman import Solution
from harvestlab.optimum.problem import ArrivalModel, Problem
from harvestlab.schemes.base import Caveat, CompiledScheme, System
from harvestlab.schemes.dp_learn import stationary
from harvestlab.schemes.dp_learn.gains import has_memory, learnt_link
from harvestlab.schemes.dp_learn.stationary import DpLearn, DpLearnM
from harvestlab.schemes.hardware import battery_of

TRIED_AGES = 80  # for the default threshold


@dataclass
class State:
    threshold: int  # the lowest state in which it sends
    max_spend: float
    wake_cost: float
    packets: Packets


as_state = viewer(State)


def _state(world: Any, threshold: int) -> Floats:
    return pack(State(threshold, world.battery.max_spend, world.battery.wake_cost, world.packets))


@kernel
def _spending(s: State, level: float, gain: float, traffic: int) -> float:
    if traffic < s.threshold:
        return 0.0
    return trimmed(s.packets, gain, traffic, min(level, s.max_spend), s.wake_cost)


@kernel
def _act(state: Floats, rng: Generator, obs: Observation, learning: bool) -> float:
    return _spending(as_state(state), obs.battery, obs.gain, obs.traffic)


class BestEffort(Settings, CompiledScheme):
    """Spends the least energy that carries all that it can."""

    sees: ClassVar[Collection[str]] = (TRAFFIC_STATE,)
    act = staticmethod(_act)
    _acts_purely: ClassVar[bool] = True

    def fitted_to(self, scenario: Scenario) -> Self:
        if not scenario.world.traffic_states:
            raise InputError(
                "scheme=best_effort and scheme=age_threshold need traffic: add traffic=age, say"
            )
        return self

    def threshold(self) -> int:
        return 0

    def start(self, system: System, rng: Generator) -> Floats:
        return _state(system.world, self.threshold())


@functools.lru_cache(maxsize=16)
def _best_age(scenario: Scenario) -> int:
    """The best threshold in a short run of its own, on independent arrivals like the scenario's."""
    world = scenario.world
    rng = np.random.default_rng(0)
    assert world.packed_traffic is not None
    arrivals = scenario.usable_arrivals(256)
    draws = np.column_stack(
        [
            scenario.channel.sampler(rng)(TRIAL_SLOTS),
            rng.choice(arrivals.values, TRIAL_SLOTS, p=arrivals.weights),
            rng.random(TRIAL_SLOTS),
        ]
    )
    ages = np.unique(np.geomspace(1, max(world.traffic_states - 1, 1), TRIED_AGES).round())
    costs = [trial(int(age), world.packed_traffic, world.battery, draws)[0] for age in ages]
    return int(ages[np.argmin(costs)])


class AgeThreshold(BestEffort):
    """Waits until the age has reached `age`, and then sends as soon as it can."""

    age: Count | None = None  # None: the best for the distributions of the harvest and the gain

    def fitted_to(self, scenario: Scenario) -> Self:
        super().fitted_to(scenario)
        last = scenario.world.traffic_states - 1
        if self.age and self.age > last and not getattr(scenario.traffic, "counts_on", False):
            raise InputError(f"scheme.age={self.age} would never send: the state stops at {last}")
        return self if self.age else self.model_copy(update={"age": _best_age(scenario)})

    def caveats(self, scenario: Scenario) -> list[Caveat]:
        is_age = isinstance(scenario.traffic, Age)
        return [] if is_age else [Caveat("", "takes the state for an age")]

    def threshold(self) -> int:
        assert self.age is not None, "fitted_to fills it in"
        return self.age


GAINS_WITH_MEMORY = 12  # with traffic, each of whose states they multiply


@dataclass
class TrafficState:
    learnt: stationary.State  # it comes first, so `as_state` finds it too
    policy: SendingTable


as_traffic_state = viewer(TrafficState)


@kernel
def _send(state: Floats, rng: Generator, obs: Observation, learning: bool) -> float:
    s = as_traffic_state(state)
    if not s.learnt.is_solved:
        return safe_to_spend(obs.battery, battery_of(s.learnt.notes.hardware))
    return sending_action(s.policy, obs)


class DpLearnTraffic(DpLearn):
    """What `DpLearn` becomes with traffic, whose rules it knows."""

    sees: ClassVar[Collection[str]] = (TRAFFIC_STATE,)
    act = staticmethod(_send)

    def start(self, system: System, rng: Generator) -> Floats:
        return pack(
            TrafficState(unpack(stationary.State, super().start(system, rng)), SendingTable.empty())
        )

    def _solve(self, s: stationary.State, arrivals: ArrivalModel, world: Any) -> Solution:
        most = GAINS_WITH_MEMORY if has_memory(s.notes.pairs) else None
        problem = Problem(learnt_link(world.in_packets(), s.gains, s.notes, most), arrivals)
        values = None
        head_start = max(self.grid_points // 8, 10)
        for points in (head_start, self.grid_points):
            iteration = TrafficIteration(problem, points, world)
            solution, values = iteration.solve(
                values, stationary.TOLERANCE, stationary.MAX_ITERATIONS
            )
        return solution

    def revise(self, state: Floats, system: System) -> Floats:
        s = unpack(TrafficState, state)
        s.policy = self._revised(s.learnt, system.world, s.policy)
        return pack(s)


class DpLearnMTraffic(DpLearnTraffic, DpLearnM):
    sees: ClassVar[Collection[str]] = (LAST_ARRIVAL, TRAFFIC_STATE)
