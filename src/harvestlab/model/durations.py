"""Lengths of time as people write them: 90min, 6h, 1.5 days."""

import re
from typing import Literal

from harvestlab.errors import InputError

HOUR, DAY = 3600, 86400  # seconds
_UNITS = {
    "ms": 1e-3,
    r"s|secs?|seconds?": 1,
    r"m|mins?|minutes?": 60,
    r"h|hrs?|hours?": HOUR,
    r"d|days?": DAY,
    r"w|weeks?": 7 * DAY,
}
Kind = Literal["daily", "timed", "other"]  # of time in a trace: see `rhythm`


def seconds_of(text: object, key: str) -> float:
    if match := re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*([a-z]+)\s*", str(text).lower()):
        for spellings, seconds in _UNITS.items():
            if re.fullmatch(spellings, match[2]) and float(match[1]) > 0:
                return float(match[1]) * seconds
    raise InputError(f"{key}={text} should be a duration such as 30min, 6h or 2d")


def written(seconds: float) -> str:
    """A duration as text. Each has one spelling, so that 1d and 24h are the same job."""
    for unit, length in (("h", HOUR), ("min", 60), ("s", 1)):
        if seconds >= length and round(seconds / length, 9) == round(seconds / length, 2):
            return f"{seconds / length:g}{unit}"
    return f"{1000 * seconds:g}ms"


def about(seconds: float) -> str:
    """A duration as text, rounded to two digits."""
    length = next((length for length in (HOUR, 60) if seconds >= length), 1)
    return written(length * float(f"{seconds / length:.2g}"))
