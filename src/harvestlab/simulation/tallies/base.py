"""The one loop that scores a run. It hands each played chunk to the tallies that want it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np

from harvestlab.model.settings import Floats
from harvestlab.model.slot import RATE, STATE_ROWS
from harvestlab.simulation.chunks import Chunk


class Tally(ABC):
    """Sums up one aspect of a run, chunk by chunk."""

    def wants(self, chunk: Chunk) -> bool:
        return chunk.scored

    @abstractmethod
    def add(self, chunk: Chunk, series: Floats) -> None:
        """Take in series[seed, row, slot], with the rows that `model.slot` names."""


def tally(played: Iterable[tuple[Chunk, Floats]], *tallies: Tally | None) -> None:
    """Run through what a player yields. A tally that does not apply may be given as None."""
    for chunk, series in played:
        for each in tallies:
            if each is not None and each.wants(chunk):
                each.add(chunk, series)


class MeanReward(Tally):
    """Each seed's throughput on the scored slots."""

    def __init__(self, seeds: int = 1) -> None:
        self.totals, self.slots = np.zeros(seeds), 0

    def add(self, chunk: Chunk, series: Floats) -> None:
        self.totals += series[:, RATE].sum(axis=1)
        self.slots += series.shape[2]

    def throughputs(self) -> Floats:
        return self.totals / self.slots


class Training(Tally):
    """How many slots a run learnt on, and the state in which it began to be scored."""

    def __init__(self) -> None:
        self.slots = 0
        self.first_scored_states: Floats | None = None  # [seed, row]

    def wants(self, chunk: Chunk) -> bool:
        return True

    def add(self, chunk: Chunk, series: Floats) -> None:
        self.slots += chunk.paths.slots * chunk.learning
        if chunk.scored and self.first_scored_states is None:
            self.first_scored_states = series[:, :STATE_ROWS, 0].copy()
