"""The loop that plays a frozen policy on several episodes at once.

A slot has to wait for the one before it, but not for other episodes, so the processor overlaps
those. Only shipped schemes come here, on batteries that lose nothing. Each has the loop compiled
around its own `act`.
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
def abreast_loop(act: Any) -> Callable[..., bool]:
    def play(
        state: Floats,
        rng: Generator,
        battery: Battery,
        paths: Paths,
        levels: Floats,
        series: Floats,
    ) -> bool:
        """Returns whether all was feasible. It fills in LEVEL and SPENT."""
        lossless = without_losses(battery)
        for t in range(series.shape[2]):
            for episode in range(len(levels)):
                level = levels[episode]
                obs = observe(paths, None, episode, t, level)
                spent = feasible(act(state, rng, obs, False), level, battery)
                if math.isnan(spent):
                    return False
                series[episode, LEVEL, t], series[episode, SPENT, t] = level, spent
                arrival = paths.arrivals[episode, t + 1]
                levels[episode], _ = advance(level - spent, False, arrival, lossless)
        return True

    return around(play, act)
