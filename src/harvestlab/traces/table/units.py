"""The physical unit that a file states for a column. It is never guessed from the numbers."""

import re
from unicodedata import normalize

_PREFIXES = {"micro": "u", "milli": "m", "kilo": "k", "μ": "u", "K": "k", "U": "u", "N": "n"}
_BASES = {"wh": "Wh", "w": "W", "j": "J", "lux": "lux", "lx": "lux", "v": "V", "a": "A"}
_SPELLINGS = {r"w(att)?[ ·.*-]?h(rs?|ours?)?": "wh", r"watts?": "w", r"joules?": "j"}
_AREA = r"(?:\s*/\s*|[ _]per[ _]|[ _·.])?(?:(?P<area>c?m)(?:\^|\*\*)?-?2|sq[ ._]?(?P<square>c?m))"
_UNIT = re.compile(
    r"(?<![^\W_])(?<!/(?=c?m))(?P<prefix>micro|milli|kilo|[kmμun])?"
    rf"(?P<base>{'|'.join([*_SPELLINGS, *_BASES])})(?:{_AREA})?(?![^\W_])",
    re.IGNORECASE,
)
# What follows or precedes a unit and changes it: kWh/kWp, W per kg, (0.1 W), tenths of W/m2.
_GOES_ON = re.compile(r"\s*([/*^×]|x ?\d)|[ _]per[ _]|[ _](k?wp|day|d|h|s|nm|sr|ft\^?2)\b", re.I)
_SCALED = re.compile(r"([(\[]\s*|[x×*] ?)[\d.,^e-]+\s*$|(ths|reds|sands) of $", re.IGNORECASE)
_SAYS_WHAT = re.compile(r"power|energ|leistung|volt|current|^[peuvi][ _/,]", re.IGNORECASE)


def _canonical(match: re.Match[str]) -> str | None:
    """A unit's usual spelling. None for mw or MW among letters of one case: milli, or mega?"""
    prefix, base = match["prefix"] or "", match["base"].lower()
    base = next((short for form, short in _SPELLINGS.items() if re.fullmatch(form, base)), base)
    is_one_case = match.string.isupper() if prefix == "M" else match["base"].islower()
    if prefix in ("m", "M") and base in ("w", "wh", "j") and is_one_case and match.string != "MW":
        return None
    prefix = _PREFIXES.get(prefix.lower() if len(prefix) > 1 else prefix, prefix)
    area = (match["area"] or match["square"] or "").lower()
    return f"{prefix}{_BASES[base]}" + (f"/{area}2" if area else "")


def _stands_out(match: re.Match[str]) -> bool:
    """A lone letter may as well be a phase or a point of the compass."""
    before = match.string[: match.start()]
    is_set_off = not match.string[match.end() :].strip(" )]") and re.search(r"^$|[(\[] ?$", before)
    return len(match[0]) > 1 or bool(is_set_off or _SAYS_WHAT.search(before))


def unit_in(text: str, is_factor: bool = False) -> str | None:
    """The one unit in a name or a cell. Volts and amperes count only in a product's factors."""
    text, found = normalize("NFKC", text).strip(), set[str | None]()
    for match in _UNIT.finditer(text):
        if (match["base"].lower() in ("v", "a")) == is_factor and _stands_out(match):
            is_changed = _GOES_ON.match(text, match.end()) or _SCALED.search(text, 0, match.start())
            found.add(None if is_changed else _canonical(match))
    return found.pop() if len(found) == 1 else None
