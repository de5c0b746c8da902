"""A node's firmware that puts service first.

A timer sends the readings that the owner needs, and slows down when the storage is nearly empty.
Extra readings are paid only from the charge above a reserve. `Reserve` sends them in proportion to
that charge, and DP-Learn-Light lets its plan decide.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator

from harvestlab.compiled.jit import kernel
from harvestlab.compiled.records import pack, viewer
from harvestlab.errors import InputError
from harvestlab.extensions.node import firmware
from harvestlab.extensions.node.firmware import Duration, Firmware, due
from harvestlab.extensions.node.service_target import target_in
from harvestlab.model.durations import HOUR, about, seconds_of, written
from harvestlab.model.observation import Observation
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats, Probability
from harvestlab.schemes.base import System

STEPS = 3  # in which the timer slows down: at `low`, at half of that, and at a quarter
SLOWEST = 8  # intervals between readings, by default
# The settings that are tried. A reserve of 1 allows no extras, so the plain timer is among them.
# Below 0.1, the noise of a real gauge would let extras use up much of the reserve.
RESERVES = (0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.75, 0.9, 1.0)
FEW_RESERVES = (0.1, 0.15, 0.2, 0.3, 0.5, 0.75, 1.0)
PACES = (0.7, 1.0, 1.4, 2.0, 3.0)  # of a full storage, over the pace that the mean harvest pays for
LOWS = (0.0, 0.04, 0.15)


@dataclass
class State:
    timer: firmware.State
    reserve: float  # the level
    slope: float = 0.0  # `Reserve` alone: its readings in a slot, for each one above the reserve


as_state = viewer(State)
SIZE = len(pack(State(firmware.State(0.0, np.zeros(STEPS), np.zeros(STEPS + 1)), 0.0)))


@kernel
def behind_reserve(s: State, level: float, wanted: float) -> float:
    """What the timer calls for, or as much more of `wanted` as lies above the reserve."""
    return max(due(s.timer, level), min(wanted, level - s.reserve, s.timer.max_spend))


@kernel
def _act(state: Floats, rng: Generator, obs: Observation, learning: bool) -> float:
    s = as_state(state)
    return behind_reserve(s, obs.battery, s.slope * (obs.battery - s.reserve))


class Reserved(Firmware):
    """The settings of the timer and the reserve. Levels are shares of the storage."""

    every: Duration = None  # the wait between the readings that are owed; None: the timer's
    reserve: Probability | None = None  # None: the best
    low: Probability | None = None  # the timer slows down below it; None: the best
    slowest: Duration = None  # None: eight times `every`, within half of node.silence

    def with_waits(self, scenario: Scenario) -> Self:
        every = self.every or written(target_in(scenario).timer_seconds)
        wait = seconds_of(every, "scheme.every")
        longest = min(SLOWEST * wait, target_in(scenario).silence_h * HOUR / 2)
        slowest = self.slowest or written(max(longest, wait))
        if seconds_of(slowest, "scheme.slowest") < wait:
            raise InputError(
                f"scheme.slowest={slowest} should be no shorter than scheme.every={every}"
            )
        return self.model_copy(update={"every": every, "slowest": slowest})

    def with_each(self, **options: Sequence[object]) -> list[Self]:
        """A copy for each combination of the options, for the settings that are still open."""
        left = {name: values for name, values in options.items() if getattr(self, name) is None}
        combinations = itertools.product(*left.values()) if left else ()
        return [self.model_copy(update=dict(zip(left, c, strict=True))) for c in combinations]

    def as_delivered(self, best: Self, scenario: Scenario) -> Self:
        """The storage that the margin took away joins the reserve, as does the gauge's error."""
        target = target_in(scenario)
        assert best.reserve is not None
        more = (target.margin * (1 - best.reserve) + target.gauge_error) * (self.reserve is None)
        return best.model_copy(update={"reserve": min(round(best.reserve + more, 6), 1.0)})

    def reserve_state(self, system: System) -> State:
        assert system.slot_seconds is not None
        every, slowest = (seconds_of(wait, "") for wait in (self.every, self.slowest))
        levels = (self.low or 0.0) * system.capacity / 2.0 ** np.arange(STEPS)
        waits = every * (slowest / every) ** (np.arange(STEPS + 1) / STEPS)
        timer = firmware.State(system.max_spend, levels, system.slot_seconds / waits)
        return State(timer, (self.reserve or 0.0) * system.capacity)


def _waits_when_full(scenario: Scenario, paces: Sequence[float]) -> list[str]:
    battery = scenario.battery
    slot = scenario.arrival.slot_seconds
    assert slot is not None
    paid = min(scenario.nmcr * battery.capacity, battery.max_spend)  # readings in a slot
    return list(dict.fromkeys(about(slot / (pace * paid)) for pace in paces))


class Reserve(Reserved):
    """Its pace rises in proportion, from the timer's at the reserve to `when_full`."""

    act = staticmethod(_act)

    when_full: Duration = None  # the wait between readings; None: the best

    def fitted_to(self, scenario: Scenario) -> Self:
        return self.with_waits(scenario)

    def candidates(self, scenario: Scenario) -> Sequence[Self]:
        waits = _waits_when_full(scenario, PACES)
        return self.with_each(low=LOWS, reserve=RESERVES, when_full=waits)

    def few_candidates(self, scenario: Scenario) -> Sequence[Self]:
        """Fewer settings to try, with those that send more readings first."""
        waits = _waits_when_full(scenario, [1.4])
        slowing = self.with_each(low=LOWS[1:], reserve=FEW_RESERVES[-3:], when_full=waits)
        return [*self.with_each(low=[0.0], reserve=FEW_RESERVES, when_full=waits), *slowing]

    def start(self, system: System, rng: Generator) -> Floats:
        state = self.reserve_state(system)
        if self.when_full and (above := system.capacity - state.reserve) > 0:
            assert system.slot_seconds is not None
            state.slope = system.slot_seconds / seconds_of(self.when_full, "") / above
        return pack(state)
