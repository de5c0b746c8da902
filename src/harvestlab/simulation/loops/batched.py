"""The loop that plays a frozen policy on many episodes at once.

A slot has to wait for the one before it, but not for other episodes, so the processor takes several
of those in one instruction. Only shipped schemes come here, on batteries that lose nothing. Each
has the loop compiled around its own `act`.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

from numpy.random import Generator

from harvestlab.compiled.jit import around
from harvestlab.model.battery import Battery, advance, feasible, without_losses
from harvestlab.model.settings import Floats
from harvestlab.simulation.loops.loop import LEVEL, SPENT, observe
from harvestlab.simulation.streams import Paths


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
                obs = observe(paths, None, episode, t, levels[episode])
                series[SPENT, t, episode] = act(state, rng, obs, False)
            for episode in range(len(levels)):
                level, arrival = levels[episode], paths.arrivals[episode, t + 1]
                spent = feasible(series[SPENT, t, episode], level, battery)
                series[LEVEL, t, episode], series[SPENT, t, episode] = level, spent
                levels[episode], _ = advance(level - spent, False, arrival, lossless)
                refused += math.isnan(spent)
        return not refused

    return around(play, act)
