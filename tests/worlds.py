"""Worlds other than the paper's, with their optima from a separate brute-force solver."""

import numpy as np

import harvestlab as hl
from harvestlab.optimum.iteration import PolicyIteration
from harvestlab.optimum.solver import solver_for

LOSSES = {"leakage": 0.005, "base_load": 0.5, "wake_cost": 1}
MODES = hl.Modes(table=[(1, 1, 1), (4, 0.25, 1), (4, 1, 2)])
WORLDS = {
    "leakage": ({"env": hl.Env(leakage=0.02)}, 0.6809),
    "hidden": ({"env": hl.Env(gain_known=False)}, 0.5953),
    "base_load": ({"env": hl.Env(base_load=0.5)}, 0.4784),
    "memory": ({"channel": hl.Rayleigh(correlation=0.95)}, 0.6394),
    "wake_cost": ({"env": hl.Env(wake_cost=1)}, 0.5030),
    "packet": ({"reward": hl.Packet(snr_db=5)}, 0.4295),
    "all": ({"env": hl.Env(**LOSSES), "channel": hl.Rayleigh(correlation=0.95)}, 0.2165),
}


def world(name=None, **changes):
    """Uniform arrivals of mean 1 into a battery of 10."""
    return hl.Scenario(
        **{"nmcr": 0.1, "nsnr_db": 0, **(WORLDS[name][0] if name else {}), **changes}
    )


def logarithm(gain, energy):
    return np.log1p(gain * energy)


def falling(gain, energy):
    """A receiver that saturates, and a price on energy."""
    return np.where(gain * energy <= 2, np.log1p(gain * energy), 0) - 0.01 * energy


def quanta(capacity, p, traffic, **changes):
    """A quantum arrives with probability p, and a packet takes one."""
    arrival = hl.Table(values=[0, 1], probabilities=[1 - p, p])
    parts = {"arrival": arrival, "channel": hl.Static(), "reward": hl.Packet(snr_db=0), **changes}
    return hl.Scenario(capacity=capacity, traffic=traffic, **parts)


LEAST_COSTS = {  # a scenario's maker, its least cost, and the relative tolerance
    "age_1": (lambda: quanta(1, 0.1, hl.Age(cap=100)), 9.21278, 1e-6),
    "age_2": (lambda: quanta(2, 0.1, hl.Age(cap=100)), 7.49005, 1e-6),
    "age_5": (lambda: quanta(5, 0.1, hl.Age(cap=100)), 6.17537, 1e-6),
    "erasure": (lambda: quanta(5, 0.3, hl.Age(erasure=0.2)), 2.90639, 2e-6),
    "queue": (lambda: quanta(5, 0.3, hl.Queue(rate=0.2)), 0.38466, 2e-5),
    "age_fading": (lambda: world(traffic=hl.Age()), 1.5912, 5e-4),
    "queue_fading": (lambda: world(traffic=hl.Queue(rate=0.4)), 0.9155, 5e-4),
}


def pose(scenario, sees, cells=None):
    solver = solver_for(scenario, sees)
    return solver.problem(cells or solver.sizes()[1])


def iterate(problem, points, start=None, **options):
    return PolicyIteration(problem, points).solve(start, **options)
