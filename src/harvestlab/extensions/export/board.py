"""Plays a node's exported C under the faults of real boards, one at a time."""

import math
from dataclasses import dataclass, field
from typing import Any

from harvestlab.errors import HarvestlabError, InfeasibleActionError
from harvestlab.extensions.export.harness import Flaws, InC, Library
from harvestlab.extensions.export.subject import Figures, Subject, on_device
from harvestlab.extensions.node.bench import varied
from harvestlab.extensions.node.service_target import Served, target_in
from harvestlab.model.durations import YEAR
from harvestlab.model.observation import CLOCK
from harvestlab.simulation.runner import player_for
from harvestlab.simulation.runs import over_seeds

SERVICE = ("on_time_pct", "readings_per_day", "longest_silence_h")
COLUMNS = ("fault", *SERVICE, "survives")
MOST_SEEDS = 3  # of synthetic light
MOST_SLOTS = 6_000_000  # on the way to the tenth year; ten years of minutes fit


class CheckError(HarvestlabError):
    """The exported C is wrong."""


@dataclass(frozen=True)
class Fault:
    flaws: Flaws = field(default_factory=Flaws)
    storage: float = 1.0  # its share of the stated size
    years_before: int = 0  # in which the firmware has already run


TENTH_YEAR = "the tenth year"
FAULTS = {
    "a 10-bit gauge with 1% noise": Fault(Flaws(noise=0.01, step=1 / 1023)),
    "a gauge in steps of 10%": Fault(Flaws(charge_step=0.1)),
    "a gauge 5% high": Fault(Flaws(bias=0.05)),
    "storage 20% low": Fault(storage=0.8),
    "a clock 2% slow": Fault(Flaws(clock=1 / 1.02 - 1)),
    "a clock 2% fast": Fault(Flaws(clock=0.02)),
    "state lost at each brown-out": Fault(Flaws(loses_state=True)),
    TENTH_YEAR: Fault(years_before=9),
}
IDEAL = Fault()


def played(subject: Subject, library: Library, seed: int, fault: Fault = IDEAL) -> Figures:
    """One seed's figures. The years before are the job's own harvest, again and again."""
    scenario = subject.scenario
    protocol = subject.protocol
    if fault.storage != 1:
        scenario = varied(scenario, storage=fault.storage)
    sees = {*subject.sees, *[CLOCK] * bool(subject.node)}
    scheme = InC(library, subject.gauge, seed, sees, fault.flaws)
    player = player_for(scheme, scenario, protocol, [seed])
    slots = min(fault.years_before * YEAR / (scenario.arrival.slot_seconds or 1), MOST_SLOTS)
    try:
        runs = range(math.ceil(slots / protocol.slots(scenario)) + 1)
        return [on_device(player, learning=True, goes_on=run > 0) for run in runs][-1]
    except InfeasibleActionError as error:
        raise CheckError(f"the exported C fails at {error}; nothing is written") from None


def service_of(figures: Figures) -> dict[str, float]:
    means = {name: float(figures[name].mean()) for name in SERVICE}
    return means | {"longest_silence_h": float(figures["longest_silence_h"].max())}


def survives(subject: Subject, figures: Figures) -> bool:
    return bool(target_in(subject.job).is_met(Served.of(figures)).all())


def under_faults(subject: Subject, library: Library) -> list[dict[str, Any]]:
    """A row for each fault, by `COLUMNS`."""
    seeds = subject.seeds[: 1 if subject.job.trace else MOST_SEEDS]
    rows = []
    for name, fault in FAULTS.items():
        figures = over_seeds([played(subject, library, seed, fault) for seed in seeds])
        rows.append({"fault": name, **service_of(figures), "survives": survives(subject, figures)})
    return rows


def borne(rows: list[dict[str, Any]]) -> str:
    """One sentence on the faults that the firmware bears."""
    bad = [row["fault"] for row in rows if not row["survives"]]
    if bad:
        return f"This firmware misses your target with {', '.join(bad)}."
    return "This firmware meets your target with each fault that was tried."
