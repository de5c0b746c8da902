"""A node as its datasheets describe it, and the same in joules, watts and seconds."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from harvestlab.errors import InputError
from harvestlab.extensions.node.datasheet import (
    BANDWIDTH,
    CURRENT,
    MILLIAMPERES,
    PANEL,
    READING,
    SLEEP,
    STORAGE,
    SUPPLY,
    VOLTS,
    Kinds,
    Parts,
    SolarPanel,
    airtime,
    for_typed_storage,
    is_cell,
    leakage_of,
    measured,
    uses_span,
)
from harvestlab.extensions.node.scenario import NodeScenario, scenario_fields
from harvestlab.extensions.node.service_target import Percentage
from harvestlab.model.durations import DAY, HOUR, seconds_of, written
from harvestlab.model.settings import Count, Fraction, Number, Positive, Probability, Settings
from harvestlab.model.units import Dimension, quantity, spelt, split
from harvestlab.sweep.own_code.targets import Target

Text = Annotated[str, BeforeValidator(lambda given: spelt(str(given)))]
CELL_GAUGE_ERROR = 0.15  # a coarse step, with some noise and bias
SMALLEST_CELL = 0.01  # ampere hours
CELL_VOLTS = 3.7  # a lithium-ion cell's, where none is given
MOST_C_RATE = 10  # the current that a cell may give, in capacities an hour
SET_BY_NODE = (
    "shift",
    "nmcr",
    "battery",
    "capacity",
    "nsnr_db",
    "nsnr_of",
    "env",
    "channel",
    "reward",
    "tuned_on",
)
LORA_KEYS = ("bandwidth", "code_rate", "radio_current")


class Storage(NamedTuple):
    usable: float  # joules
    lifetime: float  # the time constant of the usable energy
    drain: float  # watts that leak whatever the charge


class Node(Settings):
    """Quantities are text with a unit, such as "7.5F"."""

    storage: Text
    full: Text | None = None
    empty: Text | None = None
    voltage: Text | None = None
    leakage: Text | None = None
    panel: Text | None = None
    logged_panel: Text | None = None  # the one that made a log of power or energy
    scale: Positive = 1.0  # multiplies the harvest
    efficiency: Fraction = 1.0
    sleep: Text = "0W"
    restart: Probability | Text = 0.1  # a share of the storage, or a capacitor's voltage
    reading: Text | None = None
    spreading_factor: Annotated[Count, Field(ge=7, le=12)] | None = None  # for LoRa
    power: Text = "14dBm"
    bytes: Annotated[Count, Field(le=255)] = 24
    duty_cycle: Fraction = 0.01
    slot: Text = "10min"
    interval: Text = "1h"
    start: Probability | None = None  # a share of the storage
    on_time: Percentage = 99.0
    silence: Text = "24h"
    fastest: Text | None = None
    margin: Annotated[Number, Field(ge=0, le=0.9)] = 0.2  # of the harvest and the storage
    bandwidth: Text = "125kHz"
    code_rate: Literal["4/5", "4/6", "4/7", "4/8"] = "4/5"
    radio: Literal["sx1261", "sx1262"] = "sx1261"
    radio_current: Text | None = None  # while it sends, at 3.3 V; None: that radio's
    wake: Text = "0J"  # each time that it wakes, whether or not it sends
    clock_error: Annotated[Number, Field(ge=0, le=0.2)] = 0.02  # by which its timer may run slow
    regulator: Fraction = 1.0  # the efficiency from the storage to whatever takes a reading
    gauge_error: Probability | None = None  # a share of the storage; None: 0.15 for a cell, else 0

    def model_post_init(self, context: Any) -> None:
        self.parts()

    def _size(self, key: str, kinds: Kinds, may_be_zero: bool = False) -> float:
        return measured(key, getattr(self, key), kinds, may_be_zero).size

    def _span(self) -> tuple[float, float] | None:
        """The voltages when full and when empty."""
        if self.full is None or self.empty is None:
            return None
        full = self._size("full", VOLTS)
        empty = self._size("empty", VOLTS, may_be_zero=True)
        if full <= empty:
            raise InputError(f"node.full={self.full} should be above node.empty={self.empty}")
        return full, empty

    def voltages(self) -> tuple[float, float] | None:
        """A capacitor's, when empty and when full. They tell nothing of another storage."""
        span = self._span()
        kind = measured("storage", self.storage, STORAGE).dimension
        return span[::-1] if span and kind is Dimension.CAPACITANCE else None

    def _volts(self, key: str) -> float:
        """The voltage at which the current under that key is drawn."""
        if self.voltage is not None:
            return self._size("voltage", VOLTS)
        span = self._span()
        if span is None:
            raise InputError(
                f"node.{key}={getattr(self, key)} needs a voltage: set node.voltage, such as 3.2V"
            )
        return sum(span) / 2

    def _check_span(self) -> None:
        given = [f"node.{key}" for key in ("full", "empty") if getattr(self, key) is not None]
        if given and not uses_span(self.storage, self.voltage):
            raise InputError(
                f"{' and '.join(given)} cannot count with node.storage={self.storage}: give the "
                "part of it that the circuit can use, with node.voltage and its own node.leakage, "
                "and set node.full=null node.empty=null. For a cell, start from node=lora_cell"
            )

    def _storage(self) -> Storage:
        size, kind = measured("storage", self.storage, STORAGE)
        lifetime, current = leakage_of(self.leakage)
        self._check_span()
        if kind is not Dimension.CAPACITANCE:
            usable = size if kind is Dimension.ENERGY else size * self._volts("storage")
            return Storage(usable, lifetime, current and current * self._volts("leakage"))
        span = self._span()
        if span is None:
            raise InputError(
                f"node.storage={self.storage} is a capacitor: set node.full and node.empty, such "
                "as 5.5V and 3V"
            )
        full, empty = span
        if current:  # a datasheet's is a resistor's at full charge, and energy decays in RC/2
            lifetime = full / current * size / 2
        unusable = size * empty**2 / 2  # it leaks too
        return Storage(size * full**2 / 2 - unusable, lifetime, unusable / lifetime)

    def _sleep(self) -> tuple[float, float]:
        """The watts when empty, and their rise up to full."""
        size, kind = measured("sleep", self.sleep, SLEEP, may_be_zero=True)
        if kind is Dimension.POWER or not size:
            return size, 0.0
        if self.voltage is not None or (span := self._span()) is None:
            return size * self._volts("sleep"), 0.0
        # The voltage is the root of the energy. This straight line has its rise and its mean.
        full, empty = span
        mean = 2 / 3 * (full**3 - empty**3) / (full**2 - empty**2)
        return size * (mean - (full - empty) / 2), size * (full - empty)

    def _airtime(self) -> float | None:
        if self.spreading_factor is None:
            for key in LORA_KEYS:
                if getattr(self, key) != type(self).model_fields[key].default:
                    raise InputError(f"node.{key} is for LoRa: set node.spreading_factor too")
            return None
        if not 7e3 <= (bandwidth := self._size("bandwidth", BANDWIDTH)) <= 2e6:
            raise InputError(f"node.bandwidth={self.bandwidth} should be from 7kHz to 2MHz")
        return airtime(self.spreading_factor, self.bytes, bandwidth, int(self.code_rate[-1]))

    def sending_current(self) -> float:
        """The amperes that a LoRa radio draws."""
        if self.radio_current is not None:
            return self._size("radio_current", CURRENT)
        (dbm, unit) = split(self.power)
        table = MILLIAMPERES[self.radio]
        low = min(table)
        high = max(table)
        if unit.lower() != "dbm" or not low <= dbm <= high:
            raise InputError(
                f"node.power={self.power} should be from {low}dBm to {high}dBm; for another radio, "
                "give node.radio_current"
            )
        return 1e-3 * float(np.interp(dbm, list(table), list(table.values())))

    def _energy(self, key: str) -> float:
        """The joules that the energy or charge under that key takes from the storage."""
        size, kind = measured(key, getattr(self, key), READING, may_be_zero=key == "wake")
        return size * (1 if kind is Dimension.ENERGY else self._volts(key)) / self.regulator

    def _reading(self, airtime: float | None) -> float:
        """The joules of a reading, once the board is awake."""
        if self.reading is not None:
            return self._energy("reading")
        if airtime is None:
            raise InputError("node.reading is missing: give an energy such as 5.2mJ")
        return airtime * SUPPLY * self.sending_current() / self.regulator

    def _slot(self, interval: float) -> tuple[float, float]:
        """The slot's seconds, and the most readings that `fastest` allows in it.

        A slot that is shorter than `fastest` is lengthened, to the next that divides a day.
        """
        slot = seconds_of(self.slot, "node.slot")
        if not 1 <= slot <= DAY or abs(DAY / slot - round(DAY / slot)) > 1e-9:
            raise InputError(
                f"node.slot={self.slot} should be 1s or more and divide a day, such as 5min or 1h"
            )
        if self.fastest is None:
            return slot, math.inf
        fastest = seconds_of(self.fastest, "node.fastest")
        if fastest > min(interval, DAY):
            raise InputError(
                f"node.fastest={self.fastest} should be no longer than node.interval="
                f"{self.interval}, nor than a day"
            )
        if fastest > slot:
            slot = next(s for s in range(math.ceil(fastest), DAY + 1) if DAY % s == 0)
        most = math.floor(slot / fastest + 1e-9)
        if most < slot / interval - 1e-9:
            raise InputError(
                f"node.fastest={self.fastest} allows {most} in a slot of {written(slot)}, too few "
                f"for node.interval={self.interval}: make node.slot a multiple of node.fastest"
            )
        return slot, most

    def _legal_readings(self, slot: float, airtime: float | None) -> float:
        """The most in a slot that the duty cycle allows."""
        if airtime is None:
            return math.inf
        most = math.floor(self.duty_cycle * slot / airtime)
        if most < 1:
            raise InputError(
                f"node.duty_cycle={self.duty_cycle:g} allows one reading in "
                f"{airtime / self.duty_cycle:.0f} s: choose a longer node.slot than {self.slot}"
            )
        return most

    def _restart(self) -> float:
        """As a share of the usable energy."""
        if not isinstance(self.restart, str):
            return self.restart
        found = quantity(self.restart)
        span = self.voltages()
        if not (found and found.dimension is Dimension.VOLTAGE and span):
            raise InputError(
                f"node.restart={self.restart} should be a share of the storage, from 0 to 1, or "
                "for a capacitor a voltage; a cell's voltage does not tell its charge"
            )
        (empty, full) = span
        volts = found.size
        if not empty <= volts <= full:
            raise InputError(
                f"node.restart={self.restart} should lie from node.empty={self.empty} to "
                f"node.full={self.full}"
            )
        return (volts**2 - empty**2) / (full**2 - empty**2)

    def _silence(self, slot: float, interval: float) -> float:
        """The default gives way to an interval that is longer than a day."""
        silence = seconds_of(self.silence, "node.silence")
        least = interval if interval < slot else slot * math.ceil(interval / slot - 1e-9)
        if silence >= least:
            return silence
        if self.silence == type(self).model_fields["silence"].default:
            return least
        raise InputError(
            f"node.silence={self.silence} is shorter than the {written(least)} that a timer at "
            f"node.interval={self.interval} leaves: raise it, or lower node.interval"
        )

    def least_storage(self) -> float:
        """The joules of the smallest cell that is sold and can supply the radio. 0 if no cell."""
        if not is_cell(self.storage):
            return 0.0
        volts = self._size("voltage", VOLTS) if self.voltage else CELL_VOLTS
        watts = SUPPLY * self.sending_current() / self.regulator if self._airtime() else 0
        return HOUR * max(SMALLEST_CELL * volts, watts / MOST_C_RATE)

    def leakage_at(self, storage: str) -> str | None:
        """For another size of its storage. A current is in proportion to the size."""
        if self.leakage is None or not leakage_of(self.leakage)[1]:
            return self.leakage
        current, unit = split(self.leakage)
        return f"{current * split(storage)[0] / split(self.storage)[0]:.4g}{unit}"

    def _panel(self, key: str) -> SolarPanel | None:
        text = getattr(self, key)
        if text is None:
            return None
        power, at, light = text.partition("@")
        try:
            lux = measured(key, light, {Dimension.ILLUMINANCE: ""}).size if at else None
            return SolarPanel(measured(key, power, {Dimension.POWER: ""}).size, lux)
        except InputError:
            raise InputError(f"node.{key}={text} should be {PANEL}") from None

    def parts(self) -> Parts:
        interval = seconds_of(self.interval, "node.interval")
        airtime = self._airtime()
        slot, most = self._slot(interval)
        for key in ("full", "empty", "voltage"):  # a fault in an unused one is a fault too
            if getattr(self, key) is not None:
                self._size(key, VOLTS, may_be_zero=key == "empty")
        storage = self._storage()
        wake = self._energy("wake")
        reading = wake + self._reading(airtime)
        most = min(most, self._legal_readings(slot, airtime))
        if reading > storage.usable:
            raise InputError(
                f"a reading takes {reading:.3g} J, but node.storage={self.storage} holds only "
                f"{storage.usable:.3g} J: enlarge that, or lower node.reading"
            )
        usual_error = CELL_GAUGE_ERROR * is_cell(self.storage)
        return Parts(
            *storage,
            *self._sleep(),
            reading=reading,
            wake=wake,
            most_readings=most,
            slot=slot,
            interval=interval,
            wait=min(max(interval * (1 - self.clock_error), slot / most), interval),
            margin=self.margin,
            panel=self._panel("panel"),
            logged_panel=self._panel("logged_panel"),
            scale=self.scale,
            efficiency=self.efficiency,
            restart=self._restart(),
            start=self.start,
            on_time=self.on_time,
            silence=self._silence(slot, interval),
            airtime=airtime,
            gauge_error=usual_error if self.gauge_error is None else self.gauge_error,
        )

    @property
    def scenario_class(self) -> type:
        return NodeScenario

    def fields_on(self, arrival: Any) -> dict[str, Any]:
        """The fields of its scenario."""
        return scenario_fields(self.parts(), arrival)

    @staticmethod
    def planned(
        targets: Mapping[str, Target], overridden: Collection[str]
    ) -> tuple[dict[str, Target], dict[str, Any]]:
        """The targets that a job's node replaces, and the keywords that it gives the scenario.

        A key that a node sets is passed on if it was overridden, for the scenario to refuse.
        """
        node = targets["node"]
        node = replace(node, settings=for_typed_storage(node.settings, overridden))
        link = {
            "channel": Target("harvestlab.Static", {}),
            "reward": Target("harvestlab.Readings", {}),
        }
        clashes = {key: True for key in sorted(overridden) if key.split(".")[0] in SET_BY_NODE}
        return {"node": node, **link}, {"node": node.build("node"), **clashes}
