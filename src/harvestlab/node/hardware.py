"""A node as its datasheets describe it, and the same in joules, watts and seconds."""

import math
from collections.abc import Collection, Mapping
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field

from harvestlab.errors import InputError
from harvestlab.model.durations import DAY, duration, seconds_of
from harvestlab.model.settings import Count, Fraction, Positive, Probability, Settings
from harvestlab.model.units import Dimension, Quantity, quantity, spelt, split
from harvestlab.node import lora
from harvestlab.node.specification import Panel, Parts
from harvestlab.node.translation import scenario_fields

Text = Annotated[str, BeforeValidator(lambda given: spelt(str(given)))]
Kinds = Mapping[Dimension, str]  # the dimensions that a key takes, each with an example
STORAGE = {
    Dimension.ENERGY: "an energy such as 20J or 5mWh",
    Dimension.CAPACITANCE: "a capacitance such as 7.5F",
    Dimension.CHARGE: "a charge such as 40mAh",
}
LEAKAGE = {Dimension.CURRENT: "a time constant such as 5d, or a current such as 78uA"}
SLEEP = {Dimension.POWER: "a power such as 10uW", Dimension.CURRENT: "a current such as 3.2uA"}
PANEL = "a peak power such as 50mW, or a power in some light, such as 46.5uW@200lux"
VOLTS = {Dimension.VOLTAGE: "a voltage such as 3.3V"}
ENERGY = {Dimension.ENERGY: "an energy such as 5.2mJ"}


def measured(key: str, text: str, kinds: Kinds, may_be_zero: bool = False) -> Quantity:
    """The quantity that is given for a node's key."""
    found = quantity(text)
    if found is None or found.dimension not in kinds:
        fault = "should be" if split(text)[1] else "needs a unit: give"
        raise InputError(f"node.{key}={text} {fault} {', or '.join(kinds.values())}")
    if not (1e-30 < found.size < 1e30 or (may_be_zero and found.size == 0)):
        raise InputError(f"node.{key}={text} should be above zero, and of a real size")
    return found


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
    restart: Probability = 0.1
    reading: Text | None = None
    spreading_factor: Annotated[Count, Field(ge=7, le=12)] | None = None  # for LoRa
    power: Text = "14dBm"
    bytes: Annotated[Count, Field(le=255)] = 25
    duty_cycle: Fraction = 0.01
    slot: Text = "10min"
    interval: Text = "1h"

    def model_post_init(self, context: Any) -> None:
        self.parts()

    def _size(self, key: str, kinds: Kinds, may_be_zero: bool = False) -> float:
        return measured(key, getattr(self, key), kinds, may_be_zero).size

    def _span(self) -> tuple[float, float] | None:
        """The voltages when full and when empty."""
        if self.full is None or self.empty is None:
            return None
        full, empty = self._size("full", VOLTS), self._size("empty", VOLTS, may_be_zero=True)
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
        if (span := self._span()) is None or key == "storage":
            raise InputError(
                f"node.{key}={getattr(self, key)} needs a voltage: set node.voltage, such as 3.2V"
            )
        return sum(span) / 2

    def _leakage(self) -> tuple[float, float]:
        """The time constant and the current. The one that is not given has no effect."""
        if self.leakage is None:
            return math.inf, 0.0
        # Where a current may stand too, 5m and 5W are more likely slips than minutes and weeks.
        is_clear = split(self.leakage)[1].lower() not in ("m", "t", "w")
        if is_clear and (seconds := duration(self.leakage)):
            return seconds, 0.0
        return math.inf, self._size("leakage", LEAKAGE)

    def _storage(self) -> Storage:
        size, kind = measured("storage", self.storage, STORAGE)
        lifetime, current = self._leakage()
        if kind is not Dimension.CAPACITANCE:
            usable = size if kind is Dimension.ENERGY else size * self._volts("storage")
            return Storage(usable, lifetime, current and current * self._volts("leakage"))
        if (span := self._span()) is None:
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

    def _reading(self, slot: float) -> tuple[float, float]:
        """The joules that a reading takes, and the most readings in a slot."""
        given = None if self.reading is None else self._size("reading", ENERGY)
        if self.spreading_factor is None:
            if given is None:
                raise InputError("node.reading is missing: give an energy such as 5.2mJ")
            return given, math.inf
        airtime = lora.airtime(self.spreading_factor, self.bytes)
        if (most := math.floor(self.duty_cycle * slot / airtime)) < 1:
            raise InputError(
                f"node.duty_cycle={self.duty_cycle:g} allows one reading in "
                f"{airtime / self.duty_cycle:.0f} s: choose a longer node.slot than {self.slot}"
            )
        dbm, unit = split(self.power)
        low, high = min(lora.MILLIAMPERES), max(lora.MILLIAMPERES)
        if unit.lower() != "dbm" or not (given or low <= dbm <= high):
            raise InputError(
                f"node.power={self.power} should be from {low}dBm to {high}dBm; for another radio, "
                "give the energy as node.reading"
            )
        return given or airtime * lora.sending_power(dbm), most

    def _panel(self, key: str) -> Panel | None:
        if (text := getattr(self, key)) is None:
            return None
        power, at, light = text.partition("@")
        try:
            lux = measured(key, light, {Dimension.ILLUMINANCE: ""}).size if at else None
            return Panel(text, measured(key, power, {Dimension.POWER: ""}).size, lux)
        except InputError:
            raise InputError(f"node.{key}={text} should be {PANEL}") from None

    def parts(self) -> Parts:
        slot = seconds_of(self.slot, "node.slot")
        if not 1 <= slot <= DAY or abs(DAY / slot - round(DAY / slot)) > 1e-9:
            raise InputError(
                f"node.slot={self.slot} should be 1s or more and divide a day, such as 5min or 1h"
            )
        for key in ("full", "empty", "voltage"):  # a fault in an unused one is a fault too
            if getattr(self, key) is not None:
                self._size(key, VOLTS, may_be_zero=key == "empty")
        storage, (reading, most) = self._storage(), self._reading(slot)
        if reading > storage.usable:
            raise InputError(
                f"a reading takes {reading:.3g} J, but node.storage={self.storage} holds only "
                f"{storage.usable:.3g} J: enlarge that, or lower node.reading"
            )
        return Parts(
            *storage,
            *self._sleep(),
            reading=reading,
            most_readings=most,
            slot=slot,
            interval=seconds_of(self.interval, "node.interval"),
            panel=self._panel("panel"),
            logged_panel=self._panel("logged_panel"),
            scale=self.scale,
            efficiency=self.efficiency,
            restart=self.restart,
        )

    def translated(self, arrival: Any, others: Collection[str] = ()) -> dict[str, Any]:
        """The fields of its `Scenario`. `others` are the keys that were given beside it."""
        for key in others:
            raise InputError(
                f"{key} cannot be given with a node, whose parts set it: drop {key}, and change "
                "node.storage, node.panel or another of its keys"
            )
        return scenario_fields(self.parts(), arrival)
