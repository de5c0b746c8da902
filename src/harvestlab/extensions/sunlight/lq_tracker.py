"""Vigorito, Ganesan and Barto's linear-quadratic tracker, which steers the battery to a set level.

It fits b' = theta . (b, rho, -b*) by normalised gradient steps, with b the battery's share of the
capacity and rho the duty cycle, and picks the rho that the fit says would bring b' to b*. A duty
cycle of 1 is a budget of `peak` times the mean harvest so far.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar

from numpy.random import Generator
from pydantic import Field

from harvestlab.compiled.jit import kernel
from harvestlab.compiled.records import pack, viewer
from harvestlab.extensions.sunlight.water import Guardable, Water, filled, guarded
from harvestlab.model.observation import CHANNEL_LAW, LAST_ARRIVAL, Observation
from harvestlab.model.settings import Floats, Fraction, Number, Positive, Probability
from harvestlab.schemes.base import System


@dataclass(kw_only=True)
class State:
    mean_duty: float = 0.5
    by_level: float = 2.0  # theta
    by_duty: float = -1.0
    by_target: float = 1.0
    harvest: float = 0.0  # the running mean
    t: int = 0

    capacity: float
    target: float
    mu: float
    alpha: float
    beta: float
    peak: float
    water: Water


as_state = viewer(State)


@kernel
def _duty(s: State, battery: float) -> float:
    wanted = s.target - s.by_level * battery / s.capacity + s.by_target * s.target
    return min(max(wanted / s.by_duty, 0.0), 1.0) if s.by_duty else 0.0


@kernel
def _act(state: Floats, rng: Generator, obs: Observation, learning: bool) -> float:
    s = as_state(state)
    duty = _duty(s, obs.battery)
    mean = s.mean_duty + s.alpha * (duty - s.mean_duty)
    return filled(s.water, (s.beta * duty + (1 - s.beta) * mean) * s.peak * s.harvest, obs)


@kernel
def _act_guarded(state: Floats, rng: Generator, obs: Observation, learning: bool) -> float:
    s = as_state(state)
    return guarded(_act(state, rng, obs, learning), obs.last_arrival, s.water, obs)


@kernel
def _smooth(
    state: Floats, rng: Generator, obs: Observation, spent: float, reward: float, after: Observation
) -> None:
    """The mean duty cycle is part of the controller, so it moves after training too."""
    s = as_state(state)
    s.mean_duty += s.alpha * (_duty(s, obs.battery) - s.mean_duty)


@kernel
def _learn(
    state: Floats, rng: Generator, obs: Observation, spent: float, reward: float, after: Observation
) -> None:
    _smooth(state, rng, obs, spent, reward, after)
    s = as_state(state)
    level = obs.battery / s.capacity
    duty = _duty(s, obs.battery)
    predicted = s.by_level * level + s.by_duty * duty - s.by_target * s.target
    step = s.mu * (after.battery / s.capacity - predicted) / (level**2 + duty**2 + s.target**2)
    s.by_level += step * level
    s.by_duty += step * duty
    s.by_target -= step * s.target
    s.t += 1
    s.harvest += (min(after.last_arrival, s.capacity) - s.harvest) / s.t


class LqTracker(Guardable):
    sees: ClassVar[Collection[str]] = (LAST_ARRIVAL, CHANNEL_LAW)
    tracked: ClassVar[Sequence[str]] = ("mean_duty",)
    acts = (_act, _act_guarded)
    learn = staticmethod(_learn)
    parameters: ClassVar[int | None] = 5  # theta, the mean duty cycle and the mean harvest
    _layout: ClassVar[type] = State

    target: Annotated[Number, Field(ge=0.01, le=1)] = 0.5  # b*
    mu: Probability = 0.01  # step of the fit
    alpha: Fraction = 1 / 24  # step of the mean duty cycle
    beta: Probability = 0.25  # weight of the newest duty cycle beside that mean
    peak: Positive = 2.0

    def learning_when_frozen(self) -> Callable[..., None]:
        return _smooth

    def start(self, system: System, rng: Generator) -> Floats:
        constants = self.model_dump(exclude={"guard"})
        return pack(State(capacity=system.capacity, water=Water.of(system), **constants))
