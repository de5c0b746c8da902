"""Tries other panels and storages for a node, and chooses the one pair to buy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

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
from harvestlab.model.scenario import Scenario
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
