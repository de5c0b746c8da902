"""What became of the traffic: the packets that were delivered, and where a policy sends."""

import numpy as np

from harvestlab.extensions.traffic.world import TrafficWorld, offers_at
from harvestlab.model.rewards import FORGIVEN
from harvestlab.model.settings import Floats
from harvestlab.model.slot import CARRIED, TRAFFIC
from harvestlab.simulation.chunks import Chunk
from harvestlab.simulation.players import Player
from harvestlab.simulation.probe import PROBE_LEVELS, spending_at
from harvestlab.simulation.runs import Kept
from harvestlab.simulation.tallies import Tally

SENDING_STATES, SENDING_GAINS = 30, 10  # at most


def _shown_states(count: int) -> list[int]:
    """All of a few states. Of many, all the low ones, and ever fewer of the higher."""
    if count <= SENDING_STATES:
        return list(range(count))
    return np.unique(np.geomspace(1, count, SENDING_STATES + 10).round().astype(int) - 1).tolist()


class Visits(Tally):
    """How often each seed was in each state of the traffic, and carried so many packets."""

    def __init__(self, player: Player, world: TrafficWorld) -> None:
        self._player = player
        self._world = world
        self._counts = np.zeros((len(player.seeds), *world.traffic_table.delivered.shape))

    def add(self, chunk: Chunk, series: Floats) -> None:
        for counts, rows in zip(self._counts, series, strict=True):
            states = np.minimum(rows[TRAFFIC], len(counts) - 1)
            pairs = (states * counts.shape[1] + rows[CARRIED]).astype(int)
            counts += np.bincount(pairs, minlength=counts.size).reshape(counts.shape)

    def _sending_map(self) -> Kept:
        """sending[seed, state, level]: of the gains, those at which it sends a packet of use."""
        world = self._world
        scenario = self._player.scenario
        capacity = world.battery.capacity
        levels = capacity * PROBE_LEVELS[::2]
        if scenario.given_capacity and capacity.is_integer() and capacity < len(PROBE_LEVELS):
            levels = np.arange(capacity + 1)
        states = _shown_states(world.traffic_states)
        typical = scenario.channel.quantile((np.arange(SENDING_GAINS) + 0.5) / SENDING_GAINS)
        gains, counts = np.unique(typical, return_counts=True)
        places = [(b, g, s) for g in gains.tolist() for s in states for b in levels.tolist()]
        spent = spending_at(self._player, places).reshape(-1, len(gains), len(states), len(levels))
        useful = world.traffic_table.useful[states]
        shares = 0 * spent[:, 0]  # NaN stays NaN
        for i, offer in enumerate(offers_at(world.stairs, gains, world.battery)):
            stairs = np.searchsorted(offer[:, 0], spent[:, i] * (1 + FORGIVEN), "right") - 1
            carried = offer[stairs.clip(0), 1].astype(int)
            is_of_use = useful[np.arange(len(states))[:, None], carried] > 0
            shares += is_of_use * counts[i] / SENDING_GAINS
        return {"levels": levels.tolist(), "states": states, "sending": shares.astype("float32")}

    def kept(self) -> Kept:
        """The throughput counts packets. Only a slot in a thousand passes the state `reached`."""
        shares = self._counts / self._counts.sum(axis=(1, 2), keepdims=True)
        figures = [self._world.traffic.figures(visits) for visits in shares]
        return {
            "throughput": (shares * self._world.traffic_table.delivered).sum(axis=(1, 2)),
            "reached": (np.cumsum(shares.sum(axis=2), axis=1) < 0.999).sum(axis=1),
            **{name: np.array([own[name] for own in figures]) for name in figures[0]},
            **self._sending_map(),
        }
