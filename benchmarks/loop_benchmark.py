"""The compiled RCA-RL loop against the same algorithm in plain Python, learning in every slot."""

from measuring import header, row, timed  # isort: skip

import random

import harvestlab as hl
from harvestlab.simulation.runner import simulate
from harvestlab.simulation.streams import Source
from plain_rca_rl import rca_rl_rates

SLOTS = 1_000_000
scenario, scheme = hl.Scenario(), hl.scheme("rca_rl")
protocol = hl.Episodes(train_steps=SLOTS, episodes=1, episode_steps=1)
paths = Source(scenario, [0], ()).take(SLOTS)
arrivals, gains = paths.arrivals[0, 1:-1].tolist(), paths.gains[0, :-2].tolist()

plain, compiled = [], []
for _ in range(4):  # the fastest of each counts, which leaves out compilation
    rates, seconds = timed(lambda: rca_rl_rates(arrivals, gains, 10.0, 20.0, random.Random(0)))
    plain.append(seconds)
    run, seconds = timed(lambda: simulate(scheme, scenario, protocol, [0]))
    compiled.append(seconds)

header("Loop", "ns a slot", "Throughput", "Ratio")
row("Plain Python", f"{min(plain) / SLOTS * 1e9:.0f}", f"{sum(rates) / SLOTS:.3f}", 1)
ratio = f"{min(plain) / min(compiled):.0f}"
row("Compiled", f"{min(compiled) / SLOTS * 1e9:.0f}", f"{run.curves[0, 0].mean():.3f}", ratio)
