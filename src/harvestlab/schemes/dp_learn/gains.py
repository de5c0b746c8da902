"""What the DP-Learn schemes note of the gain, and the distribution that they make of it.

They take the gains to have memory only once that is beyond doubt. A hidden gain is known only to
lie among those that would have given the slot's reward. What that tells depends on what was spent,
so while they learn, they now and then spend more or less than their policy says.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.random import Generator

from harvestlab.compiled.jit import kernel, routine
from harvestlab.compiled.records import Matrix, Vector
from harvestlab.model.battery import safe_to_spend
from harvestlab.model.curves import earned
from harvestlab.model.distributions import DiscreteDistribution, from_cells, merged
from harvestlab.model.observation import Observation
from harvestlab.model.settings import Floats
from harvestlab.model.tabulating import ROUGH, Axis, rises_with_gain
from harvestlab.model.world import World
from harvestlab.optimum.link import Link
from harvestlab.schemes.base import Caveat, System
from harvestlab.schemes.hardware import Hardware, battery_of

# The distribution of a hidden gain, from the range of gains that each slot's reward allows.
#
# A packet that arrives says only that the gain was above some threshold, and one that is lost says
# that it was below. So the counts n_r are of ranges r, and the probabilities p of the gains
# maximise
#
#     sum_r n_r log(sum of p over r)  -  smoothing x |third differences of log p|^2 / 2.
#
# Without the second term this is Turnbull's estimate, which says nothing between two thresholds
# that were tried, and is noisy at those that were tried seldom. The term is zero for a lognormal
# gain. The smoothing is eased only as far as the counts plainly demand.

SMOOTHINGS = (3000.0, 10.0, 0.01)
PLAINLY_BETTER = 30  # in the log-likelihood; fitting noise gains a half for each gain that is tried
PULL = 1e-4  # towards a broad distribution about 1, which stays where the rewards say nothing
TURNBULL_STEPS = 300
NEGLIGIBLE = 1e-7  # a probability


class _Likelihood:
    """The likelihood of log p, given the ranges in which the gain lay, up to a constant.

    The total of p enters as one more range, counted negatively.
    """

    def __init__(self, ranges: Floats) -> None:
        (lowest, highest) = np.nonzero(ranges)
        cells = np.arange(len(ranges))
        is_inside = (lowest[:, None] <= cells) & (cells <= highest[:, None])
        self._masks = np.vstack([np.where(is_inside, 0.0, -np.inf), np.zeros(len(cells))])
        self._counts = np.append(ranges[lowest, highest], -ranges.sum())

    def logarithm(self, logs: Floats) -> float:
        return float(self._counts @ np.logaddexp.reduce(logs + self._masks, axis=1))

    def highest(self, logs: Floats) -> float:
        """Nearly the most that it can be, by Turnbull's iteration from that start."""
        is_inside = np.exp(self._masks[:-1])
        counts = self._counts[:-1]
        weights = np.exp(logs)
        for _ in range(TURNBULL_STEPS):
            weights = weights * ((counts / (is_inside @ weights)) @ is_inside)
        return float(counts @ np.log(is_inside @ weights / weights.sum()))

    def gradient(self, logs: Floats) -> Floats:
        gradient: Floats = self._counts @ scipy.special.softmax(logs + self._masks, axis=1)
        return gradient

    def hessian(self, logs: Floats) -> Floats:
        shares = scipy.special.softmax(logs + self._masks, axis=1)
        hessian: Floats = np.diag(self._counts @ shares) - (self._counts * shares.T) @ shares
        return hessian


def _fitted(likelihood: _Likelihood, smoothing: float, guess: Floats, start: Floats) -> Floats:
    """The log p that maximises the penalised likelihood."""
    differences = np.diff(np.eye(len(guess)), 3, axis=0)
    penalty = smoothing * differences.T @ differences + PULL * np.eye(len(guess))
    found = scipy.optimize.minimize(
        lambda logs: (logs - guess) @ penalty @ (logs - guess) / 2 - likelihood.logarithm(logs),
        start,
        jac=lambda logs: penalty @ (logs - guess) - likelihood.gradient(logs),
        hess=lambda logs: penalty - likelihood.hessian(logs),
        method="trust-exact",
        options={"gtol": 1e-2, "maxiter": 60, "initial_trust_radius": 10},
    )
    return np.asarray(found.x, dtype=float)


def hidden_distribution(gains: Floats, ranges: Floats) -> DiscreteDistribution:
    """Estimate a hidden gain's distribution on `gains`, which are evenly spaced in the logarithm.

    `ranges` counts the slots by the [lowest gain, highest] that they allow.
    """
    likelihood = _Likelihood(ranges)
    guess = -(np.log(gains) ** 2) / 4
    best = _fitted(likelihood, SMOOTHINGS[0], guess, guess)
    highest = likelihood.highest(guess)
    for smoothing in SMOOTHINGS[1:]:
        if likelihood.logarithm(best) >= highest - PLAINLY_BETTER:
            break
        best = _fitted(likelihood, smoothing, guess, best)
    weights = scipy.special.softmax(best)
    return merged(gains, np.where(weights > NEGLIGIBLE, weights, 0.0))


@dataclass
class Histogram:
    counts: Vector
    sums: Vector

    @classmethod
    def empty(cls, cells: int) -> "Histogram":
        return cls(np.zeros(cells), np.zeros(cells))


@kernel
def add(histogram: Histogram, cell: int, value: float) -> None:
    histogram.counts[cell] += 1
    histogram.sums[cell] += value


def groups_by_rank(counts: Floats, most: int | None) -> Floats:
    """Which group each cell is in, as [group, cell].

    Each cell that was met is a group, or there are at most so many of about equal chance.
    """
    middle = (np.cumsum(counts) - counts / 2) / counts.sum()
    group = np.arange(len(counts)) if most is None else (middle * most).astype(int)
    return np.asarray(np.unique(group[counts > 0])[:, None] == group, dtype=float)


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


def gain_parameters(gains: Histogram, notes: GainNotes) -> int:
    return gains.counts.size + gains.sums.size + notes.pairs.size + notes.ranges.size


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
