"""What a trained policy would spend, over battery levels and a few gains."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from harvestlab.model.hooks import NOON
from harvestlab.model.observation import CLOCK, as_seen
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats
from harvestlab.simulation.chunks import Chunk, Paths
from harvestlab.simulation.players import Player
from harvestlab.simulation.runs import Kept
from harvestlab.simulation.tallies import Tally

PROBE_LEVELS = np.linspace(0, 1, 33)
PROBE_GAINS = (0.25, 1.0, 4.0)


@functools.lru_cache(maxsize=4)  # each seed asks
def _morning(scenario: Scenario) -> tuple[Floats, Floats]:
    return scenario.arrival.morning(scenario)


def _lead_in(player: Player, clock: Floats, arrivals: Floats) -> None:
    """A scheme with a clock follows the day's weather, and its run may have ended at night."""
    rows = np.tile(np.append(arrivals[0], arrivals), (len(player.seeds), 1))
    traffic = np.zeros_like(rows) if player.world.traffic_states else None
    paths = Paths(rows, np.ones_like(rows), rows, *Paths.flags(player.sees), traffic=traffic)
    half_full = np.full(len(player.seeds), player.battery.capacity / 2)
    player.play([Chunk(paths, 0, half_full, False, False, False, clock)])


def spending_at(player: Player, places: Sequence[tuple[float, float, int]]) -> Floats:
    """The spending [seed, place] at each (level, gain, traffic state). It may change the player."""
    player.rewind()
    clock, arrivals = _morning(player.scenario)
    last, coming = arrivals[-2:].tolist()
    seen = [
        as_seen((level, gain, coming, 1.0, last, NOON, state), player.sees)
        for level, gain, state in places
    ]
    try:
        if CLOCK in player.sees:
            _lead_in(player, clock, arrivals)
        return player.decide_all(seen).T
    except Exception:  # a scheme may only cope with states that it meets; its score still stands
        return np.full((len(player.seeds), len(places)), math.nan)


class Probe(Tally):
    def __init__(self, player: Player) -> None:
        self._player = player

    def kept(self) -> Kept:
        """probe[seed, gain, level]: the spending, over the capacity."""
        capacity = self._player.battery.capacity
        gains = PROBE_GAINS if self._player.world.gain_known else [1.0] * len(PROBE_GAINS)
        places = [(float(level * capacity), gain, 0) for gain in gains for level in PROBE_LEVELS]
        spent = spending_at(self._player, places).reshape(-1, len(gains), len(PROBE_LEVELS))
        return {"probe": (spent / capacity).astype("float32")}
