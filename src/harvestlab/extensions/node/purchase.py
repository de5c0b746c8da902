"""Tries other panels and storages for a node, and chooses the one pair to buy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from harvestlab.errors import InputError
from harvestlab.extensions.node.bench import (
    CHOOSING_SEEDS,
    Bench,
    distinct_seeds,
    plain_timer,
    with_margin,
)
from harvestlab.extensions.node.firmware import Firmware
from harvestlab.extensions.node.hardware import Node
from harvestlab.extensions.node.reserve import Reserve
from harvestlab.extensions.node.service_target import ROUNDING, target_in
from harvestlab.extensions.traces.measured import Measured
from harvestlab.model.durations import DAY
from harvestlab.model.scenario import Scenario
from harvestlab.model.units import split_linear
from harvestlab.simulation.protocols import Protocol

Pair = dict[str, str]  # the node's keys for the panel and the storage
HOPELESS = 10  # points below the target: no firmware brings a timer up from there
REPORTED_SEEDS = range(20)  # of synthetic light; they have not chosen the purchase
SHOWN = ("on_time_pct", "readings_per_day")


def _delivered(best: Firmware, bench: Bench) -> Firmware:
    return Reserve().as_delivered(best, bench.scenario) if isinstance(best, Reserve) else best


def _has_extras(scheme: Firmware) -> bool:
    return isinstance(scheme, Reserve) and scheme.reserve != 1


def _candidates(bench: Bench) -> Sequence[Firmware]:
    """Those that send more come first. A reserve that only keeps time gives way to the timer."""
    scenario = bench.scenario
    allowed = math.floor(scenario.battery.max_spend)  # whole readings in a slot
    has_room = allowed * target_in(scenario).interval > 1 + ROUNDING
    return [
        scheme if scheme.low or _has_extras(scheme) else plain_timer(scenario)
        for scheme in Reserve().fitted_to(scenario).few_candidates(scenario)
        if has_room or not _has_extras(scheme)
    ]


def _serves(bench: Bench, scheme: Firmware) -> bool:
    """Whether it meets the target in each year, and is on time as often as the plain timer."""
    runs = (bench.run(scheme, seeds) for seeds in dict.fromkeys([1, len(bench.seeds)]))
    return all(bench.merit(run, each_year=True, points=0) >= 0 for run in runs)


def _firmware(full: Bench) -> Firmware | None:
    """The setting that sends most, among those that serve with and without the margin."""
    lean = Bench(with_margin(full.scenario), full.protocol, full.seeds)
    tried = _candidates(full)
    if not any(_serves(lean, scheme) for scheme in tried if not _has_extras(scheme)):
        return None
    return next((_delivered(s, full) for s in tried if _serves(lean, s) and _serves(full, s)), None)


@dataclass(frozen=True)
class Site:
    """A node where it stands. Its harvest is not yet cut into its slots."""

    node: Node
    arrival: Any

    def _bench(self, pair: Pair, protocol: Protocol, seeds: range, **more: Any) -> Bench | None:
        """None for parts that would be refused if they were run alone."""
        parts = {**pair, "leakage": self.node.leakage_at(pair["storage"]), **more}
        try:
            node = Node(**self.node.fields() | parts)
            scenario = Scenario(node=node, arrival=self.arrival)  # type: ignore[call-arg]
            fitted = protocol.fitted_to(scenario)
        except (InputError, ValidationError):
            return None
        return Bench(scenario, fitted, distinct_seeds(scenario, seeds))

    def _facts(self, pair: Pair, bench: Bench, scheme: Firmware) -> dict[str, Any]:
        run = bench.timer if scheme == plain_timer(bench.scenario) else bench.run(scheme)
        name = "reserve" if isinstance(scheme, Reserve) else "fixed_interval"
        return {
            **{figure: float(run[figure].mean()) for figure in SHOWN},
            "longest_silence_h": float(run["longest_silence_h"].max()),
            "survives": bench.survives(run),
            "keys": {"scheme": name, **{f"scheme.{k}": v for k, v in scheme.model_dump().items()}},
            "pair": pair,
            "leakage": self.node.leakage_at(pair["storage"]),
            "years": run["by_year"][0].T.tolist() if len(bench.seeds) == 1 else [],
        }

    def surveyed(self, pair: Pair, protocol: Protocol) -> dict[str, Any]:
        """How a pair serves under the plain timer, and under a reserve that is chosen for it."""
        bench = self._bench(pair, protocol, CHOOSING_SEEDS[:1])
        if bench is None:
            return {}
        timer = adaptive = self._facts(pair, bench, plain_timer(bench.scenario))
        if timer["on_time_pct"] > self.node.on_time - HOPELESS:
            # Where the timer does not survive, only slowing down can help.
            tried = [s for s in _candidates(bench) if timer["survives"] or not _has_extras(s)]
            best = bench.first_that_serves(tried, each_year=True, points=0)
            adaptive = self._facts(pair, bench, _delivered(best, bench))
        return {"timer": timer, "reserve": adaptive}

    def purchase(self, pairs: Sequence[Pair], protocol: Protocol) -> dict[str, Any]:
        """The first of the pairs that holds with the margin, with its firmware and its service."""
        for pair in pairs:
            # It must sustain itself.
            empty = self._bench(pair, protocol, CHOOSING_SEEDS, start=None)
            if empty and (scheme := _firmware(empty)):
                bench = self._bench(pair, protocol, REPORTED_SEEDS)
                assert bench is not None
                return self._facts(pair, bench, scheme)
        return {}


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
