"""The slot loop's step for schemes that decide in Python, several seeds at a time."""

import math
from typing import Any

import numpy as np

from harvestlab.compiled.jit import jit
from harvestlab.model.battery import unpacked
from harvestlab.model.observation import FIELDS
from harvestlab.model.settings import Floats
from harvestlab.model.slot import RATE, SPENT, TRACKED, Draws, record, state_in, step, store
from harvestlab.model.world import World
from harvestlab.simulation.loops.loop import observe, rescore
from harvestlab.simulation.streams import Paths


@jit
def _observe_all(
    obs: Floats, t: int, states: Floats, arrays: Floats, sees: Any, clock: Floats
) -> None:
    """Fill obs[seed, field]. `arrays` stacks the arrays of `Paths`, and `sees` holds its flags."""
    paths = Paths(arrays[0], arrays[1], arrays[2], sees[0], sees[1], sees[2], sees[3], None)
    for seed in range(len(states)):
        state = state_in(states[seed])
        for field, value in enumerate(observe(paths, clock, seed, t, state, None)):
            obs[seed, field] = value
        obs[seed, -1] = state.traffic
        if state.is_down:
            obs[seed, 0] = 0.0


@jit
def _step_all(
    asked: Floats,
    t: int,
    states: Floats,
    arrays: Floats,
    packed_battery: Floats,
    curves: Floats,
    packets: Floats | None,
    outcomes: Floats,
) -> int:
    """Advance states[seed, row] by a slot, and fill outcomes[row, seed].

    Returns the first seed whose action is infeasible, or -1.
    """
    battery = unpacked(packed_battery)
    for seed in range(len(states)):
        state = state_in(states[seed])
        draws = Draws(arrays[1, seed, t], arrays[0, seed, t + 1], arrays[-1, seed, t])
        outcome = step(state, asked[seed], draws, battery, curves, packets)
        if math.isnan(outcome.spent):
            return seed
        record(outcomes[:, seed], state, outcome)
        store(states[seed], outcome.after)
    return -1


class Stepper:
    """Moves states[seed, row] through a chunk. A node that is down shows an empty battery."""

    def __init__(self, world: World, paths: Paths, clock: Floats | None, states: Floats) -> None:
        self._states, self.t = states, 0
        self._world, self._rescores = world, world.needs_rescoring
        self._clock = np.full(paths.slots + 1, math.nan) if clock is None else clock
        traffic = [] if paths.traffic is None else [paths.traffic]
        self._arrays, self._sees = np.array([*paths[:3], *traffic]), np.array(paths[3:7])
        self._dynamics = np.array(world.battery), world.packed_reward, world.packed_traffic
        self.outcome = np.empty((TRACKED, len(states)))  # of the last slot, as in a series

    @property
    def rates(self) -> Floats:
        return self.outcome[RATE]

    @property
    def spent(self) -> Floats:
        return self.outcome[SPENT]

    def observe(self) -> Floats:
        obs = np.empty((len(self._states), len(FIELDS)))
        _observe_all(obs, self.t, self._states, self._arrays, self._sees, self._clock)
        return obs

    def step(self, asked: Floats) -> int:
        """Play one slot for each seed. Returns the first seed whose action is infeasible, or -1."""
        t, self.t = self.t, self.t + 1
        refused = _step_all(asked, t, self._states, self._arrays, *self._dynamics, self.outcome)
        if refused < 0 and self._rescores:
            rescore(self._world, self._arrays[1, :, t], self.outcome)
        return refused
