"""Two baselines for traffic, which know nothing of the future."""

import functools
from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from numpy.random import Generator

from harvestlab.compiled.jit import jit, kernel
from harvestlab.compiled.records import pack, viewer
from harvestlab.errors import InputError
from harvestlab.model.battery import Battery
from harvestlab.model.observation import TRAFFIC_STATE, TrafficObservation
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Count, Floats, Settings
from harvestlab.model.slot import Draws, Packets, SlotState, step, trimmed
from harvestlab.model.traffic import Age
from harvestlab.model.world import World
from harvestlab.schemes.base import Caveat, CompiledScheme, System

TRIAL_SLOTS, TRIED_AGES = 200_000, 80  # for the default threshold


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


@jit
def _total_cost(state: Floats, packets: Floats, battery: Battery, draws: Floats) -> float:
    """What the scheme with this state costs on draws[slot], each a gain, an arrival and traffic."""
    now, total = SlotState(0.0, False, 0.0, 0), 0.0
    for t in range(len(draws)):
        gain, arrival, traffic = draws[t, 0], draws[t, 1], draws[t, 2]
        asked = _spending(as_state(state), now.level, gain, now.traffic)
        outcome = step(now, asked, Draws(gain, arrival, traffic), battery, None, packets)
        now, total = outcome.after, total - outcome.reward
    return total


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
    costs = [
        _total_cost(_state(world, int(age)), world.packed_traffic, world.battery, draws)
        for age in ages
    ]
    return int(ages[np.argmin(costs)])


class AgeThreshold(BestEffort):
    """Waits until the age has reached `age`, and then sends as soon as it can."""

    age: Count | None = None  # None: the best for the distributions of the harvest and the gain

    def fitted_to(self, scenario: Scenario) -> Self:
        super().fitted_to(scenario)
        return self if self.age else self.model_copy(update={"age": _best_age(scenario)})

    def caveats(self, scenario: Scenario) -> list[Caveat]:
        found = []
        if not isinstance(scenario.traffic, Age):
            found.append(Caveat("", "takes the state for an age"))
        if self.threshold() > (last := scenario.world.traffic_table.states - 1):
            found.append(
                Caveat(f"it never sends, since the state stops at {last}: lower scheme.age")
            )
        return found

    def threshold(self) -> int:
        assert self.age is not None, "fitted_to fills it in"
        return self.age
