"""A reward as a few spendings that are worth trying, in a table that a small node can hold.

Each row starts with the least gain that it holds for. Its options follow, each as three numbers: an
energy, its reward, and the slope with which the reward rises up to the next option. The slope is
zero where spending more earns no more.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harvestlab.extensions.node.scenario import Readings
from harvestlab.model.curves import Curves
from harvestlab.model.knots import JUMP_WIDTH
from harvestlab.model.settings import Floats
from harvestlab.model.tabulating import (
    LIKELY_GAIN,
    ROUGH,
    Axis,
    depends_on_snr,
    rises_with_gain,
    survey,
)
from harvestlab.model.world import World

IN_ONE_ROW, IN_EACH_ROW, ROWS = 48, 14, 16  # options, at most; and rows
ENERGY, REWARD, SLOPE, OPTION = range(4)  # the fields of an option, and how many there are
UNPAYABLE = 1e30
BEFORE_FALL = 1 - 1e-4  # of the energy at which the reward falls; single precision stays below it


def _thinned(items: NDArray[Any], most: int) -> NDArray[Any]:
    if len(items) <= most:
        return items
    return items.take(np.linspace(0, len(items) - 1, most).round().astype(int), axis=0)


def _options(knots: Floats, values: Floats, most: int) -> Floats:
    """The options [option, field] that one polyline offers. The first is to spend nothing."""
    is_jump = np.diff(knots) <= JUMP_WIDTH * knots[1:]
    is_record = np.append(True, np.diff(np.maximum.accumulate(values)) > 0)
    is_slope = is_record[1:] & ~is_jump  # of the stretch after each knot
    after = np.append(is_slope, False)
    before = np.append(False, is_slope)
    # Where a slope starts or ends, or the reward jumps up, matters more than a slope's inside.
    corners = _thinned(np.flatnonzero(((is_record | after) & ~(before & after))[1:]) + 1, most - 1)
    inside = _thinned(np.flatnonzero(before & after), most - 1 - len(corners))
    kept = np.union1d([0, *corners], inside).astype(int)
    slopes = [
        (values[b] - values[a]) / (knots[b] - knots[a]) if is_slope[a:b].all() else 0.0
        for a, b in pairwise(kept)
    ]
    falls = np.append(is_jump & (np.diff(values) < 0), False)
    energies = np.maximum.accumulate(np.where(falls, BEFORE_FALL * knots, knots)[kept])
    return np.column_stack([energies, values[kept], [*slopes, 0.0]])


def _row_gains(curves: Curves) -> Floats:
    """The likely gains at which the reward changes, or some of them."""
    rows = np.split(np.array([curves.knots, curves.values]), curves.starts[1:-1], axis=1)
    differs = np.array([True, *(not np.array_equal(*pair) for pair in pairwise(rows))])
    first = np.searchsorted(curves.gains, 1 / LIKELY_GAIN, "right") - 1
    later = curves.gains[differs & (curves.gains > curves.gains[first])]
    return _thinned(np.append(curves.gains[first], later[later <= LIKELY_GAIN]), ROWS)


def options_of(world: World) -> tuple[Floats, bool]:
    """The table, and whether its energies are values of gain x energy.

    The logarithm needs none. Nor do whole readings, since the node carries their fractions over.
    """
    if world.is_log or type(world.reward) is Readings:
        return np.zeros((0, 0)), False
    curves = world.curves(ROUGH)
    gains = np.ones(1)
    most = IN_ONE_ROW
    if len(curves.gains) > 1:
        gains = _row_gains(curves)
        most = IN_EACH_ROW
        lines = Axis(world.reward, world.top, curves.by_snr).traced(gains, ROUGH)
    else:
        lines = curves.lines()
    rows = []
    for row in range(len(gains)):
        knots = lines.knots[lines.rows == row]
        values = lines.values[lines.rows == row]
        reached = np.unique(np.minimum(knots, LIKELY_GAIN * world.top))
        rows.append(_options(reached, np.interp(reached, knots, values), most))
    table = np.tile([UNPAYABLE, 0.0, 0.0], (len(rows), max(map(len, rows)), 1))
    for padded, own in zip(table, rows, strict=True):
        padded[: len(own)] = own
    return np.column_stack([gains, table.reshape(len(rows), -1)]), curves.by_snr


def holds_between_rows(world: World) -> bool:
    """Whether a gain between two rows earns at least what the lower row promises."""
    reward = world.reward
    top = world.top
    return depends_on_snr(reward, top) or rises_with_gain(survey(reward, top).axis)
