"""Counts and sums by cell, from which a distribution is made with each cell at its own mean."""

from dataclasses import dataclass

import numpy as np

from harvestlab.compiled.jit import kernel
from harvestlab.compiled.records import Vector
from harvestlab.model.settings import Floats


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
