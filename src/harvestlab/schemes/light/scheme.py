"""DP-Learn-Light's settings, and which of its two forms suits a scenario."""

from collections.abc import Callable, Collection
from typing import Annotated, Self

from numpy.random import Generator
from pydantic import Field, StrictBool

from harvestlab.compiled.records import pack
from harvestlab.errors import InputError
from harvestlab.model.channels import Static
from harvestlab.model.observation import CLOCK, LAST_ARRIVAL
from harvestlab.model.rhythm import rhythm_of
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats, Number, Probability, Settings
from harvestlab.schemes.base import Caveat, CompiledScheme, System, learn_nothing
from harvestlab.schemes.light import daily, steady
from harvestlab.schemes.light.options import ROWS, holds_between_rows


class DpLearnLight(Settings, CompiledScheme):
    clock: StrictBool | None = None  # None: if the arrivals have a daily cycle, or there is a node
    metered: StrictBool | None = None  # it sees the last arrival; None: unless there is a node
    window: Annotated[Number, Field(ge=1, le=366)] = 14.0  # days that it remembers
    persistence: Probability = 0.85  # the chance that the sky stays for an hour

    def fitted_to(self, scenario: Scenario) -> Self:
        clock, metered = self.clock, self.metered
        if clock is None:
            clock = bool(scenario.service_target) or rhythm_of(scenario.arrival).kind == "daily"
        if metered is None:
            metered = not (scenario.service_target and clock)
        if not (clock or metered):
            raise InputError("scheme.metered=false needs scheme.clock=true")
        return self.model_copy(update={"clock": clock, "metered": metered})

    def caveats(self, scenario: Scenario) -> list[Caveat]:
        world, found = scenario.world, []
        if not (world.gain_known or isinstance(scenario.channel, Static)):
            text = "it takes a hidden gain to be 1, and never learns otherwise: use dp_learn"
            found.append(Caveat(text, "takes the hidden gain as 1"))
        if world.battery.base_load and not scenario.service_target:  # a real node should stay up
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
        return daily.act if self.clock else steady.act

    @property
    def learn(self) -> Callable[..., None]:  # type: ignore[override]
        return daily.learn if self.clock else steady.learn

    def learning_when_frozen(self) -> Callable[..., None]:
        return daily.follow if self.clock else learn_nothing

    def start(self, system: System, rng: Generator) -> Floats:
        if not self.clock:
            return pack(steady.State.of(system))
        return pack(daily.State.of(system, self.window, self.persistence, bool(self.metered)))
