"""The compiled RCA-RL loop against the same algorithm in plain Python, learning in every slot.

Both are given their arrivals and gains ready-made.
"""

from measuring import ROOT, publish, timed  # isort: skip

import random
from functools import partial

import numpy as np

import harvestlab as hl
from harvestlab.model.slot import REWARD
from harvestlab.simulation.chunks import Needs
from harvestlab.simulation.runner import player_for
from plain_rca_rl import rca_rl_rates

SLOTS = 500_000
scenario = hl.Scenario()
protocol = hl.Episodes(train_steps=SLOTS, episodes=1, episode_steps=1)
chunks = list(protocol.chunks(scenario, Needs([0], (), SLOTS)))[:-1]
arrivals = np.concatenate([chunk.paths.arrivals[0, 1:-1] for chunk in chunks]).tolist()
gains = np.concatenate([chunk.paths.gains[0, :-2] for chunk in chunks]).tolist()


def plain():
    return np.mean(rca_rl_rates(arrivals, gains, 10.0, 20.0, random.Random(0)))


class OtherValue(hl.RcaRl):
    @staticmethod
    def value(s, level, q, gamma_hat):
        return 0.9 * hl.relative_value(level, q, gamma_hat)


def compiled(scheme):
    played = player_for(scheme, scenario, hl.Online(train_steps=SLOTS), [0]).played(iter(chunks))
    return np.mean([series[0, REWARD].mean() for _, series in played])


loops = {
    "RCA-RL": partial(compiled, hl.scheme("rca_rl")),
    "In plain Python": plain,
    "`wake_aware`": partial(compiled, hl.scheme("wake_aware", config_dir=ROOT / "docs/example")),
    "Another `value`": partial(compiled, OtherValue()),
}
# They take turns, and the fastest run of each counts, which leaves out compilation.
runs = [list(map(timed, loops.values())) for _ in range(6)]
best = [min(own, key=lambda run: run[1]) for own in zip(*runs, strict=True)]
rows = [
    [name, f"{seconds / SLOTS * 1e9:,.0f}", f"{throughput:.3f}", f"{seconds / best[0][1]:.2f}"]
    for name, (throughput, seconds) in zip(loops, best, strict=True)
]
publish("loop", ["Loop", "ns a slot", "Throughput", "Times RCA-RL's time"], rows)
