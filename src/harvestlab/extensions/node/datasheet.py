"""What datasheets say: figures in any unit, a LoRa packet's cost, and the node in SI units."""

import math
import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from harvestlab.errors import InputError
from harvestlab.model.durations import DAY, duration
from harvestlab.model.units import Dimension, Quantity, quantity, spelt, split

Kinds = Mapping[Dimension, str]  # the dimensions that a key takes, each with an example
STORAGE = {
    Dimension.ENERGY: "an energy such as 20J or 5mWh",
    Dimension.CAPACITANCE: "a capacitance such as 7.5F",
    Dimension.CHARGE: "a charge such as 40mAh",
}
LEAKAGE = {
    Dimension.CURRENT: "a time constant such as 5d, a loss such as 2%/month, or a current such as "
    "78uA"
}
SLEEP = {Dimension.POWER: "a power such as 10uW", Dimension.CURRENT: "a current such as 3.2uA"}
PANEL = "a peak power such as 50mW, or a power in some light, such as 46.5uW@200lux"
VOLTS = {Dimension.VOLTAGE: "a voltage such as 3.3V"}
READING = {Dimension.ENERGY: "an energy such as 5.2mJ", Dimension.CHARGE: "a charge such as 20mAs"}
CURRENT = {Dimension.CURRENT: "a current such as 89.3mA"}
BANDWIDTH = {Dimension.FREQUENCY: "a frequency such as 125kHz"}


def measured(key: str, text: str, kinds: Kinds, may_be_zero: bool = False) -> Quantity:
    """The quantity that is given for a node's key."""
    found = quantity(text)
    if found is None or found.dimension not in kinds:
        fault = "should be" if split(text)[1] else "needs a unit: give"
        raise InputError(f"node.{key}={text} {fault} {', or '.join(kinds.values())}")
    if not (1e-30 < found.size < 1e30 or (may_be_zero and found.size == 0)):
        raise InputError(f"node.{key}={text} should be above zero, and of a real size")
    return found


def leakage_of(text: str | None) -> tuple[float, float]:
    """The time constant and the current. The one that is not given has no effect."""
    if text is None:
        return math.inf, 0.0
    loss = re.fullmatch(r"([\d.]+) ?% ?(?:/|per |an? ) ?(\d*[a-z]+)", text)
    if loss:
        share = split(loss[1])[0] / 100
        period = duration(re.sub(r"^(?=\D)", "1", loss[2]))
        if period and 0 < share < 1 and loss[2] != "m":
            return period / -math.log1p(-share), 0.0
    # Where a current may stand too, 5m and 5W are more likely slips than minutes and weeks.
    if split(text)[1].lower() not in ("m", "t", "w") and (seconds := duration(text)):
        return seconds, 0.0
    return math.inf, measured("leakage", text, LEAKAGE).size


def is_cell(storage: str) -> bool:
    """Whether a storage is rated as cells are, in ampere hours or watt hours."""
    kind = measured("storage", storage, STORAGE).dimension
    return kind is Dimension.CHARGE or bool(re.search("Wh|watt_hour", storage))


def uses_span(storage: str, voltage: str | None) -> bool:
    """Whether the voltages when full and when empty have an effect.

    They give a capacitor's energy. For a plain energy, they give the voltage of the currents.
    """
    kind = measured("storage", storage, STORAGE).dimension
    return kind is Dimension.CAPACITANCE or (kind is Dimension.ENERGY and voltage is None)


LEAKY, TIGHT = 30 * DAY, 100 * DAY  # time constants: no cell is below one, no capacitor above


def without_unused(settings: Mapping[str, Any], typed: Collection[str] = ()) -> dict[str, Any]:
    """A node's settings, less any voltages that have no effect and that the user did not type."""
    if uses_span(spelt(str(settings.get("storage"))), settings.get("voltage")):
        return dict(settings)
    return {**settings, **{key: None for key in ("full", "empty") if f"node.{key}" not in typed}}


def for_typed_storage(settings: Mapping[str, Any], typed: Collection[str]) -> dict[str, Any]:
    """A node's settings, where the keys `typed` override those of its file.

    A storage that has kept the leakage of another kind of storage is refused.
    """
    if not {"node.storage", "node.voltage"} & set(typed):
        return dict(settings)
    storage = spelt(str(settings.get("storage")))
    leakage = settings.get("leakage")
    is_kept = "node.storage" in typed and "node.leakage" not in typed and leakage is not None
    lifetime = leakage_of(spelt(str(leakage)))[0] if is_kept else math.nan
    if is_cell(storage) and lifetime < LEAKY:
        raise InputError(
            f"node.storage={storage} is a cell, but node.leakage={leakage} is the capacitor's: "
            "start from node=lora_cell, or give node.voltage and node.leakage, such as 2%/month"
        )
    is_capacitor = measured("storage", storage, STORAGE).dimension is Dimension.CAPACITANCE
    if is_capacitor and TIGHT < lifetime < math.inf:
        raise InputError(
            f"node.storage={storage} is a capacitor, but node.leakage={leakage} is the cell's: "
            "start from node=lora_supercap, or give node.leakage, such as 78uA"
        )
    return without_unused(settings, typed)


PREAMBLE = 8
SLOW_SYMBOL = 0.016  # seconds; longer symbols need the low data rate optimisation
SUPPLY = 3.3  # volts
MILLIAMPERES = {  # by dBm, with the DC-DC regulator, from Semtech's ral_sx126x_bsp.c
    "sx1261": {2: 11.4, 5: 13.8, 8: 16.6, 11: 20.5, 14: 25.5},
    "sx1262": {2: 46.2, 8: 67.1, 11: 74.2, 14: 89.3, 20: 103.8, 22: 117.9},
}


def airtime(spreading_factor: int, size: int, bandwidth: float = 125e3, coded: int = 5) -> float:
    """The seconds for which a packet of so many bytes is on air, at a code rate of 4/`coded`."""
    symbol = 2**spreading_factor / bandwidth
    bits = 8 * size - 4 * spreading_factor + 28 + 16
    blocks = max(math.ceil(bits / (4 * (spreading_factor - 2 * (symbol > SLOW_SYMBOL)))), 0)
    return float(symbol * (PREAMBLE + 12.25 + coded * blocks))


PEAK_SUN = 1000.0  # W/m2
SUN_LUX = 122.0  # for each W/m2; indoor light has about 290


class SolarPanel(NamedTuple):
    watts: float
    lux: float | None  # at which it gives them; None for sunlight of 1,000 W/m2

    @property
    def peak(self) -> float:
        """The watts in that sunlight."""
        return self.watts * (PEAK_SUN * SUN_LUX / self.lux if self.lux else 1)


class Parts(NamedTuple):
    usable: float  # these three are the storage's
    lifetime: float
    drain: float
    sleep: float  # when empty
    sleep_rise: float  # what a full storage adds to that
    reading: float  # with its wake
    wake: float
    most_readings: float  # in a slot
    slot: float
    interval: float
    wait: float  # of a timer that meets the interval even if its clock is slow
    margin: float
    panel: SolarPanel | None
    logged_panel: SolarPanel | None
    scale: float
    efficiency: float
    restart: float
    start: float | None
    on_time: float
    silence: float
    airtime: float | None  # of a reading
    gauge_error: float

    @property
    def decay(self) -> float:
        """The share of the stored energy that is lost in a second."""
        return 1 / self.lifetime + self.sleep_rise / self.usable

    @property
    def need(self) -> float:
        """The watts that keep it on time, if nothing leaked."""
        return self.sleep + self.reading / self.interval
