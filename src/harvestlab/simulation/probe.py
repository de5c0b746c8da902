"""What a trained policy would spend, over battery levels and a few gains, or where it sends."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from harvestlab.model.arrivals import Measured
from harvestlab.model.durations import HOUR
from harvestlab.model.observation import CLOCK, as_seen
from harvestlab.model.packets import offers_at
from harvestlab.model.rewards import FORGIVEN
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats
from harvestlab.model.sunlight import Sunlight
from harvestlab.simulation.chunks import Chunk
from harvestlab.simulation.players.base import Player
from harvestlab.simulation.streams import Paths

PROBE_LEVELS, PROBE_GAINS = np.linspace(0, 1, 33), (0.25, 1.0, 4.0)
SENDING_STATES, SENDING_GAINS = 30, 10  # at most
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
    traffic = np.zeros_like(rows) if player.world.has_traffic else None
    paths = Paths(rows, np.ones_like(rows), rows, *Paths.flags(player.needs.sees), traffic=traffic)
    half_full = np.full(len(player.seeds), player.battery.capacity / 2)
    morning = Chunk(paths, 0, half_full, False, False, False, clock)
    for _ in player.run(iter([morning])):
        pass


def _actions(player: Player, places: Sequence[tuple[float, float, int]]) -> Floats:
    """The spending [seed, place] at each (level, gain, traffic state). It may change the player."""
    clock, arrivals = _typical_morning(player.scenario)
    last, coming = arrivals[-2:].tolist()
    seen = [
        as_seen((level, gain, coming, 1.0, last, NOON, state), player.needs.sees)
        for level, gain, state in places
    ]
    try:
        if CLOCK in player.needs.sees:
            _lead_in(player, clock, arrivals)
        return player.decide_all(seen).T
    except Exception:  # a scheme may only cope with states that it meets; its score still stands
        return np.full((len(player.seeds), len(places)), math.nan)


def probe(player: Player, scenario: Scenario) -> Floats:
    """The policy's spending [seed, gain, level], over the capacity. With traffic it is NaN."""
    if scenario.has_traffic:
        return np.full((len(player.seeds), len(PROBE_GAINS), len(PROBE_LEVELS)), math.nan)
    capacity = scenario.battery.capacity
    gains = PROBE_GAINS if scenario.env.gain_known else [1.0] * len(PROBE_GAINS)
    places = [(float(level * capacity), gain, 0) for gain in gains for level in PROBE_LEVELS]
    return _actions(player, places).reshape(-1, len(PROBE_GAINS), len(PROBE_LEVELS)) / capacity


class SendingMap(NamedTuple):
    """Where a policy sends."""

    levels: Floats
    states: Floats  # of the traffic
    shares: Floats  # [seed, state, level]: of the gains, those at which it sends a packet of use
    reached: Floats  # [seed]: the highest state that its run was in, but for rare slots


def _shown_states(count: int) -> list[int]:
    """All of a few states. Of many, all the low ones, and ever fewer of the higher."""
    if count <= SENDING_STATES:
        return list(range(count))
    return np.unique(np.geomspace(1, count, SENDING_STATES + 10).round().astype(int) - 1).tolist()


def sending_map(player: Player, scenario: Scenario, reached: Floats) -> SendingMap:
    world, capacity = scenario.world, scenario.battery.capacity
    levels = capacity * PROBE_LEVELS[::2]
    if scenario.given_capacity and capacity.is_integer() and capacity < len(PROBE_LEVELS):
        levels = np.arange(capacity + 1)
    states = _shown_states(world.traffic_table.states)
    typical = scenario.channel.quantile((np.arange(SENDING_GAINS) + 0.5) / SENDING_GAINS)
    gains, counts = np.unique(typical, return_counts=True)
    places = [(b, g, s) for g in gains.tolist() for s in states for b in levels.tolist()]
    spent = _actions(player, places).reshape(len(player.seeds), -1, len(states), len(levels))
    useful, shares = world.traffic_table.useful[states], 0 * spent[:, 0]  # NaN stays NaN
    for i, offer in enumerate(offers_at(world.stairs, gains, world.battery)):
        stairs = np.searchsorted(offer[:, 0], spent[:, i] * (1 + FORGIVEN), "right") - 1
        carried = offer[stairs.clip(0), 1].astype(int)
        is_of_use = useful[np.arange(len(states))[:, None], carried] > 0
        shares += is_of_use * counts[i] / SENDING_GAINS
    return SendingMap(levels, np.array(states, dtype=float), shares, reached)
