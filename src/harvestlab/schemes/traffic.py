"""Two baselines for traffic, which know nothing of the future."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from numpy.random import Generator

from harvestlab.compiled.jit import kernel
from harvestlab.compiled.records import IndexMatrix, pack, viewer
from harvestlab.errors import InputError
from harvestlab.model.observation import TRAFFIC_STATE, TrafficObservation
from harvestlab.model.packets import Stairs, highest_stair, offers_at, price, staircase_at
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Count, Floats, Settings
from harvestlab.model.traffic import Age
from harvestlab.schemes.base import Caveat, CompiledScheme, System


@dataclass
class State:
    threshold: int  # the lowest state in which it sends
    max_spend: float
    wake_cost: float
    useful: IndexMatrix  # see `TrafficTable.useful`
    stairs: Stairs


as_state = viewer(State)


@kernel
def _act(state: Floats, rng: Generator, obs: TrafficObservation, learning: bool) -> float:
    s = as_state(state)
    if obs.traffic < s.threshold:
        return 0.0
    staircase, allowed = (
        staircase_at(s.stairs, obs.gain, s.wake_cost),
        min(obs.battery, s.max_spend),
    )
    best, useful = 0, s.useful[obs.traffic]
    for stair in range(1, highest_stair(staircase, allowed) + 1):
        if useful[staircase.packets[stair]] > useful[staircase.packets[best]]:
            best = stair
    return min(price(staircase, best), allowed)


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
        world = system.world
        useful = world.traffic_table.useful()
        return pack(
            State(self.threshold(), system.max_spend, system.wake_cost, useful, world.stairs)
        )


def _affordable_age(scenario: Scenario) -> int:
    """The slots that the mean harvest needs for a packet, at the median gain that allows one."""
    world, battery = scenario.world, scenario.battery
    gains = scenario.channel.quantile((np.arange(99) + 0.5) / 99)
    offers = offers_at(world.stairs, gains, battery)
    prices = [own[own[:, 1] > 0, 0].min() for own in offers if own[:, 1].any()]
    harvest = max(scenario.usable_arrivals(64).mean - battery.base_load, 1e-12)
    slots = float(np.median(prices or battery.max_spend)) / harvest
    return int(np.clip(round(slots), 1, world.traffic_table.states - 1))


class AgeThreshold(BestEffort):
    """Waits until the age has reached `age`, and then sends as soon as it can."""

    age: Count | None = None  # None: the age at which the mean harvest has paid for an update

    def fitted_to(self, scenario: Scenario) -> Self:
        super().fitted_to(scenario)
        return self if self.age else self.model_copy(update={"age": _affordable_age(scenario)})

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
