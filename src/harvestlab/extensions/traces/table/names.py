"""What a column's name says of its readings, where the file states no unit."""

import re

from harvestlab.extensions.traces.table.base import plain
from harvestlab.extensions.traces.table.units import units_named
from harvestlab.model.units import Dimension, dimension_of

_WORDS = {  # the first that fits
    Dimension.POWER: r"power|leistung|irrad|\b(ghi|dni|dhi)\b|lux|speed",
    Dimension.ENERGY: r"yield|energ|ertrag",
}
_TOTAL = r"total|yield|energ|ertrag|count|cumul|meter|today|zähler"
ELECTRIC = (Dimension.CURRENT, Dimension.VOLTAGE)


def says_total(name: str) -> bool:
    return bool(re.search(_TOTAL, plain(name)))


def dimension_named(name: str) -> Dimension | None:
    """The dimension of a unit in the name; failing that, the one that its words suggest.

    A lone A or V counts last, since it may be a phase.
    """
    named = [found for unit in units_named(name) if (found := dimension_of(unit))]
    others = [dimension for dimension in named if dimension not in ELECTRIC]
    if others:
        return max(others, key=lambda dimension: dimension.is_amount)  # Wh of a 5 W panel
    for dimension, words in _WORDS.items():
        if re.search(words, plain(name)):
            return dimension
    if says_total(name):
        return None
    return Dimension.CURRENT if named or re.search("current|volt", plain(name)) else None
