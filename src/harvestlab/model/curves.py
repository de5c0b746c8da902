"""A reward as polylines over the energy, which compiled code can read and search.

Most rewards depend on gain x energy alone, and need one line. Any other has a row for each of many
gains, along the energy or along gain x energy. Scores never come from these lines: they are what
the reward itself gives for the spending.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from harvestlab.compiled.jit import kernel, routine
from harvestlab.compiled.records import IndexVector, Vector, viewer
from harvestlab.model.knots import Polylines, between, concave_hull
from harvestlab.model.rewards import FORGIVEN, shannon
from harvestlab.model.settings import Floats


@dataclass
class Curves:
    is_log: bool  # then `earned` needs no line
    by_snr: bool  # the knots are values of gain x energy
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
        """The table that stands for log(1 + gain energy).

        It has no line, so it cannot be searched.
        """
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
    first = curves.starts[row]
    end = curves.starts[row + 1]
    scale = max(gain, 1e-200) if curves.by_snr else 1.0
    return Curve(curves.knots[first:end], curves.values[first:end], curves.hull[first:end], scale)


@kernel
def curve_at(curves: Curves, gain: float) -> Curve:
    """The row that holds for a gain: the last whose own gain is no higher."""
    return _row(curves, between(curves.gains, gain)[0], gain)


@kernel
def reward_at(curve: Curve, energy: float) -> float:
    """An energy that is short of a threshold only by rounding counts as reaching it."""
    place = curve.scale * energy
    node, share = between(curve.knots, place)
    value: float = curve.values[node]
    if share > 0:
        value += share * (curve.values[node + 1] - value)
    while node + 1 < len(curve.knots) and curve.knots[node + 1] <= place * (1 + FORGIVEN):
        node += 1
        value = max(value, curve.values[node])
    return value


@routine
def _read(curves: Curves, gain: float, energy: float) -> float:
    row, share = between(curves.gains, gain)
    value = reward_at(_row(curves, row, gain), energy)
    if share > 0:
        value += share * (reward_at(_row(curves, row + 1, gain), energy) - value)
    return value


@kernel
def earned(curves: Curves, gain: float, spent: float, wake_cost: float) -> float:
    """A slot's reward in compiled code. `World.rates` is the same for arrays."""
    energy = max(spent - wake_cost, 0.0)
    return shannon(gain, energy) if curves.is_log else _read(curves, gain, energy)
