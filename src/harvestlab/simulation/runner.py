"""Runs a scheme through a protocol, keeping only sums, so memory does not grow with the slots."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from harvestlab.errors import InputError
from harvestlab.model.observation import Observation
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats
from harvestlab.optimum.solver import Solution
from harvestlab.schemes.base import Adaptable, learns, sight
from harvestlab.schemes.optimal import Offline, Optimum, Solved
from harvestlab.simulation.players import Player, player_for, seeds_per_player
from harvestlab.simulation.protocols import Protocol

WINDOW, MAX_WINDOWS = 100, 1000
PROBE_LEVELS, PROBE_GAINS = np.linspace(0, 1, 33), (0.25, 1.0, 4.0)


@dataclass(frozen=True)
class Run:
    """What some seeds did. Every array but `window_ends` has the seed as its first axis."""

    throughput: Floats
    window_ends: Floats  # the last slot of each window of the curves
    curves: Floats  # [seed, quantity, window]
    quantities: Sequence[str]  # "throughput", then what the scheme tracks
    probe: Floats  # [seed, gain, level]: the trained policy's spending over the capacity
    state: Floats


def fitted(scheme: Any, scenario: Scenario) -> Any:
    """The scheme, checked against the scenario and with its open settings filled in."""
    known = isinstance(scheme, Adaptable | Offline) or callable(getattr(scheme, "act", None))
    if not known or isinstance(scheme, type):
        raise InputError(f"scheme: {scheme!r} is not an object with an act method")
    sight(scheme)
    return scheme.fitted_to(scenario) if isinstance(scheme, Adaptable) else scheme


def protocol_for(scheme: Any, protocol: Protocol) -> Protocol:
    fixed = isinstance(scheme, Optimum | Offline) or not learns(scheme)
    return protocol.without_learning() if fixed else protocol


def batches(scheme: Any, seeds: Sequence[int]) -> list[tuple[int, ...]]:
    """Seeds that run together. The split depends on nothing but the seeds."""
    size = seeds_per_player(scheme)
    return [tuple(seeds[i : i + size]) for i in range(0, len(seeds), size)]


def masked(obs: Observation, sees: Collection[str]) -> Observation:
    return obs._replace(**{name: math.nan for name in obs._fields[2:] if name not in sees})


def _probe(player: Player, scenario: Scenario) -> Floats:
    capacity, mean = scenario.battery.capacity, scenario.usable_arrivals(16).mean
    grid = [
        masked(Observation(float(level * capacity), gain, mean, 1.0, mean), player.needs.sees)
        for gain in PROBE_GAINS
        for level in PROBE_LEVELS
    ]
    try:
        actions = np.array([player.decide(obs) for obs in grid]).T
    except Exception:  # a scheme may only cope with states that it meets; its score still stands
        actions = np.full((len(player.seeds), len(grid)), math.nan)
    return actions.reshape(-1, len(PROBE_GAINS), len(PROBE_LEVELS)) / capacity


def simulate(
    scheme: Any,
    scenario: Scenario,
    protocol: Protocol,
    seeds: Sequence[int],
    solution: Solution | None = None,
) -> Run:
    """Run one of `batches`. An optimum needs its `solution`."""
    if solution is not None:
        scheme = Solved(solution.table, scheme.sees)
    player = player_for(scheme, scenario, protocol.training, seeds)
    curve_slots = protocol.curve_slots(scenario)
    width = WINDOW * max(math.ceil(curve_slots / (WINDOW * MAX_WINDOWS)), 1)
    ends = np.minimum(np.arange(width, curve_slots + width, width), curve_slots)
    sums = np.zeros((len(seeds), 1 + len(player.tracked), len(ends)))
    total, scored, state = np.zeros(len(seeds)), 0, None

    for stretch, series in player.run(protocol.stretches(scenario, player.needs)):
        if stretch.scored:
            total += series[:, 0].sum(axis=1)
            scored += stretch.paths.slots
            state = player.snapshot() if state is None else state
        if (shown := min(stretch.paths.slots, curve_slots - stretch.first)) > 0:
            window = stretch.first // width
            cuts = np.maximum(np.arange(window * width - stretch.first, shown, width), 0)
            sums[..., window : window + len(cuts)] += np.add.reduceat(series[..., :shown], cuts, 2)

    assert state is not None
    return Run(
        throughput=total / scored,
        window_ends=ends.astype(float),
        curves=sums / np.diff(ends, prepend=0),
        quantities=("throughput", *player.tracked),
        probe=_probe(player, scenario),
        state=state,
    )
