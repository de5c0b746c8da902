"""Makes `Curves` from a reward's values alone, after a survey of where its jumps lie.

A table of the reward has a row for each of many gains. Between two rows a jump is in its true
place only if it does not move from row to row. A threshold on the energy stays put along the
energy, and one on the SNR along gain x energy, so the survey tries both axes.
"""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from harvestlab.errors import InputError
from harvestlab.model.curves import Curves
from harvestlab.model.distributions import DiscreteDistribution
from harvestlab.model.knots import Indices, Polylines, jumps_of, polylines
from harvestlab.model.rewards import Reward, is_shannon
from harvestlab.model.settings import Floats

FINE, ROUGH = 1e-5, 2e-4  # relative errors: for values, and for decisions, where it counts squared
TOP_GAIN, LIKELY_GAIN = 1e4, 30  # the highest in a table, and the highest that is often met
SURVEYED_GAINS = 129
PROBES = 16_000  # energies, 0.1% apart, at which a row is checked for features that were missed
LANDMARKS = 200
SAME_PLACE = 1e-9  # relative


def energy_grid(top: float, count: int) -> Floats:
    """Zero, and then `count` energies up to `top`, evenly spaced in the logarithm."""
    return np.append(0, np.geomspace(1e-7 * top, top, count))


def gain_grid(count: int) -> Floats:
    """So many gains from 1/TOP_GAIN to TOP_GAIN, closest near 1, and with 1 among them."""
    half = np.sinh(np.linspace(0, 2, count // 2 + 1)) / np.sinh(2)
    return TOP_GAIN ** np.union1d(-half, half)


def negligible(reward: Reward, top: float) -> float:
    """A size of reward far below which errors do not matter."""
    return 1e-3 * float(np.abs(reward(np.array([[1.0], [10.0]]), energy_grid(top, 32))).max())


@functools.lru_cache(maxsize=16)
def depends_on_snr(reward: Reward, top: float) -> bool:
    """Whether the reward is a function of gain x energy alone."""
    gains = gain_grid(SURVEYED_GAINS)[:, None]
    energies = np.sqrt(0.99) * energy_grid(top, 256)
    values = reward(gains, energies)
    floor = negligible(reward, top)
    try:
        return np.allclose(reward(1.0, gains * energies), values, 1e-9, 1e-9 * floor)
    except InputError:  # it need not be defined for more energy than can be spent
        return False


class Axis(NamedTuple):
    """A reward along the energy, or along the SNR, for energies up to `top`."""

    reward: Reward
    top: float
    is_snr: bool = False

    def __call__(self, gains: Floats, places: Floats) -> Floats:
        """An SNR beyond the reach of a gain is reached by raising the gain instead."""
        if not self.is_snr:
            return self.reward(gains, places)
        gains = np.maximum(gains, places / self.top)
        return self.reward(gains, np.minimum(places / gains, self.top))

    def places(self, gains: Floats, count: int) -> Floats:
        """A grid [row, place] on this axis for each gain.

        It covers all that the next gain reaches.
        """
        energies = energy_grid(self.top, count)
        if not self.is_snr:
            return np.tile(energies, (len(gains), 1))
        places = np.outer(gains, energies)
        places[:-1, -1] = gains[1:] * self.top
        return places

    def traced(self, gains: Floats, tolerance: float) -> Polylines:
        """A polyline for each gain."""
        return polylines(
            lambda rows, places: self(gains[rows], places),
            self.places(gains, 48),
            tolerance,
            negligible(self.reward, self.top),
            self.places(gains, PROBES),
        )


class Survey(NamedTuple):
    axis: Axis  # along which the jumps stay put; the energy if there is no such axis
    fixed_jumps: Floats | None  # the places on both sides of each; None if they move
    knots_in_a_row: float
    landmarks: Floats  # some of the knots, which crowd wherever the reward bends


def _unmoving_jumps(gains: Floats, lines: Polylines) -> Floats | None:
    """The places on both sides of the jumps, unless some jump lies in one row only."""
    after = lines.jumps()
    if not len(after):
        return np.zeros(0)
    after = after[np.argsort(lines.knots[after])]
    places = lines.knots[after]
    starts = np.flatnonzero(np.diff(places, prepend=0) > SAME_PLACE * places)
    is_alone = np.diff(starts, append=len(places)) == 1
    if (is_alone & (gains[lines.rows[after[starts]]] <= LIKELY_GAIN)).any():
        return None
    sides = np.minimum.reduceat(lines.knots[after - 1], starts), np.maximum.reduceat(places, starts)
    return np.column_stack(sides).ravel()


def _change_between_rows(axis: Axis, gains: Floats, lines: Polylines) -> float:
    """How much the values at a row's knots differ in the next row, on average."""
    is_likely = np.abs(np.log(gains[lines.rows])) <= np.log(LIKELY_GAIN)
    rows, knots, values = lines.only(is_likely)
    return float(np.abs(axis(gains[rows + 1], knots) - values).mean())


@functools.lru_cache(maxsize=16)
def survey(reward: Reward, top: float) -> Survey:
    """Choose the axis, energy or SNR, over which to tabulate a reward.

    If both keep the jumps in place, it takes the one whose rows differ less.
    """
    gains = gain_grid(SURVEYED_GAINS)
    found = []
    for axis in (Axis(reward, top), Axis(reward, top, is_snr=True)):
        lines = axis.traced(gains, ROUGH)
        jumps = _unmoving_jumps(gains, lines)
        change = np.inf if jumps is None else _change_between_rows(axis, gains, lines)
        landmarks = np.quantile(lines.knots, np.linspace(0, 1, LANDMARKS))
        found.append((change, Survey(axis, jumps, len(lines.knots) / len(gains), landmarks)))
        if not change:
            break
    return min(found, key=lambda pair: pair[0])[1]


def rises_with_gain(axis: Axis) -> bool:
    """Whether, at one place on the axis, a higher gain never earns less."""
    gains = gain_grid(SURVEYED_GAINS)
    gains = gains[np.abs(np.log(gains)) <= np.log(LIKELY_GAIN)]
    places = axis.places(gains, 500)[:-1, :-1]
    lower = axis(gains[:-1, None], places)
    higher = axis(gains[1:, None], places)
    return bool((higher >= lower - negligible(axis.reward, axis.top)).all())


ROWS, ROWS_FOR_MOVING_JUMPS, MOST_KNOTS = 513, 4096, 200_000  # at most
FEW_JUMPS = 64
FEW_GAINS = 128
ROW_PROBES = 500  # energies, 3% apart


def _fixed_jumps(reward: Reward, top: float) -> tuple[Axis, Floats]:
    """The axis along which jumps stay put, and their places, if the table has several rows."""
    if depends_on_snr(reward, top):
        return Axis(reward, top), np.zeros(0)
    axis, jumps, *_ = survey(reward, top)
    return axis, np.zeros(0) if jumps is None else jumps


def total_at(reward: Reward, top: float, gains: Floats) -> Floats:
    """A function of the gain that jumps wherever the worth of a full battery or a mode does."""
    axis, jumps = _fixed_jumps(reward, top)
    total: Floats = axis(gains[:, None], jumps[: 2 * FEW_JUMPS]).sum(axis=1) + reward(gains, top)
    return total


def _one_line(reward: Reward, top: float, tolerance: float) -> Curves:
    """The table of a reward that depends on the SNR alone, which is a single line."""
    start, probes = (
        np.append(0, np.geomspace(1e-9 * top, TOP_GAIN * top, count))[None]
        for count in (256, 2 * PROBES)
    )
    floor = negligible(reward, top)
    line = polylines(lambda _, snr: reward(1.0, snr), start, tolerance, floor, probes)
    return replace(Curves.of(np.ones(1), line, by_snr=True), is_log=is_shannon(reward))


@functools.lru_cache(maxsize=16)
def for_any_gain(reward: Reward, top: float, tolerance: float) -> Curves:
    """A reward's table for all gains, and energies up to `top`.

    A row holds from its own gain up to the next row's.
    """
    if depends_on_snr(reward, top):
        return _one_line(reward, top, tolerance)
    axis, jumps, knots_in_a_row, landmarks = survey(reward, top)
    most = ROWS_FOR_MOVING_JUMPS if jumps is None else ROWS
    count = int(np.clip(MOST_KNOTS / knots_in_a_row, SURVEYED_GAINS, most))
    edges = jumps_of(functools.partial(total_at, reward, top), gain_grid(SURVEYED_GAINS))
    gains = np.union1d(np.append(gain_grid(count), 1e-12), edges[:, :FEW_GAINS])
    start = axis.places(gains, 48)
    probes = axis.places(gains, ROW_PROBES)
    if jumps is not None:
        known = np.minimum(np.append(jumps, landmarks), probes[:, -1:])
        probes = np.sort(np.hstack([probes, known]))

    def assured(rows: Indices, places: Floats) -> Floats:
        """Where jumps move, a row promises only what the gains at both of its ends give."""
        own = axis(gains[rows], places)
        if jumps is not None:
            return own
        return np.minimum(own, axis(gains.take(rows + 1, mode="clip"), places))

    lines = polylines(assured, start, max(tolerance, ROUGH), negligible(reward, top), probes)
    return Curves.of(gains, lines, by_snr=axis.is_snr)


def for_gains(reward: Reward, top: float, gains: Floats, tolerance: float) -> Curves:
    """A reward's table with a row for each of these gains."""
    if depends_on_snr(reward, top) and gains[-1] <= TOP_GAIN:
        return for_any_gain(reward, top, tolerance)
    return Curves.of(gains, Axis(reward, top).traced(gains, tolerance))


def _mean_over_density(reward: Reward, gains: DiscreteDistribution, energies: Floats) -> Floats:
    """The gains stand for a density, so a jump between two of them is put in its true place."""
    values = reward(gains.values[:, None], energies)
    steps = np.diff(values, axis=0)
    beside = np.pad(np.abs(steps), ((1, 1), (0, 0)), "edge")
    cell, column = np.nonzero(beside[1:-1] > 4 * (beside[:-2] + beside[2:]) + 1e-12)
    low = gains.values[cell]
    width = np.diff(gains.values)[cell]
    share = np.full(len(cell), 0.5)
    for halving in range(2, 10) if len(cell) else ():
        risen = reward(low + share * width, energies[column]) - values[cell, column]
        share += np.where(risen / steps[cell, column] > 0.5, -1, 1) / 2**halving
    moved = (gains.weights[cell] * (1 - share) - gains.weights[cell + 1] * share) / 2
    correction = np.bincount(column, steps[cell, column] * moved, len(energies))
    return gains.weights @ values + correction


def averaged(reward: Reward, top: float, gains: DiscreteDistribution, tolerance: float) -> Curves:
    """A table with one row: the mean reward of a node that does not know the gain."""
    if len(gains.values) <= FEW_GAINS:
        start = energy_grid(top, 256)[None]
        probes = energy_grid(top, PROBES)[None]

        def mean(rows: Indices, energies: Floats) -> Floats:
            return gains.weights @ reward(gains.values[:, None], energies)

        line = polylines(mean, start, tolerance, negligible(reward, top), probes)
        return Curves.of(np.ones(1), line)
    axis, jumps = _fixed_jumps(reward, top)
    knots = energy_grid(top, round(10 / np.sqrt(tolerance)))
    knots = knots if axis.is_snr else np.union1d(knots, jumps)
    parts = np.array_split(knots, 1 + len(knots) * len(gains.values) // 10**5)
    values = np.concatenate([_mean_over_density(reward, gains, part) for part in parts])
    line = Polylines(np.zeros(len(knots), int), knots, values)
    return Curves.of(np.ones(1), line.simplified(tolerance, 0.1 * np.abs(values).max()))
