"""Plays the ceiling, which knows all slots in advance."""

import sys

import numpy as np

from harvestlab.model.settings import Floats
from harvestlab.optimum.ceiling import follow_harvest
from harvestlab.optimum.offline import plan
from harvestlab.simulation.chunks import Chunk
from harvestlab.simulation.loops.loop import DOWN, LEVEL, SPENT, rescore
from harvestlab.simulation.players.base import Player


class OfflinePlayer(Player):
    def start(self) -> None:
        self.needs = self.needs._replace(chunk_slots=sys.maxsize)

    def play(self, chunk: Chunk, series: Floats) -> None:
        arrivals, gains = chunk.paths.arrivals[0, 1:-1], chunk.paths.gains[0, :-2]
        if self.scenario.departures():
            start = self.levels[0], bool(self.down[0])
            rows = follow_harvest(self.world, self.scenario.channel, *start, arrivals, gains)
        else:
            rows = *plan(self.levels[0], arrivals, gains, self.battery), np.zeros(len(gains))
        series[0, [LEVEL, SPENT, DOWN]] = rows
        rescore(self.world, gains, series[0])
        # To bound every scheme, the next chunk starts with the most that any could have saved.
        self.levels = np.minimum(self.levels + arrivals.sum(), self.battery.capacity)
        self.down[:] = False
