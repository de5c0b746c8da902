"""What traffic costs: its optima beside mdpsolver, and a user's traffic in the slot loop."""

from measuring import ROOT, publish, timed  # isort: skip

import itertools
import runpy

import mdpsolver
import numpy as np

import harvestlab as hl
from harvestlab.extensions.traffic import world as traffic_table
from harvestlab.model import tabulating
from harvestlab.optimum import link
from harvestlab.optimum.solver import solve
from harvestlab.simulation.runner import player_for

SLOTS = 1_000_000
Deadline = runpy.run_path(ROOT / "docs" / "example" / "deadline.py")["Deadline"]
OPTIMA = {  # the traffic, and the capacity and p of a battery of quanta
    "Age, 1 quantum, p = 0.1": (hl.Age(), 1, 0.1),
    "Age, 2 quanta, p = 0.1": (hl.Age(), 2, 0.1),
    "Age, 5 quanta, p = 0.1": (hl.Age(), 5, 0.1),
    "Age with erasure 0.2, 5 quanta, p = 0.3": (hl.Age(erasure=0.2), 5, 0.3),
    "Queue at rate 0.2, 5 quanta, p = 0.3": (hl.Queue(rate=0.2), 5, 0.3),
    "Age under fading": (hl.Age(), None, None),
    "Queue at rate 0.4 under fading": (hl.Queue(rate=0.4), None, None),
}


def scenario_of(traffic, capacity=None, p=None):
    if capacity is None:
        return hl.Scenario(traffic=traffic, nmcr=0.1, nsnr_db=0)
    arrival = hl.Table(values=[0, 1], probabilities=[1 - p, p])
    parts = {"arrival": arrival, "channel": hl.Static(), "reward": hl.Packet(snr_db=0)}
    return hl.Scenario(traffic=traffic, capacity=capacity, **parts)


def ours(*case):
    """With nothing kept from an earlier solve but the compiled code."""
    for cached in (link.link_of, tabulating.for_any_gain, traffic_table.table_of):
        cached.cache_clear()
    return timed(lambda: -solve(scenario_of(*case)).throughput)


def theirs(traffic, capacity, p):
    """The seconds to build the matrices, with an index for each state and level, and solve."""
    rewards, entries, levels = [], [], capacity + 1
    for state, level in itertools.product(range(traffic.states), range(levels)):
        rewards.append([])
        for sent in range(min(level, 1) + 1):
            outcomes, row = traffic.outcomes(state, sent), {}
            for (chance, following, _), arrival in itertools.product(outcomes, (0, 1)):
                reached = following * levels + min(level - sent + arrival, capacity)
                row[reached] = row.get(reached, 0) + chance * (p if arrival else 1 - p)
            rewards[-1].append(-sum(chance * cost for chance, _, cost in outcomes))
            entries += [[state * levels + level, sent, *entry] for entry in row.items()]
    model = mdpsolver.model()
    model.mdp(rewards=rewards, tranMatElementwise=entries)
    model.solve(criterion="average", tolerance=1e-6, parallel=False)


def playing(name, traffic):
    scenario, protocol = scenario_of(traffic), hl.Continual(steps=SLOTS, warmup=0)
    player = player_for(hl.scheme(name), scenario, hl.Online(train_steps=SLOTS), [0])
    chunks = list(protocol.chunks(scenario, player.needs))
    return timed(lambda: sum(1 for _ in player.played(iter(chunks))))[1]


# The fastest run of each counts, which leaves out compilation.
rows = []
for name, case in OPTIMA.items():
    cost, seconds = min((ours(*case) for _ in range(3)), key=lambda run: run[1])
    peer = min(timed(lambda case=case: theirs(*case))[1] for _ in range(3)) if case[1] else None
    rows.append([name, f"{cost:.5f}", f"{seconds:.2f}", f"{seconds / peer:.1f}" if peer else ""])
publish("traffic_optima", ["Model", "Least cost", "Seconds", "Times mdpsolver"], rows)

TRAFFIC = {"None": None, "`age`": hl.Age(), "`queue`": hl.Queue(), "A user's deadlines": Deadline()}
seconds = np.min([[playing("rca_rl", each) for each in TRAFFIC.values()] for _ in range(4)], axis=0)
rows = [
    [name, f"{own / SLOTS * 1e9:.0f}", f"{own / seconds[0]:.2f}"]
    for name, own in zip(TRAFFIC, seconds, strict=True)
]
publish("own_traffic", ["Traffic", "ns a slot", "Ratio"], rows)
