"""What a transmitter can know when it decides."""

import math
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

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
    time_of_day: float = math.nan  # hours since midnight, without daylight saving
    traffic: int = 0  # its state


FIELDS = Observation._fields  # the columns of observations that are held in an array
HIDDEN_UNLESS = (
    ENERGY_LOOKAHEAD,
    CHANNEL_LOOKAHEAD,
    LAST_ARRIVAL,
    CLOCK,
)  # by field, from the third


def as_seen(values: Sequence[float], sees: Collection[str]) -> Observation:
    """The observation that a scheme gets from these `FIELDS`, with the undeclared ones hidden."""
    battery, gain, *others, traffic = values
    seen: Any = [
        value if name in sees else math.nan
        for name, value in zip(HIDDEN_UNLESS, others, strict=True)
    ]
    return Observation._make([battery, gain, *seen, int(traffic) if TRAFFIC_STATE in sees else 0])
