"""Counts and sums by cell, from which a law is made with each cell at its own mean."""

from dataclasses import dataclass

import numpy as np

from harvestlab.compiled.jit import kernel
from harvestlab.compiled.records import Vector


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
