"""Finite distributions, the form in which the solver takes arrivals and gains."""

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy  # its parts load on first use
from numpy.random import Generator
from scipy import special
from scipy.special import roots_legendre

from harvestlab.errors import InputError, describe_error
from harvestlab.model.knots import jumps_of
from harvestlab.model.settings import Floats


class DiscreteDistribution(NamedTuple):
    """A distribution with finitely many values, in increasing order."""

    values: Floats
    weights: Floats

    @property
    def mean(self) -> float:
        return float(self.values @ self.weights)

    def scaled(self, factor: float) -> "DiscreteDistribution":
        return DiscreteDistribution(self.values * factor, self.weights)


def merged(values: Floats, weights: Floats) -> DiscreteDistribution:
    """Sort, join equal values, drop impossible ones and normalise."""
    distinct, position = np.unique(values, return_inverse=True)
    total = np.bincount(position, weights)
    return DiscreteDistribution(distinct[total > 0], total[total > 0] / total.sum())


_legendre = functools.cache(roots_legendre)
ONE_PANEL = 2048  # nodes; more take long to find


def from_density(
    density: Callable[[Floats], Floats], top: float, count: int
) -> DiscreteDistribution:
    """Gauss-Legendre nodes for a density on [0, top]; the remaining mass sits at `top`."""
    panels = 1 if count <= ONE_PANEL else count // 4
    nodes, weights = _legendre(count // panels)
    values = (top * (nodes + 1 + 2 * np.arange(panels)[:, None]) / 2).ravel() / panels
    mass = density(values) * np.tile(weights, panels) * top / 2 / panels
    rest = 1 - mass.sum()
    return merged(np.append(values, top), np.append(mass, rest if rest > 1e-12 else 0.0))


def from_cells(counts: Floats, sums: Floats) -> DiscreteDistribution:
    """A histogram as a distribution, each cell at the mean of what fell into it."""
    seen = counts > 0
    return merged(sums[seen] / counts[seen], counts[seen])


def require_total(probabilities: Iterable[float], whose: str) -> None:
    """Refuse probabilities that do not add up to 1, but for rounding to six digits or so."""
    if not abs((total := math.fsum(probabilities)) - 1) <= 1e-5:
        raise InputError(f"{whose} must add up to 1, not {total:.6g}")


def closed_classes(moves: Any) -> int:
    """How many groups of states a chain never leaves. `moves[from, to]` is above 0 if possible."""
    graph = scipy.sparse.csr_array(moves)
    count, group = scipy.sparse.csgraph.connected_components(graph, connection="strong")
    sources, targets = (group[states] for states in graph.nonzero())
    return int(count - len(np.unique(sources[sources != targets])))


def stationary(transition: Floats) -> Floats:
    """The long-run share of each state of a chain P. It solves p (I - P + 1) = 1."""
    states = len(transition)
    shares = np.linalg.solve((np.eye(states) - transition + 1).T, np.ones(states))
    return np.where(shares > 1e-14, shares, 0.0)


# Finite distributions from a quantile function, by the midpoint rule in the normal score.
#
# That resolves both tails. Cells end wherever the function, or what is averaged over it, jumps.

Quantile = Callable[[Floats], Floats]
Sampler = Callable[[int], Floats]  # the next n values; how they are split into calls never matters
LOWEST, HIGHEST, FURTHEST = -4.5, 4.5, 8.0  # scores; a heavy tail may need the last
MOST_JUMPS = 256
BLOCK = 4096


def at_scores(quantile: Quantile, scores: Floats) -> Floats:
    return np.asarray(quantile(special.ndtr(scores)), dtype=float)


def _tail_shares(quantile: Quantile) -> tuple[Floats, Floats]:
    """Some normal scores, and the share of the mean that lies beyond each."""
    scores = np.arange(LOWEST, FURTHEST + 0.1, 0.25)
    mass = at_scores(quantile, scores) * np.exp(-(scores**2) / 2)
    return scores, np.cumsum(mass[::-1])[::-1] / mass.sum()


def span(quantile: Quantile) -> Floats:
    """Fine, even scores that hold nearly all of the probability and of the mean."""
    scores, beyond = _tail_shares(quantile)
    return np.linspace(LOWEST, np.clip(scores[beyond > 1e-4].max() + 0.25, HIGHEST, FURTHEST), 513)


def breaks(function: Quantile, scores: Floats) -> Floats:
    """The scores at which a function of the level jumps. Very many count as none."""
    offset = 1 - scores[0]
    found = jumps_of(lambda x: at_scores(function, x - offset), scores[::8] + offset)[1] - offset
    return found if len(found) <= MOST_JUMPS else found[:0]


def midpoints(scores: Floats, cells: Floats, cuts: Floats) -> tuple[Floats, Floats]:
    """Scores and their probabilities. `cells` counts the cells wanted up to each of `scores`."""
    cuts = np.unique(cuts)
    edges = np.interp([scores[0], *cuts, scores[-1]], scores, cells)
    masses = np.diff(special.ndtr([-np.inf, *cuts, np.inf]))
    nodes = []
    weights = []
    widths = np.gradient(scores, cells)
    for low, high, mass in zip(edges[:-1], edges[1:], masses, strict=True):
        count = max(round(high - low), 1)
        middles = low + (high - low) * (np.arange(count) + 0.5) / count
        nodes.append(np.interp(middles, cells, scores))
        density = np.exp(-(nodes[-1] ** 2) / 2) * np.interp(middles, cells, widths)
        weights.append(mass * density / density.sum())
    return np.concatenate(nodes), np.concatenate(weights)


def in_blocks(sample: Callable[[Generator, int], Floats], rng: Generator) -> Sampler:
    """A sampler that calls `sample` for blocks of one size.

    A user's draws may depend on how many are asked for at once, and schemes ask differently.
    """
    left = np.zeros(0)

    def take(n: int) -> Floats:
        nonlocal left
        blocks = (sample(rng, BLOCK) for _ in range(len(left), n, BLOCK))
        drawn = np.concatenate([left, *blocks])
        left = drawn[n:]
        return drawn[:n]

    return take


def check_distribution(
    key: str, quantile: Quantile, sample: Callable[[Generator, int], Floats]
) -> None:
    """Refuse a user's distribution unless its quantiles, which are solved for, fit its draws."""
    scores = np.linspace(-6, FURTHEST, 113)
    try:
        values = at_scores(quantile, scores)
        drawn = np.asarray(sample(np.random.default_rng(0), 8 * BLOCK), dtype=float)
    except Exception as error:
        raise InputError(f"{key}: {describe_error(error)}") from None
    if values.shape != scores.shape or drawn.shape != (8 * BLOCK,):
        raise InputError(f"{key} must give a NumPy array with a number for each level or draw")
    if not (np.isfinite(values).all() and values.min() >= 0 and values.max() > 0):
        found = f"{values.min():g} to {values.max():g}"
        raise InputError(f"{key} gives {found}; it must be finite, 0 or more, and not always 0")
    if (np.diff(values) < -1e-9 * values[1:]).any():
        raise InputError(f"{key}: its quantile must rise with the level, as an inverse CDF does")
    if _tail_shares(quantile)[1][-2] > 1e-3:
        raise InputError(f"{key} has no finite mean, or a tail too heavy to work with: clip it")
    # Both limits are more than six standard errors.
    ordered = np.sort(drawn)
    levels = special.ndtr(scores)
    below, up_to = (np.searchsorted(ordered, values * (1 + m), "right") for m in (-1e-9, 1e-9))
    below = np.where(values > 0, below, 0)
    if max((below / len(drawn) - levels).max(), (levels - up_to / len(drawn)).max()) > 0.02:
        raise InputError(f"{key}: what its sample draws does not follow its quantile")
    ranks = np.searchsorted(ordered, drawn)
    if ranks.std() > 0 and abs(np.corrcoef(ranks[1:], ranks[:-1])[0, 1]) > 0.05:
        raise InputError(f"{key}: its draws must be independent from slot to slot")
