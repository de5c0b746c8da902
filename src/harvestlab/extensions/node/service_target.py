"""What a node's owner asks of it, and the one order in which results on a node are preferred.

Service comes first. A scheme is preferred for its readings only if it meets the target and serves
as well as a plain timer at the owner's interval does, on the same hardware and harvest.
"""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from harvestlab.errors import InputError
from harvestlab.model.durations import DAY
from harvestlab.model.objective import Objective
from harvestlab.model.settings import Floats, Fraction, NonNegative, Number, Positive, Probability
from harvestlab.simulation.runs import Kept, Runs

Percentage = Annotated[Number, Field(gt=0, le=100)]
SERVICE = ("readings_per_day", "worst_day_readings", "longest_silence_h", "on_time_pct")
FATES = tuple(f"harvest_{to}_pct" for to in ("readings", "sleep", "leakage", "converter", "spill"))
NEAR = 0.1  # points of the share on time that a scheme may fall short of the plain timer
ROUNDING = 1e-9
TIMER = "timer_"  # before a figure's name: it is the plain timer's


class Served(NamedTuple):
    """How a scheme served, for each seed. A figure that was not measured is NaN."""

    on_time_pct: Floats
    longest_silence_h: Floats
    lasts_days: Floats  # until a storage that started charged runs out; infinite if it never does

    @classmethod
    def of(cls, figures: Runs | Kept) -> "Served":
        return cls(*(figures[name] for name in cls._fields))

    def matches(self, other: "Served", points: float = NEAR) -> bool:
        """Whether it serves as well as another: nearly as often, and with no longer silence."""
        return not (
            self.on_time_pct.mean() < other.on_time_pct.mean() - points - ROUNDING
            or self.longest_silence_h.mean() > other.longest_silence_h.mean() + ROUNDING
            or self.lasts_days.min() < 0.99 * other.lasts_days.min()
        )


class ServiceTarget(Objective):
    """What a scenario keeps of the real node that it stands for, and what the owner asks of it."""

    tuned_for: ClassVar[str] = "merit"
    order: ClassVar[str] = (
        "Service comes first. Schemes that meet the target and serve as well as a plain timer are "
        "ordered by their mean of log(1 + readings) in a slot. The others follow, by their service."
    )
    columns: ClassVar[tuple[str, ...]] = (*SERVICE, *FATES, "airtime_s_per_day", "end_charge_pct")
    described_groups: ClassVar[tuple[str, ...]] = ("node",)
    is_long_run: ClassVar[bool] = False
    derived_keys: ClassVar[tuple[str, ...]] = ("nmcr", "nsnr_db", "env", "reward")

    slots_a_day: Positive
    interval: Positive  # slots in which the owner needs a reading
    efficiency: Fraction  # the share of the harvest that arrives
    sleep_share: Probability  # of the base load; the rest of that is leakage
    sleep_in_leakage: Probability  # a sleep current draws more from a fuller capacitor
    on_time: Percentage = 99.0  # of the intervals, at least
    silence_h: Positive = 24.0  # at most
    start: Probability | None = None  # the share of the storage that is charged at first
    airtime: Positive | None = None  # seconds, of one reading
    gauge_error: Probability = 0.0  # of the storage: a reserve that is chosen allows for so much
    wait: Positive | None = None  # slots between a timer's readings; None: the interval
    wake: NonNegative = 0.0  # what a wake in every slot would add to the base load
    margin: Probability = 0.0  # settings are chosen with so much less harvest and storage

    @property
    def timer_seconds(self) -> float:
        return (self.wait or self.interval) * DAY / self.slots_a_day

    def headline(self) -> list[str]:
        return ["on_time_pct", "longest_silence_h", "readings_per_day", "loss_pct"]

    def is_met(self, served: Served) -> NDArray[np.bool_]:
        """For each seed, whether the node survives."""
        is_late = served.on_time_pct < self.on_time - ROUNDING
        return ~is_late & ~(served.longest_silence_h > self.silence_h + ROUNDING)

    def merit_of(
        self, throughput: float, served: Served, timer: Served, points: float = NEAR
    ) -> float:
        """The order as one number, of which more is better.

        It is the throughput, where the target is met and the timer matched. Otherwise it is
        negative: above -100 if only the target is met, above -200 if only the timer is matched,
        and lower still if neither is. Within each of those, fewer missed intervals come first,
        then a shorter silence, and last more throughput.
        """
        survives = self.is_met(served).all()
        matches = served.matches(timer, points)
        if survives and matches:
            return throughput
        on_time = np.nan_to_num(served.on_time_pct, nan=100)
        missed = np.maximum((100 if survives else self.on_time) - on_time, 0).mean()
        silence = served.longest_silence_h.mean()
        shortfall = 0.99 * missed + 0.01 * silence / (silence + self.silence_h)
        rank = [survives, matches, True].index(True)
        return float(-100 * rank - shortfall + 1e-9 * throughput)

    def merit(self, runs: Runs) -> float:
        return self.merit_of(super().merit(runs), Served.of(runs), Served.of(runs.beside(TIMER)))

    def shortfall(self, runs: Runs) -> float:
        return max(-self.merit(runs), 0.0)

    def figures(self, runs: Runs, reference: Runs, optimum: Sequence[float]) -> dict[str, float]:
        longest = float(runs["longest_silence_h"].max())
        return super().figures(runs, reference, optimum) | {"longest_silence_h": longest}

    def scenario(self, **fields: Any) -> Any:
        from harvestlab.extensions.node.scenario import NodeScenario

        return NodeScenario(**fields, service_target=self)


def target_in(judged: Any) -> ServiceTarget:
    """Of a scenario, a stored job or a result."""
    if not isinstance(judged.objective, ServiceTarget):
        raise InputError(
            "scheme: it sends readings, so it needs a node, such as node=lora_supercap"
        )
    return judged.objective
