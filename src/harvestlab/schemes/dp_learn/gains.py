"""What the DP-Learn schemes note of the gain, and the distribution that they make of it.

They take the gains to have memory only once that is beyond doubt. A hidden gain is known only to
lie among those that would have given the slot's reward. What that tells depends on what was spent,
so while they learn, they now and then spend more or less than their policy says.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from harvestlab.compiled.jit import kernel, routine
from harvestlab.compiled.records import Matrix
from harvestlab.model.battery import safe_to_spend
from harvestlab.model.curves import earned
from harvestlab.model.distributions import from_cells
from harvestlab.model.observation import Observation
from harvestlab.model.settings import Floats
from harvestlab.model.tabulating import ROUGH, Axis, rises_with_gain
from harvestlab.model.world import World
from harvestlab.optimum.link import Link
from harvestlab.schemes.base import Caveat, System
from harvestlab.schemes.dp_learn.hidden_gain import hidden_distribution
from harvestlab.schemes.dp_learn.histogram import Histogram, add, groups_by_rank
from harvestlab.schemes.hardware import Hardware, battery_of

GAIN_CELLS, CELLS_IN_E, CELL_OF_ONE = 64, 6, 46  # from 5e-4 to 20
EDGES = np.exp((np.arange(GAIN_CELLS) - CELL_OF_ONE) / CELLS_IN_E)  # the lowest gain of each
CERTAIN = 5  # standard errors of a correlation
EXPLORING_SLOTS, EXPLORED_CELLS = 500, 4  # the t-th sending explores with probability 500 / t
PRIOR = 0.1  # independent draws added to each row of pairs


@dataclass
class GainNotes:
    hardware: Hardware
    pairs: Matrix  # counts by [this gain, the next], in cells twice as wide
    ranges: Matrix  # if the gain is hidden: counts by [its lowest possible cell, its highest]

    @classmethod
    def empty(cls, system: System) -> "GainNotes":
        hardware = Hardware.of(system, not system.gain_known)
        hidden = not system.gain_known
        return cls(hardware, np.zeros((GAIN_CELLS // 2,) * 2), np.zeros((GAIN_CELLS * hidden,) * 2))


@kernel
def _cell(gain: float) -> int:
    return min(max(int(CELLS_IN_E * math.log(gain + 1e-300) + CELL_OF_ONE), 0), GAIN_CELLS - 1)


@routine
def _note_range(notes: GainNotes, spent: float, reward: float) -> None:
    """The gains among `EDGES` that give this reward; if none does, the nearest below."""
    lowest = 0
    highest = 0
    slack = 2 * ROUGH * abs(reward)
    for cell in range(GAIN_CELLS):
        at_edge = earned(notes.hardware.reward, EDGES[cell], spent, notes.hardware.wake_cost)
        lowest = cell + 1 if at_edge < reward - slack else lowest
        highest = cell if at_edge <= reward + slack else highest
    notes.ranges[min(lowest, highest), highest] += 1


@kernel
def explored(
    gains: Histogram, notes: GainNotes, rng: Generator, spent: float, level: float
) -> float:
    """The spending or, in ever fewer slots, one that aims at a neighbouring gain among `EDGES`.

    The logarithm reveals a hidden gain whatever is spent, so it needs no exploring.
    """
    hardware = notes.hardware
    if not len(notes.ranges) or hardware.reward.is_log or spent <= hardware.wake_cost:
        return spent
    # A hidden gain is shown as 1, and a slot that allows every gain tells nothing.
    telling_slots = gains.counts[CELL_OF_ONE] - notes.ranges[0, GAIN_CELLS - 1]
    if rng.random() * telling_slots > EXPLORING_SLOTS:
        return spent
    cells = round(EXPLORED_CELLS * rng.standard_normal())
    other = hardware.wake_cost + (spent - hardware.wake_cost) * math.exp(cells / CELLS_IN_E)
    return other if other <= safe_to_spend(level, battery_of(hardware)) else spent


@kernel
def note_gain(
    gains: Histogram,
    notes: GainNotes,
    obs: Observation,
    spent: float,
    reward: float,
    after: Observation,
) -> None:
    cell = _cell(obs.gain)
    add(gains, cell, obs.gain)
    notes.pairs[cell // 2, _cell(after.gain) // 2] += 1
    if len(notes.ranges):
        _note_range(notes, spent, reward)


def hidden_gain_caveats(world: World) -> list[Caveat]:
    if world.gain_known or rises_with_gain(Axis(world.reward, world.top)):
        return []
    text = (
        "it infers a hidden gain from rewards that it takes to rise with the gain, but this reward "
        "can fall with it"
    )
    return [Caveat(text, "misreads the hidden gain")]


def has_memory(pairs: Floats) -> bool:
    """Whether successive gains depend on each other, by the correlation of their ranks."""
    counts = pairs.sum(axis=1)
    total = pairs.sum()
    ranks = (np.cumsum(counts) - counts / 2) / total - 0.5
    return bool(ranks @ pairs @ ranks * math.sqrt(total) > CERTAIN * max(counts @ ranks**2, 1e-9))


def learnt_link(world: World, gains: Histogram, notes: GainNotes, most: int | None = None) -> Link:
    """The link as it has been learnt so far, with `most` gains at most."""
    if not world.gain_known:
        return Link.with_gains(world, hidden_distribution(EDGES, notes.ranges), None, ROUGH)
    counts = gains.counts
    sums = gains.sums
    if not has_memory(notes.pairs):
        member = groups_by_rank(counts, most)
        return Link.with_gains(world, from_cells(member @ counts, member @ sums), None, ROUGH)
    counts, sums = (cells.reshape(-1, 2).sum(axis=1) for cells in (counts, sums))
    member = groups_by_rank(counts, most)
    distribution = from_cells(member @ counts, member @ sums)
    following = member @ notes.pairs @ member.T + PRIOR * distribution.weights
    return Link.with_gains(
        world, distribution, following / following.sum(axis=1, keepdims=True), ROUGH
    )
