"""Tabular Q-learning over the battery level and, where there is one, the time of day.

An action is a budget: from half the mean harvest so far to eight times it, times the battery's
share of the capacity. With a clock each is held for about an hour, since a short slot's choice
hardly moves the battery.

A plain table learns almost nothing in a year, because fading and the hour swamp the differences
between actions. So a reward is taken less what the mean harvest would earn at that gain,
and each error also moves the situation's whole row. Neither changes which policy is best.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Annotated, ClassVar, Self

import numpy as np
from numpy.random import Generator
from pydantic import Field

from harvestlab.compiled.jit import kernel
from harvestlab.compiled.records import Matrix, Vector, pack, unpack, viewer
from harvestlab.extensions.sunlight.harvest_history import period_of
from harvestlab.extensions.sunlight.water import Guardable, Water, filled, guarded
from harvestlab.model.curves import earned
from harvestlab.model.durations import HOUR
from harvestlab.model.observation import CHANNEL_LAW, CLOCK, LAST_ARRIVAL, Observation
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Count, Floats, Fraction, Number, Probability
from harvestlab.schemes.base import System


@dataclass(kw_only=True)
class State:
    values: Matrix  # Q[situation, action]
    harvest: float = 0.0  # the running mean
    t: int = 0
    # The decision in force
    situation: int = 0
    action: int = 0
    slots_left: int = 0
    earned: float = 0.0

    budgets: Vector  # over the mean harvest, at a full battery
    capacity: float
    levels: int
    hold: int
    rate: float
    shared_rate: float
    discount: float
    epsilon: float
    water: Water


as_state = viewer(State)


@kernel
def _situation(s: State, obs: Observation) -> int:
    level = min(int(s.levels * obs.battery / s.capacity), s.levels - 1)
    periods = len(s.values) // s.levels
    return level if periods == 1 else period_of(obs.time_of_day, periods) * s.levels + level


@kernel
def _best(s: State, situation: int) -> int:
    """A tie goes to the middle budget."""
    best = len(s.budgets) // 2
    for action in range(len(s.budgets)):
        if s.values[situation, action] > s.values[situation, best]:
            best = action
    return best


@kernel
def _act(state: Floats, rng: Generator, obs: Observation, learning: bool) -> float:
    s = as_state(state)
    if learning and s.slots_left == 0:
        s.situation = _situation(s, obs)
        s.slots_left = s.hold
        s.earned = 0.0
        explores = rng.random() < s.epsilon
        s.action = int(rng.random() * len(s.budgets)) if explores else _best(s, s.situation)
    action = s.action if learning else _best(s, _situation(s, obs))
    return filled(s.water, s.budgets[action] * s.harvest * obs.battery / s.capacity, obs)


@kernel
def _act_guarded(state: Floats, rng: Generator, obs: Observation, learning: bool) -> float:
    s = as_state(state)
    return guarded(_act(state, rng, obs, learning), obs.last_arrival, s.water, obs)


@kernel
def _learn(
    state: Floats,
    rng: Generator,
    obs: Observation,
    spent: float,
    reward: float,
    after: Observation,
) -> None:
    s = as_state(state)
    s.t += 1
    s.harvest += (min(after.last_arrival, s.capacity) - s.harvest) / s.t
    hardware = s.water.prices.hardware
    s.earned += (reward - earned(hardware.reward, obs.gain, s.harvest, hardware.wake_cost)) / s.hold
    s.slots_left -= 1
    if s.slots_left == 0:
        following = _situation(s, after)
        wanted = s.earned + s.discount * s.values[following, _best(s, following)]
        error = wanted - s.values[s.situation, s.action]
        s.values[s.situation, s.action] += s.rate * error
        for action in range(len(s.budgets)):
            s.values[s.situation, action] += s.shared_rate * error


class QLearning(Guardable):
    acts = (_act, _act_guarded)
    learn = staticmethod(_learn)
    _layout: ClassVar[type] = State

    rate: Fraction = 0.01
    shared_rate: Probability = 0.2  # of the whole row; 0 is the textbook update
    discount: Annotated[Number, Field(ge=0, lt=1)] = 0.95  # for each decision
    epsilon: Probability = 0.02
    levels: Annotated[Count, Field(le=1000)] = 8  # of the battery
    actions: Annotated[Count, Field(ge=2, le=1000)] = 4
    periods: Annotated[Count, Field(le=1440)] = 12  # of the day
    clock: bool | None = None  # None: seen where the arrivals have one

    @property
    def sees(self) -> Collection[str]:  # type: ignore[override]
        return (LAST_ARRIVAL, CHANNEL_LAW, CLOCK) if self.clock else (LAST_ARRIVAL, CHANNEL_LAW)

    def fitted_to(self, scenario: Scenario) -> Self:
        has_clock = scenario.arrival.slot_seconds is not None
        return self.model_copy(update={"clock": has_clock}) if self.clock is None else self

    def start(self, system: System, rng: Generator) -> Floats:
        periods = 1
        hold = 1
        if system.slot_seconds:
            periods = self.periods
            hold = max(round(HOUR / system.slot_seconds), 1)
        state = State(
            values=np.zeros((periods * self.levels, self.actions)),
            budgets=np.geomspace(0.5, 8, self.actions),
            capacity=system.capacity,
            levels=self.levels,
            hold=hold,
            rate=self.rate,
            shared_rate=self.shared_rate,
            discount=self.discount,
            epsilon=self.epsilon,
            water=Water.of(system),
        )
        return pack(state)

    def parameters_in(self, state: Floats) -> int:
        """Q and the mean harvest."""
        return unpack(State, state).values.size + 1
