"""Makes `Curves` from a reward, knowing nothing of it but its values."""

import functools
from dataclasses import replace

import numpy as np

from harvestlab.errors import InputError
from harvestlab.model.atoms import Atoms
from harvestlab.model.curves import Curves
from harvestlab.model.knots import Indices, Polylines, jumps_of, polylines
from harvestlab.model.rewards import Reward, Shannon
from harvestlab.model.settings import Floats

FINE, ROUGH = 1e-5, 2e-4  # relative errors: for values, and for decisions, where it counts squared
TOP_GAIN = 1e4
FEWEST_ROWS, MOST_ROWS, MOST_KNOTS = 129, 4096, 200_000
FEW_JUMPS, FEW_GAINS = 64, 128


def _energies(top: float, count: int) -> Floats:
    return np.append(0, np.geomspace(1e-7 * top, top, count))


def _gains(count: int) -> Floats:
    """From 1/TOP_GAIN to TOP_GAIN, closest near 1, and with 1 among them."""
    half = np.sinh(np.linspace(0, 2, count // 2 + 1)) / np.sinh(2)
    return TOP_GAIN ** np.union1d(-half, half)


def _floor(reward: Reward, top: float) -> float:
    """Errors in values far below this do not matter."""
    return 1e-3 * float(np.abs(reward(np.array([[1.0], [10.0]]), _energies(top, 32))).max())


@functools.lru_cache(maxsize=16)
def depends_on_snr(reward: Reward, top: float) -> bool:
    gains, energies = _gains(FEWEST_ROWS)[:, None], np.sqrt(0.99) * _energies(top, 256)
    values = reward(gains, energies)
    try:
        return np.allclose(reward(1.0, gains * energies), values, 1e-9, 1e-9 * _floor(reward, top))
    except InputError:  # it need not be defined for more energy than can be spent
        return False


def _lines(reward: Reward, top: float, gains: Floats, tolerance: float) -> Polylines:
    start, floor = _energies(top, 48), _floor(reward, top)
    return polylines(lambda row, e: reward(gains[row], e), len(gains), start, tolerance, floor)


@functools.lru_cache(maxsize=16)
def _survey(reward: Reward, top: float) -> tuple[Floats | None, float]:
    """The energies on both sides of its jumps, unless they move with the gain; knots in a row."""
    lines = _lines(reward, top, _gains(FEWEST_ROWS), ROUGH)
    after = lines.jumps()
    edges = np.unique(lines.knots[[after - 1, after]])
    most_in_a_row = np.bincount(lines.rows[after], minlength=1).max()
    are_fixed = len(edges) <= 2 * max(most_in_a_row, min(FEW_JUMPS, len(after) // 2))
    return edges if are_fixed else None, len(lines.knots) / FEWEST_ROWS


def fixed_jumps(reward: Reward, top: float) -> Floats:
    edges = None if depends_on_snr(reward, top) else _survey(reward, top)[0]
    return np.zeros(0) if edges is None else edges


def total_at(reward: Reward, top: float, gains: Floats) -> Floats:
    """A function of the gain that jumps wherever the worth of a full battery or a mode does."""
    energies = np.append(fixed_jumps(reward, top)[: 2 * FEW_JUMPS], top)
    total: Floats = reward(gains[:, None], energies).sum(axis=1)
    return total


@functools.lru_cache(maxsize=16)
def for_any_gain(reward: Reward, top: float, tolerance: float) -> Curves:
    """For energies up to `top`."""
    if depends_on_snr(reward, top):
        start = np.append(0, np.geomspace(1e-9 * top, TOP_GAIN * top, 256))
        line = polylines(lambda _, snr: reward(1.0, snr), 1, start, tolerance, _floor(reward, top))
        return replace(Curves.of(np.ones(1), line, by_snr=True), is_log=type(reward) is Shannon)
    fixed, knots_in_a_row = _survey(reward, top)
    count = FEWEST_ROWS
    if fixed is None:  # a threshold is aimed at from the row below, so rows must be close
        count = int(np.clip(MOST_KNOTS / knots_in_a_row, FEWEST_ROWS, MOST_ROWS))
    edges = jumps_of(functools.partial(total_at, reward, top), _gains(FEWEST_ROWS))
    gains = np.union1d(np.append(_gains(count), 1e-12), edges[:, :FEW_GAINS])
    return Curves.of(gains, _lines(reward, top, gains, max(tolerance, ROUGH)))


def for_gains(reward: Reward, top: float, gains: Floats, tolerance: float) -> Curves:
    """With a row for each of these."""
    if depends_on_snr(reward, top) and gains[-1] <= TOP_GAIN:
        return for_any_gain(reward, top, tolerance)
    return Curves.of(gains, _lines(reward, top, gains, tolerance))


def _mean_over_density(reward: Reward, gains: Atoms, energies: Floats) -> Floats:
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


def averaged(reward: Reward, top: float, gains: Atoms, tolerance: float) -> Curves:
    """One row: the mean reward of a node that does not know the gain."""
    if len(gains.values) <= FEW_GAINS:
        start, floor = _energies(top, 256), _floor(reward, top)

        def mean(rows: Indices, energies: Floats) -> Floats:
            return gains.weights @ reward(gains.values[:, None], energies)

        return Curves.of(np.ones(1), polylines(mean, 1, start, tolerance, floor))
    knots = np.union1d(_energies(top, round(10 / np.sqrt(tolerance))), fixed_jumps(reward, top))
    parts = np.array_split(knots, 1 + len(knots) * len(gains.values) // 10**5)
    values = np.concatenate([_mean_over_density(reward, gains, part) for part in parts])
    return Curves.of(np.ones(1), Polylines(np.zeros(len(knots), int), knots, values))
