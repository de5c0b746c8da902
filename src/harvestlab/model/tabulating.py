"""Makes `Curves` from a reward, knowing nothing of it but its values."""

import functools
from dataclasses import replace

import numpy as np

from harvestlab.model.curves import Curves
from harvestlab.model.discrete import DiscreteDistribution
from harvestlab.model.knots import Indices, Polylines, jumps_of, polylines
from harvestlab.model.rewards import Reward, is_shannon
from harvestlab.model.settings import Floats
from harvestlab.model.survey import (
    PROBES,
    ROUGH,
    SURVEYED_GAINS,
    TOP_GAIN,
    Axis,
    depends_on_snr,
    energy_grid,
    gain_grid,
    negligible,
    survey,
)

ROWS, ROWS_FOR_MOVING_JUMPS, MOST_KNOTS = 513, 4096, 200_000  # at most
FEW_JUMPS, FEW_GAINS = 64, 128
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
    start, probes = axis.places(gains, 48), axis.places(gains, ROW_PROBES)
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
    low, width, share = gains.values[cell], np.diff(gains.values)[cell], np.full(len(cell), 0.5)
    for halving in range(2, 10) if len(cell) else ():
        risen = reward(low + share * width, energies[column]) - values[cell, column]
        share += np.where(risen / steps[cell, column] > 0.5, -1, 1) / 2**halving
    moved = (gains.weights[cell] * (1 - share) - gains.weights[cell + 1] * share) / 2
    correction = np.bincount(column, steps[cell, column] * moved, len(energies))
    return gains.weights @ values + correction


def averaged(reward: Reward, top: float, gains: DiscreteDistribution, tolerance: float) -> Curves:
    """A table with one row: the mean reward of a node that does not know the gain."""
    if len(gains.values) <= FEW_GAINS:
        start, probes = energy_grid(top, 256)[None], energy_grid(top, PROBES)[None]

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
