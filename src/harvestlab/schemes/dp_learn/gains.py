"""What the DP-Learn schemes note of the gain, and the law that they make of it.

They take the gains to have memory only once that is beyond doubt. A hidden gain is known only to
lie among those that would have given the slot's reward.
"""

import math
from dataclasses import dataclass

import numpy as np

from harvestlab.compiled.jit import kernel, routine
from harvestlab.compiled.records import Matrix
from harvestlab.model.atoms import Atoms, from_cells, merged
from harvestlab.model.curves import earned
from harvestlab.model.observation import ClockObservation, Observation
from harvestlab.model.settings import Floats
from harvestlab.model.tabulating import ROUGH
from harvestlab.model.world import World
from harvestlab.optimum.link import Link
from harvestlab.schemes.base import System
from harvestlab.schemes.dp_learn.histogram import Histogram, add, groups_by_rank
from harvestlab.schemes.hardware import Hardware

GAIN_CELLS, CELLS_IN_E, CELL_OF_ONE = 64, 6, 46  # from 5e-4 to 20
EDGES = np.exp((np.arange(GAIN_CELLS) - CELL_OF_ONE) / CELLS_IN_E)  # the lowest gain of each
CERTAIN = 5  # standard errors of a correlation
PRIOR = 0.1  # independent draws added to each row of pairs


@dataclass
class GainNotes:
    hardware: Hardware
    pairs: Matrix  # counts by [this gain, the next], in cells twice as wide
    ranges: Matrix  # if the gain is hidden: counts by [its lowest possible cell, its highest]

    @classmethod
    def empty(cls, system: System) -> "GainNotes":
        hardware, hidden = Hardware.of(system, not system.gain_known), not system.gain_known
        return cls(hardware, np.zeros((GAIN_CELLS // 2,) * 2), np.zeros((GAIN_CELLS * hidden,) * 2))


@kernel
def _cell(gain: float) -> int:
    return min(max(int(CELLS_IN_E * math.log(gain + 1e-300) + CELL_OF_ONE), 0), GAIN_CELLS - 1)


@routine
def _note_range(notes: GainNotes, spent: float, reward: float) -> None:
    lowest, highest, slack = 0, 0, 2 * ROUGH * abs(reward)
    for cell in range(1, GAIN_CELLS):
        at_edge = earned(notes.hardware.reward, EDGES[cell], spent, notes.hardware.wake_cost)
        lowest = cell if at_edge < reward - slack else lowest
        highest = cell if at_edge <= reward + slack else highest
    notes.ranges[lowest, highest] += 1


@kernel
def note_gain(
    gains: Histogram,
    notes: GainNotes,
    obs: Observation | ClockObservation,
    spent: float,
    reward: float,
    after: Observation | ClockObservation,
) -> None:
    cell = _cell(obs.gain)
    add(gains, cell, obs.gain)
    notes.pairs[cell // 2, _cell(after.gain) // 2] += 1
    if len(notes.ranges):
        _note_range(notes, spent, reward)


def hidden_law(ranges: Floats) -> Atoms:
    """Turnbull's estimate. Each cell stands at its lowest gain, which a threshold can rely on."""
    lowest, highest = np.nonzero(ranges)
    cells = np.arange(GAIN_CELLS)
    within = (lowest[:, None] <= cells) & (cells <= highest[:, None])
    weights = guess = np.exp(-(np.log(EDGES) ** 2) / 4)  # stays where the rewards say nothing
    for _ in range(100):
        weights = weights * ((ranges[lowest, highest] / (within @ weights)) @ within)
        weights += PRIOR * guess / guess.sum()
    return merged(EDGES, weights)


def has_memory(pairs: Floats) -> bool:
    """By the correlation of ranks."""
    counts, total = pairs.sum(axis=1), pairs.sum()
    ranks = (np.cumsum(counts) - counts / 2) / total - 0.5
    return bool(ranks @ pairs @ ranks * math.sqrt(total) > CERTAIN * max(counts @ ranks**2, 1e-9))


def learnt_link(world: World, gains: Histogram, notes: GainNotes, most: int | None = None) -> Link:
    """With at `most` so many gains."""
    if not world.gain_known:
        return Link.with_law(world, hidden_law(notes.ranges), None, ROUGH)
    counts, sums = gains.counts, gains.sums
    if not has_memory(notes.pairs):
        member = groups_by_rank(counts, most)
        return Link.with_law(world, from_cells(member @ counts, member @ sums), None, ROUGH)
    counts, sums = (cells.reshape(-1, 2).sum(axis=1) for cells in (counts, sums))
    member = groups_by_rank(counts, most)
    law = from_cells(member @ counts, member @ sums)
    following = member @ notes.pairs @ member.T + PRIOR * law.weights
    return Link.with_law(world, law, following / following.sum(axis=1, keepdims=True), ROUGH)
