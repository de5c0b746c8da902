"""Intervals and tests. All are Student's, two-sided, at 95%.

Across seeds. Seeds are independent, so the variance of their mean is s^2 / n. One seed gives no
interval. Nor do identical seeds: nothing in such a run is random, so there is nothing to test.

Across time blocks and seeds. Every seed of a trace meets the same weather, so seeds alone say
nothing of it. The scored slots are cut into blocks that are nearly independent (see `blocks`). In a
table [seed, block], with mean squares from a two-way analysis of variance, the grand mean has the
variance (MS_block + MS_seed - MS_rest) / (seeds x blocks). The sum is kept from falling below
either of its first two terms, and its degrees of freedom are Satterthwaite's.

Several tests. Holm's step-down method keeps the chance of any false "significant" below 5%.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from harvestlab.model.settings import Floats

LEVEL = 0.05
ROUNDING = 1e-10  # samples that differ by less are identical


class Estimate(NamedTuple):
    """What cannot be had is NaN."""

    mean: float
    low: float = math.nan
    high: float = math.nan
    p: float = math.nan  # for a true mean of zero


def _student(mean: float, variance: float, freedom: float) -> Estimate:
    error = math.sqrt(variance)
    half = float(special.stdtrit(freedom, 1 - LEVEL / 2)) * error
    p = 2 * float(special.stdtr(freedom, -abs(mean) / error))
    return Estimate(mean, mean - half, mean + half, p)


def across_seeds(samples: Floats) -> Estimate:
    mean, n = float(np.mean(samples)), len(samples)
    if not np.ptp(samples) > ROUNDING:
        return Estimate(mean)
    return _student(mean, float(np.var(samples, ddof=1)) / n, n - 1)


def across_blocks(table: Floats) -> Estimate:
    """table[seed, block]"""
    (seeds, blocks), mean = table.shape, float(np.mean(table))
    by_seed, by_block = table.mean(axis=1), table.mean(axis=0)
    if seeds == 1 or not np.ptp(by_seed) > ROUNDING:
        return across_seeds(by_block)
    rest_freedom = (seeds - 1) * (blocks - 1)
    of_blocks = seeds * float(np.var(by_block, ddof=1))
    of_seeds = blocks * float(np.var(by_seed, ddof=1))
    rest = float(np.sum((table - by_seed[:, None] - by_block + mean) ** 2)) / rest_freedom
    rest = min(rest, of_blocks, of_seeds)
    total = of_blocks + of_seeds - rest
    spread = of_blocks**2 / (blocks - 1) + of_seeds**2 / (seeds - 1) + rest**2 / rest_freedom
    return _student(mean, total / table.size, total**2 / spread)


def holm(p_values: Sequence[float], family: int = 0) -> list[float]:
    """Adjusted p-values. NaN, a test that cannot be made, stays NaN.

    If these were picked from a larger `family` of tests, the rest are taken to have p = 1.
    """
    p = np.array(p_values, dtype=float)
    order = np.argsort(p)[: np.isfinite(p).sum()]
    count = max(family, len(p)) - np.isnan(p).sum()
    p[order] = np.minimum(np.maximum.accumulate((count - np.arange(len(order))) * p[order]), 1)
    return list(map(float, p))


def far_above(samples: Floats) -> NDArray[np.bool_]:
    """Which samples are over four deviations above the median, by one that they cannot inflate."""
    excess = samples - np.median(samples)
    return np.asarray(excess > 4 * 1.4826 * np.median(np.abs(excess)) + ROUNDING)
