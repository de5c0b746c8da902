"""Two baselines for traffic, which know nothing of the future."""

import functools
from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from numpy.random import Generator

from harvestlab.compiled.jit import kernel
from harvestlab.compiled.records import pack, viewer
from harvestlab.errors import InputError
from harvestlab.model.observation import TRAFFIC_STATE, TrafficObservation
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Count, Floats, Settings
from harvestlab.model.slot import Packets, trimmed
from harvestlab.model.traffic import Age
from harvestlab.model.waiting import TRIAL_SLOTS, trial
from harvestlab.model.world import World
from harvestlab.schemes.base import Caveat, CompiledScheme, System

TRIED_AGES = 80  # for the default threshold


@dataclass
class State:
    threshold: int  # the lowest state in which it sends
    max_spend: float
    wake_cost: float
    packets: Packets


as_state = viewer(State)


def _state(world: World, threshold: int) -> Floats:
    return pack(State(threshold, world.battery.max_spend, world.battery.wake_cost, world.packets))


@kernel
def _spending(s: State, level: float, gain: float, traffic: int) -> float:
    if traffic < s.threshold:
        return 0.0
    return trimmed(s.packets, gain, traffic, min(level, s.max_spend), s.wake_cost)


@kernel
def _act(state: Floats, rng: Generator, obs: TrafficObservation, learning: bool) -> float:
    return _spending(as_state(state), obs.battery, obs.gain, obs.traffic)


class BestEffort(Settings, CompiledScheme):
    """Spends the least energy that carries all that it can."""

    sees: ClassVar[Collection[str]] = (TRAFFIC_STATE,)
    act = staticmethod(_act)
    _acts_purely: ClassVar[bool] = True

    def fitted_to(self, scenario: Scenario) -> Self:
        if not scenario.has_traffic:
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
    world, rng = scenario.world, np.random.default_rng(0)
    assert world.packed_traffic is not None
    arrivals = scenario.usable_arrivals(256)
    draws = np.column_stack(
        [
            scenario.channel.sampler(rng)(TRIAL_SLOTS),
            rng.choice(arrivals.values, TRIAL_SLOTS, p=arrivals.weights),
            rng.random(TRIAL_SLOTS),
        ]
    )
    ages = np.unique(np.geomspace(1, max(world.traffic_table.states - 1, 1), TRIED_AGES).round())
    costs = [trial(int(age), world.packed_traffic, world.battery, draws)[0] for age in ages]
    return int(ages[np.argmin(costs)])


class AgeThreshold(BestEffort):
    """Waits until the age has reached `age`, and then sends as soon as it can."""

    age: Count | None = None  # None: the best for the distributions of the harvest and the gain

    def fitted_to(self, scenario: Scenario) -> Self:
        super().fitted_to(scenario)
        last = scenario.world.traffic_table.states - 1
        if self.age and self.age > last and not getattr(scenario.traffic, "counts_on", False):
            raise InputError(f"scheme.age={self.age} would never send: the state stops at {last}")
        return self if self.age else self.model_copy(update={"age": _best_age(scenario)})

    def caveats(self, scenario: Scenario) -> list[Caveat]:
        is_age = isinstance(scenario.traffic, Age)
        return [] if is_age else [Caveat("", "takes the state for an age")]

    def threshold(self) -> int:
        assert self.age is not None, "fitted_to fills it in"
        return self.age
