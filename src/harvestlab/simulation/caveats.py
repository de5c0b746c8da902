"""Circumstances in which a score is computed correctly and would still mislead."""

from collections.abc import Iterator
from typing import Any

from harvestlab.model.scenario import Scenario
from harvestlab.optimum.solver import solver_for
from harvestlab.schemes.base import Adaptable, BatchedScheme, Caveat, sight
from harvestlab.schemes.optimal import LOOKAHEAD, Bound, is_misled
from harvestlab.simulation.protocols import FREE_SHARE, Protocol

UNSOUND_SHARE = 0.05  # of the scored harvest: from so large a starting charge on, there is no loss
UNTRAINED = "untrained"
OTHER_WORLD = "assumes the paper's world"
LONG_RUN = "the reference is optimal only in the long run"


def why_no_optimum(scenario: Scenario, protocol: Protocol) -> str | None:
    """Why no loss can be given, if the scored slots are so few that OPT is far from the best."""
    share = protocol.free_share(scenario)
    if share <= UNSOUND_SHARE or not scenario.objective.is_long_run:
        return None
    return f"{LONG_RUN}, and here the starting charge is {share:.0%} of the scored harvest"


def _untrained(scheme: Any, scenario: Scenario, protocol: Protocol) -> Iterator[Caveat]:
    if not isinstance(scheme, BatchedScheme):
        return
    before, total = protocol.learning_slots(scenario, scheme.learning_slots(protocol.training))
    if not scheme.slots_learnt(total):
        yield Caveat(f"its {total:,} training slots end before its first update", UNTRAINED)
    elif not scheme.slots_learnt(before):
        yield Caveat("", "scored before its first update")


def _hides_memory(scenario: Scenario) -> bool:
    return scenario.channel.has_memory and not scenario.env.gain_known


def optimum_caveats(scenario: Scenario) -> Iterator[Caveat]:
    """Warnings, where the optimum that is reported is not the best that can be done."""
    channel = scenario.channel
    arrival = scenario.arrival
    if _hides_memory(scenario):
        yield Caveat(
            "the optimum is no bound: it takes the hidden gains as independent, but they have "
            "memory, so a scheme can learn of the next gain from its rewards and do better",
            "against an optimum that is no bound",
        )
    elif channel.mixture:
        yield Caveat(
            "the optimum plans on the latest gain alone, but under Rician fading with memory "
            "earlier gains tell a little more. Its grid error allows for that"
        )
    if arrival.optimum_sees and (reason := solver_for(scenario, arrival.optimum_sees).too_large()):
        yield Caveat(
            f"the reference is IID-OPT, which is no bound, since {reason.partition(':')[0]}"
        )


def caveats_of(scheme: Any, scenario: Scenario, protocol: Protocol) -> Iterator[Caveat]:
    """All warnings for a scheme in a scenario, to which `protocol` is already fitted."""
    if isinstance(scheme, Adaptable):
        yield from scheme.caveats(scenario)
        if scheme.assumes_papers_world and not scenario.is_papers_world:
            yield Caveat("", OTHER_WORLD)
    yield from _untrained(scheme, scenario, protocol)
    yield from scenario.caveats(scheme, protocol)
    share = protocol.free_share(scenario)
    if share > FREE_SHARE * (1 + 1e-9) and not why_no_optimum(scenario, protocol):
        yield Caveat(
            f"the random starting charge is {share:.1%} of the scored harvest. It flatters schemes "
            f"that run the battery down, since {LONG_RUN}"
        )
    reason = scenario.beyond_solver
    if reason:
        yield Caveat(f"there is no optimum or ceiling, and so no loss, since {reason}")
    yield from optimum_caveats(scenario)


def may_beat(scheme: Any, scenario: Scenario) -> bool:
    """Whether it is a bound, or knows more than the optimum does on correlated arrivals."""
    looks_ahead = bool(sight(scheme) & LOOKAHEAD) and scenario.arrival.correlated
    is_bound = isinstance(scheme, Bound) and not is_misled(scheme, scenario)
    return is_bound or looks_ahead or _hides_memory(scenario)
