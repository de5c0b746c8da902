"""The paper's world with all arrivals and gains known: directional water-filling.

At water level L a slot spends u(L) = clip(L - 1/gain, 0, max_spend). The optimal level is constant
in time except that it rises after the battery runs empty and falls after it fills.

A forward pass keeps F(L), the battery level if level L is wanted now and the past was optimal for
that: F <- min(max(F - u(L), 0) + E, c). F is piecewise linear and decreasing, held as sorted
breakpoints. Each slot notes the level above which it empties the battery and the one below which
it overflows; a backward pass clamps the next slot's level between the two. Each breakpoint is
added and removed once.
"""

import math

import numpy as np

from harvestlab.compiled.jit import jit
from harvestlab.model.battery import Battery
from harvestlab.model.settings import Floats
from harvestlab.model.slot import Draws, SlotState, record, step


@jit
def _insert(at: Floats, bend: Floats, first: int, end: int, level: float, change: float) -> int:
    i = end
    while i > first and at[i - 1] > level:
        at[i] = at[i - 1]
        bend[i] = bend[i - 1]
        i -= 1
    at[i] = level
    bend[i] = change
    return end + 1


@jit
def water_levels(start: float, arrivals: Floats, gains: Floats, battery: Battery) -> Floats:
    """The optimal water level of each slot, from battery level `start`."""
    n = len(arrivals)
    empties = np.full(n, math.inf)
    overflows = np.zeros(n)
    at, bend = np.empty(2 * n + 2), np.empty(2 * n + 2)  # where the slope of F changes, by how much
    first = end = 0
    left = right = start  # F is flat on both sides of its breakpoints
    for t in range(n):
        if gains[t] > 1e-9 / battery.capacity:  # below, the slot is worthless and 1/gain too large
            end = _insert(at, bend, first, end, 1 / gains[t], -1.0)
            end = _insert(at, bend, first, end, 1 / gains[t] + battery.max_spend, 1.0)
            right -= battery.max_spend

        if right < 0:
            slope = 0.0
            while right < 0 and end - first > 1:
                end -= 1
                slope -= bend[end]
                right -= slope * (at[end] - at[end - 1])
            empties[t] = at[end - 1] - (right / slope if right > 0 else 0.0)
            at[end] = empties[t]
            bend[end] = -slope
            end += 1
            right = 0.0

        left += arrivals[t]
        right += arrivals[t]
        if right >= battery.capacity or (left > battery.capacity and end - first < 2):
            overflows[t] = math.inf
            first = end = 0
            left = right = battery.capacity
        elif left > battery.capacity:
            slope = 0.0
            while left > battery.capacity and end - first > 1:
                slope += bend[first]
                left += slope * (at[first + 1] - at[first])
                first += 1
            short = battery.capacity - left
            overflows[t] = at[first] + (short / slope if short > 0 else 0.0)
            first -= 1
            at[first] = overflows[t]
            bend[first] = slope
            left = battery.capacity

    levels = np.empty(n)
    level = math.inf
    for t in range(n - 1, -1, -1):
        level = levels[t] = min(max(level, overflows[t]), empties[t])
    return levels


@jit
def follow_water_levels(
    state: SlotState, arrivals: Floats, gains: Floats, battery: Battery, series: Floats
) -> None:
    """Fill series[row, slot] with the optimal run from `state`, but for its rewards."""
    waters = water_levels(state.level, arrivals, gains, battery)
    for t in range(len(waters)):
        wanted = waters[t] - 1 / gains[t] if gains[t] > 0 else 0.0
        asked = min(max(wanted, 0.0), state.level, battery.max_spend)
        outcome = step(state, asked, Draws(gains[t], arrivals[t], 0.0), battery, None, None)
        record(series[:, t], state, outcome)
        state = outcome.after
