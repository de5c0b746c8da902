"""What a transmitter can know when it decides."""

import math
from typing import NamedTuple

# A scheme's `sees` lists the ones that it needs.
ENERGY_LOOKAHEAD = "energy_lookahead"
CHANNEL_LOOKAHEAD = "channel_lookahead"
LAST_ARRIVAL = "last_arrival"
LAWS = "laws"
DECLARABLE = (ENERGY_LOOKAHEAD, CHANNEL_LOOKAHEAD, LAST_ARRIVAL, LAWS)


class Observation(NamedTuple):
    """The start of a slot. Fields that the scheme did not declare are NaN."""

    battery: float
    gain: float
    energy_lookahead: float = math.nan  # the energy that arrives during this slot
    channel_lookahead: float = math.nan  # the next slot's gain
    last_arrival: float = math.nan  # the energy that arrived during the previous slot
