"""What is kept of a run's slots: sums only, so that memory does not grow with their number."""

import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from harvestlab.compiled.jit import routine, summing
from harvestlab.model.battery import Battery, keeps_all, losses, unpacked, without_losses
from harvestlab.model.settings import Floats
from harvestlab.model.slot import DOWN, LEVEL, REWARD, SPENT, WORLD_ROWS
from harvestlab.simulation.chunks import Chunk
from harvestlab.simulation.reference import BATCHES, Replay
from harvestlab.simulation.runs import Kept

if TYPE_CHECKING:
    from harvestlab.simulation.players import Player


class Tally(ABC):
    """Sums up one aspect of a run, chunk by chunk."""

    def wants(self, chunk: Chunk) -> bool:
        return chunk.scored

    def add(self, chunk: Chunk, series: Floats) -> None:
        """Take in series[seed, row, slot], with the rows that `model.slot` names."""
        return None

    @abstractmethod
    def kept(self) -> Kept:
        """What is stored of it, once the run is over."""


class Earnings(Tally):
    """Each seed's score: its mean reward on the scored slots or, for a cost, minus that."""

    def __init__(self, player: "Player") -> None:
        self.objective = player.scenario.objective
        self.totals = np.zeros(len(player.seeds))
        self.slots = 0

    def add(self, chunk: Chunk, series: Floats) -> None:
        self.totals += series[:, REWARD].sum(axis=1)
        self.slots += series.shape[2]

    def kept(self) -> Kept:
        return {self.objective.score: self.objective.sign * self.totals / self.slots}


class Training(Tally):
    """How much a scheme learnt and how long that took, and its state when scoring began."""

    def __init__(self, player: "Player") -> None:
        self._player = player
        self._slots = 0

    def wants(self, chunk: Chunk) -> bool:
        return chunk.learning

    def add(self, chunk: Chunk, series: Floats) -> None:
        self._slots += chunk.paths.slots

    def kept(self) -> Kept:
        player = self._player
        learnt = player.slots_learnt(self._slots)
        seeds = len(player.seeds)
        return {
            "learnt_slots": learnt,
            "parameters": player.parameters(),
            "training_seconds": np.full(seeds, player.training_time.seconds / seeds * bool(learnt)),
            "batch": np.full(seeds, seeds),
            "is_light": player.is_light(),
            "state": player.snapshot() if player.trained is None else player.trained,
        }


WINDOW = 100
MAX_WINDOWS = 1000


class _WindowMeans:
    """Means of some quantities over windows of the first slots."""

    def __init__(self, slots: int, width: int, seeds: int, quantities: int) -> None:
        self._slots = slots
        self._width = width
        self.ends = np.minimum(np.arange(width, slots + width, width), slots)
        self._sums = np.zeros((seeds, quantities, len(self.ends)))

    def add(self, first: int, series: Floats) -> None:
        shown = min(series.shape[2], self._slots - first)
        if shown > 0:
            window = first // self._width
            cuts = np.maximum(np.arange(window * self._width - first, shown, self._width), 0)
            sums = np.add.reduceat(series[..., :shown], cuts, axis=2)
            self._sums[..., window : window + len(cuts)] += sums

    def means(self) -> Floats:
        return self._sums / np.diff(self.ends, prepend=0)


class LearningCurves(Tally):
    """The reward, and what a scheme tracks, in windows of a run's first slots."""

    def __init__(self, player: "Player") -> None:
        self._objective = player.scenario.objective
        self._tracked = player.tracked
        self._has_shift = bool(player.scenario.shift.changed_keys)
        self._slots = player.protocol.curve_slots(player.scenario)
        self._rows = [REWARD, *range(WORLD_ROWS, WORLD_ROWS + len(player.tracked))]
        self._unscored = 0
        self._final = np.full((len(player.seeds), len(player.tracked)), math.nan)
        width = WINDOW * max(math.ceil(self._slots / (WINDOW * MAX_WINDOWS)), 1)
        self._windows = _WindowMeans(self._slots, width, len(player.seeds), len(self._rows))

    def wants(self, chunk: Chunk) -> bool:
        return chunk.first < self._slots

    def add(self, chunk: Chunk, series: Floats) -> None:
        self._windows.add(chunk.first, series[:, self._rows])
        shown = min(chunk.paths.slots, self._slots - chunk.first)
        if shown > 0:
            self._final = series[:, self._rows[1:], shown - 1]
        self._unscored += 0 if chunk.scored else chunk.paths.slots

    def kept(self) -> Kept:
        """curves[seed, quantity, window], each window's last slot, and final[seed, tracked]."""
        curves = self._windows.means()
        curves[:, 0] *= self._objective.sign
        return {
            "curves": curves.astype("float32"),
            "final": self._final,
            "quantities": [self._objective.score, *self._tracked],
            "window_ends": self._windows.ends.tolist(),
            "shift_slot": self._unscored if self._has_shift else None,
        }


class BatchMeans(Tally):
    """Cuts one seed's scored slots into batches, to tell the noise in an optimum's replay."""

    def __init__(self, episodes: int, slots: int) -> None:
        self._episodes = episodes
        self._slots = slots
        self._done = 0
        self._windows = _WindowMeans(slots, math.ceil(slots / BATCHES), 1, 1)

    def add(self, chunk: Chunk, series: Floats) -> None:
        self._windows.add(self._done, series[:, REWARD, None])
        self._done += series.shape[2]

    def kept(self) -> Kept:
        means = self._windows.means()[0, 0]
        widths = np.diff(self._windows.ends, prepend=0)
        mean = float(np.average(means, weights=widths))
        variance = float(widths @ (means - mean) ** 2) / max(len(means) - 1, 1) / self._slots
        return {"replay": Replay(mean, variance, len(means), self._episodes, self._slots)._asdict()}


WASTE = ("spilled_pct", "forced_spill_pct", "empty_pct", "down_pct")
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
    levels = series[LEVEL]
    spending = series[SPENT]
    for t in range(len(levels)):
        is_down = battery.base_load > 0 and series[DOWN, t] > 0
        leak, draw, spill = losses(levels[t] - spending[t], is_down, arrivals[t], battery)
        harvested = harvested + arrivals[t]
        spent = spent + spending[t]
        spilled = spilled + spill
        forced += losses(0.0, is_down, arrivals[t], battery)[2]
        empty += levels[t] < NEARLY_EMPTY * battery.capacity
        if not keeps_all(battery):
            leaked = leaked + leak
            drawn = drawn + draw
            down = down + is_down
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
    def __init__(self, player: "Player") -> None:
        self._battery = np.array(player.battery)
        self._slots = 0
        self._sums = np.zeros((len(Totals._fields), len(player.seeds)))
        self.totals = Totals(*self._sums)

    def add(self, chunk: Chunk, series: Floats) -> None:
        _add(chunk.paths.arrivals, series, self._battery, self._sums)
        self._slots += chunk.paths.slots

    def kept(self) -> Kept:
        """Each seed's figures, by the names in `WASTE`."""
        totals = self.totals
        harvested = np.maximum(totals.harvested, 1e-300)
        return {
            "spilled_pct": np.round(100 * totals.spilled / harvested, 9),
            "forced_spill_pct": np.round(100 * totals.forced / harvested, 9),
            "empty_pct": 100 * totals.empty / self._slots,
            "down_pct": 100 * totals.down / self._slots,
        }
