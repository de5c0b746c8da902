"""The slot loop's step for schemes that decide in Python, several seeds at a time."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harvestlab.compiled.jit import jit
from harvestlab.model.battery import feasible, rounded, unpacked
from harvestlab.model.observation import ClockObservation
from harvestlab.model.settings import Floats
from harvestlab.model.world import World, step
from harvestlab.simulation.loops.loop import DOWN, LEVEL, RATE, SPENT, TRACKED, observe, rescore
from harvestlab.simulation.streams import Paths

Flags = NDArray[np.bool_]


@jit
def _observe_all(
    obs: Floats, t: int, levels: Floats, down: Flags, arrays: Floats, sees: Any, clock: Floats
) -> None:
    """Fill obs[seed, field]. `arrays` stacks the arrays of `Paths`, and `sees` holds its flags."""
    paths = Paths(arrays[0], arrays[1], arrays[2], sees[0], sees[1], sees[2], sees[3])
    for seed in range(len(levels)):
        level = 0.0 if down[seed] else levels[seed]
        for field, value in enumerate(observe(paths, clock, seed, t, level)):
            obs[seed, field] = value


@jit
def _step_all(
    asked: Floats,
    t: int,
    levels: Floats,
    down: Flags,
    owed: Floats,
    arrays: Floats,
    packed: Floats,
    reward: Floats,
    outcome: Floats,
) -> int:
    """Advance `levels` and `down` by a slot, and fill outcome[row, seed].

    Returns the first seed whose action is infeasible, or -1.
    """
    battery = unpacked(packed)
    for seed in range(len(levels)):
        level, is_down = levels[seed], down[seed]
        spent = 0.0 if is_down else feasible(asked[seed], level, battery)
        if math.isnan(spent):
            return seed
        if battery.whole:
            spent, owed[seed] = rounded(spent, owed[seed], level, battery)
        outcome[LEVEL, seed], outcome[SPENT, seed], outcome[DOWN, seed] = level, spent, is_down
        gain, arrival = arrays[1, seed, t], arrays[0, seed, t + 1]
        outcome[RATE, seed], levels[seed], down[seed] = step(
            level, is_down, spent, gain, arrival, battery, reward
        )
    return -1


class Stepper:
    """A node that is down shows an empty battery, and what it asks for is ignored."""

    def __init__(
        self,
        world: World,
        paths: Paths,
        clock: Floats | None,
        levels: Floats,
        down: Flags,
        owed: Floats,
    ) -> None:
        self.levels, self.down, self._owed, self.t = levels, down, owed, 0
        self._world, self._is_log = world, world.is_log
        self._clock = np.full(paths.slots + 1, math.nan) if clock is None else clock
        self._arrays, self._sees = np.array(paths[:3]), np.array(paths[3:])
        self._dynamics = np.array(world.battery), world.packed_reward
        self.outcome = np.empty((TRACKED, len(levels)))

    @property
    def rates(self) -> Floats:
        return self.outcome[RATE]

    @property
    def spent(self) -> Floats:
        return self.outcome[SPENT]

    def observe(self) -> Floats:
        obs = np.empty((len(self.levels), len(ClockObservation._fields)))
        _observe_all(obs, self.t, self.levels, self.down, self._arrays, self._sees, self._clock)
        return obs

    def step(self, asked: Floats) -> int:
        """Returns the first seed whose action is infeasible, or -1."""
        t, self.t = self.t, self.t + 1
        refused = _step_all(
            asked,
            t,
            self.levels,
            self.down,
            self._owed,
            self._arrays,
            *self._dynamics,
            self.outcome,
        )
        if refused < 0 and not self._is_log:
            rescore(self._world, self._arrays[1, :, t], self.outcome)
        return refused
