"""One slot backwards in any world: from the values after it to those before it.

The daily solver and the ceiling both repeat this. Values are [gain, context, state], with one gain
unless the gains have memory.
"""

from typing import NamedTuple

import numpy as np

from harvestlab.compiled.jit import jit
from harvestlab.compiled.records import pack
from harvestlab.model.battery import Battery
from harvestlab.model.settings import Floats
from harvestlab.optimum.bellman import improve_anywhere
from harvestlab.optimum.grid import Grid, landings
from harvestlab.optimum.link import Link
from harvestlab.optimum.problem import Branches


class Stage(NamedTuple):
    """All that is the same in every slot."""

    battery: Battery
    grid: Grid
    reward: Floats  # packed `Curves`
    chain: Floats  # [this gain, the next]
    branches: Branches

    @classmethod
    def of(cls, link: Link, grid: Grid, contexts: int) -> "Stage":
        gains, chain = link.gains, np.ones((1, 1)) if link.memory is None else link.memory
        gain = np.repeat(gains.values.reshape(len(chain), -1), contexts, axis=0)
        probabilities = np.ones(gain.shape) * (gains.weights if link.memory is None else 1)
        rows = np.repeat(np.arange(len(gain))[:, None], gain.shape[1], axis=1)
        branches = Branches(probabilities, gain, np.zeros(gain.shape), rows)
        reward = np.zeros(0) if link.curves is None else pack(link.curves)
        return cls(link.battery, grid, reward, chain, branches)


@jit
def expected(
    values: Floats,
    is_down: bool,
    amounts: Floats,
    probabilities: Floats,
    battery: Battery,
    grid: Grid,
) -> Floats:
    """[gain, context, node]: the mean of `values` after amount j, which leads to context j."""
    nodes = grid.down_levels if is_down else grid.post_decision
    states, shares = landings(nodes, is_down, amounts, battery, grid)
    mean, landed = np.zeros((len(values), len(probabilities), len(nodes))), np.empty(len(nodes))
    for gain, j in np.ndindex(len(values), len(amounts)):
        row = values[gain, j]
        for i in range(len(nodes)):
            landed[i] = row[states[j, i]] + shares[j, i] * (
                row[states[j, i] + 1] - row[states[j, i]]
            )
        for k in range(len(probabilities)):
            for i in range(len(nodes)):
                mean[gain, k, i] += probabilities[k, j] * landed[i]
    return mean


def slot_back(
    values: Floats, amounts: Floats, probabilities: Floats, known: float, stage: Stage
) -> tuple[Floats, Floats]:
    """The values before the slot, and its W[gain, context, kept]. `known` arrives for sure."""
    (gains, contexts, _), (battery, grid, reward, chain, branches) = values.shape, stage
    branches.known[:] = known
    if gains > 1:
        values = (chain @ values.reshape(gains, -1)).reshape(values.shape)
    future, unnoted = (
        expected(values, False, amounts, probabilities, battery, grid),
        (*branches.probabilities.shape, 0),
    )
    notes = np.empty(unnoted, np.int16), np.empty(unnoted, np.float32)
    rows = future.reshape(gains * contexts, -1)
    earlier = improve_anywhere(grid, rows, branches, battery, reward, *notes).reshape(
        gains, contexts, -1
    )
    if len(grid.down_levels):
        down = expected(values, True, amounts + known, probabilities, battery, grid)
        earlier = np.concatenate((earlier, down), axis=2)
    return earlier, future
