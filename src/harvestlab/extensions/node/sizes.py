"""The panels and storages that are worth trying for a node: those around the least it can need."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from harvestlab.extensions.node.hardware import Node
from harvestlab.extensions.traces.measured import Measured
from harvestlab.model.durations import DAY
from harvestlab.model.scenario import Scenario
from harvestlab.model.units import split_linear

SERIES = (1.0, 1.5, 2.2, 3.3, 4.7, 6.8)  # in which capacitors are sold
CELL_SERIES = (1.0, 1.5, 2.0, 3.0, 4.0, 6.0)
SMALLEST_PANEL = 1e-3  # watts in full sun
COUNT = 16  # of each, which spans a factor of 330
DARK = 0.003  # of the mean harvest: even the largest panel gives too little


class Sizes(NamedTuple):
    key: str
    values: list[str]  # rising, in the unit that the user wrote


def _sizes(key: str, own: str, least: float, sold: float, series: Sequence[float]) -> Sizes:
    """Standard sizes of a part, from the last one below `least` times the node's `own`.

    That own size is among them. None is below `sold` times it.
    """
    number, unit = split_linear(own)
    first = math.floor(len(series) * math.log10(max(0.9 * least, sold) * number))
    steps = (divmod(step, len(series)) for step in range(first, first + COUNT))
    numbers = {number, *(series[i] * 10.0**decade for decade, i in steps)}
    texts = (f"{each:.10g}{unit}" for each in sorted(numbers) if each >= 0.999 * sold * number)
    return Sizes(key, list(dict.fromkeys(texts)))


def _slots_of_darkness(scenario: Scenario) -> float:
    """The length of a long night: 5% of all slots lie so long after the last light, or longer."""
    arrival = scenario.arrival
    assert arrival.slot_seconds is not None
    count = (
        len(arrival.readings) if isinstance(arrival, Measured) else 30 * DAY / arrival.slot_seconds
    )
    harvest = arrival.sampler(1.0, np.random.default_rng(0))(round(count))
    slots = np.arange(len(harvest))
    return float(np.quantile(slots - np.maximum.accumulate(slots * (harvest > DARK)), 0.95))


def sizes_for(node: Node, scenario: Scenario) -> tuple[Sizes, Sizes]:
    """The first panel gives less than the node needs; the first storage lasts no night."""
    parts = node.parts()
    watts = scenario.nmcr * parts.usable / parts.slot
    night = _slots_of_darkness(scenario) * parts.slot
    joules = max(parts.sleep * night + parts.reading * (night // parts.interval - 1), parts.reading)
    key, own = ("panel", node.panel) if node.panel else ("scale", str(node.scale))
    peak = parts.panel.peak if parts.panel else math.inf
    panels = _sizes(key, own, parts.need / watts, SMALLEST_PANEL / peak, SERIES)
    sold = node.least_storage() / parts.usable
    series = CELL_SERIES if sold else SERIES
    return panels, _sizes("storage", node.storage, joules / parts.usable, sold, series)
