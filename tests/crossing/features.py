"""The features that the crossing draws from. A new feature adds its values here.

A case is a list of overrides, as a user would type them, so that any failure can be run again with
`python run.py --config-dir tests/crossing/own ...`.
"""

import random
from pathlib import Path

from playing import NEED_A_CLOCK, NEED_A_NODE, NEED_TRAFFIC, SCHEMES
from running import FIXTURES, TRACE

OWN = Path(__file__).with_name("own")  # users' schemes, rewards, channels, arrivals and traffic
HOURLY = FIXTURES / "units" / "dwd_hourly.txt"  # energies, stamped at their ends in UTC
DP_LEARN = ["dp_learn", "dp_learn_m", "dp_learn_light", "dp_learn_daily"]
SLOW = ["dqn", "td3", "ppo", "sac", "offline"]  # these are crossed in commands only

TABLES = [
    "arrival=table arrival.values=[0,1,4] arrival.probabilities=[0.5,0.35,0.15]",
    "arrival=table arrival.values=[2.5,0] arrival.transition=[[0.6,0.4],[0.1,0.9]]",
]
ARRIVALS = [
    *(f"arrival={name}" for name in ("uniform", "exponential", "bernoulli", "constant")),
    "arrival=markov arrival.levels=3 arrival.persistence=0.7",
    "arrival=sunlight arrival.slots_per_day=8 arrival.levels=2",
    "arrival=quanta",
    "arrival=poisson",
    *TABLES,
]
TRACES = [
    f"arrival=trace arrival.path={TRACE}",
    f"arrival=trace arrival.path={HOURLY} arrival.resample=PT2H arrival.timezone=Asia/Tokyo",
    "arrival=solar arrival.resample=3h",
]
CHANNELS = [
    *["channel=rayleigh", "channel=static"] * 2,
    "channel=rician channel.k_factor=4",
    "channel=nakagami channel.m=1.5",
    "channel=lognormal channel.sigma_db=5",
    "channel=rayleigh channel.correlation=0.8",
    "channel=two_gains",
]
SHAPES = [  # functions in own/shapes.py
    *("linear", "piecewise_linear", "convex", "stepped", "whole_energy", "falling", "window"),
    *("moving_threshold", "priced", "negative"),
]
REWARDS = [
    *["reward=shannon", "reward=packet reward.snr_db=2", "reward=modes"] * 2,
    *(f"reward=shaped reward.shape={shape}" for shape in SHAPES),
]
LEVELS = {"nmcr": [0.02, 0.1, 0.25, 0.6], "nsnr_db": [-10, 0, 5, 15]}
ENV_KEYS = {  # each is set in about one case in six
    "env.leakage": [0.003, 0.04],
    "env.base_load": [0.2, 0.7],
    "env.restart": [0, 0.35, 0.9],
    "env.wake_cost": [0.3, 1.7],
    "env.gain_known": ["false"],
    "env.max_charge": [0.15, 0.4],
    "env.max_discharge": [0.12, 0.5],
    "env.charge_efficiency": [0.8],
    "env.discharge_efficiency": [0.9],
    "env.lookahead_noise": [0.07],
}
MISMATCHES = {  # each is set in about one case in ten
    "shift.harvest": [0.6, 1.8],
    "shift.gain_db": [-4, 7],
    "shift.arrival": ["exponential", "bernoulli", "constant"],
    "env.gain_error_db": [1.5],
    "env.battery_error": [0.02, 0.2],
}
VARIANTS = ["variant"]  # in own/scheme
CAPACITIES = {"capacity": [2, 7, 12.5]}  # for arrivals that have a size of their own
TRAFFIC = [
    "traffic=age",
    "traffic=age traffic.cap=12",
    "traffic=age traffic.cap=17 traffic.erasure=0.15 traffic.size=0.4",
    "traffic=queue traffic.buffer=3 traffic.rate=0.25",
    "traffic=queue traffic.buffer=5 traffic.rate=0.7 traffic.drop_cost=4 traffic.size=0.3",
    "traffic=machine",
]
NODES = ["node=lora_supercap", "node=lora_cell", "node=ble_indoor"]
NODE_LIGHT = ["arrival=sunlight arrival.levels=2", "arrival=solar"]
NODE_KEYS = {
    "node.restart": [0.02, 0.5, 0.9],
    "node.leakage": ["2d", "40d", "1month"],
    "node.scale": [0.3, 4],
    "node.sleep": ["0W", "9uA", "-17dBm"],
    "node.interval": ["3h", "300m"],
    "node.start": [0, 0.45, 1],
    "node.fastest": ["50min", "2.5h"],
    "node.on_time": [85, 99.7],
    "node.silence": ["9h", "3d"],
    "node.regulator": [0.65],
    "node.wake": ["0J", "3mAs"],
    "node.clock_error": [0, 0.1],
    "node.margin": [0, 0.5],
}


class Draw(random.Random):
    """Draws overrides from one seed."""

    def words(self, options):
        return self.choice(options).split()

    def keys(self, values, chance=1.0):
        chosen = [key for key in values if self.random() < chance]
        return [f"{key}={self.choice(values[key])}" for key in chosen]

    def world(self, traces=0.15, nodes=0.12, traffic=0.25):
        if self.random() < nodes:
            parts = [self.choice(NODES), "node.slot=2h", *self.keys(NODE_KEYS, 0.3)]
            return [*parts, *self.words(NODE_LIGHT)]
        arrival = self.words(TRACES if self.random() < traces else ARRIVALS)
        parts = [*arrival, *self.words(CHANNELS), *self.words(REWARDS)]
        has_size = arrival[0] in ("arrival=table", "arrival=quanta", "arrival=poisson")
        levels = self.keys(CAPACITIES if has_size and self.random() < 0.6 else LEVELS)
        parts += self.words(TRAFFIC) if self.random() < traffic else []
        return [*parts, *levels, *self.keys(ENV_KEYS, 1 / 6), *self.keys(MISMATCHES, 0.1)]

    def schemes(self, world, count, among=SCHEMES):
        """Mostly ones that suit the world, since a refusal tests little else."""
        has_node = any(word.startswith("node=") for word in world)
        has_clock = has_node or not {"arrival=sunlight", "arrival=solar"}.isdisjoint(world)
        unsuited = NEED_A_NODE * (not has_node) + NEED_A_CLOCK * (not has_clock)
        if among is SCHEMES and any(word.startswith("traffic=") for word in world):
            among = [name for name in among if "lk" not in name] + 4 * NEED_TRAFFIC
        elif among is SCHEMES:
            among = among + 2 * VARIANTS
        suited = [name for name in among if name not in unsuited or self.random() < 0.05]
        return self.sample(suited, count)
