"""Without a clock: arrivals are taken as independent, and each slot improves one knot."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from harvestlab.compiled.jit import kernel
from harvestlab.compiled.records import Matrix, viewer
from harvestlab.extensions.node.light.planner import (
    LightPlanner,
    best,
    capacity_of,
    count,
    improve,
    landed,
    note,
)
from harvestlab.model.observation import Observation
from harvestlab.model.settings import Floats
from harvestlab.schemes.base import System

KNOTS = 19
CELLS = 10


@dataclass
class State:
    planner: LightPlanner
    arrivals: Matrix  # a distribution, as of the gains
    knot: int = 0  # the next to improve

    @classmethod
    def of(cls, system: System) -> "State":
        return cls(LightPlanner.of(system, 1, KNOTS, CELLS), np.zeros((2, CELLS)))


as_state = viewer(State)


@kernel
def act(state: Floats, rng: Generator, obs: Observation, learning: bool) -> float:
    p = as_state(state).planner
    return best(p, p.futures[0], obs.battery, obs.gain)[1]


@kernel
def learn(
    state: Floats, rng: Generator, obs: Observation, spent: float, reward: float, after: Observation
) -> None:
    s = as_state(state)
    p = s.planner
    arrival = min(after.last_arrival, capacity_of(p) + p.base_load)
    rate = note(p, obs.gain, arrival, reward)
    count(s.arrivals, p.mean_arrival, arrival, rate)
    improve(p, 0, s.knot)
    s.knot = (s.knot + 1) % KNOTS
    for knot in range(KNOTS if s.knot == 0 else 0):
        total = weight = 0.0
        for cell in range(CELLS):
            if s.arrivals[0, cell] > 0:
                total += s.arrivals[0, cell] * landed(p, 0, knot, s.arrivals[1, cell])
                weight += s.arrivals[0, cell]
        p.futures[0, knot] = total / weight
