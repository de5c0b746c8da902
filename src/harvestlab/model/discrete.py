"""Finite probability distributions, the form in which the solver takes arrivals and gains."""

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy  # its parts load on first use
from scipy.special import roots_legendre

from harvestlab.errors import InputError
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


def from_samples(samples: Floats, count: int) -> DiscreteDistribution:
    """The empirical distribution in at most 2 x count cells, each at its own mean.

    Edges are both evenly spaced and at quantiles, so neither a dense nor a sparse region is coarse.
    """
    levels = np.linspace(0, 1, count + 1)[1:-1]
    edges = np.union1d(np.quantile(samples, levels), levels * samples.max())
    cell = np.searchsorted(edges, samples)
    return from_cells(np.bincount(cell).astype(float), np.bincount(cell, samples).astype(float))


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
