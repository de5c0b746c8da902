"""What all arrivals with a clock share: a typical morning, and a few typical days to show."""

import math

import numpy as np

from harvestlab.model.arrivals import Arrival
from harvestlab.model.durations import DAY, HOUR
from harvestlab.model.hooks import NOON
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats
from harvestlab.model.slot import LEVEL, SPENT
from harvestlab.simulation.chunks import Chunk
from harvestlab.simulation.players import Player
from harvestlab.simulation.runs import Kept
from harvestlab.simulation.tallies import Tally

MORNING_HOURS = 4
MORNING_SLOTS = 2000  # at most


class Clocked(Arrival):
    """Arrivals that may have a time of day. A trace without times has no `slot_seconds`."""

    def amounts(self, nmcr: float) -> Floats:
        """The arrivals as [slot, sky]."""
        raise NotImplementedError

    def day_numbers(self, first: int, count: int) -> Floats:
        """The day in which each of some slots lies."""
        raise NotImplementedError

    def typical_start(self, slots: int) -> int:
        """The scored slot from which to show so many slots as an example."""
        return 0

    @property
    def lasts_for_days(self) -> bool:
        """Whether it has a daily cycle, and goes through it several times."""
        return True

    def typical_span(self, slots: int) -> int:
        if self.slot_seconds and self.lasts_for_days:
            return max(slots, round(DAY / self.slot_seconds))
        return slots

    def morning(self, scenario: Scenario) -> tuple[Floats, Floats]:
        step = self.slot_seconds
        if step is None:
            return super().morning(scenario)
        harvested = self.amounts(scenario.nmcr) * scenario.capacity
        usable = scenario.battery.usable(harvested).mean(axis=1)  # fitting or not
        hours = self.hours(0, len(usable))
        _, hour, counts = np.unique(hours.astype(int), return_inverse=True, return_counts=True)
        centres, means = (np.bincount(hour, values) / counts for values in (hours, usable))
        slots = min(math.ceil(MORNING_HOURS * HOUR / step), MORNING_SLOTS)
        clock = (NOON - np.arange(slots, -1, -1) * step / HOUR) % 24
        return clock, np.interp(clock, centres, means, period=24)

    def tallies(self, player: Player) -> dict[str, Tally]:
        step = self.slot_seconds
        return {"days": TypicalDays(self, step, player)} if step and step <= 6 * HOUR else {}


SHOWN_DAYS = 4
SHOWN_POINTS = 400


class TypicalDays(Tally):
    """Harvest, battery and spending through a few scored days."""

    def __init__(self, arrival: Clocked, step: float, player: Player) -> None:
        self._length = round(SHOWN_DAYS * DAY / step)
        self._width = math.ceil(self._length / SHOWN_POINTS)
        self._position = -arrival.typical_start(self._length)
        self._sums = np.zeros((len(player.seeds), 3, SHOWN_POINTS))
        self._counts = np.zeros(SHOWN_POINTS)
        self._hours = self._width * step / HOUR

    def kept(self) -> Kept:
        """days[seed, row, point]. The rows are hour, harvest, battery and spending."""
        count = np.count_nonzero(self._counts)
        if not count:
            return {}
        hours = np.tile(self._hours * np.arange(count), (len(self._sums), 1, 1))
        return {
            "days": np.concatenate([hours, self._sums[..., :count] / self._counts[:count]], axis=1)
        }

    def add(self, chunk: Chunk, series: Floats) -> None:
        arrivals = chunk.paths.arrivals[:, 1:-1]
        first = self._position
        self._position = self._position + arrivals.shape[1]
        start = max(first, 0)
        if start < (end := min(self._position, self._length)):
            slots = np.arange(start, end)
            rows = np.stack([arrivals, series[:, LEVEL], series[:, SPENT]], axis=1)
            np.add.at(self._sums.T, slots // self._width, rows[..., slots - first].T)
            np.add.at(self._counts, slots // self._width, 1)
