"""The physical units that a file's text names. They are never guessed from the numbers."""

import re
from unicodedata import normalize

from harvestlab.model.durations import UNIT_NAMES

_PREFIXES = {"micro": "u", "milli": "m", "kilo": "k", "μ": "u", "K": "k", "U": "u", "N": "n"}
_BASES = {
    "Wh": r"w(att)?[ ·.*-]?h(rs?|ours?)?",
    "W": r"w|watts?",
    "J": r"j|joules?",
    "lux": r"lux|lx",
    "dBm": r"dbmw?",
    "dBW": r"dbw",
    "dB": r"(?-i:dB[a-zμ]?[A-Z]?)",  # above a level that tells no power, as in dBµV
    "V": r"v|volts?",
    "Ah": r"ah",
    "A": r"a|amps?",
    "m/s": r"m ?/ ?s(ec)?",
}
_TIMES = {unit: UNIT_NAMES[unit] for unit in ("s", "min", "h")} | {"day": UNIT_NAMES["d"]}
_PER = r"\s*/\s*|[ _]per[ _]"
_TIME = "|".join(_TIMES.values())
_AREA = rf"(?:{_PER}|[ _·.*])?(?:(?P<area>c?m)(?:\^|\*\*)?-?2|sq[ ._]?(?P<square>c?m))"
_UNIT = re.compile(
    r"(?<![^\W_])(?<!/(?=c?m))(?P<prefix>micro|milli|kilo|[kmμun])?"
    rf"(?P<base>{'|'.join(_BASES.values())})(?:{_AREA})?"
    rf"(?:(?:{_PER})(?P<time>{_TIME})|[ _·.*](?P<inverse>{_TIME})\^?-1)?(?![^\W_])",
    re.IGNORECASE,
)
ELECTRIC = ("V", "A", "Ah")

# What changes a unit. Anywhere in the text, a factor: x10, *0.1, 10^3, tenths.
_TENS = r"(10+|0[.,_]0*1)(?![\d.,])"
_FACTOR = re.compile(
    rf"((?<![a-z])(x|times|div|by)|[×*/÷])[ _]?({_TENS}|1e)|(?<![^\W_]){_TENS} ?(x(?![a-z])|[×*])"
    r"|(?<![\d-])10(\^|\*\*|-)-?\d(?![\d-])|(?<![^\W_])1?e[-+]\d|1e\d|(tenth|hundred|thousand|million)",
    re.IGNORECASE,
)
# Anywhere, a word of arithmetic.
_REWORKED = re.compile(
    r"(?<![a-z])(scaled?|factor|raw|adc|log10|log(?=[ _]?[(\[]|.lu?x)|ln|sqrt|squared|norm(ali.ed)?"
    r"|pct|percent|ratio|per[ _](c?m\^?2|sq|area|k?wp|kg)[a-z]*)(?![a-z])|%",
    re.IGNORECASE,
)
# Just after it: kWh/kWp, W per kg, lux x4, lux_100, lux (k).
_PREFIX = r"(k|kilo|milli|micro|mega|nano|centi|deci)"
_AFTER = re.compile(
    rf"\s*[/*^×]|[ _(\[]*(x ?\d|({_TENS}|{_PREFIX})([)\]]|$))"
    r"|[ _](per|k?wp|day|d|h|s|nm|sr|ft\^?2|c?m\^?-?\d)(?![^\W_])",
    re.IGNORECASE,
)
# Just before it: (0.5 W), x4 lux, 100 lux, k lux.
_BEFORE = re.compile(
    rf"(([(\[]\s*(in )?|[x×*] ?)[\d.,^e-]+\s*|(?<![^\W_])({_TENS}|{_PREFIX}|[mμu])[ _.-])$",
    re.IGNORECASE,
)
_SAYS_WHAT = re.compile(r"power|energ|leistung|volt|current|^[peuvi][ _/,]", re.IGNORECASE)


def _normal(text: str) -> str:
    return normalize("NFKC", text).replace("−", "-").strip()


def _short(spelling: str, spellings: dict[str, str]) -> str:
    return next(short for short, form in spellings.items() if re.fullmatch(form, spelling, re.I))


def _usual(match: re.Match[str]) -> str:
    """A unit's usual spelling."""
    prefix = match["prefix"] or ""
    unit = _PREFIXES.get(prefix.lower() if len(prefix) > 1 else prefix, prefix)
    unit += _short(match["base"], _BASES)
    area = match["area"] or match["square"]
    if area:
        unit += f"/{area.lower()}2"
    time = match["time"] or match["inverse"]
    if time:
        unit += f"/{_short(time, _TIMES)}"
    return unit


def _is_milli_or_mega(match: re.Match[str]) -> bool:
    """Among letters of one case, mw and MW could be either."""
    prefix = match["prefix"]
    base = _short(match["base"], _BASES)
    if prefix not in ("m", "M") or base not in ("W", "Wh", "J") or match[0] == match.string == "MW":
        return False
    return match.string.isupper() if prefix == "M" else match["base"].islower()


def _stands_out(match: re.Match[str]) -> bool:
    """A lone letter may as well be a phase or a point of the compass."""
    before = match.string[: match.start()]
    is_set_off = not match.string[match.end() :].strip(" )]") and re.search(r"^$|[(\[] ?$", before)
    return len(match[0]) > 1 or bool(is_set_off or _SAYS_WHAT.search(before))


def has_factor(text: str) -> bool:
    """Whether a text says that the numbers were multiplied or divided."""
    return bool(_FACTOR.search(_normal(text)))


def units_named(text: str) -> list[str]:
    """All that looks like a unit in a text. It tells the dimension, though maybe not the size."""
    return [_usual(match) for match in _UNIT.finditer(_normal(text))]


def unit_in(text: str, is_factor: bool = False) -> str | None:
    """The one unit in a name or a cell, unless the rest of it could change that unit.

    Volts and amperes count only in a product's factors.
    """
    text = _normal(text)
    found = set[str | None]()
    for match in _UNIT.finditer(text):
        if (_short(match["base"], _BASES) in ELECTRIC) == is_factor and _stands_out(match):
            is_changed = _AFTER.match(text, match.end()) or _BEFORE.search(text, 0, match.start())
            found.add(None if is_changed or _is_milli_or_mega(match) else _usual(match))
    is_plain = len(found) == 1 and not _FACTOR.search(text) and not _REWORKED.search(text)
    return found.pop() if is_plain else None


def respelt(unit: str) -> str:
    """A unit that the user gave, in its usual spelling if a file's header could have it."""
    match = _UNIT.fullmatch(_normal(unit))
    is_clear = match and not (match["prefix"] == "m" and _is_milli_or_mega(match))
    return _usual(match) if match and is_clear else unit
