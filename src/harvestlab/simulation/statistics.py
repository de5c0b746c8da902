"""Intervals and tests. All are two-sided, at 95%.

Across seeds. Seeds are independent, so the variance of their mean is s^2 / n. Losses are skewed,
since a learner now and then fails, and Student's interval then ends too early on their long side.
Hall's cubic transformation of t (JRSS B 54, 1992) removes the skew to first order. Each end is the
farther of his and Student's, so a sample that hides its skew loses nothing. One seed gives no
interval. Nor do identical seeds: nothing in such a run is random, so there is nothing to test.

Across time blocks and seeds. Every seed of a trace meets the same weather, so seeds alone say
nothing of it. The scored slots are cut into blocks that are nearly independent (see `blocks`). In a
table [seed, block], with mean squares from a two-way analysis of variance, the grand mean has the
variance (MS_block + MS_seed - MS_rest) / (seeds x blocks). The sum is kept from falling below
either of its first two terms, and its degrees of freedom are Satterthwaite's. The
interval is Student's.

Several tests. Holm's step-down method keeps the chance of any false "significant" below 5%.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from harvestlab.model.settings import Floats

LEVEL = 0.05
SKEW_SEEDS = 5  # fewer tell nothing of their skew
ROUNDING = 1e-10  # samples that differ by less are identical


class Estimate(NamedTuple):
    """What cannot be had is NaN."""

    mean: float
    low: float = math.nan
    high: float = math.nan
    p: float = math.nan  # for a true mean of zero

    @property
    def margin(self) -> float:
        """The interval's longer side, so that "mean ± margin" holds all of it."""
        return max(self.high - self.mean, self.mean - self.low)


def _student(mean: float, variance: float, freedom: float) -> Estimate:
    error = math.sqrt(variance)
    half = float(special.stdtrit(freedom, 1 - LEVEL / 2)) * error
    p = 2 * float(special.stdtr(freedom, -abs(mean) / error))
    return Estimate(mean, mean - half, mean + half, p)


def _of_mean(samples: Floats) -> Estimate:
    mean = float(np.mean(samples))
    n = len(samples)
    if not np.ptp(samples) > ROUNDING:
        return Estimate(mean)
    return _student(mean, float(np.var(samples, ddof=1)) / n, n - 1)


def across_seeds(samples: Floats) -> Estimate:
    plain = _of_mean(samples)
    n = len(samples)
    if n < SKEW_SEEDS or math.isnan(plain.low):
        return plain
    spread = float(np.std(samples, ddof=1))
    error = spread / math.sqrt(n)
    cubes = float(np.sum(((samples - plain.mean) / spread) ** 3))
    skew = cubes * n / ((n - 1) * (n - 2)) / math.sqrt(n)  # of the mean

    def straightened(t: float) -> float:
        return t + skew * t**2 / 3 + skew**2 * t**3 / 27 + skew / 6

    def end(quantile: float) -> float:
        """Inverts `straightened`, in a form that holds at no skew too."""
        root = math.cbrt(1 + skew * (quantile - skew / 6))
        return plain.mean - error * 3 * (quantile - skew / 6) / (root**2 + root + 1)

    quantile = (plain.high - plain.mean) / error
    p = 2 * float(special.stdtr(n - 1, -abs(straightened(plain.mean / error))))
    low = min(plain.low, end(quantile))
    high = max(plain.high, end(-quantile))
    return Estimate(plain.mean, low, high, max(plain.p, p))


def across_blocks(table: Floats) -> Estimate:
    """table[seed, block]"""
    (seeds, blocks) = table.shape
    mean = float(np.mean(table))
    by_seed = table.mean(axis=1)
    by_block = table.mean(axis=0)
    if seeds == 1 or not np.ptp(by_seed) > ROUNDING:
        return _of_mean(by_block)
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


def median_of(samples: Floats) -> Estimate:
    """The median, between the two samples that hold the true one with a chance of 95% or more.

    That needs six samples, and nothing else: the count below the true median is binomial.
    """
    ordered = np.sort(samples)
    n = len(samples)
    median = float(np.median(samples))
    outside = int((special.bdtr(np.arange(n), n, 0.5) <= LEVEL / 2).sum())  # on each side, plus one
    if not outside or math.isnan(median):
        return Estimate(median)
    return Estimate(median, float(ordered[outside - 1]), float(ordered[-outside]))


def totals_until(values: Floats, edges: Floats) -> Floats:
    """The sum of each row of values[row, slot] up to each edge. An edge may cut a slot."""
    running = np.cumsum(np.insert(values, 0, 0, axis=1), axis=1)
    return np.array([np.interp(edges, np.arange(len(row)), row) for row in running])


def block_means(pieces: Floats, count: int) -> Floats:
    """The means [seed, block] of the means [seed, piece]."""
    width = pieces.shape[1] / count
    return np.diff(totals_until(pieces, width * np.arange(count + 1.0))) / width


def as_scale(reference: float) -> float:
    """The reference as a divisor. It is NaN unless a percentage of it means something."""
    return reference if reference > 0 else math.nan


# How many seeds a job needs for an interval of a given width.
#
# Only the width decides, never where the interval lies, so no verdict is fished for. A round adds
# at least a quarter, since looking after every seed would stop on a lucky small spread.

LEAST_GROWTH = 1.25
MOST_GROWTH = 2.0


def half_width(losses: Floats) -> float:
    """The longer side of the losses' interval: infinite for one seed, zero if all are equal."""
    return math.inf if len(losses) < 2 else float(np.nan_to_num(across_seeds(losses).margin))


def seeds_wanted(losses: Floats, precision: float, most: int) -> int:
    """The seeds that a precision needs: as many as there are, if that is enough or the most."""
    if len(losses) >= most or (ratio := half_width(losses) / precision) <= 1:
        return len(losses)
    growth = min(max(ratio * ratio, LEAST_GROWTH), MOST_GROWTH)
    return min(math.ceil(growth * len(losses)), most)


# How fast a scheme learns: its loss against the optimum on the same paths, over time.
#
# Early slots need narrow windows and late ones wide, since the differences shrink. So each window
# ends half as late again as the one before it.

WIDENING = 1.5


class LossCurve(NamedTuple):
    edges: Floats  # in slots, from 0; one more than there are windows
    losses: Floats  # [seed, window], in percent

    @classmethod
    def of(cls, ends: Floats, rates: Floats, references: Floats, sign: int = 1) -> "LossCurve":
        """The curve of mean rates [seed, window], in the narrow windows that close at `ends`.

        `sign` is -1 if the rates are costs.
        """
        firsts = [0]
        while (following := max(firsts[-1] + 1, round(WIDENING * firsts[-1]))) < len(ends):
            firsts.append(following)
        edges = np.append(0, ends)[[*firsts, len(ends)]]
        if len(firsts) > 1 and edges[-1] - edges[-2] < edges[-2] - edges[-3]:
            firsts, edges = firsts[:-1], np.delete(edges, -2)  # a short last one would be noisy
        widths = np.diff(ends, prepend=0)
        shortfall = np.add.reduceat((references - rates) * widths, firsts, axis=1) / np.diff(edges)
        scale = float(np.average(references.mean(axis=0), weights=widths))
        return cls(edges, 100 * sign * shortfall / as_scale(scale))

    def slots_until_within(self, percent: float) -> int | None:
        """The start of the window from which the mean loss stays within `percent`, if any."""
        outside = np.flatnonzero(~(self.losses.mean(axis=0) <= percent))
        first = outside[-1] + 1 if len(outside) else 0
        return int(self.edges[first]) if first < self.losses.shape[1] else None
