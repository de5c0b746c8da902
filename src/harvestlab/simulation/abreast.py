"""The loop that plays a frozen policy on several episodes at once.

A slot has to wait for the one before it, but not for other episodes, so the processor overlaps
those. Only shipped schemes come here, and each has the loop compiled around its own `act`.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

from numpy.random import Generator

from harvestlab.compiled.jit import around
from harvestlab.model.battery import Battery, feasible, next_level
from harvestlab.model.settings import Floats
from harvestlab.simulation.loop import LEVEL, RATE, SPENT, observe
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
        """Returns whether all was feasible. RATE is left as 1 + SNR, for one vectorised log."""
        for t in range(series.shape[2]):
            for episode in range(len(levels)):
                level = levels[episode]
                obs = observe(paths, None, episode, t, level)
                spent = feasible(act(state, rng, obs, False), level, battery)
                if math.isnan(spent):
                    return False
                series[episode, RATE, t] = 1 + obs.gain * spent
                series[episode, LEVEL, t], series[episode, SPENT, t] = level, spent
                levels[episode] = next_level(level, spent, paths.arrivals[episode, t + 1], battery)
        return True

    return around(play, act)
