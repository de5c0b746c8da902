"""What a node's firmware does today: a timer, which may slow down as the charge falls."""

import math
from abc import abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar, Self

import numpy as np
from numpy.random import Generator
from pydantic import BeforeValidator, Field

from harvestlab.compiled.jit import kernel
from harvestlab.compiled.records import Vector, pack, viewer
from harvestlab.errors import InputError
from harvestlab.extensions.node.service_target import target_in
from harvestlab.model.battery import whole_part
from harvestlab.model.durations import about, seconds_of, written
from harvestlab.model.observation import CLOCK, Observation
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats, Probability, Settings
from harvestlab.schemes.base import CompiledScheme, System

FASTEST = 4  # the most readings that are tried, over those that the mean harvest pays for
LEVELS = [  # that are tried
    [round(top * share, 2) for share in shares]
    for top in (0.95, 0.8, 0.6, 0.4, 0.25)
    for shares in ((1, 0.9, 0.8), (1, 0.7, 0.4), (1, 0.45, 0.2))
]


def _spelt(text: object) -> str | None:
    try:
        return None if text is None else written(seconds_of(text, ""))
    except InputError:
        raise ValueError("should be a duration such as 30s, 5min or 2h") from None


Duration = Annotated[str | None, BeforeValidator(_spelt)]


@dataclass
class State:
    max_spend: float
    levels: Vector  # falling
    paces: Vector  # readings a slot: above the first level, and below each
    timer: float = 0.0  # the share of the next wait that has passed


as_state = viewer(State)


@kernel
def due(s: State, level: float) -> float:
    """The readings that the timer calls for in this slot, as far as they can be paid for."""
    step = 0
    while step < len(s.levels) and level < s.levels[step]:
        step += 1
    count = whole_part(s.timer + s.paces[step])
    s.timer += s.paces[step] - count
    return min(count, whole_part(min(level, s.max_spend)))


@kernel
def _act(state: Floats, rng: Generator, obs: Observation, learning: bool) -> float:
    return due(as_state(state), obs.battery)


def _waits(scenario: Scenario, longest: float, ratio: float) -> list[str]:
    """Waits between readings to try, from `longest` down to the shortest that could pay."""
    battery = scenario.battery
    slot = scenario.arrival.slot_seconds
    assert slot is not None
    shortest = slot / min(battery.max_spend, FASTEST * scenario.nmcr * battery.capacity)
    count = min(math.ceil(math.log(max(longest / shortest, 1), ratio)), round(8 / (ratio - 1)))
    shorter = np.geomspace(longest, shortest, count + 1)[1:]
    return list(dict.fromkeys([written(longest), *map(about, shorter)]))


class Firmware(Settings, CompiledScheme):
    """A scheme for nodes, whose open settings are chosen by trial runs: see `bench`."""

    sleeps_through: ClassVar[bool] = False  # the slots without a reading
    first_candidate_will_do: ClassVar[bool] = False  # if it serves well: later ones send less

    @abstractmethod
    def candidates(self, scenario: Scenario) -> Sequence[Self]:
        """Settings to try, of which the best takes this scheme's place. None if all are set."""

    def as_delivered(self, best: Self, scenario: Scenario) -> Self:
        """The best candidate, with any allowance for what the simulation leaves out."""
        return best


class FixedInterval(Firmware):
    """A reading that the storage cannot pay for is skipped."""

    sees: ClassVar[Collection[str]] = (CLOCK,)
    sleeps_through: ClassVar[bool] = True
    act = staticmethod(_act)

    every: Duration = None  # None: the best

    def fitted_to(self, scenario: Scenario) -> Self:
        target_in(scenario)
        return self

    def candidates(self, scenario: Scenario) -> Sequence[Self]:
        waits = () if self.every else _waits(scenario, target_in(scenario).timer_seconds, 1.1)
        return [self.model_copy(update={"every": wait}) for wait in waits]

    def steps(self) -> tuple[Sequence[float], Floats]:
        """The levels as falling shares of the storage, and the wait in each step between them."""
        return (), np.array([seconds_of(self.every, "scheme.every")])

    def start(self, system: System, rng: Generator) -> Floats:
        assert system.slot_seconds is not None
        levels, waits = self.steps()
        paces = system.slot_seconds / waits
        return pack(State(system.max_spend, system.capacity * np.array(levels), paces))


class Thresholds(FixedInterval):
    """Below each level it slows down by the same factor, from `every` to `slowest`."""

    sleeps_through: ClassVar[bool] = False

    levels: Annotated[list[Probability], Field(min_length=1, max_length=8)] | None = None
    slowest: Duration = None  # None: the plain timer's wait, or `every` if that is longer

    def fitted_to(self, scenario: Scenario) -> Self:
        super().fitted_to(scenario)
        every = seconds_of(self.every, "") if self.every else 0
        if self.slowest and seconds_of(self.slowest, "") < every:
            raise InputError(
                f"scheme.slowest={self.slowest} should be no shorter than scheme.every={self.every}"
            )
        slowest = self.slowest or written(max(target_in(scenario).timer_seconds, every))
        return self.model_copy(update={"slowest": slowest})

    def candidates(self, scenario: Scenario) -> Sequence[Self]:
        if self.every and self.levels:
            return ()
        waits = [self.every] if self.every else _waits(scenario, seconds_of(self.slowest, ""), 1.5)
        return [
            self.model_copy(update={"every": wait, "levels": levels})
            for wait in waits
            for levels in ([self.levels] if self.levels else LEVELS)
        ]

    def steps(self) -> tuple[Sequence[float], Floats]:
        assert self.levels is not None, "one of the candidates takes its place"
        ends = (seconds_of(wait, "") for wait in (self.every, self.slowest))
        waits: Floats = np.geomspace(next(ends), next(ends), len(self.levels) + 1)
        return sorted(self.levels, reverse=True), waits
