"""Lengths of time as people write them: 90min, 6h, 1.5 days."""

import math
import re
from typing import Literal

from harvestlab.errors import InputError

HOUR, DAY = 3600, 86400  # seconds
YEAR = 365.25 * DAY
UNIT_NAMES = {  # as settings, and the names of a log's columns, spell them
    "ns": r"ns(ecs?)?|nanos(ec(ond)?s?)?",
    "us": r"[uµμ]s(ecs?)?|micros(ec(ond)?s?)?",
    "ms": r"ms(ecs?)?|millis(ec(ond)?s?)?",
    "s": r"s|sec(ond)?s?",
    "min": r"min(ute)?s?",
    "h": r"h|hrs?|hours?",
    "d": r"d|days?",
}
SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": HOUR, "d": DAY}
_UNITS = {
    **{UNIT_NAMES[unit]: length for unit, length in SECONDS.items()},
    # In a column's name these would mean other things.
    "micro": 1e-6,
    "milli": 1e-3,
    "m|t": 60,  # T is pandas' name
    "ks": 1e3,
    r"w|weeks?": 7 * DAY,
    r"months?": YEAR / 12,
    r"yrs?|years?": YEAR,
}
_AMBIGUOUS = ("M", "MS", "Ms")  # minutes or months; milliseconds, megaseconds or month starts
_TERM = r"\+?((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\W\d_]+)[\s,]*"
Kind = Literal["daily", "timed", "other"]  # of time in a trace: see `rhythm`


def _in_terms(text: str) -> str:
    """A clock's 01:30:00 and ISO 8601's PT1H30M, as 1h30min."""
    iso = re.fullmatch(r"P([^T]*)(?:T(.+))?", text)
    if iso:
        return iso[1] + (iso[2] or "").replace("M", "min")
    return re.sub(r"(\d+):(\d\d):(\d\d(?:\.\d+)?)$", r"\1h\2min\3s", text)


def _length(unit: str) -> float:
    fitting = (length for names, length in _UNITS.items() if re.fullmatch(names, unit.lower()))
    return math.nan if unit in _AMBIGUOUS else next(fitting, math.nan)


def duration(text: str) -> float | None:
    """The seconds in a length of time, such as 90min or 1h30min. None for any other text."""
    terms = _in_terms(text.strip())
    if len(terms) > 99 or not re.fullmatch(f"(?:{_TERM})+", terms):
        return None
    seconds = sum(float(number) * _length(unit) for number, unit in re.findall(_TERM, terms))
    return seconds if 0 < seconds < math.inf else None


def seconds_of(text: object, key: str) -> float:
    """The seconds in the duration that is given for a key."""
    seconds = duration(str(text))
    if seconds is not None:
        return seconds
    if re.search(rf"\d\s*({'|'.join(_AMBIGUOUS)})\s*$", str(text)):
        raise InputError(f"{key}={text} is ambiguous: write ms, min or month")
    raise InputError(f"{key}={text} should be a duration such as 30min, 6h or 2d")


def written(seconds: float) -> str:
    """A duration as text. Each has one spelling, so that 1d and 24h are the same job."""
    for unit, length in (("h", HOUR), ("min", 60), ("s", 1)):
        if seconds >= length and round(seconds / length, 9) == round(seconds / length, 2):
            return f"{seconds / length:.10g}{unit}"
    return f"{1000 * seconds:.10g}ms"


def about(seconds: float) -> str:
    """A duration as text, rounded to two digits."""
    length = next((length for length in (HOUR, 60) if seconds >= length), 1)
    return written(length * float(f"{seconds / length:.2g}"))


def in_words(seconds: float) -> str:
    """A length of time for a reader, to three digits."""
    for length, unit in ((YEAR, "years"), (DAY, "days"), (HOUR, "h"), (60, "min")):
        if seconds >= 2 * length:
            return f"{seconds / length:.3g} {unit}"
    return f"{seconds:.3g} s"
