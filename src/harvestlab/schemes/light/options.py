"""A reward as a few spendings that are worth trying, in a table that a small node can hold."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from harvestlab.model.rewards import Readings
from harvestlab.model.settings import Floats
from harvestlab.model.tabulating import ROUGH
from harvestlab.model.world import World

IN_ONE_ROW, IN_EACH_ROW, ROWS = 48, 14, 16
LARGEST_GAIN = 30
UNPAYABLE = 1e30


def _thinned(items: NDArray[Any], most: int) -> NDArray[Any]:
    return items.take(np.unique(np.linspace(0, len(items) - 1, most).round().astype(int)), axis=0)


def _row(knots: Floats, values: Floats, most: int) -> Floats:
    """Energies and values in turn: no spending first, then some that earn more than any less."""
    rises = np.flatnonzero(np.diff(np.maximum.accumulate(values)) > 0) + 1
    kept = np.append(0, _thinned(rises, most - 1) if len(rises) else rises)
    padding = np.tile([UNPAYABLE, 0], most - len(kept))
    return np.append(np.column_stack([knots[kept], values[kept]]), padding)


def options_of(world: World) -> tuple[Floats, bool]:
    """Rows that start with the least gain that they hold for; and whether energies are SNRs.

    The logarithm needs none. Nor do whole readings, since the node carries their fractions over.
    """
    if world.is_log or type(world.reward) is Readings:
        return np.zeros((0, 0)), False
    curves = world.curves(ROUGH)
    lines, rows = curves.lines(), list[Floats]()
    for i, gain in enumerate(curves.gains):
        own = (lines.rows == i) & (lines.knots <= LARGEST_GAIN * world.top)
        row = _row(
            lines.knots[own], lines.values[own], IN_ONE_ROW if curves.by_snr else IN_EACH_ROW
        )
        if gain <= 1 / LARGEST_GAIN:
            rows.clear()
        if not rows or (gain <= LARGEST_GAIN and not np.array_equal(row, rows[-1][1:])):
            rows.append(np.append(gain, row))
    table = _thinned(np.array(rows), ROWS)
    used = np.count_nonzero((table[:, 1::2] < UNPAYABLE).any(axis=0))
    return table[:, : 1 + 2 * used], curves.by_snr
