"""Where the harvest went, and how often the node was empty or down."""

from typing import NamedTuple

import numpy as np

from harvestlab.compiled.jit import routine
from harvestlab.model.battery import Battery, losses
from harvestlab.model.settings import Floats
from harvestlab.simulation.loop import DOWN, LEVEL, SPENT
from harvestlab.simulation.streams import Paths

WASTE = ("spilled_pct", "forced_spill_pct", "empty_pct", "down_pct")
NEARLY_EMPTY = 0.01  # of the capacity


class Totals(NamedTuple):
    """For each seed. The harvest is the next four, plus the change in store."""

    harvested: Floats
    spent: Floats
    leaked: Floats
    drawn: Floats  # by the base load
    spilled: Floats
    forced: Floats  # the part of that which would not fit an empty battery
    empty: Floats  # slots
    down: Floats


@routine
def _add(arrivals: Floats, series: Floats, battery: Battery, totals: Floats) -> None:
    """To totals[field, seed], in one pass."""
    for seed in range(len(arrivals)):
        harvested = spent = leaked = drawn = spilled = forced = empty = down = 0.0
        for t in range(series.shape[2]):
            arrival, level = arrivals[seed, t + 1], series[seed, LEVEL, t]
            is_down = series[seed, DOWN, t] > 0
            leak, draw, spill = losses(level - series[seed, SPENT, t], is_down, arrival, battery)
            harvested, spent = harvested + arrival, spent + series[seed, SPENT, t]
            leaked, drawn, spilled = leaked + leak, drawn + draw, spilled + spill
            forced += losses(0.0, is_down, arrival, battery)[2]
            empty += level < NEARLY_EMPTY * battery.capacity
            down += is_down
        for field, total in enumerate(
            (harvested, spent, leaked, drawn, spilled, forced, empty, down)
        ):
            totals[field, seed] += total


class Ledger:
    def __init__(self, battery: Battery, seeds: int) -> None:
        self._battery, self._slots = battery, 0
        self._sums = np.zeros((len(Totals._fields), seeds))
        self.totals = Totals(*self._sums)

    def add(self, paths: Paths, series: Floats) -> None:
        _add(paths.arrivals, series, self._battery, self._sums)
        self._slots += paths.slots

    def figures(self) -> dict[str, Floats]:
        """Each seed's, by the names in `WASTE`."""
        totals = self.totals
        harvested = np.maximum(totals.harvested, 1e-300)
        return {
            "spilled_pct": np.round(100 * totals.spilled / harvested, 9),
            "forced_spill_pct": np.round(100 * totals.forced / harvested, 9),
            "empty_pct": 100 * totals.empty / self._slots,
            "down_pct": 100 * totals.down / self._slots,
        }
