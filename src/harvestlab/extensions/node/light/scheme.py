"""DP-Learn-Light's settings, and which of its two forms suits a scenario."""

from collections.abc import Callable, Collection, Sequence
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.random import Generator
from pydantic import Field, StrictBool

from harvestlab.compiled.jit import kernel
from harvestlab.compiled.records import pack, unpack
from harvestlab.errors import InputError
from harvestlab.extensions.node import firmware, reserve
from harvestlab.extensions.node.light import daily, steady
from harvestlab.extensions.node.light.options import ROWS, holds_between_rows
from harvestlab.extensions.node.reserve import (
    FEW_RESERVES,
    LOWS,
    SIZE,
    Reserved,
    as_state,
    behind_reserve,
)
from harvestlab.extensions.node.service_target import ServiceTarget
from harvestlab.model.channels import Static
from harvestlab.model.observation import CLOCK, LAST_ARRIVAL, Observation
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats, Number, Probability
from harvestlab.schemes.base import Caveat, System, learn_nothing

MOST_RESERVED = 0.9  # of the storage, so that the plan has some levels to work with


@kernel
def _reserved(state: Floats, level: float, wanted: float) -> float:
    """On a node, the reserve's state follows the learner's in the same array."""
    return behind_reserve(as_state(state[len(state) - SIZE :]), level, wanted)


@kernel
def _daily_on_node(state: Floats, rng: Generator, obs: Observation, learning: bool) -> float:
    return _reserved(state, obs.battery, daily.act(state, rng, obs, learning))


@kernel
def _steady_on_node(state: Floats, rng: Generator, obs: Observation, learning: bool) -> float:
    return _reserved(state, obs.battery, steady.act(state, rng, obs, learning))


class DpLearnLight(Reserved):
    """On a node, it plans only with the charge above a reserve; see `reserve`."""

    first_candidate_will_do: ClassVar[bool] = True

    clock: StrictBool | None = None  # None: if the arrivals have a daily cycle, or there is a node
    metered: StrictBool | None = None  # it sees the last arrival; None: unless there is a node
    window: Annotated[Number, Field(ge=1, le=366)] = 14.0  # days that it remembers
    persistence: Probability = 0.85  # the chance that the sky stays for an hour

    def fitted_to(self, scenario: Scenario) -> Self:
        is_node = isinstance(scenario.objective, ServiceTarget)
        clock = self.clock
        metered = self.metered
        if clock is None:
            clock = is_node or scenario.arrival.rhythm.kind == "daily"
        if metered is None:
            metered = not (is_node and clock)
        if not (clock or metered):
            raise InputError("scheme.metered=false needs scheme.clock=true")
        fitted = self.model_copy(update={"clock": clock, "metered": metered})
        if is_node:
            return fitted.with_waits(scenario)
        for name in Reserved.model_fields:
            if getattr(self, name) is not None:
                raise InputError(f"scheme.{name} needs a node, such as node=lora_supercap")
        return fitted

    def candidates(self, scenario: Scenario) -> Sequence[Self]:
        slowing = self.with_each(low=LOWS[1:], reserve=FEW_RESERVES[-3:])
        return [*self.with_each(low=[0.0], reserve=FEW_RESERVES), *slowing]

    def caveats(self, scenario: Scenario) -> list[Caveat]:
        world = scenario.world
        found = []
        if not (world.gain_known or isinstance(scenario.channel, Static)):
            text = "it takes a hidden gain to be 1, and never learns otherwise: use dp_learn"
            found.append(Caveat(text, "takes the hidden gain as 1"))
        if world.battery.base_load and not self.every:  # a real node should stay up
            text = "it avoids going down, although saving the base load can pay: use dp_learn"
            found.append(Caveat(text))
        if not holds_between_rows(world):
            text = (
                f"its table of the reward has rows for {ROWS} gains, and this reward can fall "
                "from one to the next, so it may aim at energies that earn nothing: use dp_learn"
            )
            found.append(Caveat(text, "too coarse for this reward"))
        return found

    @property
    def sees(self) -> Collection[str]:  # type: ignore[override]
        return (LAST_ARRIVAL,) * (self.metered is not False) + (CLOCK,) * bool(self.clock)

    @property
    def act(self) -> Callable[..., float]:  # type: ignore[override]
        if self.every:
            return _daily_on_node if self.clock else _steady_on_node
        return daily.act if self.clock else steady.act

    @property
    def learn(self) -> Callable[..., None]:  # type: ignore[override]
        return daily.learn if self.clock else steady.learn

    def learning_when_frozen(self) -> Callable[..., None]:
        return daily.follow if self.clock else learn_nothing

    def start(self, system: System, rng: Generator) -> Floats:
        s: steady.State | daily.State = steady.State.of(system)
        if self.clock:
            s = daily.State.of(system, self.window, self.persistence, bool(self.metered))
        if not self.every:
            return pack(s)
        share = min(self.reserve or 0.0, MOST_RESERVED)
        s.planner.knots = share * system.capacity + (1 - share) * s.planner.knots
        return np.append(pack(s), pack(self.reserve_state(system)))

    def parameters_in(self, state: Floats) -> int:
        """Its values, and its models of the gain and the harvest."""
        s: Any = unpack(daily.State if self.clock else steady.State, state)
        harvest = s.periods if self.clock else s.arrivals
        return int(s.planner.values.size + s.planner.gains.size + harvest.size)

    def from_format_3(self, old: Floats, system: System) -> Floats:
        """Each option gets a slope of zero, so the policy still tries only the options themselves.

        On a node it gets a timer that never fires and no reserve, so it acts as it did.
        """
        state: Any = unpack(daily.State if self.clock else steady.State, old)
        if len(options := state.planner.options):
            after_pairs = np.arange(3, options.shape[1] + 1, 2)
            state.planner.options = np.insert(options, after_pairs, 0.0, axis=1)
        if not self.every:
            return pack(state)
        timer = firmware.State(
            system.max_spend, np.zeros(reserve.STEPS), np.zeros(reserve.STEPS + 1)
        )
        return np.append(pack(state), pack(reserve.State(timer, reserve=0.0)))
