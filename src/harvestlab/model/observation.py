"""What a transmitter can know when it decides."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

from harvestlab.compiled.jit import kernel

# A scheme's `sees` lists the ones that it needs.
ENERGY_LOOKAHEAD = "energy_lookahead"
CHANNEL_LOOKAHEAD = "channel_lookahead"
LAST_ARRIVAL = "last_arrival"
LAWS = "laws"
CHANNEL_LAW = (
    "channel_law"  # without the arrivals' distribution, which on a trace tells of the future
)
CLOCK = "clock"
TRAFFIC_STATE = "traffic"  # where there is traffic, a user's scheme sees it without saying so
DECLARABLE = (
    ENERGY_LOOKAHEAD,
    CHANNEL_LOOKAHEAD,
    LAST_ARRIVAL,
    LAWS,
    CHANNEL_LAW,
    CLOCK,
    TRAFFIC_STATE,
)


class Observation(NamedTuple):
    """The start of a slot. Fields that the scheme did not declare are NaN."""

    battery: float
    gain: float
    energy_lookahead: float = math.nan  # the energy that arrives during this slot
    channel_lookahead: float = math.nan  # the next slot's gain
    last_arrival: float = math.nan  # the energy that arrived during the previous slot

    @property
    def time_of_day(self) -> float:
        return math.nan

    @property
    def traffic(self) -> int:
        return 0


class ClockObservation(NamedTuple):
    """The observation of a scheme that sees the clock. Other schemes get tuples of five."""

    battery: float
    gain: float
    energy_lookahead: float
    channel_lookahead: float
    last_arrival: float
    time_of_day: float  # hours since midnight, without daylight saving

    @property
    def traffic(self) -> int:
        return 0


class TrafficObservation(NamedTuple):
    """The observation of a scheme that sees the traffic."""

    battery: float
    gain: float
    energy_lookahead: float
    channel_lookahead: float
    last_arrival: float
    time_of_day: float
    traffic: int  # its state


AnyObservation = Observation | ClockObservation | TrafficObservation
FIELDS = TrafficObservation._fields  # the columns of observations that are held in an array


def fields_of(obs: AnyObservation) -> list[float]:
    return [getattr(obs, name) for name in FIELDS]


def as_seen(values: Sequence[float], sees: Collection[str]) -> AnyObservation:
    """The observation that a scheme gets from these `FIELDS`, with the undeclared ones hidden.

    The traffic's state may be left out for a scheme that does not see it.
    """
    battery, gain, *others, time_of_day = values[:6]
    names = Observation._fields[2:]
    seen = [value if name in sees else math.nan for name, value in zip(names, others, strict=True)]
    if TRAFFIC_STATE in sees:
        hour = time_of_day if CLOCK in sees else math.nan
        return TrafficObservation(battery, gain, seen[0], seen[1], seen[2], hour, int(values[6]))
    if CLOCK in sees:
        return ClockObservation(battery, gain, seen[0], seen[1], seen[2], time_of_day)
    return Observation(battery, gain, *seen)


@kernel
def period_of(time_of_day: float, periods: int) -> int:
    """Which of the day's equal periods a time lies in, allowing for rounding at its start."""
    return int(time_of_day / 24 * periods + 1e-6) % periods
