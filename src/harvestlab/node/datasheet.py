"""Reads the figures that a datasheet gives, each in any of the units that it may have."""

import math
import re
from collections.abc import Mapping

from harvestlab.errors import InputError
from harvestlab.model.durations import duration
from harvestlab.model.units import Dimension, Quantity, quantity, split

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
    if loss := re.fullmatch(r"([\d.]+) ?% ?(?:/|per |an? ) ?(\d*[a-z]+)", text):
        share, period = split(loss[1])[0] / 100, duration(re.sub(r"^(?=\D)", "1", loss[2]))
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
