"""Solving and evaluating in the calling process, without Ray, MLflow or a workspace."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from harvestlab.errors import InputError
from harvestlab.model.observation import Observation
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats
from harvestlab.optimum import solver
from harvestlab.schemes.optimal import (
    IidOpt,
    Opt,
    OptClk,
    OptEclk,
    OptElk,
    Optimum,
    Solved,
    reference_for,
)
from harvestlab.simulation.players import Player, player_for
from harvestlab.simulation.protocols import Online, Protocol
from harvestlab.simulation.runner import batches, fitted, masked, protocol_for, simulate
from harvestlab.simulation.score import Score
from harvestlab.simulation.streams import FIRST_TUNING_SEED


class Policy:
    """A frozen policy. Energies are usable energy, from 0 to `capacity`."""

    def __init__(self, player: Player) -> None:
        self._player = player
        self.capacity = player.battery.capacity

    def __call__(
        self,
        battery: float,
        gain: float,
        *,
        energy_lookahead: float = math.nan,
        channel_lookahead: float = math.nan,
        last_arrival: float = math.nan,
    ) -> float:
        """The energy to spend. Give whatever the scheme sees; the rest is ignored."""
        given = (battery, gain, energy_lookahead, channel_lookahead, last_arrival)
        sees = self._player.needs.sees
        obs = masked(Observation(*map(float, given)), sees)
        for name, value in obs._asdict().items():
            if name in ("battery", "gain", *sees) and not 0 <= value < math.inf:
                raise InputError(f"this policy needs {name}, as a finite number from 0 up")
        if battery > self.capacity * (1 + 1e-9):
            raise InputError(f"battery={battery:g} is above the capacity, {self.capacity:g}")
        return float(self._player.decide(obs)[0])


@dataclass(frozen=True)
class Optimal:
    throughput: float  # nats/s/Hz, in the long run
    bracket: tuple[float, float]  # holds the discretised model's exact value
    grid_error: float  # estimated effect of the battery grid on `throughput`
    policy: Policy = field(repr=False)


def solve(
    scenario: Scenario, *, energy_lookahead: bool = False, channel_lookahead: bool = False
) -> Optimal:
    """The best long-run throughput and its policy. Raises if the solver does not converge."""
    optimum = [[Opt, OptClk], [OptElk, OptEclk]][energy_lookahead][channel_lookahead]()
    sees = fitted(optimum, scenario).sees
    found = solver.solve(scenario, sees)
    policy = Policy(player_for(Solved(found.table, sees), scenario, 0, [0]))
    return Optimal(found.throughput, found.bracket, found.grid_error, policy)


@dataclass(frozen=True)
class Evaluation(Score):
    reference: str
    throughputs: Floats = field(repr=False)  # for each seed


def evaluate(
    scheme: Any,
    scenario: Scenario,
    protocol: Protocol | None = None,
    *,
    seeds: int = 10,
    seed: int = 0,
) -> Evaluation:
    """The same figures as a row of summary.csv."""
    if seeds < 1 or not 0 <= seed <= FIRST_TUNING_SEED - seeds:
        raise InputError(f"seeds={seeds}, seed={seed}: need one seed or more, from 0 to 2**32 - 1")
    scheme, plan = fitted(scheme, scenario), (protocol or Online()).fitted_to(scenario)
    reference = reference_for(scheme, scenario)
    solution = solver.solve(scenario, reference.sees)

    def throughputs(player: Any, solution: solver.Solution | None) -> Floats:
        runs = [
            simulate(player, scenario, protocol_for(player, plan), batch, solution)
            for batch in batches(player, range(seed, seed + seeds))
        ]
        return np.concatenate([run.throughput for run in runs])

    own = throughputs(
        scheme, solver.solve(scenario, scheme.sees) if isinstance(scheme, Optimum) else None
    )
    long_run = None if isinstance(reference, IidOpt) else solution.throughput
    score = Score.of(own, throughputs(reference, solution), long_run)
    return Evaluation(**asdict(score), reference=reference.label, throughputs=own)
