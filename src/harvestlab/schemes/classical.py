"""The policies that the paper builds on. Made for a static channel, they ignore the gain."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar

from numpy.random import Generator

from harvestlab.compiled.jit import kernel
from harvestlab.compiled.records import pack, viewer
from harvestlab.model.observation import LAWS, Observation
from harvestlab.model.settings import Floats, Fraction, Settings
from harvestlab.schemes.base import CompiledScheme, System
from harvestlab.schemes.formulas import maximin


@dataclass
class State:
    slope: float
    offset: float
    max_spend: float


as_state = viewer(State)


@kernel
def _affine(state: Floats, rng: Generator, obs: Observation, learning: bool) -> float:
    s = as_state(state)
    return min(s.slope * obs.battery + s.offset, obs.battery, s.max_spend)


@kernel
def _maximin(state: Floats, rng: Generator, obs: Observation, learning: bool) -> float:
    s = as_state(state)
    return min(maximin(obs.battery, s.slope), s.max_spend)


class Greedy(Settings, CompiledScheme):
    """u = b."""

    act = staticmethod(_affine)
    _acts_purely: ClassVar[bool] = True

    def start(self, system: System, rng: Generator) -> Floats:
        return pack(State(1, 0, system.max_spend))


class FixedFraction(Settings, CompiledScheme):
    """u = p b."""

    sees: ClassVar[Collection[str]] = (LAWS,)
    assumes_papers_world: ClassVar[bool] = True
    act = staticmethod(_affine)
    _acts_purely: ClassVar[bool] = True

    p: Fraction | None = None  # None: the mean-to-capacity ratio

    def start(self, system: System, rng: Generator) -> Floats:
        return pack(State(self.p or system.mcr, 0, system.max_spend))


class TwoPiece(FixedFraction):
    """u = min(p (b + 1), b)."""

    def start(self, system: System, rng: Generator) -> Floats:
        p = self.p or system.mcr
        return pack(State(p, p, system.max_spend))


class Maximin(FixedFraction):
    """Optimal for Bernoulli arrivals, the worst distribution of a given mean."""

    act = staticmethod(_maximin)
