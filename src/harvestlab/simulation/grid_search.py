"""Brief runs of a real node, without an optimum: for choosing a setting, or a part."""

from collections.abc import Hashable, Sequence
from typing import Any

import cachetools

from harvestlab.model.scenario import Scenario
from harvestlab.model.service_target import merit
from harvestlab.schemes.base import candidates_of
from harvestlab.simulation.isolation.global_random import seeded_for
from harvestlab.simulation.players.choosing import player_for
from harvestlab.simulation.protocols import Protocol
from harvestlab.simulation.tallies.base import MeanReward, tally
from harvestlab.simulation.tallies.service import Service


def brief_run(scheme: Any, scenario: Scenario, protocol: Protocol, seed: int) -> dict[str, float]:
    """The throughput and the figures in `SERVICE`, as a full run gives them."""
    scenario = protocol.applied_to(scenario)
    reward, service = MeanReward(), Service(scenario, 1)
    with seeded_for(scheme, seed):
        player = player_for(scheme, scenario, protocol.training, [seed])
        tally(player.run(protocol.chunks(scenario, player.needs)), reward, service)
    figures = {name: float(values[0]) for name, values in service.figures().items()}
    return {"throughput": float(reward.throughputs()[0]), **figures}


def _asked(candidates: Sequence[Any], *rest: Any) -> Hashable:
    return repr(candidates), *rest


@cachetools.cached(cachetools.LRUCache(16), _asked)  # a job asks each time that its seeds change
def _best(candidates: Sequence[Any], scenario: Scenario, protocol: Protocol, seed: int) -> Any:
    def judged(candidate: Any) -> tuple[float, float]:
        figures = brief_run(candidate, scenario, protocol, seed)
        return merit(figures["on_time_pct"], figures["throughput"])

    return max(candidates, key=judged)


def best_candidate(scheme: Any, scenario: Scenario, protocol: Protocol, seed: int) -> Any:
    """The scheme or, if it leaves settings open, its best candidate on that seed's scored slots."""
    if candidates := candidates_of(scheme, scenario):
        return _best(candidates, scenario, protocol, seed)
    return scheme
