"""Short trials of the rule "wait for an age, then send as soon as you can".

They size the cap of an age, and choose a baseline's threshold.
"""

import math

from harvestlab.compiled.jit import jit
from harvestlab.extensions.traffic.kinds import USUAL_CAP
from harvestlab.extensions.traffic.world import MOST_STATES
from harvestlab.model.battery import Battery
from harvestlab.model.packets import as_packets, trimmed
from harvestlab.model.settings import Floats
from harvestlab.model.slot import Draws, SlotState, step

TRIAL_SLOTS = 200_000
# The solver has a row for each state of the traffic and, with fading memory, each cell of the gain.
MOST_TRAFFIC_CONTEXTS = 7000
CELLS_WITH_MEMORY = 24


@jit
def trial(threshold: int, packets: Floats, battery: Battery, draws: Floats) -> tuple[float, int]:
    """The total cost and the highest state, on draws[slot] of a gain, an arrival and traffic."""
    now = SlotState(0.0, False, 0.0, 0)
    total = 0.0
    highest = 0
    for t in range(len(draws)):
        gain = draws[t, 0]
        arrival = draws[t, 1]
        traffic = draws[t, 2]
        asked = 0.0
        if now.traffic >= threshold:
            budget = min(now.level, battery.max_spend)
            asked = trimmed(as_packets(packets), gain, now.traffic, budget, battery.wake_cost)
        outcome = step(now, asked, Draws(gain, arrival, traffic), battery, None, packets)
        now = outcome.after
        total -= outcome.reward
        highest = max(highest, now.traffic)
    return total, highest


def highest_cap(has_fading_memory: bool) -> int:
    """The highest that the solver can take."""
    return (MOST_TRAFFIC_CONTEXTS // CELLS_WITH_MEMORY if has_fading_memory else MOST_STATES) - 1


def cap_for(oldest: int, has_fading_memory: bool) -> int:
    """A cap for ages that reached `oldest` without waiting. The optimum may wait for longer."""
    return min(USUAL_CAP * math.ceil(2 * oldest / USUAL_CAP), highest_cap(has_fading_memory))
