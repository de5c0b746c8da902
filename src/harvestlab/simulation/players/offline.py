"""Plays the ceiling, which knows all slots in advance."""

import sys

import numpy as np

from harvestlab.model.settings import Floats
from harvestlab.model.slot import LEVEL, starting_states, state_in
from harvestlab.optimum.ceiling import follow_harvest
from harvestlab.optimum.offline import follow_water_levels
from harvestlab.simulation.chunks import Chunk
from harvestlab.simulation.loops.loop import rescore
from harvestlab.simulation.players.base import Player


class OfflinePlayer(Player):
    def start(self) -> None:
        self.needs = self.needs._replace(chunk_slots=sys.maxsize)

    def play(self, chunk: Chunk, series: Floats) -> None:
        for seed, own in enumerate(series):
            arrivals, gains = chunk.paths.arrivals[seed, 1:-1], chunk.paths.gains[seed, :-2]
            state = state_in(self.slot_states[seed])._replace(owed=0.0)  # a plan owes nothing
            if not self.scenario.is_papers_world:
                follow_harvest(self.world, self.scenario.channel, state, arrivals, gains, own)
            else:
                follow_water_levels(state, arrivals, gains, self.battery, own)
            rescore(self.world, gains, own)
        # To bound every scheme, the next chunk starts with the most that any could have saved.
        saved = self.slot_states[:, LEVEL] + chunk.paths.arrivals[:, 1:-1].sum(axis=1)
        self.slot_states = starting_states(np.minimum(saved, self.battery.capacity))
