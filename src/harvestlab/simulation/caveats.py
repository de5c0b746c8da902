"""Circumstances in which a score is computed correctly and would still mislead."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from harvestlab.model.arrivals import Measured
from harvestlab.model.observation import CHANNEL_LOOKAHEAD, ENERGY_LOOKAHEAD, LAWS
from harvestlab.model.scenario import Scenario
from harvestlab.schemes.base import Adaptable, BatchedScheme, sight
from harvestlab.schemes.optimal import Offline
from harvestlab.simulation.protocols import Continual, Episodes, Online, Protocol

FREE_SHARE = 0.002  # of the harvest; a starting charge above this matters
HARMLESS_SHARE = 0.00025  # its effect is then about the solver's own error
EMPTIED_SHARE = 0.01  # of the harvest; schemes differ by about as much
FORGOTTEN_AFTER = 5  # fillings of the battery
BEATING_THE_OPTIMUM = (
    "no scheme can do that in the long run. Look for a free starting charge, or for something that "
    "the scheme sees without declaring it"
)


def _rounded_up(slots: float) -> int:
    decade = 10 ** math.floor(math.log10(slots))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= slots * (1 - 1e-9))


def charge_caveat(scenario: Scenario, protocol: Protocol) -> str | None:
    """Where the start of an episode gives or takes enough energy to matter."""
    filling = scenario.battery.capacity / scenario.usable_arrivals(64).mean  # slots
    if isinstance(scenario.arrival, Measured):
        return _emptied_charge(scenario, protocol, filling)
    return _free_charge(scenario, protocol, filling)


def _emptied_charge(scenario: Scenario, protocol: Protocol, filling: float) -> str | None:
    """Each gap takes half a battery or so."""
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


class Caveat(NamedTuple):
    text: str
    mark: str = ""  # a few words to stand beside the scheme's rank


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


def caveats_of(scheme: Any, scenario: Scenario, protocol: Protocol) -> list[Caveat]:
    """`protocol` is fitted to the scenario."""
    own = scheme.caveats(scenario) if isinstance(scheme, Adaptable) else []
    where = scheme, scenario, protocol
    return [*map(Caveat, own), *_untrained(*where), *_foreknowledge(*where)]


def may_beat(scheme: Any, scenario: Scenario) -> bool:
    """Whether it knows more than the optimum, which on correlated arrivals has no lookahead."""
    looks_ahead = bool(sight(scheme) & {ENERGY_LOOKAHEAD, CHANNEL_LOOKAHEAD})
    return isinstance(scheme, Offline) or (looks_ahead and scenario.arrival.correlated)
