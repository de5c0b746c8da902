"""The scenario that stands for a real node."""

import functools
import math
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from harvestlab.compiled.jit import routine
from harvestlab.errors import InputError
from harvestlab.extensions.node.bench import TimerBeside, choice_for, varied
from harvestlab.extensions.node.firmware import Firmware
from harvestlab.extensions.node.service import Fates, Service
from harvestlab.extensions.node.service_target import ServiceTarget, target_in
from harvestlab.extensions.traces.measured import Measured
from harvestlab.model.arrivals import Arrival
from harvestlab.model.battery import Battery, advance
from harvestlab.model.rewards import REACHED, Reward
from harvestlab.model.scenario import LEAST_DB, LEAST_NMCR, Scenario
from harvestlab.model.settings import Floats, Number, Positive
from harvestlab.model.world import Saturated
from harvestlab.schemes.base import Caveat
from harvestlab.schemes.optimal import Bound, Solved
from harvestlab.simulation.players import Player
from harvestlab.simulation.protocols import OneRun, Protocol, filling_slots
from harvestlab.simulation.streams import Source
from harvestlab.simulation.tallies import Tally


class Readings(Reward):
    """log(1 + n) for n whole readings, each of which takes one unit of energy.

    Beyond `STAIRS` the steps are left out, which keeps its table small. A node spends only whole
    amounts, so that changes no score, and the best policy by under 0.01%.
    """

    STAIRS: ClassVar[int] = 32

    def __call__(self, gain: Any, energy: Any) -> Floats:
        count = np.multiply(gain, energy)
        rates: Floats = np.log(1 + np.where(count < self.STAIRS, np.floor(count / REACHED), count))
        return rates

    @property
    def unit(self) -> str:
        return "log(1 + readings)/slot"


@routine
def highest_when_down(arrivals: Floats, battery: Battery) -> float:
    """The highest level that an empty battery reaches on these arrivals, if it never restarts."""
    level = highest = 0.0
    for t in range(len(arrivals)):
        level, _ = advance(level, True, arrivals[t], battery)
        highest = max(highest, level)
    return highest


HINDSIGHT = "set in hindsight"
NO_MARGIN = "no margin"


@functools.lru_cache(maxsize=4)  # each seed asks
def _stranded_at(scenario: Scenario) -> float | None:
    """The share of its storage that an empty node reaches, if that is too little to start it.

    It is judged on the node's whole log, or on a year of synthetic light. None if it does start.
    """
    battery = scenario.battery
    year = 365 * round(target_in(scenario).slots_a_day)
    slots = len(scenario.arrival.readings) if isinstance(scenario.arrival, Measured) else year
    highest = highest_when_down(Source(scenario, [0], ()).take(slots).arrivals[0], battery)
    is_stranded = battery.base_load and highest < battery.restart * (1 - 1e-6)
    return highest / battery.capacity if is_stranded else None


class NodeScenario(Scenario):
    """Its unit of energy is one reading. Below the solver's range it is run without an optimum."""

    service_target: ServiceTarget
    nmcr: Positive
    nsnr_db: Number

    @model_validator(mode="before")
    @classmethod
    def _as_fields(cls, given: dict[str, Any]) -> dict[str, Any]:
        """A `node` stands for all the fields but the arrivals, which it cuts into its own slots."""
        if "node" not in given:
            return given
        for key, value in given.items():
            if key not in ("node", "arrival") and value not in (None, Saturated()):
                raise InputError(
                    f"{key} cannot be given with a node, whose parts set it: drop {key}, and "
                    "change node.storage, node.panel or another of its keys"
                )
        return given["node"].fields_on(given.get("arrival"))

    def _check_hardware(self) -> None:
        if not self.service_target.start:  # else it runs on that charge, for as long as it lasts
            super()._check_hardware()

    @property
    def battery(self) -> Battery:
        battery = super().battery
        drain = (1 - self.service_target.sleep_share) * battery.base_load
        return battery._replace(whole=1.0, drain=drain)

    @property
    def objective(self) -> ServiceTarget:
        return self.service_target

    @property
    def starting_charge(self) -> float | None:
        """A node that could never have started must not be given a charge that starts it."""
        if self.service_target.start is not None:
            return self.service_target.start
        return 0.0 if self.arrival.recording or _stranded_at(self) is not None else None

    @property
    def beyond_solver(self) -> str | None:
        if self.nmcr < LEAST_NMCR:
            return f"the storage holds over {int(1 / LEAST_NMCR):,} slots of the mean harvest"
        if self.nsnr_db < LEAST_DB:
            return "a slot's mean harvest pays for less than a thousandth of a reading"
        try:
            if self.service_target.start:
                super()._check_hardware()
        except InputError:
            return "the node could not run without its starting charge"
        return None

    def with_arrival(self, part: Arrival) -> Self:
        """A trace is scaled to its mean, but a node must get the joules that the part has."""
        ratio = (part.given_mean or 1) / (self.arrival.given_mean or 1)
        base_load = self.env.base_load / ratio
        if base_load >= 1 and not self.service_target.start:
            raise InputError(
                "task=tune: in the training slots the node harvests less than it sleeps and leaks; "
                "give it more of them with protocol.warmup"
            )
        scaled = {
            "nmcr": ratio * self.nmcr,
            "nsnr_db": self.nsnr_db + 10 * math.log10(ratio),
            "env": self.env.model_copy(update={"base_load": base_load}),
        }
        return self.model_copy(update=scaled | {"arrival": part})

    def _is_open(self, scheme: Any) -> bool:
        return isinstance(scheme, Firmware) and bool(scheme.candidates(self))

    def chosen(self, scheme: Any, protocol: Protocol) -> Any:
        return choice_for(scheme, self, protocol).scheme if self._is_open(scheme) else scheme

    def as_played_by(self, scheme: Any) -> Scenario:
        """A plain timer sleeps through the slots without a reading. So may a bound."""
        sleeps = isinstance(scheme, Bound | Solved) or getattr(scheme, "sleeps_through", False)
        return varied(self, wakes=True) if self.service_target.wake and not sleeps else self

    def tallies(self, player: Player) -> dict[str, Tally]:
        own = {"ledger": Fates(player), "service": Service(player), "timer": TimerBeside(player)}
        return super().tallies(player) | own

    def _start_caveats(self, protocol: Protocol) -> Iterator[str]:
        share = _stranded_at(self)
        if share is not None:
            yield (
                f"the node never starts: from empty its storage reaches {share:.0%} of full, and "
                f"it restarts at {self.env.restart:.0%}"
            )
        elif self.arrival.recording and isinstance(protocol, OneRun):
            filling = filling_slots(self) / self.service_target.slots_a_day
            first = protocol.score_start(self) / self.service_target.slots_a_day
            if filling > first:
                yield (
                    f"the storage starts empty and takes {filling:.3g} days to fill, but scoring "
                    f"starts after {first:.3g}. If it is installed charged, set node.start"
                )

    def caveats(self, scheme: Any, protocol: Protocol) -> list[Caveat]:
        found = super().caveats(scheme, protocol)
        if self._is_open(scheme) and self.arrival.recording:
            found.append(Caveat("", HINDSIGHT))
        if self._is_open(scheme) and not choice_for(scheme, self, protocol).has_margin:
            found.append(Caveat("", NO_MARGIN))
        if self.service_target.start is None:
            found += map(Caveat, self._start_caveats(protocol))
        return found
