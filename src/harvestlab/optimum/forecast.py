"""What a noisy forecast max(E + Z, 0) says of the arrival E, as a finite model.

Forecasts are cut into cells. Knowing only the cell would be a noise of its own, and a first-order
error. So each cell stands for one exact forecast within it, the one whose posterior has the cell's
own mean arrival. That keeps the mean exact and leaves an error of second order in the cell's width.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from harvestlab.model.discrete import DiscreteDistribution, from_cells
from harvestlab.model.settings import Floats


class Forecasts(NamedTuple):
    signals: Floats  # increasing
    probabilities: Floats
    posteriors: list[DiscreteDistribution]  # the distribution of min(E, capacity) given each signal


def _edges(distribution: DiscreteDistribution, noise: float, count: int) -> Floats:
    """The edges of the forecast's cells.

    Zero is a cell of its own, and cells are narrower where arrivals are likelier.
    """
    even = np.linspace(0, distribution.values[-1] + 3 * noise, 16 * count)
    below = special.ndtr((even[:, None] - distribution.values) / noise) @ distribution.weights
    progress = below - below[0] + even / even[-1]
    return np.interp(np.linspace(0, progress[-1], count, endpoint=False), progress, even)


def _posteriors(distribution: DiscreteDistribution, noise: float, signals: Floats) -> Floats:
    """The probability [signal, amount] of each arrival, given each noisy forecast."""
    distance = (signals[:, None] - distribution.values) / noise
    return special.softmax(np.log(distribution.weights) - distance**2 / 2, axis=1)


def _with_mean(
    distribution: DiscreteDistribution, noise: float, means: Floats, signals: Floats, edges: Floats
) -> Floats:
    """Moves each signal within its cell, by bisection, until its posterior has the wanted mean."""
    low, high, signals = edges[0].copy(), edges[1].copy(), signals.copy()
    unmet = np.arange(len(signals))
    for _ in range(50):
        excess = (
            _posteriors(distribution, noise, signals[unmet]) @ distribution.values - means[unmet]
        )
        too_high, too_low = (
            unmet[excess > 1e-7 * distribution.mean],
            unmet[excess < -1e-7 * distribution.mean],
        )
        high[too_high], low[too_low] = signals[too_high], signals[too_low]
        unmet = np.union1d(too_high, too_low)
        if not len(unmet):
            break
        signals[unmet] = (low[unmet] + high[unmet]) / 2
    return signals


def _coarse(values: Floats, weights: Floats, count: int) -> DiscreteDistribution:
    """A distribution on at most count + 1 points with the same mean. The largest stays apart."""
    values, weights = values[weights > 1e-12], weights[weights > 1e-12]
    cell = np.searchsorted(np.linspace(values[0], values[-1], count + 1)[1:], values, "right")
    mass, moment = (np.bincount(cell, w).astype(float) for w in (weights, weights * values))
    return from_cells(mass, moment)


def forecasts(
    distribution: DiscreteDistribution, noise: float, capacity: float, count: int
) -> Forecasts:
    """The noisy forecast in `count` cells, with what each says of the arrival.

    `distribution` should have far more points than that.
    """
    noise = max(noise, 1e-9 * distribution.mean)
    edges = np.append(_edges(distribution, noise, count), distribution.values[-1] + 10 * noise)
    scores = (edges[:, None] - distribution.values) / noise
    at_zero = special.ndtr(scores[0]) * distribution.weights
    joint = np.diff(special.ndtr(scores), axis=0) * distribution.weights  # [cell, amount]
    noise_sum = (
        -np.diff(np.exp(-(scores**2) / 2), axis=0)
        @ distribution.weights
        * noise
        / np.sqrt(2 * np.pi)
    )

    met = joint.sum(axis=1) > 1e-9
    probabilities, bounds = joint[met].sum(axis=1), np.array([edges[:-1][met], edges[1:][met]])
    means = joint[met] @ distribution.values / probabilities
    signals = _with_mean(distribution, noise, means, means + noise_sum[met] / probabilities, bounds)
    rows = list(_posteriors(distribution, noise, signals))
    if at_zero.sum() > 1e-9:
        signals, probabilities = np.append(0, signals), np.append(at_zero.sum(), probabilities)
        rows.insert(0, at_zero / at_zero.sum())
    stored = np.minimum(distribution.values, capacity)
    return Forecasts(
        signals, probabilities / probabilities.sum(), [_coarse(stored, row, count) for row in rows]
    )
