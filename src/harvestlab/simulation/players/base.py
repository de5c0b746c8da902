"""What all players share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from harvestlab.model.observation import AnyObservation
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats
from harvestlab.model.slot import TRACKED, starting_states
from harvestlab.schemes.base import System, sight_in, tracked_by
from harvestlab.simulation.chunks import Chunk, Needs
from harvestlab.simulation.streams import Stream, generator

Played = tuple[
    Chunk, Floats
]  # the array is [seed, row, slot], with the rows that `model.slot` names


class Player(ABC):
    def __init__(
        self, scheme: Any, scenario: Scenario, train_steps: int, seeds: Sequence[int]
    ) -> None:
        self.scheme, self.seeds, self.scenario = scheme, seeds, scenario
        self.world, self.battery = scenario.world, scenario.battery
        self.sees = sight_in(scheme, scenario)
        self.system = System.of(scenario, self.sees, train_steps)
        self.needs = Needs(seeds, self.sees, train_steps)
        self.tracked: Sequence[str] = tracked_by(scheme)
        self.rngs = [generator(seed, Stream.SCHEME) for seed in seeds]
        self.slot_states = starting_states(np.zeros(len(seeds)))  # [seed, row]
        self.trained: Floats | None = None  # the snapshot when scoring began
        self.start()

    @abstractmethod
    def start(self) -> None: ...

    @abstractmethod
    def play(self, chunk: Chunk, series: Floats) -> None:
        """Fill `series`, and leave each seed's last state in `slot_states`."""

    def run(self, chunks: Iterator[Chunk]) -> Iterator[Played]:
        for chunk in chunks:
            if chunk.reset is not None:
                self.slot_states = starting_states(chunk.reset)
            self._keep_trained(chunk)
            series = np.empty((len(self.seeds), TRACKED + len(self.tracked), chunk.paths.slots))
            self.play(chunk, series)
            yield chunk, series

    def _keep_trained(self, coming: Chunk) -> None:
        if coming.scored and not coming.learning and self.trained is None:
            self.trained = self.snapshot()

    def decide(self, obs: AnyObservation) -> Floats:
        """Each seed's action now that it no longer learns; NaN where there is no policy."""
        return np.full(len(self.seeds), math.nan)

    def decide_all(self, seen: Sequence[AnyObservation]) -> Floats:
        """The actions [observation, seed] for several observations."""
        return np.reshape([self.decide(obs) for obs in seen], (len(seen), len(self.seeds)))

    def decide_afresh(self, seen: Sequence[AnyObservation]) -> Floats:
        """Like `decide_all`, but no answer changes the scheme, so each starts from one state."""
        return self.decide_all(seen)

    def snapshot(self) -> Floats:
        """Each seed's trained state as a row, empty if there is none to keep."""
        return np.empty((len(self.seeds), 0))

    def restore(self, snapshot: Floats) -> None:
        raise NotImplementedError

    def rewind(self) -> None:
        """Go back to the policy as training left it, if it has adapted since."""
        return None

    def is_light(self) -> bool:
        """Whether a small node could run it: fixed work in each slot, on a small state."""
        return False

    def slots_learnt(self, slots: int) -> int:
        """How many of its training slots it has learnt from."""
        return 0
