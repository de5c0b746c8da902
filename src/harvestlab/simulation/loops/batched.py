"""The loop that plays a frozen policy on many episodes at once.

A slot has to wait for the one before it, but not for other episodes, so the processor takes several
of those in one instruction. Only shipped schemes come here, without traffic and on batteries that
lose nothing, so the level is all of the state. Each scheme has the loop compiled around its own
`act`.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from harvestlab.compiled.jit import around
from harvestlab.model.battery import Battery, without_losses
from harvestlab.model.settings import Floats
from harvestlab.model.slot import LEVEL, SPENT, TRACKED, SlotState, step
from harvestlab.simulation.loops.loop import draws_of, observe
from harvestlab.simulation.streams import Paths


@functools.lru_cache(maxsize=2)
def batch_series(thread: int, slots: int, episodes: int) -> Floats:
    """A thread's series [row, slot, episode]. Fresh memory would take a third of a batch's time."""
    return np.zeros((TRACKED, slots, episodes))


@functools.cache
def batched_loop(act: Any) -> Callable[..., bool]:
    def play(
        state: Floats,
        rng: Generator,
        battery: Battery,
        paths: Paths,
        levels: Floats,
        series: Floats,
    ) -> bool:
        """Fills LEVEL and SPENT in series[row, slot, episode]. Returns whether all was feasible."""
        lossless, refused = without_losses(battery), 0
        for t in range(series.shape[1]):
            # Two loops, so that the second is vectorised even where `act` cannot be.
            for episode in range(len(levels)):
                obs = observe(
                    paths, None, episode, t, SlotState(levels[episode], False, 0.0, 0), None
                )
                series[SPENT, t, episode] = act(state, rng, obs, False)
            for episode in range(len(levels)):
                now, asked = SlotState(levels[episode], False, 0.0, 0), series[SPENT, t, episode]
                outcome = step(now, asked, draws_of(paths, episode, t), lossless, None, None)
                series[LEVEL, t, episode], series[SPENT, t, episode] = now.level, outcome.spent
                levels[episode] = outcome.after.level
                refused += math.isnan(outcome.spent)
        return not refused

    return around(play, act)
