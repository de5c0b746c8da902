"""Receding-horizon control on a forecast of the day's harvest.

Each slot plans a day ahead, ending at a set battery level, and spends the plan's first budget. The
rate is concave, so the best plan is the most even one that neither empties nor overfills the
battery: a string pulled taut between those two bounds on the cumulative spending.

EWMA (Kansal et al.) keeps one running mean for each period of the day. WCMA scales the mean M of
the last D days by G, the mean of e/M over the last K periods with the newest heaviest, and blends
the coming period's forecast with the last harvest: a e + (1 - a) G M. G holds until dark.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from numpy.random import Generator
from pydantic import Field

from harvestlab.compiled.jit import kernel
from harvestlab.compiled.records import Vector, pack, unpack, viewer
from harvestlab.extensions.sunlight.harvest_history import (
    HarvestHistory,
    note,
    period_of,
    periods_of,
)
from harvestlab.extensions.sunlight.water import Water, filled, guarded
from harvestlab.model.observation import CHANNEL_LAW, CLOCK, LAST_ARRIVAL, Observation
from harvestlab.model.settings import Count, Floats, Fraction, Probability, Settings
from harvestlab.schemes.base import CompiledScheme, System

DARK = 0.02  # of the profile's peak; a ratio to less is noise


@dataclass(kw_only=True)
class State:
    history: HarvestHistory
    profile: Vector  # a slot's expected harvest, by period; NaN until one has been seen
    ratios: Vector  # WCMA's e/M, the newest last; none for EWMA
    weather: float = 1.0  # G
    last: float = 0.0  # a slot's mean harvest in the last period

    capacity: float
    final_level: float
    weight: float = 0.0  # EWMA's, of the newest day
    persistence: float = 0.0  # WCMA's a
    water: Water


as_state = viewer(State)


@kernel
def _usual(s: State, period: int) -> float:
    """The usual harvest in a period. On the first day, the last harvest stands in for it."""
    expected: float = s.profile[period % len(s.profile)]
    return s.last if math.isnan(expected) else expected


@kernel
def _first_budget(s: State, obs: Observation) -> tuple[float, float]:
    """The plan's first budget, and this slot's forecast."""
    periods = len(s.profile)
    length = s.history.slots_per_period
    period = period_of(obs.time_of_day, periods)
    weather = s.weather
    coming = s.persistence * s.last + (1 - s.persistence) * weather * _usual(s, period)
    rest = max((period + 1 - obs.time_of_day / 24 * periods) * length - 1, 0.0)

    # Steps: this slot, the rest of its period, then whole periods. A constant budget must lie in
    # [low, high]. Where a bound passes the opposite one, the string bends at that other one.
    slots = 0.0
    harvested = 0.0
    low = 0.0
    high = math.inf
    for step in range(periods + 2):
        duration = 1.0 if step == 0 else rest
        forecast = coming
        if step > 1:
            weather = weather if _usual(s, period + step - 1) > 0 else 1.0
            duration = length
            forecast = weather * _usual(s, period + step - 1)
        forecast = min(forecast, s.capacity)
        slots += duration
        harvested += duration * forecast
        most = (obs.battery + harvested - forecast) / slots  # a slot's harvest comes after it
        least = (obs.battery + harvested - s.capacity) / slots
        if step == periods + 1:
            most = least = min((obs.battery + harvested - s.final_level) / slots, most)
        if most < low:
            return low, coming
        if least > high:
            return high, coming
        low = max(low, least)
        high = min(high, most)
    return low, coming


@kernel
def _act(state: Floats, rng: Generator, obs: Observation, learning: bool) -> float:
    s = as_state(state)
    budget, coming = _first_budget(s, obs)
    return guarded(filled(s.water, budget, obs), coming, s.water, obs)


@kernel
def _ended_period(s: State, obs: Observation, after: Observation) -> int:
    """Note a slot. If that ends its period, update the weather and return the period; else -1."""
    history = s.history
    note(history, obs.time_of_day, after.last_arrival)
    period = history.period
    periods = periods_of(history)
    if periods > 1 and period_of(after.time_of_day, periods) == period:
        return -1
    s.last = history.sums[history.today, period] / history.counts[history.today, period]
    count = len(s.ratios)
    if count > 0:
        peak = 0.0
        for expected in s.profile:
            peak = expected if expected > peak else peak
        s.weather = 0.0
        for k in range(count):
            if k < count - 1:
                s.ratios[k] = s.ratios[k + 1]
            else:
                s.ratios[k] = s.last / s.profile[period] if s.profile[period] > DARK * peak else 1.0
            s.weather += (k + 1) * s.ratios[k] / (count * (count + 1) / 2)
    return period


@kernel
def _follow(
    state: Floats,
    rng: Generator,
    obs: Observation,
    spent: float,
    reward: float,
    after: Observation,
) -> None:
    _ended_period(as_state(state), obs, after)


@kernel
def _learn_ewma(
    state: Floats,
    rng: Generator,
    obs: Observation,
    spent: float,
    reward: float,
    after: Observation,
) -> None:
    s = as_state(state)
    period = _ended_period(s, obs, after)
    if period >= 0:
        s.profile[period] = s.weight * s.last + (1 - s.weight) * _usual(s, period)


@kernel
def _learn_wcma(
    state: Floats,
    rng: Generator,
    obs: Observation,
    spent: float,
    reward: float,
    after: Observation,
) -> None:
    s = as_state(state)
    period = _ended_period(s, obs, after)
    if period >= 0:
        total = count = 0.0
        for day in range(len(s.history.sums)):
            total += s.history.sums[day, period]
            count += s.history.counts[day, period]
        s.profile[period] = total / count


class _Mpc(Settings, CompiledScheme):
    sees: ClassVar[Collection[str]] = (LAST_ARRIVAL, CLOCK, CHANNEL_LAW)
    act = staticmethod(_act)
    _layout: ClassVar[type] = State

    periods: Annotated[Count, Field(le=1440)] = 48  # of the day, at most
    final_level: Probability = 0.25  # of the capacity, at the end of the plan

    def learning_when_frozen(self) -> Callable[..., None]:
        return _follow

    def _state(self, system: System, days: int, recent: int) -> State:
        history = HarvestHistory.empty(system, days, self.periods)
        return State(
            history=history,
            profile=np.full(history.sums.shape[1], np.nan),
            ratios=np.ones(recent),
            capacity=system.capacity,
            final_level=self.final_level * system.capacity,
            water=Water.of(system),
        )

    def parameters_in(self, state: Floats) -> int:
        """Its forecast of the day, and what corrects that for the weather."""
        s = unpack(State, state)
        return s.profile.size + s.ratios.size


class EwmaMpc(_Mpc):
    learn = staticmethod(_learn_ewma)

    weight: Fraction = 0.5  # of the newest day

    def start(self, system: System, rng: Generator) -> Floats:
        s = self._state(system, days=1, recent=0)
        s.weight = self.weight
        return pack(s)


class WcmaMpc(_Mpc):
    learn = staticmethod(_learn_wcma)

    persistence: Probability = 0.7  # a
    days: Annotated[Count, Field(le=366)] = 4  # D
    recent: Annotated[Count, Field(le=1440)] = 3  # K

    def start(self, system: System, rng: Generator) -> Floats:
        s = self._state(system, self.days, self.recent)
        s.persistence = self.persistence
        return pack(s)
