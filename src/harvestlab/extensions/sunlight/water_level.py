"""A constant water level, at which the mean spending equals the mean harvest so far."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import ClassVar

from numpy.random import Generator

from harvestlab.compiled.jit import kernel
from harvestlab.compiled.records import pack, viewer
from harvestlab.extensions.sunlight.water import Guardable, Water, filled, guarded
from harvestlab.model.observation import CHANNEL_LAW, LAST_ARRIVAL, Observation
from harvestlab.model.settings import Floats, Positive, Probability
from harvestlab.schemes.base import System
from harvestlab.schemes.formulas import learning_rate


@dataclass
class State:
    harvest: float  # the running mean
    capacity: float
    scale: float
    eta: float
    water: Water
    t: int = 0


as_state = viewer(State)


@kernel
def _act(state: Floats, rng: Generator, obs: Observation, learning: bool) -> float:
    s = as_state(state)
    return filled(s.water, s.scale * s.harvest, obs)


@kernel
def _act_guarded(state: Floats, rng: Generator, obs: Observation, learning: bool) -> float:
    s = as_state(state)
    return guarded(_act(state, rng, obs, learning), obs.last_arrival, s.water, obs)


@kernel
def _learn(
    state: Floats, rng: Generator, obs: Observation, spent: float, reward: float, after: Observation
) -> None:
    s = as_state(state)
    s.t += 1
    s.harvest += learning_rate(s.t, s.eta) * (min(after.last_arrival, s.capacity) - s.harvest)


class WaterLevel(Guardable):
    sees: ClassVar[Collection[str]] = (LAST_ARRIVAL, CHANNEL_LAW)
    tracked: ClassVar[Sequence[str]] = ("harvest",)
    acts = (_act, _act_guarded)
    learn = staticmethod(_learn)
    parameters: ClassVar[int | None] = 1
    _layout: ClassVar[type] = State

    eta: Probability = 1e-3  # floor of the mean's learning rate max(1/t, eta)
    scale: Positive = 1.0  # the budget over the mean harvest

    def start(self, system: System, rng: Generator) -> Floats:
        return pack(State(0, system.capacity, self.scale, self.eta, Water.of(system)))
