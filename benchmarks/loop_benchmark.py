"""The compiled RCA-RL loop against the same algorithm in plain Python, learning in every slot.

Both are given their arrivals and gains ready-made.
"""

from measuring import publish, timed  # isort: skip

import random

import numpy as np

import harvestlab as hl
from harvestlab.model.slot import REWARD
from harvestlab.simulation.chunks import Needs
from harvestlab.simulation.runner import player_for
from plain_rca_rl import rca_rl_rates

SLOTS = 500_000
scenario, scheme = hl.Scenario(), hl.scheme("rca_rl")
protocol = hl.Episodes(train_steps=SLOTS, episodes=1, episode_steps=1)
chunks = list(protocol.chunks(scenario, Needs([0], (), SLOTS)))[:-1]
arrivals = np.concatenate([chunk.paths.arrivals[0, 1:-1] for chunk in chunks]).tolist()
gains = np.concatenate([chunk.paths.gains[0, :-2] for chunk in chunks]).tolist()


def plain():
    return np.mean(rca_rl_rates(arrivals, gains, 10.0, 20.0, random.Random(0)))


def compiled():
    played = player_for(scheme, scenario, hl.Online(train_steps=SLOTS), [0]).played(iter(chunks))
    return np.mean([series[0, REWARD].mean() for _, series in played])


# They take turns, and the fastest run of each counts, which leaves out compilation.
runs = [(timed(plain), timed(compiled)) for _ in range(6)]
best = [min(own, key=lambda run: run[1]) for own in zip(*runs, strict=True)]
rows = [
    [name, f"{seconds / SLOTS * 1e9:,.0f}", f"{throughput:.3f}", f"{best[0][1] / seconds:.0f}"]
    for name, (throughput, seconds) in zip(("Plain Python", "Compiled"), best, strict=True)
]
publish("loop", ["Loop", "ns a slot", "Throughput", "Ratio"], rows)
