"""Which player a scheme gets."""

from collections.abc import Sequence
from typing import Any

from harvestlab.model.scenario import Scenario
from harvestlab.node.variants import varied
from harvestlab.schemes.base import BatchedScheme, CompiledScheme
from harvestlab.schemes.optimal import Offline, Solved
from harvestlab.simulation.players.agents import AgentPlayer, GymPlayer, PlainPlayer
from harvestlab.simulation.players.base import Player
from harvestlab.simulation.players.compiled import CompiledPlayer
from harvestlab.simulation.players.offline import OfflinePlayer


def seeds_per_player(scheme: Any) -> int:
    return scheme.seeds_per_batch() if isinstance(scheme, BatchedScheme) else 1


def player_for(scheme: Any, scenario: Scenario, train_steps: int, seeds: Sequence[int]) -> Player:
    # A plain timer sleeps through the slots without a reading. So may a bound.
    sleeps = isinstance(scheme, Offline | Solved) or getattr(scheme, "sleeps_through", False)
    if scenario.service_target and scenario.service_target.wake and not sleeps:
        scenario = varied(scenario, wakes=True)
    kind: type[Player] = PlainPlayer
    if isinstance(scheme, CompiledScheme):
        kind = CompiledPlayer
    elif isinstance(scheme, BatchedScheme):
        kind = GymPlayer if scheme.on_gym() else AgentPlayer
    elif isinstance(scheme, Offline):
        kind = OfflinePlayer
    return kind(scheme, scenario, train_steps, seeds)
