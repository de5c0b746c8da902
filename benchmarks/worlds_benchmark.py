"""What other worlds cost: their optima, and a user's reward in the slot loop."""

from measuring import publish, timed  # isort: skip

import numpy as np

import harvestlab as hl
from harvestlab.model import tabulating
from harvestlab.optimum import link
from harvestlab.optimum.solver import solve
from harvestlab.simulation.runner import fitted, player_for

SLOTS = 1_000_000
LOSSES = hl.Env(leakage=0.005, base_load=0.5, wake_cost=1)


def logarithm(gain, energy):
    return np.log1p(gain * energy)


WORLDS = {
    "The paper's, by water-filling": {},
    "The logarithm as a user's reward": {"reward": logarithm},
    "`env.leakage=0.02`": {"env": hl.Env(leakage=0.02)},
    "`env.gain_known=false`": {"env": hl.Env(gain_known=False)},
    "`env.base_load=0.5`": {"env": hl.Env(base_load=0.5)},
    "`env.wake_cost=1`": {"env": hl.Env(wake_cost=1)},
    "`reward=packet`": {"reward": hl.Packet()},
    "`channel.correlation=0.95`": {"channel": hl.Rayleigh(correlation=0.95)},
    "That, with leakage, base load and wake cost": {
        "channel": hl.Rayleigh(correlation=0.95),
        "env": LOSSES,
    },
    "`channel.correlation=0.999`": {"channel": hl.Rayleigh(correlation=0.999)},
    "`arrival=markov`, with those three losses": {"arrival": hl.Markov(), "env": LOSSES},
    "`arrival=sunlight`, with those three losses": {"arrival": hl.Sunlight(), "env": LOSSES},
}


def scenario_with(changes):
    return hl.Scenario(nmcr=0.1, nsnr_db=0, **changes)


def solving(changes):
    """With nothing kept from an earlier solve but the compiled code."""
    for cached in (link.link_of, tabulating.for_any_gain, tabulating.depends_on_snr):
        cached.cache_clear()
    scenario = scenario_with(changes)
    return timed(lambda: solve(scenario, fitted(hl.scheme("opt"), scenario).sees))[1]


def playing(reward):
    scenario, protocol = scenario_with({"reward": reward}), hl.Continual(steps=SLOTS, warmup=0)
    player = player_for(hl.scheme("rca_rl"), scenario, hl.Online(train_steps=SLOTS), [0])
    chunks = list(protocol.chunks(scenario, player.needs))
    return timed(lambda: sum(1 for _ in player.played(iter(chunks))))[1]


# The fastest run of each counts, which leaves out compilation.
seconds = {name: min(solving(changes) for _ in range(2)) for name, changes in WORLDS.items()}
fast = next(iter(seconds.values()))
rows = [[name, f"{own:.2f}", f"{own / fast:.1f}"] for name, own in seconds.items()]
publish("optima", ["World", "Seconds", "Ratio"], rows)

REWARDS = {"`shannon`": hl.Shannon(), "`packet`": hl.Packet(), "A user's logarithm": logarithm}
seconds = np.min([[playing(reward) for reward in REWARDS.values()] for _ in range(4)], axis=0)
rows = [
    [name, f"{own / SLOTS * 1e9:.0f}", f"{own / seconds[0]:.2f}"]
    for name, own in zip(REWARDS, seconds, strict=True)
]
publish("own_reward", ["Reward", "ns a slot", "Ratio"], rows)
