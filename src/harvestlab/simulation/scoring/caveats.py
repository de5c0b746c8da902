"""Circumstances in which a score is computed correctly and would still mislead."""

import math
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
from harvestlab.simulation.protocols import Continual, Episodes, Online, Protocol
from harvestlab.simulation.streams import stranded_at

FREE_SHARE = 0.002  # of the harvest; a starting charge above this matters
HARMLESS_SHARE = 0.00025  # its effect is then about the solver's own error
EMPTIED_SHARE = 0.01  # of the harvest; schemes differ by about as much
FORGOTTEN_AFTER = 5  # fillings of the battery
SERVICE_HOLDS = ". The figures of service do not depend on it"
CAPPED_PCT = 0.05  # of the slots; from there on, a cap on the age hides a visible part of the cost
HINDSIGHT = "set in hindsight"


def _rounded_up(slots: float) -> int:
    decade = 10 ** math.floor(math.log10(slots))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= slots * (1 - 1e-9))


def charge_caveat(scenario: Scenario, protocol: Protocol) -> str | None:
    """A warning, if the start of an episode gives or takes enough energy to matter."""
    if scenario.starting_charge is not None:  # the owner's own, and no artefact of the protocol
        return None
    if (share := stranded_at(scenario)) is not None:
        return (
            f"the node never starts: from empty its storage reaches {share:.0%} of full, and "
            f"node.restart is {scenario.env.restart:.0%}. Lower that or node.storage, or give it "
            "more harvest"
        )
    harvest = scenario.usable_arrivals(64).mean
    filling = scenario.battery.capacity / max(harvest - scenario.battery.base_load, harvest / 10)
    if isinstance(scenario.arrival, Measured):
        return (_empty_start if scenario.service_target else _emptied_charge)(
            scenario, protocol, filling
        )
    return _free_charge(scenario, protocol, filling)


def _empty_start(scenario: Scenario, protocol: Protocol, filling: float) -> str | None:
    assert isinstance(protocol, Online | Continual) and scenario.arrival.slot_seconds is not None
    if filling <= (first := protocol.score_start(scenario)):
        return None
    days = scenario.arrival.slot_seconds / DAY
    return (
        f"the storage starts empty and takes {filling * days:.3g} days to fill, but scoring starts "
        f"after {first * days:.3g}. If it is installed charged, set node.start"
    )


def _emptied_charge(scenario: Scenario, protocol: Protocol, filling: float) -> str | None:
    """A warning, if a trace's gaps cost much. Each takes half a battery or so."""
    trace = scenario.arrival
    assert isinstance(trace, Measured) and isinstance(protocol, Online | Continual)
    first = protocol.score_start(scenario)
    gaps = int((trace.episode_starts[1:] >= first).sum())
    share = gaps * filling / 2 / (len(trace.readings) - first)
    if protocol.keep_charge or share <= EMPTIED_SHARE:
        return None
    return (
        f"the battery is emptied at each gap in the scored slots ({gaps:,}), which costs about "
        f"{min(share, 1):.0%} of their harvest. That works against large batteries and schemes "
        "that save: if only the logger was off, set protocol.keep_charge=true"
    )


def _free_charge(scenario: Scenario, protocol: Protocol, filling: float) -> str | None:
    """A run or an episode starts half full on average, and that energy was never harvested."""
    if isinstance(protocol, Episodes):
        key, slots = "episode_steps", protocol.episode_steps
    elif (
        isinstance(protocol, Online | Continual)
        and protocol.score_start(scenario) < FORGOTTEN_AFTER * filling
    ):
        key = "score_steps" if isinstance(protocol, Online) else "steps"
        slots = protocol.slots(scenario) - protocol.score_start(scenario)
    else:
        return None
    if (share := filling / 2 / slots) <= FREE_SHARE:
        return None
    enough = _rounded_up(filling / 2 / HARMLESS_SHARE)
    cure = f"protocol.{key}={enough}"
    if isinstance(protocol, Episodes):  # about as many slots in all
        cure += f" protocol.episodes={math.ceil(protocol.episodes * slots / enough)}"
    return (
        f"the free starting charge is {share:.1%} of the harvest that is scored with it. That "
        f"inflates throughput and favours schemes that run the battery down: set {cure}"
    )


def _untrained(scheme: Any, scenario: Scenario, protocol: Protocol) -> Iterator[Caveat]:
    if not isinstance(scheme, BatchedScheme) or not protocol.training:
        return
    before, total = protocol.learning_slots(scenario, scheme.learning_slots(protocol.training))
    cure = "lower scheme.warmup or scheme.rollout, whichever it has"
    if not scheme.slots_learnt(total):
        yield Caveat(
            f"its {total:,} training slots end before its first update, so its score is that of "
            f"an untrained network: give it more slots, or {cure}",
            "untrained",
        )
    elif not scheme.slots_learnt(before):
        yield Caveat(
            f"scoring starts after {before:,} slots, before its first update: lengthen "
            f"protocol.warmup, or {cure}"
        )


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
        listed = " and ".join(filter(None, [", ".join(departures[:-1]), departures[-1]]))
        yield Caveat(
            f"its formulas assume the paper's world, but this one has {listed}",
            "assumes the paper's world",
        )
    elif scenario.has_traffic and ignores_traffic(scheme):
        yield Caveat("", "ignores the traffic")


def _hindsight(scheme: Any, scenario: Scenario, protocol: Protocol) -> Iterator[Caveat]:
    if scenario.arrival.recorded_slots and candidates_of(scheme, scenario):
        yield Caveat("", HINDSIGHT)


def _missing_references(scenario: Scenario) -> Iterator[Caveat]:
    if reason := scenario.beyond_solver:
        missing = "IID-OPT or ceiling" if scenario.arrival.recorded_slots else "optimum"
        yield Caveat(f"there is no {missing}, and so no loss, since {reason}{SERVICE_HOLDS}")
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
            yield Caveat(
                f"the reference is IID-OPT, which is no bound, since {too_large(scenario)}"
            )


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
        *_missing_references(scenario),
        *optimum_caveats(scenario),
    ]


def cap_caveat(capped_pct: float) -> str | None:
    """A warning, if the age was at its cap in so many of the slots."""
    if not capped_pct > CAPPED_PCT:
        return None
    return (
        f"the age is at traffic.cap in {capped_pct:.2g}% of the slots, so the cost is lower than "
        "the true mean age: raise the cap"
    )


def may_beat(scheme: Any, scenario: Scenario) -> bool:
    """Whether it knows more than the optimum, which on correlated arrivals has no lookahead."""
    looks_ahead = bool(sight(scheme) & {ENERGY_LOOKAHEAD, CHANNEL_LOOKAHEAD})
    knows_more = _hides_memory(scenario) or (looks_ahead and scenario.arrival.correlated)
    return isinstance(scheme, Offline) or knows_more
