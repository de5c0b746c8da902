"""Physical units and quantities as people write them, such as 40 mAh or -20dBm.

Pint knows the units. Lengths of time are read by `durations` alone.
"""

import functools
import math
import re
from collections.abc import Sequence
from enum import Enum
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np

from harvestlab.model.durations import duration

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_UNIT = r"[A-Za-z_]+(\^-?\d)?([*/ ](\d+ ?)?[A-Za-z_]+(\^-?\d)?){0,3}"
_DECIBELS = {"dbm": "mW", "dbmw": "mW", "dbw": "W"}  # and what they are counted from


class Dimension(Enum):
    """What a unit measures. The value is its SI unit."""

    POWER = "W"
    ENERGY = "J"
    IRRADIANCE = "W/m^2"
    IRRADIATION = "J/m^2"
    ILLUMINANCE = "lux"
    EXPOSURE = "lux*s"
    CURRENT = "A"
    CHARGE = "C"
    VOLTAGE = "V"
    CAPACITANCE = "F"
    SPEED = "m/s"
    FREQUENCY = "Hz"

    @property
    def rate(self) -> "Dimension":
        """The same for each second, if it is an amount; otherwise itself."""
        return _RATES.get(self, self)

    @property
    def is_amount(self) -> bool:
        """Whether it adds up over time, as energy does. Any other has a value at each moment."""
        return self in _RATES


_RATES = {
    Dimension.ENERGY: Dimension.POWER,
    Dimension.IRRADIATION: Dimension.IRRADIANCE,
    Dimension.EXPOSURE: Dimension.ILLUMINANCE,
    Dimension.CHARGE: Dimension.CURRENT,
}


class Quantity(NamedTuple):
    size: float  # in the dimension's SI unit
    dimension: Dimension


def spelt(text: str) -> str:
    """A quantity's one spelling, so that 3 µA and 3uA are the same job."""
    text = re.sub(r"\s+at\s+", "@", normalize("NFKC", text).replace("μ", "u").strip())
    return re.sub(r"(?<=[\d.@])\s+(?=[A-Za-z@])|(?<=@)\s+|\s+(?=@)", "", text)


def decibel_reference(unit: str) -> str | None:
    """The unit that decibels are counted from: mW for dBm, W/m2 for dBW/m2. None if not dB."""
    level, rest = re.split(r"(?=[^A-Za-z]|$)", unit, maxsplit=1)
    return _DECIBELS[level.lower()] + rest if level.lower() in _DECIBELS else None


def from_decibels(levels: Any) -> Any:
    with np.errstate(over="ignore"):
        return np.power(10.0, levels / 10)


def split(text: str) -> tuple[float, str]:
    """The number, and all that follows it. NaN if there is no number."""
    match = re.fullmatch(f"({NUMBER})(.*)", text, re.DOTALL)
    return (float(match[1]), match[2]) if match else (math.nan, text)


def split_linear(text: str) -> tuple[float, str]:
    """As `split`, with decibels converted: 20dBm gives 100 and mW."""
    number, unit = split(text)
    reference = decibel_reference(unit)
    return (float(from_decibels(number)), reference) if reference else (number, unit)


@functools.cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define("watt_peak = watt = Wp")
    registry.define("@alias watt_hour = Whr")
    return registry


@functools.lru_cache(maxsize=256)
def one(unit: str) -> Quantity | None:
    """One of a unit, in SI. None if the unit is unknown, or its scale is not proportional."""
    from pint import PintError

    unit = re.sub(r"(?<=[A-Za-z])(?:\^|\*\*)?(-?\d)\b", r"^\1", spelt(unit).replace("−", "-"))
    unit = re.sub(r"(?<=A)s$", "*s", unit)  # Pint would take mAs for a plural
    if not re.fullmatch(_UNIT, unit):
        return None
    try:
        parsed = _registry().parse_expression(re.sub(r"(\d+) ?([A-Za-z]+)", r"(\1*\2)", unit))
        given = _registry().Quantity(parsed)
        for dimension in Dimension:
            if given.is_compatible_with(dimension.value):
                zero = _registry().Quantity(0, given.units).to(dimension.value).magnitude
                size = float(given.to(dimension.value).magnitude)
                return None if zero else Quantity(size, dimension)
    except (PintError, ArithmeticError, ValueError):
        pass
    return None


def dimension_of(unit: str) -> Dimension | None:
    found = one(decibel_reference(unit) or unit)
    return found and found.dimension


def quantity(text: str) -> Quantity | None:
    """A number with its unit, in SI. None for any other text."""
    number, unit = split_linear(text)
    found = one(unit) if math.isfinite(number) else None
    return found and found._replace(size=number * found.size)


def _size_and_kind(value: Any) -> tuple[float, object] | None:
    if type(value) in (int, float):
        return value, "number"
    if not isinstance(value, str):
        return None
    text, _, condition = value.partition("@")  # 46.5uW@200lux
    found = quantity(text)
    if found:  # first, since 2W is also two weeks
        return found.size, (found.dimension, condition)
    seconds = duration(value)
    return None if seconds is None else (seconds, "duration")


def sizes_of(values: Sequence[Any]) -> list[float] | None:
    """The size of each setting, if all are numbers, durations or quantities of one dimension."""
    found = [each for each in map(_size_and_kind, values) if each]
    if len(found) < len(values) or len({kind for _, kind in found}) > 1:
        return None
    return [size for size, _ in found]
