"""Runs a scheme through a protocol, and tallies what it does."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from harvestlab.errors import InputError
from harvestlab.model.observation import CLOCK
from harvestlab.model.scenario import NEEDS_TIMES, Scenario
from harvestlab.optimum.bellman import Solution
from harvestlab.schemes.base import Adaptable, BatchedScheme, CompiledScheme, learns, sight
from harvestlab.schemes.optimal import Bound, Optimum
from harvestlab.simulation.players import (
    AgentPlayer,
    CompiledPlayer,
    GymPlayer,
    PlainPlayer,
    Player,
)
from harvestlab.simulation.probe import DecisionTime, Probe, RelativeValue
from harvestlab.simulation.protocols import Protocol
from harvestlab.simulation.runs import Entry, entry_of
from harvestlab.simulation.seeding import seeded_for
from harvestlab.simulation.tallies import BatchMeans, Earnings, LearningCurves, Ledger, Training


def fitted(scheme: Any, scenario: Scenario) -> Any:
    """The scheme, checked against the scenario and with its open settings filled in."""
    is_scheme = isinstance(scheme, Adaptable) or callable(getattr(scheme, "act", None))
    if not is_scheme or isinstance(scheme, type):
        raise InputError(f"scheme: {scheme!r} is not an object with an act method")
    scheme = scenario.suited(scheme)
    if isinstance(scheme, Adaptable):
        scheme = scheme.fitted_to(scenario)
    if CLOCK in sight(scheme) and scenario.arrival.slot_seconds is None:
        raise InputError(
            f"scheme: {type(scheme).__name__} sees the clock, which needs {NEEDS_TIMES}"
        )
    return scheme


def protocol_for(scheme: Any, protocol: Protocol) -> Protocol:
    """An optimum plays the training slots too, since learning curves are drawn against it."""
    is_ceiling = isinstance(scheme, Bound) and not isinstance(scheme, Optimum)
    return protocol if learns(scheme) and not is_ceiling else protocol.without_learning()


def batches(scheme: Any, seeds: Sequence[int]) -> list[Sequence[int]]:
    """Seeds that run together. The split changes no result."""
    size = scheme.seeds_per_batch() if isinstance(scheme, BatchedScheme) else 1
    return [seeds[i : i + size] for i in range(0, len(seeds), size)]


def player_for(scheme: Any, scenario: Scenario, protocol: Protocol, seeds: Sequence[int]) -> Player:
    """The protocol must be fitted to the scenario."""
    kind: type[Player] = PlainPlayer
    if isinstance(scheme, CompiledScheme):
        kind = CompiledPlayer
    elif isinstance(scheme, BatchedScheme):
        kind = GymPlayer if scheme.on_gym() else AgentPlayer
    elif isinstance(scheme, Bound):
        kind = scheme.player_class
    return kind(scheme, scenario, protocol, seeds)


def simulate(
    scheme: Any,
    scenario: Scenario,
    protocol: Protocol,
    seeds: Sequence[int],
    solution: Solution | None = None,
) -> list[Entry]:
    """Run one of `batches`, and return an entry for each seed. An optimum needs its `solution`."""
    if solution is not None:
        scheme = scheme.solved(scenario, solution)
    with seeded_for(scheme, seeds[0]):
        player = player_for(scheme, scenario, protocol, seeds)
        tallies = {
            "training": Training(player),  # before "policy", which may change the scheme
            "curves": LearningCurves(player),
            "earnings": Earnings(player),
            "ledger": Ledger(player),
            "value": RelativeValue(player),
            "policy": Probe(player),
            **player.scenario.tallies(player),
            "time": DecisionTime(player),
        }
        if solution is not None:
            tallies["noise"] = BatchMeans(*protocol.scored(scenario))
        kept = player.play(player.chunks(), *tallies.values())
    kept["seeds"] = np.array(seeds)
    return [entry_of(kept, row) for row in range(len(seeds))]
