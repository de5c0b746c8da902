"""What index checks cost a user's compiled scheme that indexes an array 17 times in a slot."""

from measuring import publish, timed  # isort: skip

from unittest import mock

import numba
import numpy as np

import harvestlab as hl
from harvestlab.schemes import named_state
from harvestlab.simulation.chunks import Needs
from harvestlab.simulation.runner import player_for

SLOTS, WINDOW = 2_000_000, 16


@numba.njit
def act(s, rng, obs, learning):
    income = 0.0
    for i in range(s.count):
        income += s.recent[i] / WINDOW
    return min(max(1 + income - 1 / obs.gain, 0.0), obs.battery)


@numba.njit
def learn(s, rng, obs, spent, reward, after):
    s.recent[s.t % WINDOW] = after.battery - obs.battery + spent
    s.t += 1
    s.count = min(s.t, WINDOW)


class MovingMean(hl.CompiledScheme):
    act, learn = staticmethod(act), staticmethod(learn)

    def start(self, system, rng):
        return {"recent": np.zeros(WINDOW), "t": np.int64(0), "count": np.int64(0)}


scenario, protocol = hl.Scenario(), hl.Episodes(train_steps=SLOTS, episodes=1, episode_steps=1)
chunks = list(protocol.chunks(scenario, Needs([0], (), SLOTS)))[:-1]


def checked():
    for _ in player_for(MovingMean(), scenario, hl.Online(train_steps=SLOTS), [0]).played(
        iter(chunks)
    ):
        pass


def unchecked():
    with mock.patch.object(named_state, "checked", lambda function: function):
        checked()


# They take turns, and the fastest run of each counts, which leaves out compilation.
without, with_checks = np.min([(timed(unchecked)[1], timed(checked)[1]) for _ in range(8)], axis=0)
rows = [
    [name, f"{seconds / SLOTS * 1e9:.0f}", f"{seconds / without:.2f}"]
    for name, seconds in (("Unchecked", without), ("Checked", with_checks))
]
publish("checks", ["Indices", "ns a slot", "Ratio"], rows)
