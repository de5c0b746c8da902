"""Circumstances in which a score is computed correctly and would still mislead."""

from collections.abc import Iterator
from typing import Any

from harvestlab.model.arrivals import Measured
from harvestlab.model.durations import DAY
from harvestlab.model.observation import CHANNEL_LOOKAHEAD, ENERGY_LOOKAHEAD, LAWS
from harvestlab.model.scenario import Scenario
from harvestlab.model.sunlight import Sunlight
from harvestlab.optimum.ceiling import has_ceiling
from harvestlab.optimum.problem import fits
from harvestlab.schemes.base import (
    Adaptable,
    BatchedScheme,
    Caveat,
    candidates_of,
    ignores_traffic,
    sight,
)
from harvestlab.schemes.optimal import DailyOpt, MarkovOpt, Offline, too_large
from harvestlab.simulation.grid_search import lacks_margin
from harvestlab.simulation.protocols import FREE_SHARE, Continual, Online, Protocol, filling_slots
from harvestlab.simulation.streams import stranded_at

UNSOUND_SHARE = 0.05  # of the scored harvest: from so large a starting charge on, there is no loss
SERVICE_HOLDS = ". The figures of service do not depend on it"
HINDSIGHT, UNTRAINED, OTHER_WORLD = "set in hindsight", "untrained", "assumes the paper's world"
NO_MARGIN = "no margin"
LONG_RUN = "the reference is optimal only in the long run"


def why_no_optimum(scenario: Scenario, protocol: Protocol) -> str | None:
    """Why no loss can be given, if the scored slots are so few that OPT is far from the best."""
    if scenario.service_target or (share := protocol.free_share(scenario)) <= UNSOUND_SHARE:
        return None
    return f"{LONG_RUN}, and here the starting charge is {share:.0%} of the scored harvest"


def charge_caveat(scenario: Scenario, protocol: Protocol) -> str | None:
    """A warning, if the start of a run gives or takes enough energy to matter."""
    if scenario.starting_charge is not None:  # the owner's own, and no artefact of the protocol
        return None
    if (share := stranded_at(scenario)) is not None:
        return (
            f"the node never starts: from empty its storage reaches {share:.0%} of full, and it "
            f"restarts at {scenario.env.restart:.0%}"
        )
    if scenario.service_target and isinstance(scenario.arrival, Measured):
        return _empty_start(scenario, protocol)
    share = protocol.free_share(scenario)
    if share <= FREE_SHARE * (1 + 1e-9) or why_no_optimum(scenario, protocol):
        return None
    return (
        f"the random starting charge is {share:.1%} of the scored harvest. It flatters schemes "
        f"that run the battery down, since {LONG_RUN}"
    )


def _empty_start(scenario: Scenario, protocol: Protocol) -> str | None:
    assert isinstance(protocol, Online | Continual) and scenario.arrival.slot_seconds is not None
    filling, first = filling_slots(scenario), protocol.score_start(scenario)
    if filling <= first:
        return None
    days = scenario.arrival.slot_seconds / DAY
    return (
        f"the storage starts empty and takes {filling * days:.3g} days to fill, but scoring starts "
        f"after {first * days:.3g}. If it is installed charged, set node.start"
    )


def _untrained(scheme: Any, scenario: Scenario, protocol: Protocol) -> Iterator[Caveat]:
    if not isinstance(scheme, BatchedScheme):
        return
    before, total = protocol.learning_slots(scenario, scheme.learning_slots(protocol.training))
    if not scheme.slots_learnt(total):
        yield Caveat(f"its {total:,} training slots end before its first update", UNTRAINED)
    elif not scheme.slots_learnt(before):
        yield Caveat("", "scored before its first update")


def _foreknowledge(scheme: Any, scenario: Scenario, protocol: Protocol) -> Iterator[Caveat]:
    is_continual_trace = isinstance(protocol, Continual) and isinstance(scenario.arrival, Measured)
    if is_continual_trace and LAWS in sight(scheme):
        yield Caveat(
            "the arrival law that it sees is that of the whole trace, so it knows more than the "
            "schemes that learn from the past only",
            "knows the whole trace's law",
        )


def _other_world(scheme: Any, scenario: Scenario, protocol: Protocol) -> Iterator[Caveat]:
    departures = [name for name in scenario.departures() if name != "whole readings"]
    if getattr(scheme, "assumes_papers_world", False) and departures:
        yield Caveat("", OTHER_WORLD)
    elif scenario.has_traffic and ignores_traffic(scheme):
        yield Caveat("", "ignores the traffic")


def _hindsight(scheme: Any, scenario: Scenario, protocol: Protocol) -> Iterator[Caveat]:
    if scenario.arrival.recorded_slots and candidates_of(scheme, scenario):
        yield Caveat("", HINDSIGHT)
    if lacks_margin(scheme, scenario, protocol):
        yield Caveat("", NO_MARGIN)


def _missing_references(scenario: Scenario) -> Iterator[Caveat]:
    if reason := scenario.beyond_solver:
        missing = "IID-OPT or ceiling" if scenario.arrival.recorded_slots else "optimum"
        service = SERVICE_HOLDS if scenario.service_target else ""
        yield Caveat(f"there is no {missing}, and so no loss, since {reason}{service}")
    elif scenario.has_traffic:
        return
    elif (slots := scenario.arrival.recorded_slots) and not has_ceiling(scenario):
        yield Caveat(f"there is no ceiling, since {slots:,} slots are too many{SERVICE_HOLDS}")


def _hides_memory(scenario: Scenario) -> bool:
    return scenario.channel.has_memory and not scenario.env.gain_known


def optimum_caveats(scenario: Scenario) -> Iterator[Caveat]:
    """Warnings, where the optimum that is reported is not the best that can be done."""
    channel, arrival = scenario.channel, scenario.arrival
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
    if arrival.is_chain or isinstance(arrival, Sunlight):
        sees = DailyOpt.sees if isinstance(arrival, Sunlight) else MarkovOpt.sees
        if not fits(scenario, sees):
            reason = too_large(scenario).partition(":")[0]
            yield Caveat(f"the reference is IID-OPT, which is no bound, since {reason}")


def caveats_of(scheme: Any, scenario: Scenario, protocol: Protocol) -> list[Caveat]:
    """All warnings for a scheme in a scenario, to which `protocol` is already fitted."""
    own = scheme.caveats(scenario) if isinstance(scheme, Adaptable) else []
    where = scheme, scenario, protocol
    return [
        *(Caveat(each) if isinstance(each, str) else each for each in own),
        *_untrained(*where),
        *_foreknowledge(*where),
        *_other_world(*where),
        *_hindsight(*where),
        *map(Caveat, filter(None, [charge_caveat(scenario, protocol)])),
        *_missing_references(scenario),
        *optimum_caveats(scenario),
    ]


def may_beat(scheme: Any, scenario: Scenario) -> bool:
    """Whether it knows more than the optimum, which on correlated arrivals has no lookahead."""
    looks_ahead = bool(sight(scheme) & {ENERGY_LOOKAHEAD, CHANNEL_LOOKAHEAD})
    knows_more = _hides_memory(scenario) or (looks_ahead and scenario.arrival.correlated)
    return isinstance(scheme, Offline) or knows_more
