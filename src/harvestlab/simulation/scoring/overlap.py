"""The paths that Gymnasium environments have served here, so that none is scored unawares."""

from collections.abc import Sequence

from harvestlab.model.arrivals import Measured
from harvestlab.model.scenario import Scenario
from harvestlab.simulation.protocols import Continual, Online, Protocol

# How far each was served. A seed draws the same random numbers in every scenario.
_slots: dict[int | str, int] = {}  # by a seed, or by a trace's digest
HARMLESS_SLOTS = 32  # as an environment's checker takes


def note_training_slots(scenario: Scenario, seed: int, slots: int) -> None:
    trace = scenario.arrival
    for path in (seed, trace.digest) if isinstance(trace, Measured) else (seed,):
        _slots[path] = max(_slots.get(path, 0), slots)


def overlap_caveat(scenario: Scenario, protocol: Protocol, seeds: Sequence[int]) -> str | None:
    if not isinstance(protocol, Online | Continual):  # scored episodes have streams of their own
        return None
    first, trace = protocol.score_start(scenario), scenario.arrival
    flattering = "which flatters an agent that was trained there"
    harmless = max(first, HARMLESS_SLOTS)
    if isinstance(trace, Measured) and (last := _slots.get(trace.digest, 0)) > harmless:
        return (
            f"the Gymnasium environment has served the scored slots {first + 1:,} to {last:,} of "
            f"this trace, {flattering}: score it with hl.Online() and the same train_fraction"
        )
    if seen := [seed for seed in seeds if _slots.get(seed, 0) > harmless]:
        return (
            f"the Gymnasium environment has served scored slots of seed {seen[0]}, {flattering}: "
            "train it with another seed, or give evaluate another"
        )
    return None
