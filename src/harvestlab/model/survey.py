"""Finds out, from a reward's values alone, where its jumps lie and how they move with the gain.

A table of the reward has a row for each of many gains. Between two rows a jump is in its true
place only if it does not move from row to row. A threshold on the energy stays put along the
energy, and one on the SNR along gain x energy, so the survey tries both axes.
"""

import functools
from typing import NamedTuple

import numpy as np

from harvestlab.errors import InputError
from harvestlab.model.knots import Polylines, polylines
from harvestlab.model.rewards import Reward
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
    gains, energies = gain_grid(SURVEYED_GAINS)[:, None], np.sqrt(0.99) * energy_grid(top, 256)
    values, floor = reward(gains, energies), negligible(reward, top)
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


def _fixed_jumps(gains: Floats, lines: Polylines) -> Floats | None:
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
    gains, found = gain_grid(SURVEYED_GAINS), []
    for axis in (Axis(reward, top), Axis(reward, top, is_snr=True)):
        lines = axis.traced(gains, ROUGH)
        jumps = _fixed_jumps(gains, lines)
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
    lower, higher = axis(gains[:-1, None], places), axis(gains[1:, None], places)
    return bool((higher >= lower - negligible(axis.reward, axis.top)).all())
