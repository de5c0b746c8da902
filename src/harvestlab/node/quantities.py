"""Quantities as people write them, such as 40 mAh or 3.2uA. Pint knows the units."""

import functools
import math
import re
from collections.abc import Mapping
from typing import Any
from unicodedata import normalize

from harvestlab.errors import InputError

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_UNIT = r"[A-Za-z_]+(\^-?\d)?([*/ ](\d+ ?)?[A-Za-z_]+(\^-?\d)?){0,3}"


def spelt(text: str) -> str:
    """A quantity's one spelling, so that 3 µA and 3uA are the same job."""
    text = re.sub(r"\s+at\s+", "@", normalize("NFKC", text).replace("μ", "u").strip())
    return re.sub(r"(?<=[\d.@])\s+(?=[A-Za-z@])|(?<=@)\s+|\s+(?=@)", "", text)


@functools.cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define("watt_peak = watt = Wp")
    registry.define("@alias watt_hour = Whr")
    return registry


@functools.lru_cache(maxsize=256)
def factor(unit: str, wanted: str) -> float | None:
    """How many of `wanted` make one `unit`; None if that is unknown or of another dimension."""
    from pint import PintError

    unit = re.sub(r"(?<=[A-Za-z])(?:\^|\*\*)?(-?\d)\b", r"^\1", spelt(unit).replace("−", "-"))
    if not re.fullmatch(_UNIT, unit):
        return None
    try:
        one = _registry().parse_expression(re.sub(r"(\d+) ?([A-Za-z]+)", r"(\1*\2)", unit))
        return float(_registry().Quantity(one).to(wanted).magnitude)
    except (PintError, ArithmeticError, ValueError):
        return None


def split(text: str) -> tuple[float, str]:
    """The number, and all that follows it. NaN if there is no number."""
    match = re.fullmatch(f"({NUMBER})(.*)", text, re.DOTALL)
    return (float(match[1]), match[2]) if match else (math.nan, text)


def measured(
    key: str, text: str, kinds: Mapping[str, str], may_be_zero: bool = False
) -> tuple[float, str]:
    """A quantity's size in the first unit among `kinds` that suits it, and that unit.

    `kinds` describes each unit's dimension, with an example.
    """
    number, unit = split(text)
    for wanted in kinds if math.isfinite(number) else ():
        if (size := factor(unit, wanted)) is not None:
            if not (1e-30 < number * size < 1e30 or (may_be_zero and number == 0)):
                raise InputError(f"node.{key}={text} should be above zero, and of a real size")
            return number * size, wanted
    fault = "needs a unit: give" if not unit else "should be"
    raise InputError(f"node.{key}={text} {fault} {', or '.join(kinds.values())}")
