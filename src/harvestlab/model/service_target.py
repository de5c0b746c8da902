"""What a node's owner asks of it, and the one order in which results on a node are preferred.

Service comes first. A scheme is preferred for its readings only if it meets the target and serves
as well as a plain timer at the owner's interval does, on the same hardware and harvest.
"""

import math
from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from harvestlab.model.durations import DAY
from harvestlab.model.settings import (
    Floats,
    Fraction,
    NonNegative,
    Number,
    Positive,
    Probability,
    Settings,
)

Percentage = Annotated[Number, Field(gt=0, le=100)]
NEAR = 0.1  # points of the share on time that a scheme may fall short of the plain timer
ROUNDING = 1e-9
TIMER = "timer_"  # before a figure's name: it is the plain timer's


class Served(NamedTuple):
    """How a scheme served, for each seed. A figure that was not measured is NaN."""

    on_time_pct: Floats
    longest_silence_h: Floats
    lasts_days: Floats  # until a storage that started charged runs out; infinite if it never does

    @classmethod
    def of(cls, figures: Mapping[str, Any], whose: str = "") -> "Served":
        return cls(*(np.atleast_1d(figures.get(whose + name, math.nan)) for name in cls._fields))

    def matches(self, other: "Served", points: float = NEAR) -> bool:
        """Whether it serves as well as another: nearly as often, and with no longer silence."""
        return not (
            self.on_time_pct.mean() < other.on_time_pct.mean() - points - ROUNDING
            or self.longest_silence_h.mean() > other.longest_silence_h.mean() + ROUNDING
            or self.lasts_days.min() < 0.99 * other.lasts_days.min()
        )


class ServiceTarget(Settings):
    """What a scenario keeps of the real node that it stands for, and what the owner asks of it."""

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

    def is_met(self, served: Served) -> NDArray[np.bool_]:
        """For each seed, whether the node survives."""
        is_late = served.on_time_pct < self.on_time - ROUNDING
        return ~is_late & ~(served.longest_silence_h > self.silence_h + ROUNDING)

    def merit(
        self, throughput: float, served: Served, timer: Served, points: float = NEAR
    ) -> float:
        """The order as one number, of which more is better.

        It is the throughput, where the target is met and the timer matched. Otherwise it is
        negative: above -100 if only the target is met, above -200 if only the timer is matched,
        and lower still if neither is. Within each of those, fewer missed intervals come first,
        then a shorter silence, and last more throughput.
        """
        survives, matches = self.is_met(served).all(), served.matches(timer, points)
        if survives and matches:
            return throughput
        on_time = np.nan_to_num(served.on_time_pct, nan=100)
        missed = np.maximum((100 if survives else self.on_time) - on_time, 0).mean()
        silence = served.longest_silence_h.mean()
        shortfall = 0.99 * missed + 0.01 * silence / (silence + self.silence_h)
        return float(
            -100 * (0 if survives else 1 if matches else 2) - shortfall + 1e-9 * throughput
        )
