"""A reward as polylines over the energy, which compiled code can read and search.

Most rewards depend on gain x energy alone, and need one line. Any other has a row for each of many
gains. Scores never come from these lines: they are what the reward itself gives for the spending.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from harvestlab.compiled.jit import kernel, routine
from harvestlab.compiled.records import IndexVector, Vector, viewer
from harvestlab.model.knots import Polylines, between, concave_hull, interpolated
from harvestlab.model.rewards import shannon
from harvestlab.model.settings import Floats


@dataclass
class Curves:
    is_log: bool  # then `earned` needs no line
    by_snr: bool  # one row, over gain x energy
    gains: Vector  # of the rows, increasing
    starts: IndexVector  # of each row among the knots, and the end of the last
    knots: Vector
    values: Vector
    hull: Vector  # each row's concave hull

    @classmethod
    def of(cls, gains: Floats, lines: Polylines, by_snr: bool = False) -> "Curves":
        starts = np.searchsorted(lines.rows, np.arange(len(gains) + 1))
        hull = np.empty(len(lines.knots))
        for row in map(slice, starts[:-1], starts[1:]):
            concave_hull(lines.knots[row], lines.values[row], hull[row])
        return cls(False, by_snr, gains, starts, lines.knots, lines.values, hull)

    @classmethod
    def logarithm(cls) -> "Curves":
        """Without a line, so it cannot be searched."""
        none = np.zeros(0)
        return cls(True, True, none, none.astype(int), none, none, none)

    def lines(self) -> Polylines:
        rows = np.repeat(np.arange(len(self.gains)), np.diff(self.starts))
        return Polylines(rows, self.knots, self.values)


as_curves = viewer(Curves)


class Curve(NamedTuple):
    """The reward at one gain. An energy lies at `scale` times itself among the knots."""

    knots: Floats
    values: Floats
    hull: Floats
    scale: float


@kernel
def _row(curves: Curves, row: int, gain: float) -> Curve:
    first, end = curves.starts[row], curves.starts[row + 1]
    scale = max(gain, 1e-200) if curves.by_snr else 1.0
    return Curve(curves.knots[first:end], curves.values[first:end], curves.hull[first:end], scale)


@kernel
def curve_at(curves: Curves, gain: float) -> Curve:
    """Between two rows it is the lower gain's, whose thresholds are safe to aim at."""
    return _row(curves, between(curves.gains, gain)[0], gain)


@routine
def _read(curves: Curves, gain: float, energy: float) -> float:
    row, share = between(curves.gains, gain)
    curve = _row(curves, row, gain)
    value = interpolated(curve.knots, curve.values, curve.scale * energy)
    if share > 0:
        curve = _row(curves, row + 1, gain)
        value += share * (interpolated(curve.knots, curve.values, energy) - value)
    return value


@kernel
def earned(curves: Curves, gain: float, spent: float, wake_cost: float) -> float:
    """A slot's reward in compiled code. `World.rates` is the same for arrays."""
    energy = max(spent - wake_cost, 0.0)
    return shannon(gain, energy) if curves.is_log else _read(curves, gain, energy)
