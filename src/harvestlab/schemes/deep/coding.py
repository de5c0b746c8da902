"""How the generic learners see the system and express an action.

They observe (B/c, gain) and, if they declare them, min(last arrival, c)/c and the sine and cosine
of the time of day. With traffic they observe log(1 + its state) last, which keeps small ages
and short queues apart however many states there are.

An action is the share of what may be spent, min(B, max_spend): [-1, 1] maps to
[0, 1], and so do DQN's evenly spaced levels. With traffic, the shipped learners take that share as
a budget, and spend only what its packets need. Otherwise nearly every action would waste energy.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete, Space
from numpy.typing import NDArray

from harvestlab.compiled.jit import jit, routine
from harvestlab.model.observation import FIELDS
from harvestlab.model.packets import as_packets, trimmed
from harvestlab.model.settings import Floats
from harvestlab.model.world import World

BATTERY, GAIN, LAST_ARRIVAL, TIME_OF_DAY, TRAFFIC = map(
    FIELDS.index, ("battery", "gain", "last_arrival", "time_of_day", "traffic")
)


def sight_of(last_arrival: bool | None, clock: bool) -> tuple[str, ...]:
    wanted = {"last_arrival": last_arrival, "clock": clock}
    return tuple(name for name, is_wanted in wanted.items() if is_wanted)


@routine
def _observe(
    obs: Floats,
    capacity: float,
    last_arrival: bool,
    clock: bool,
    traffic_states: int,
    out: NDArray[np.float32],
) -> None:
    for seed in range(len(obs)):
        out[seed, 0] = obs[seed, BATTERY] / capacity
        out[seed, 1] = obs[seed, GAIN]
        if last_arrival:
            out[seed, 2] = np.minimum(obs[seed, LAST_ARRIVAL] / capacity, 1.0)
        if clock:
            angle = 2 * math.pi / 24 * obs[seed, TIME_OF_DAY]
            first = 2 + last_arrival
            out[seed, first] = math.sin(angle)
            out[seed, first + 1] = math.cos(angle)
        if traffic_states:
            out[seed, -1] = math.log(min(1 + obs[seed, TRAFFIC], traffic_states))


@jit
def _energy(obs: Floats, action: NDArray[Any], levels: int, max_spend: float) -> Floats:
    energy = np.empty(len(obs))
    for seed in range(len(obs)):
        if levels:
            share = action[seed] / (levels - 1)
        else:  # NumPy's minimum and maximum pass a NaN on
            share = (np.minimum(np.maximum(action[seed], -1.0), 1.0) + 1.0) / 2
        energy[seed] = share * min(obs[seed, BATTERY], max_spend)
    return energy


@routine
def _trim(energy: Floats, obs: Floats, packets: Floats, wake_cost: float) -> None:
    for seed in range(len(obs)):
        if not math.isnan(energy[seed]):
            gain = obs[seed, GAIN]
            state = int(obs[seed, TRAFFIC])
            energy[seed] = trimmed(as_packets(packets), gain, state, energy[seed], wake_cost)


@dataclass(frozen=True)
class Coding:
    capacity: float
    max_spend: float
    last_arrival: bool
    actions: int | None = None  # how many discrete levels; None for a continuous action
    clock: bool = False
    traffic_states: int = 0  # none without traffic
    trimming: World | None = None  # whose packets the spending is cut down to

    @classmethod
    def of(
        cls, world: World, last_arrival: bool, actions: int | None, clock: bool, trim: bool
    ) -> "Coding":
        battery = world.battery
        states = world.traffic_states
        trimming = world if trim and states else None
        return cls(
            battery.capacity, battery.max_spend, last_arrival, actions, clock, states, trimming
        )

    @property
    def inputs(self) -> int:
        return len(self.bounds)

    @property
    def bounds(self) -> list[tuple[float, float]]:
        """The lowest and highest value of each input."""
        bounds = [(0.0, 1.0), (0.0, float(np.finfo(np.float32).max))]
        if self.last_arrival:
            bounds.append((0, 1))
        if self.clock:
            bounds += [(-1, 1), (-1, 1)]
        if self.traffic_states:
            bounds.append((0, math.log(max(self.traffic_states, 2))))
        return bounds

    def spaces(self) -> tuple[Space[Any], Space[Any]]:
        """Gymnasium's, of the observation and of the action."""
        low, high = np.array(self.bounds, dtype=np.float32).T
        return Box(low, high), Discrete(self.actions) if self.actions else Box(-1, 1, (1,))

    def observe(self, obs: Floats, out: NDArray[np.float32]) -> None:
        """Fill out[seed, input] from obs[seed, field]."""
        _observe(obs, self.capacity, self.last_arrival, self.clock, self.traffic_states, out)

    def energy(self, obs: Floats, action: NDArray[Any]) -> Floats:
        """A continuous action is clipped to [-1, 1]."""
        energy = _energy(obs, action, self.actions or 0, self.max_spend)
        world = self.trimming
        if world and (packets := world.packed_traffic) is not None:
            _trim(energy, obs, packets, world.battery.wake_cost)
        return energy
