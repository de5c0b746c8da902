"""Questions to a trained scheme: what it would spend, how fast, and what it values a level at."""

import functools
import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from harvestlab.model.distributions import DiscreteDistribution
from harvestlab.model.hooks import NOON
from harvestlab.model.observation import CLOCK, FIELDS, TRAFFIC_STATE, as_seen
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats
from harvestlab.optimum.link import ONE_GAIN
from harvestlab.simulation.chunks import Chunk, Paths
from harvestlab.simulation.players import Player, observations
from harvestlab.simulation.runs import Kept
from harvestlab.simulation.tallies import Tally

PROBE_LEVELS = np.linspace(0, 1, 33)
PROBE_GAINS = (0.25, 1.0, 4.0)
Places = Sequence[tuple[float, float, int]] | Floats  # each a level, a gain and a traffic state


@functools.lru_cache(maxsize=4)  # each seed asks
def _morning(scenario: Scenario) -> tuple[Floats, Floats]:
    return scenario.arrival.morning(scenario)


def _typical(player: Player, places: Places) -> Floats:
    """Observations [place, field] at noon, with any lookahead or last arrival at its mean."""
    last, coming = _morning(player.scenario)[1][-2:].tolist()
    usual = as_seen((0.0, 1.0, coming, 1.0, last, NOON, 0), player.sees)
    levels, gains, states = np.transpose(places)
    given = {**usual._asdict(), "battery": levels, "gain": gains}
    if TRAFFIC_STATE in player.sees:
        given["traffic"] = states
    return observations(len(places), given)


def _lead_in(player: Player, clock: Floats, arrivals: Floats) -> None:
    """A scheme with a clock follows the day's weather, and its run may have ended at night."""
    rows = np.tile(np.append(arrivals[0], arrivals), (len(player.seeds), 1))
    traffic = np.zeros_like(rows) if player.world.traffic_states else None
    paths = Paths(rows, np.ones_like(rows), rows, *Paths.flags(player.sees), traffic=traffic)
    half_full = np.full(len(player.seeds), player.battery.capacity / 2)
    player.play([Chunk(paths, 0, half_full, False, False, False, clock)])


def spending_at(player: Player, places: Places) -> Floats:
    """The spending [seed, place] at each (level, gain, traffic state). It may change the player."""
    player.rewind()
    seen = _typical(player, places)
    try:
        if CLOCK in player.sees:
            _lead_in(player, *_morning(player.scenario))
        return player.decide_all(seen).T
    except Exception:  # a scheme may only cope with states that it meets; its score still stands
        return np.full((len(player.seeds), len(places)), math.nan)


class Probe(Tally):
    def __init__(self, player: Player) -> None:
        self._player = player

    def kept(self) -> Kept:
        """probe[seed, gain, level]: the spending, over the capacity."""
        capacity = self._player.battery.capacity
        gains = PROBE_GAINS if self._player.world.gain_known else [1.0] * len(PROBE_GAINS)
        places = [(float(level * capacity), gain, 0) for gain in gains for level in PROBE_LEVELS]
        spent = spending_at(self._player, places).reshape(-1, len(gains), len(PROBE_LEVELS))
        return {"probe": (spent / capacity).astype("float32")}


TIMED_PLACES = [(level, gain) for gain in PROBE_GAINS for level in PROBE_LEVELS[1::3].tolist()]
VALUED_GAINS = 12


class DecisionTime(Tally):
    def __init__(self, player: Player) -> None:
        self._player = player

    def kept(self) -> Kept:
        player = self._player
        capacity = player.battery.capacity
        seen = _typical(player, [(level * capacity, gain, 0) for level, gain in TIMED_PLACES])
        seconds = math.nan
        with suppress(Exception):  # as in `spending_at`
            seconds = player.decision_seconds(seen)
        return {"decision_seconds": np.full(len(player.seeds), seconds)}


@functools.lru_cache(maxsize=4)
def _seen_gains(scenario: Scenario) -> DiscreteDistribution:
    return scenario.channel.atoms(VALUED_GAINS) if scenario.env.gain_known else ONE_GAIN


class RelativeValue(Tally):
    def __init__(self, player: Player) -> None:
        self._player = player

    def kept(self) -> Kept:
        """value[seed, level]: as a mean over the gains, and less that of an empty battery."""
        player = self._player
        gains = _seen_gains(player.scenario)
        seen = np.tile(_typical(player, [(0.0, 1.0, 0)]), (len(gains.values), len(PROBE_LEVELS), 1))
        seen[..., FIELDS.index("battery")] = player.battery.capacity * PROBE_LEVELS
        seen[..., FIELDS.index("gain")] = gains.values[:, None]
        values = None
        with suppress(Exception):  # as in `spending_at`
            values = player.relative_values(seen.reshape(-1, len(FIELDS)))
        if values is None:
            return {}
        mean = gains.weights @ values.reshape(seen.shape[:2])
        return {"value": (mean - mean[0])[None].astype("float32")}
