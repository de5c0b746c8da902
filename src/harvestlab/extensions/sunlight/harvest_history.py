"""The harvest of the last few days, by period of the day."""

from dataclasses import dataclass

import numpy as np

from harvestlab.compiled.jit import kernel
from harvestlab.compiled.records import Matrix
from harvestlab.model.durations import DAY
from harvestlab.schemes.base import System


@dataclass
class HarvestHistory:
    sums: Matrix  # [day, period]; the days are a ring
    counts: Matrix
    slots_per_period: float
    today: int = 0
    period: int = 0  # of the latest slot

    @classmethod
    def empty(cls, system: System, days: int, most_periods: int) -> "HarvestHistory":
        """A period is a slot, unless that would make too many. It need not hold whole slots."""
        assert system.slot_seconds is not None
        slots = DAY / system.slot_seconds
        periods = max(min(int(slots + 1e-9), most_periods), 1)
        return cls(np.zeros((days, periods)), np.zeros((days, periods)), max(slots / periods, 1))


@kernel
def periods_of(history: HarvestHistory) -> int:
    return int(history.sums.shape[1])


@kernel
def note(history: HarvestHistory, time_of_day: float, arrival: float) -> None:
    period = period_of(time_of_day, periods_of(history))
    if period < history.period or periods_of(history) == 1:
        history.today = (history.today + 1) % len(history.sums)
        for other in range(periods_of(history)):
            history.sums[history.today, other] = history.counts[history.today, other] = 0
    history.period = period
    history.sums[history.today, period] += arrival
    history.counts[history.today, period] += 1


@kernel
def period_of(time_of_day: float, periods: int) -> int:
    """Which of the day's equal periods a time lies in, allowing for rounding at its start."""
    return int(time_of_day / 24 * periods + 1e-6) % periods
