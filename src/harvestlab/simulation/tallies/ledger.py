"""Where the harvest went, and how often the node was empty or down."""

from typing import NamedTuple

import numpy as np

from harvestlab.compiled.jit import routine, summing
from harvestlab.model.battery import Battery, keeps_all, losses, unpacked, without_losses
from harvestlab.model.service_target import ServiceTarget
from harvestlab.model.settings import Floats
from harvestlab.model.slot import DOWN, LEVEL, SPENT
from harvestlab.simulation.chunks import Chunk
from harvestlab.simulation.tallies.base import Tally

WASTE = ("spilled_pct", "forced_spill_pct", "empty_pct", "down_pct")
FATES = tuple(f"harvest_{to}_pct" for to in ("readings", "sleep", "leakage", "converter", "spill"))
NEARLY_EMPTY = 0.01  # of the capacity


class Totals(NamedTuple):
    """Each seed's sums. The harvest is the next four, plus the change in store."""

    harvested: Floats
    spent: Floats
    leaked: Floats
    drawn: Floats  # by the base load
    spilled: Floats
    forced: Floats  # the part of that which would not fit an empty battery
    empty: Floats  # slots
    down: Floats
    leaked_up: Floats  # the part of `leaked` while the node was up


@summing
def _add_seed(arrivals: Floats, series: Floats, battery: Battery, totals: Floats) -> None:
    harvested = spent = leaked = drawn = spilled = forced = leaked_up = 0.0
    empty = down = 0
    levels, spending = series[LEVEL], series[SPENT]
    for t in range(len(levels)):
        is_down = battery.base_load > 0 and series[DOWN, t] > 0
        leak, draw, spill = losses(levels[t] - spending[t], is_down, arrivals[t], battery)
        harvested, spent, spilled = harvested + arrivals[t], spent + spending[t], spilled + spill
        forced += losses(0.0, is_down, arrivals[t], battery)[2]
        empty += levels[t] < NEARLY_EMPTY * battery.capacity
        if not keeps_all(battery):
            leaked, drawn, down = leaked + leak, drawn + draw, down + is_down
            leaked_up += 0.0 if is_down else leak
    sums = harvested, spent, leaked, drawn, spilled, forced, float(empty), float(down), leaked_up
    for field in range(len(sums)):
        totals[field] += sums[field]


@routine
def _add(arrivals: Floats, series: Floats, packed: Floats, totals: Floats) -> None:
    """Add a chunk's slots to totals[field, seed], in one pass."""
    battery = unpacked(packed)
    for seed in range(len(arrivals)):
        own = arrivals[seed, 1:], series[seed]
        if keeps_all(battery):
            _add_seed(own[0], own[1], without_losses(battery), totals[:, seed])
        else:
            _add_seed(own[0], own[1], battery, totals[:, seed])


class Ledger(Tally):
    def __init__(self, battery: Battery, seeds: int) -> None:
        self._battery, self._slots = np.array(battery), 0
        self._sums = np.zeros((len(Totals._fields), seeds))
        self.totals = Totals(*self._sums)

    def add(self, chunk: Chunk, series: Floats) -> None:
        _add(chunk.paths.arrivals, series, self._battery, self._sums)
        self._slots += chunk.paths.slots

    def figures(self) -> dict[str, Floats]:
        """Each seed's figures, by the names in `WASTE`."""
        totals = self.totals
        harvested = np.maximum(totals.harvested, 1e-300)
        return {
            "spilled_pct": np.round(100 * totals.spilled / harvested, 9),
            "forced_spill_pct": np.round(100 * totals.forced / harvested, 9),
            "empty_pct": 100 * totals.empty / self._slots,
            "down_pct": 100 * totals.down / self._slots,
        }

    def fates(self, service_target: ServiceTarget) -> dict[str, Floats]:
        """A real node's, by the names in `FATES`, as shares of what its harvester gave."""
        totals = self.totals
        harvest = totals.harvested / service_target.efficiency
        sleep = (
            service_target.sleep_share * totals.drawn
            + service_target.sleep_in_leakage * totals.leaked_up
        )
        leakage = totals.leaked + totals.drawn - sleep
        parts = totals.spent, sleep, leakage, harvest - totals.harvested, totals.spilled
        shares = np.round(100 * np.array(parts) / np.maximum(harvest, 1e-300), 9)
        return dict(zip(FATES, shares, strict=True))
