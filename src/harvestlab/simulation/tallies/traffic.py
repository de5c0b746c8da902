"""What became of the traffic: the packets that were delivered, and its own figures."""

import numpy as np

from harvestlab.model.settings import Floats
from harvestlab.model.slot import CARRIED, TRAFFIC
from harvestlab.model.world import World
from harvestlab.simulation.chunks import Chunk
from harvestlab.simulation.tallies.base import Tally


class Visits(Tally):
    """How often each seed was in each state of the traffic, and carried so many packets."""

    def __init__(self, world: World, seeds: int) -> None:
        self._traffic, self._delivered = world.traffic, world.traffic_table.delivered
        self._counts = np.zeros((seeds, *self._delivered.shape))

    def add(self, chunk: Chunk, series: Floats) -> None:
        for counts, rows in zip(self._counts, series, strict=True):
            states = np.minimum(rows[TRAFFIC], len(counts) - 1)
            pairs = (states * counts.shape[1] + rows[CARRIED]).astype(int)
            counts += np.bincount(pairs, minlength=counts.size).reshape(counts.shape)

    def _shares(self) -> Floats:
        shares: Floats = self._counts / self._counts.sum(axis=(1, 2), keepdims=True)
        return shares

    def delivered(self) -> Floats:
        """Each seed's packets in a slot."""
        packets: Floats = (self._shares() * self._delivered).sum(axis=(1, 2))
        return packets

    def highest_states(self) -> Floats:
        """Each seed's state that is passed in no more than one slot of a thousand."""
        states: Floats = (np.cumsum(self._shares().sum(axis=2), axis=1) < 0.999).sum(axis=1)
        return states

    def figures(self) -> dict[str, Floats]:
        """Each seed's figures, by those names in `traffic.FIGURES` that this traffic has."""
        found = [self._traffic.figures(visits) for visits in self._shares()]
        return {name: np.array([own[name] for own in found]) for name in found[0]}
