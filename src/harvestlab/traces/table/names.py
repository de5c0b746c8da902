"""What a column's name says of its readings."""

import re

from harvestlab.traces.table.base import plain

_WATT_HOURS = r"wh(rs?)?(\b|_)|wh/"
_ENERGY = rf"{_WATT_HOURS}|joule|(\b|_)[kmμu]?j(\b|_)|yield|energ|ertrag"
_TOTAL = r"wh\b|joule|total|yield|energ|ertrag|count|cumul|meter|today|zähler"
_POWER = r"(\b|_)[kmμu]?w(\b|_)|w/c?m|power|leistung|irrad|\b(ghi|dni|dhi)\b|lux|speed"
_ELECTRIC = r"(\b|_)([mμun]?a|m?v|amps?|volts?)(\b|_)|current|volt"


def says_power(name: str) -> bool:
    """Whether a name is that of power, light or wind: anything with a value at each moment."""
    return bool(re.search(_POWER, plain(name)) and not re.search(_WATT_HOURS, plain(name)))


def says_energy(name: str) -> bool:
    return bool(re.search(_ENERGY, plain(name))) and not says_power(name)


def says_total(name: str) -> bool:
    return bool(re.search(_TOTAL, plain(name)))


def says_current_or_voltage(name: str) -> bool:
    is_more = says_total(name) or says_energy(name) or re.search(r"ah(\b|_)", plain(name))
    return bool(re.search(_ELECTRIC, plain(name))) and not is_more
