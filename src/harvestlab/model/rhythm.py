"""What kind of time a trace has, which decides the schemes and battery sizes that suit it."""

import functools
from typing import NamedTuple

import numpy as np

from harvestlab.model.arrivals import Arrival, Measured
from harvestlab.model.durations import DAY, HOUR, Kind
from harvestlab.model.scenario import LEAST_NMCR

FEWEST_DAYS, LONGEST_STEP = 3, 3 * HOUR
DAILY_SHARE = 0.1  # of the variance; the hour explains about 0.6 of sunlight's


class Rhythm(NamedTuple):
    kind: Kind
    lack: str = ""  # why it is not daily


def _explained_by_hour(trace: Measured) -> float:
    hours = trace.hours(0, len(trace.readings)).astype(int)
    means = np.bincount(hours, trace.readings) / np.maximum(np.bincount(hours), 1)
    return float(means[hours].var() / (trace.readings.var() or 1))


@functools.lru_cache(maxsize=4)  # each seed asks
def has_daily_cycle(trace: Measured) -> bool:
    """Whether or not a scheme could learn it."""
    return trace.slot_seconds is not None and _explained_by_hour(trace) >= DAILY_SHARE


def lasts_for_days(arrival: Arrival) -> bool:
    """Whether it has a daily cycle, and goes through it several times."""
    if not isinstance(arrival, Measured):
        return arrival.slot_seconds is not None
    seconds = (arrival.step or 0) * len(arrival.readings)
    return seconds >= FEWEST_DAYS * DAY and has_daily_cycle(arrival)


def rhythm_of(arrival: Arrival) -> Rhythm:
    """Daily: a cycle to learn. Timed: none, but a battery in hours makes sense."""
    if (step := arrival.slot_seconds) is None:
        return Rhythm("other", "it has no time stamps")
    if not isinstance(arrival, Measured):
        return Rhythm("daily")
    if step > LONGEST_STEP:
        return Rhythm("other", f"its slots are longer than {LONGEST_STEP // HOUR} hours")
    if step * len(arrival.readings) < FEWEST_DAYS * DAY:
        return Rhythm("other", f"it is shorter than {FEWEST_DAYS} days")
    if step / DAY < LEAST_NMCR:
        return Rhythm("other", "a day has too many slots without arrival.resample=1min")
    if (share := _explained_by_hour(arrival)) < DAILY_SHARE:
        return Rhythm("timed", f"the time of day explains only {share:.0%} of its variance")
    return Rhythm("daily")
