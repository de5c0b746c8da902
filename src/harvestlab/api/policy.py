"""A trained or solved policy, as a function of what the transmitter sees."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from harvestlab.errors import InputError
from harvestlab.model.observation import CLOCK, FIELDS, TRAFFIC_STATE, as_seen
from harvestlab.model.settings import Floats
from harvestlab.model.traffic import Age
from harvestlab.simulation.players.base import Player


def _checked(name: str, given: ArrayLike) -> Floats:
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        values = np.array(math.nan)
    if not (np.isfinite(values) & (values >= 0)).all():
        raise InputError(f"this policy needs {name}, as finite numbers from 0 up")
    return values


class Policy:
    """A frozen policy. Energies are usable energy, from 0 to `capacity`."""

    def __init__(self, player: Player) -> None:
        self._player = player
        self.capacity = player.battery.capacity

    def _check_states(self, states: Floats) -> None:
        world = self._player.world
        count = world.traffic_table.states if world.has_traffic else 1
        if isinstance(world.traffic, Age) and world.traffic.counts_on:
            states = np.where(states % 1, states, np.minimum(states, count - 1))
        if not np.isin(states, np.arange(count)).all():
            raise InputError(
                f"traffic should be one of its states, the whole numbers 0 to {count - 1}"
            )

    def __call__(
        self,
        battery: ArrayLike,
        gain: ArrayLike,
        *,
        energy_lookahead: ArrayLike = math.nan,
        channel_lookahead: ArrayLike = math.nan,
        last_arrival: ArrayLike = math.nan,
        time_of_day: ArrayLike = math.nan,
        traffic: ArrayLike = math.nan,
    ) -> Any:
        """The energy to spend: a float, or an array of the shape to which arrays broadcast.

        Give whatever the scheme sees; the rest is ignored.
        """
        given = (battery, gain, energy_lookahead, channel_lookahead, last_arrival, time_of_day)
        sees = self._player.needs.sees
        needed = {"battery", "gain", *("time_of_day" if name == CLOCK else name for name in sees)}
        seen = {
            name: _checked(name, values)
            for name, values in zip(FIELDS, (*given, traffic), strict=True)
            if name in needed
        }
        if (most := seen["battery"].max(initial=0)) > self.capacity * (1 + 1e-9):
            raise InputError(f"battery={most:g} is above the capacity, {self.capacity:g}")
        if TRAFFIC_STATE in seen:
            self._check_states(seen[TRAFFIC_STATE])
        try:
            points = np.broadcast(*seen.values())
        except ValueError:
            shapes = ", ".join(f"{name} {values.shape}" for name, values in seen.items())
            raise InputError(f"these shapes do not broadcast together: {shapes}") from None
        given_at = (dict(zip(seen, map(float, point), strict=True)) for point in points)
        each = (as_seen([p.get(name, 0) for name in FIELDS], sees) for p in given_at)
        spent = self._player.decide_afresh(list(each))[:, 0].reshape(points.shape)
        return spent if points.shape else float(spent)
