"""One Bellman step on a battery grid, which every solver here repeats."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from harvestlab.compiled.jit import jit
from harvestlab.model.settings import Floats
from harvestlab.optimum.policy import PolicyTable
from harvestlab.optimum.problem import Branches

TOLERANCE = 1e-6  # of the bracket, relative to the throughput


@dataclass(frozen=True)
class Solution:
    throughput: float  # nats/s/Hz
    bracket: tuple[float, float]
    grid_error: float
    table: PolicyTable = field(repr=False)


@jit
def improve(
    grid: Floats,
    continuation: Floats,
    threshold: Floats,
    branches: Branches,
    max_spend: float,
    cells: NDArray[np.int16],
    shares: NDArray[np.float32],
) -> Floats:
    """One Bellman step. Notes the grid cell in which each branch lands, and where within it."""
    last = len(grid) - 2
    value = np.zeros((len(branches.odds), len(grid)))
    for context, branch in np.ndindex(branches.odds.shape):
        gain, known = branches.gain[context, branch], branches.known[context, branch]
        row = branches.row[context, branch]
        wanted = cell = 0  # both only move up as the battery level rises
        for i, level in enumerate(grid):
            water = level + known + 1 / gain
            while wanted < last and threshold[row, wanted + 1] <= water:
                wanted += 1
            kept = min(grid[wanted] + max(water - threshold[row, wanted], 0.0), grid[wanted + 1])
            spent = min(max(level + known - kept, 0.0), level, max_spend)
            kept = min(level + known - spent, grid[-1])
            while cell < last and grid[cell + 1] <= kept:
                cell += 1
            share = (kept - grid[cell]) / (grid[cell + 1] - grid[cell])
            future = (1 - share) * continuation[row, cell] + share * continuation[row, cell + 1]
            rate = math.log(1 + gain * spent)  # as in `battery.step`, since log1p is slow
            value[context, i] += branches.odds[context, branch] * (rate + future)
            cells[context, branch, i], shares[context, branch, i] = cell, share
    return value
