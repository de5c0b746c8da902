"""What a slot offers a solver: the battery, the gains and the reward."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from harvestlab.model import tabulating
from harvestlab.model.battery import Battery
from harvestlab.model.channels import Channel, Gaussian, Scaled
from harvestlab.model.curves import Curves
from harvestlab.model.distributions import DiscreteDistribution
from harvestlab.model.settings import Floats
from harvestlab.model.tabulating import FINE
from harvestlab.model.world import World

HIDDEN_CELLS = 12  # for each that a known gain would get
ONE_GAIN = DiscreteDistribution(np.ones(1), np.ones(1))


def _without_repeats(gains: DiscreteDistribution, curves: Curves) -> DiscreteDistribution:
    """The gains, with each run that shares a row of the reward cut to its first and last."""
    rows = np.split(np.array([curves.knots, curves.values]), curves.starts[1:-1], axis=1)
    differs = np.array([True, *(not np.array_equal(*pair) for pair in pairwise(rows)), True])
    is_kept = differs[:-1] | differs[1:]
    weights = np.bincount(np.cumsum(is_kept) - 1, gains.weights).astype(float)
    return DiscreteDistribution(gains.values[is_kept], weights)


@dataclass(frozen=True)
class Link:
    battery: Battery
    gains: DiscreteDistribution  # as the node sees them
    memory: Floats | None = None  # [this gain, the next]
    curves: Curves | None = None  # None in the paper's world, where water-filling needs none
    for_any_gain: Callable[[], Curves] | None = None  # a policy's; a large table takes a moment

    @classmethod
    def with_gains(
        cls, world: World, gains: DiscreteDistribution, memory: Floats | None, tolerance: float
    ) -> "Link":
        """A hidden gain is one gain, with the mean reward."""
        if world.is_as_in_paper and memory is None:
            return cls(world.battery, gains)
        if not world.gain_known:
            mean = tabulating.averaged(world.reward, world.top, gains, tolerance)
            return cls(world.battery, ONE_GAIN, None, mean, lambda: mean)
        curves = tabulating.for_gains(world.reward, world.top, gains.values, tolerance)
        if memory is None and not curves.by_snr:
            gains = _without_repeats(gains, curves)
        return cls(world.battery, gains, memory, curves, lambda: world.curves(tolerance))

    @property
    def chain(self) -> Floats:
        """The chances [this gain, next gain], where the gain is part of the state."""
        weights = self.gains.weights
        return np.tile(weights, (len(weights), 1)) if self.memory is None else self.memory


def gain_cells(world: World, channel: Channel, count: int) -> DiscreteDistribution:
    if world.is_as_in_paper and not channel.has_memory:
        return channel.atoms(count)
    worth = functools.partial(tabulating.total_at, world.reward, world.top)
    count *= 1 if world.gain_known else HIDDEN_CELLS
    return channel.cells(count, None if world.is_log else worth)


@functools.lru_cache(maxsize=8)  # a solve asks for each several times
def link_of(world: World, channel: Channel, cells: int, tolerance: float = FINE) -> Link:
    gains = gain_cells(world, channel, cells)
    memory = None
    if channel.has_memory and world.gain_known:
        assert isinstance(channel, Gaussian | Scaled)
        memory = channel.transition(gains)
    return Link.with_gains(world, gains, memory, tolerance)
