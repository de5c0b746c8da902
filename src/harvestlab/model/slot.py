"""A slot's state, and the one step from it to the next. Every slot loop calls `step`.

In a slot the transmitter asks to spend an amount, and the link gives its rate. Any traffic then
moves and charges a cost, and last the harvest arrives.

To add a state variable, give it a field in `SlotState` and a row below, copy it in
`state_in` and `store`, and move it on in `step`.
"""

import math
from typing import NamedTuple

import numpy as np

from harvestlab.compiled.jit import kernel
from harvestlab.model.battery import Battery, advance, feasible, rounded
from harvestlab.model.curves import as_curves, earned
from harvestlab.model.packets import as_packets, highest_stair, moved, staircase_at
from harvestlab.model.settings import Floats

# The rows of a series [row, slot]. The first four are also the entries of a stored state.
LEVEL, DOWN, OWED, TRAFFIC, SPENT, REWARD, CARRIED = range(7)
STATE_ROWS = SPENT
WORLD_ROWS = CARRIED + 1  # what a scheme tracks comes after these


class SlotState(NamedTuple):
    """All that the world carries from one slot to the next."""

    level: float  # of the battery
    is_down: bool = False
    owed: float = 0.0  # the fraction of a reading that was asked for but not yet sent
    traffic: int = 0  # such as an age, or a queue's length


class Draws(NamedTuple):
    """What chance decides in a slot."""

    gain: float
    arrival: float
    traffic: float = 0.0  # uniform on [0, 1)


class Outcome(NamedTuple):
    spent: float  # NaN if the amount that was asked for may not be spent
    rate: float  # the link's
    reward: float  # what the slot is judged by: the rate or, with traffic, minus the cost
    carried: int  # packets
    after: SlotState


def starting_states(levels: Floats) -> Floats:
    """The slot states [seed, field] of nodes that are up at these levels, and owe nothing."""
    states = np.zeros((len(levels), STATE_ROWS))
    states[:, LEVEL] = levels
    return states


@kernel
def state_in(rows: Floats) -> SlotState:
    """The state that one seed's stored state, or one slot of a series, holds."""
    return SlotState(rows[LEVEL], rows[DOWN] > 0, rows[OWED], int(rows[TRAFFIC]))


@kernel
def store(rows: Floats, state: SlotState) -> None:
    """Write a state where `state_in` finds it."""
    rows[LEVEL] = state.level
    rows[DOWN] = state.is_down
    rows[OWED] = state.owed
    rows[TRAFFIC] = state.traffic


@kernel
def record(rows: Floats, state: SlotState, outcome: Outcome) -> None:
    """Fill one slot of a series with the state at its start, its spending and its reward."""
    store(rows, state)
    rows[SPENT] = outcome.spent
    rows[REWARD] = outcome.reward
    rows[CARRIED] = outcome.carried


@kernel
def at_most_level(asked: float, level: float) -> float:
    """A scheme that misjudges the level, and asks for more, gets what there is."""
    return level if level < asked < math.inf else asked


@kernel
def step(
    state: SlotState,
    asked: float,
    draws: Draws,
    battery: Battery,
    curves: Floats | None,
    packets: Floats | None,
) -> Outcome:
    """Play one slot. What a node asks for while it is down is ignored.

    `curves` is `World.packed_reward`. A loop that scores its slots afterwards gives None, and gets
    a rate of NaN. `packets` is `World.packed_traffic`.
    """
    spent = 0.0 if state.is_down else feasible(asked, state.level, battery)
    owed = state.owed
    if battery.whole and not math.isnan(spent):
        spent, owed = rounded(spent, owed, state.level, battery)
    rate = math.nan
    if curves is not None:
        rate = (
            0.0
            if state.is_down
            else earned(as_curves(curves), draws.gain, spent, battery.wake_cost)
        )
    reward = rate
    carried = 0
    traffic = 0
    if packets is not None:
        p = as_packets(packets)
        if not state.is_down:
            staircase = staircase_at(p.stairs, draws.gain, battery.wake_cost)
            carried = staircase.packets[highest_stair(staircase, spent)]
        traffic, cost = moved(p.traffic, state.traffic, carried, draws.traffic)
        reward = -cost
    level, is_down = advance(state.level - spent, state.is_down, draws.arrival, battery)
    return Outcome(spent, rate, reward, carried, SlotState(level, is_down, owed, traffic))
