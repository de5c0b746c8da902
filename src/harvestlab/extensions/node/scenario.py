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
from harvestlab.extensions.node.datasheet import Parts
from harvestlab.extensions.node.firmware import Firmware
from harvestlab.extensions.node.harvest import harvest_of
from harvestlab.extensions.node.service import Fates, Service
from harvestlab.extensions.node.service_target import ServiceTarget, target_in
from harvestlab.extensions.traces.measured import Measured
from harvestlab.model.arrivals import Arrival
from harvestlab.model.battery import Battery, Env, advance
from harvestlab.model.channels import Static
from harvestlab.model.durations import DAY, HOUR, written
from harvestlab.model.rewards import REACHED, Reward
from harvestlab.model.scenario import LEAST_DB, LEAST_NMCR, MOST_DB, MOST_NMCR, Scenario
from harvestlab.model.settings import Floats, Number, Positive
from harvestlab.model.world import Saturated
from harvestlab.schemes.base import Caveat
from harvestlab.schemes.optimal import Bound, Solved
from harvestlab.simulation.chunks import Source
from harvestlab.simulation.players import Player
from harvestlab.simulation.protocols import OneRun, Protocol, filling_slots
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


PREFIXES = {"k": 1e3, "": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9}


def in_words(size: float, unit: str) -> str:
    prefix = next((name for name, step in PREFIXES.items() if size >= 0.9995 * step), "")
    return f"{size / PREFIXES[prefix]:,.3g} {prefix}{unit}"


def _larger(parts: Parts) -> str:
    return "node.panel" if parts.panel else "node.scale"


def _require_enough(parts: Parts, watts: float) -> None:
    """Refuse a node that loses more asleep than the mean `watts` that reach its storage."""
    if parts.sleep + parts.drain >= watts:
        what = f"node.sleep takes at least {in_words(parts.sleep, 'W')}"
        cure = "lower that"
        if parts.sleep < watts:
            what += f" and node.leakage {in_words(parts.drain, 'W')}"
            cure = "lower those or node.storage"
        raise InputError(
            f"{what}, but the mean harvest after the converter is only {in_words(watts, 'W')}: "
            f"{cure}, raise {_larger(parts)}, or check arrival.unit. A storage that starts charged "
            "needs node.start"
        )


def _require_restart(parts: Parts, peak: float) -> None:
    highest = (peak - parts.drain) / parts.decay / parts.usable if parts.decay else math.inf
    if (parts.sleep or parts.drain) and parts.restart >= highest:
        raise InputError(
            f"node.restart={parts.restart:g} is out of reach: with node.leakage, the storage "
            f"stays below {highest:.2g} of full. Lower node.restart or node.storage, or raise "
            f"{_larger(parts)}"
        )


def _require_in_range(parts: Parts, watts: float) -> None:
    slots = parts.usable / (watts * parts.slot)
    readings = watts * parts.slot / parts.reading
    slot = f"node.slot={written(parts.slot)}"
    if slots < 1 / MOST_NMCR:
        raise InputError(
            f"with {slot}, a slot's mean harvest is {1 / slots:,.0f} times node.storage, and the "
            f"limit is {MOST_NMCR}: shorten that, or check node.panel and arrival.unit"
        )
    if not (-math.inf if parts.start else LEAST_DB) <= 10 * math.log10(readings) <= MOST_DB:
        raise InputError(
            f"with {slot}, a slot's mean harvest pays for {readings:.3g} readings, outside 0.001 "
            "to 1,000,000: change that, or check node.reading, node.panel and arrival.unit"
        )


def _described(parts: Parts, watts: float) -> dict[str, str]:
    leak = parts.drain + parts.usable / parts.lifetime
    limit = f", at most {parts.most_readings:,} a slot" if parts.most_readings < math.inf else ""
    return {
        "mean harvest": f"{in_words(watts, 'W')} after the converter",
        "storage": f"{in_words(parts.usable, 'J')} usable, leaking {in_words(leak, 'W')} when full",
        "sleep": in_words(parts.sleep + parts.sleep_rise / 2, "W"),
        "a reading": in_words(parts.reading, "J") + limit,
    }


def scenario_fields(parts: Parts, given: Any) -> dict[str, Any]:
    arrival, harvested, lines = harvest_of(parts, given)
    watts = parts.efficiency * harvested
    base_load = parts.sleep + parts.drain
    if not parts.start:  # else it runs on that charge, for as long as it lasts
        _require_enough(parts, watts)
    _require_in_range(parts, watts)
    if not parts.start:
        _require_restart(parts, arrival.atoms(watts, math.inf, 256).values[-1])
    if isinstance(arrival, Measured):
        slots = f"{len(arrival.readings):,} of {written(parts.slot)}"
        account = {**given.account, "slots": slots, **lines, **_described(parts, watts)}
        arrival = arrival.model_copy(update={"account": account, "place": given.place})
    most = (parts.most_readings + 1e-6) * parts.reading / parts.usable  # clear of rounding
    return {
        "arrival": arrival,
        "channel": Static(),
        "reward": Readings(),
        "env": Env(
            max_discharge=most if most < 1 else None,
            leakage=min(-math.expm1(-parts.slot * parts.decay), 1 - 1e-9),
            base_load=base_load / watts,
            restart=parts.restart,
        ),
        "nmcr": watts * parts.slot / parts.usable,
        "nsnr_db": 10 * math.log10(watts * parts.slot / parts.reading),
        "nsnr_of": "harvest",
        "service_target": ServiceTarget(
            slots_a_day=round(DAY / parts.slot),
            interval=parts.interval / parts.slot,
            wait=parts.wait / parts.slot,
            wake=parts.wake / parts.slot / watts,
            margin=parts.margin,
            efficiency=parts.efficiency,
            sleep_share=parts.sleep / base_load if base_load else 1,
            sleep_in_leakage=min(parts.sleep_rise / parts.usable / (parts.decay or 1), 1),
            on_time=parts.on_time,
            silence_h=parts.silence / HOUR,
            start=parts.start,
            airtime=parts.airtime,
            gauge_error=parts.gauge_error,
        ),
    }
