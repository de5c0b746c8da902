"""What a trained policy would spend, over battery levels and a few gains."""

import functools
import math

import numpy as np

from harvestlab.model.arrivals import Measured
from harvestlab.model.durations import HOUR
from harvestlab.model.observation import CLOCK, as_seen
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats
from harvestlab.model.sunlight import Sunlight
from harvestlab.simulation.chunks import Chunk
from harvestlab.simulation.players.base import Player
from harvestlab.simulation.streams import Paths

PROBE_LEVELS, PROBE_GAINS = np.linspace(0, 1, 33), (0.25, 1.0, 4.0)
NOON, MORNING_HOURS, MORNING_SLOTS = 12.0, 4, 2000  # the last is a limit


@functools.lru_cache(maxsize=4)  # each seed asks
def _typical_morning(scenario: Scenario) -> tuple[Floats, Floats]:
    """The time of day and the mean usable arrival of some slots, up to the one at noon."""
    arrival, step = scenario.arrival, scenario.arrival.slot_seconds
    if step is None:
        return np.full(2, NOON), np.full(2, scenario.usable_arrivals(16).mean)
    assert isinstance(arrival, Sunlight | Measured), "only they have a clock"
    amounts = arrival.amounts(scenario.nmcr)
    usable = scenario.battery.usable(amounts * scenario.capacity).mean(axis=1)  # fitting or not
    hours = arrival.hours(0, len(usable))
    _, hour, counts = np.unique(hours.astype(int), return_inverse=True, return_counts=True)
    centres, means = (np.bincount(hour, values) / counts for values in (hours, usable))
    slots = min(math.ceil(MORNING_HOURS * HOUR / step), MORNING_SLOTS)
    clock = (NOON - np.arange(slots, -1, -1) * step / HOUR) % 24
    return clock, np.interp(clock, centres, means, period=24)


def _lead_in(player: Player, clock: Floats, arrivals: Floats) -> None:
    """A scheme with a clock follows the day's weather, and its run may have ended at night."""
    rows = np.tile(np.append(arrivals[0], arrivals), (len(player.seeds), 1))
    paths = Paths(rows, np.ones_like(rows), rows, *Paths.flags(player.needs.sees))
    half_full = np.full(len(player.seeds), player.battery.capacity / 2)
    morning = Chunk(paths, 0, half_full, False, False, False, clock)
    for _ in player.run(iter([morning])):
        pass


def probe(player: Player, scenario: Scenario) -> Floats:
    """The policy's spending [seed, gain, level], over the capacity. It may change the player."""
    capacity, (clock, arrivals) = scenario.battery.capacity, _typical_morning(scenario)
    last, coming = arrivals[-2:].tolist()
    grid = [
        as_seen((float(level * capacity), gain, coming, 1.0, last, NOON), player.needs.sees)
        for gain in (PROBE_GAINS if scenario.env.gain_known else [1.0] * len(PROBE_GAINS))
        for level in PROBE_LEVELS
    ]
    try:
        if CLOCK in player.needs.sees:
            _lead_in(player, clock, arrivals)
        actions = player.decide_all(grid).T
    except Exception:  # a scheme may only cope with states that it meets; its score still stands
        actions = np.full((len(player.seeds), len(grid)), math.nan)
    return actions.reshape(-1, len(PROBE_GAINS), len(PROBE_LEVELS)) / capacity
