"""The maps of panels against storages, and what to buy: in words, and as purchase.csv."""

import math
import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from harvestlab.extensions.node.report.trials import count, duration, percent
from harvestlab.extensions.node.service_target import target_in
from harvestlab.model.settings import Floats
from harvestlab.report.findings import Findings
from harvestlab.sweep.config.overrides import as_override
from harvestlab.sweep.store.records import JobRecord, MapRecord

NAMES = {"timer": "A plain timer", "reserve": "A reserve, set for each pair"}


class Pair(NamedTuple):
    """A panel and a storage, with a firmware and the service that they give."""

    panel: str
    storage: str
    facts: Mapping[str, Any]  # see `simulation.purchase`
    of: "Map"

    @property
    def panel_words(self) -> str:
        return self.panel + " times the logged harvest" * (self.of.record.panel_key == "node.scale")

    @property
    def keys(self) -> str:
        """The overrides that give this node and firmware, on any log."""
        job = self.of.job
        typed = job.overridden if self.of.record.firmware else ()  # format 3 listed none
        own = {key: job.params[key] for key in typed if key.startswith("node.")}
        own[self.of.record.panel_key] = self.panel
        own["node.storage"] = self.storage
        leakage = self.facts.get("leakage")
        if leakage not in (None, job.params["node.leakage"]):
            own["node.leakage"] = leakage
        return shlex.join(as_override(k, [v]) for k, v in (self.facts["keys"] | own).items())


@dataclass(frozen=True)
class Map:
    record: MapRecord
    job: JobRecord
    cells: list[Mapping[str, Any]]  # each pair's facts, the panel running fastest; empty if refused
    purchase_facts: Mapping[str, Any]

    @classmethod
    def of(cls, findings: Findings, record: MapRecord) -> "Map":
        job = findings.job(record.job)
        recall = findings.workspace.recall

        def cell(keys: list[str]) -> Mapping[str, Any]:
            seeds = [entry.facts for entry in map(recall, keys) if entry]
            if not seeds:
                return {}
            if record.firmware:
                return dict(seeds[0].get(record.firmware, {}))
            figures = ("on_time_pct", "longest_silence_h", "readings_per_day")
            means = {name: np.mean(np.array([s[name] for s in seeds], float)) for name in figures}
            survives = means["on_time_pct"] >= target_in(job).on_time  # as format 3 judged it
            return {**means, "survives": survives, "keys": record.keys}

        bought = recall(record.purchase) if record.purchase else None
        return cls(record, job, list(map(cell, record.units)), bought.facts if bought else {})

    @property
    def name(self) -> str:
        if self.record.firmware:
            return NAMES[self.record.firmware]
        every = self.record.keys.get("scheme.every")
        return f"{self.job.label}, every {every}" if every else self.job.label

    def grid(self, name: str) -> Floats:
        """One figure as [storage, panel]; NaN where the pair is refused."""
        values = np.array([cell.get(name, math.nan) for cell in self.cells], float)
        return values.reshape(len(self.record.storages), len(self.record.panels))

    def frontier(self) -> list[Pair]:
        """The pairs that survive while no other such pair is as small in both parts.

        The smallest panel is first.
        """
        pairs = []
        least = len(self.record.storages)
        survives = self.grid("survives")
        for column, panel in enumerate(self.record.panels):
            if len(rows := np.flatnonzero(survives[:least, column] == 1)):
                least = int(rows[0])
                facts = self.cells[least * len(self.record.panels) + column]
                pairs.append(Pair(panel, self.record.storages[least], facts, self))
        return pairs

    @property
    def purchase(self) -> Pair | None:
        pair = self.purchase_facts.get("pair")
        if not pair:
            return None
        panel = pair[self.record.panel_key.removeprefix("node.")]
        return Pair(panel, pair["storage"], self.purchase_facts, self)


def maps_of(findings: Findings, scenario: str | None = None) -> list[Map]:
    records = findings.command.maps
    own = [r for r in records if scenario in (None, findings.names.scenario(findings.job(r.job)))]
    return [Map.of(findings, record) for record in own]


def sized_nodes(findings: Findings) -> list[Map]:
    """One map for each node for which a purchase was sought."""
    records = {r.purchase: r for r in findings.command.maps if r.purchase}
    return [Map.of(findings, record) for record in records.values()]


COLUMNS = ["panel", "storage", "scheme", "keys"]


def purchase_rows(findings: Findings) -> list[tuple[str, ...]]:
    pairs = filter(None, (own.purchase for own in sized_nodes(findings)))
    return [(pair.panel, pair.storage, pair.facts["keys"]["scheme"], pair.keys) for pair in pairs]


def target_words(job: JobRecord) -> str:
    target = target_in(job)
    return f"{target.on_time:g}% on time, with no silence over {duration(target.silence_h)}"


def _firmware(pair: Pair) -> str:
    keys = {key.removeprefix("scheme."): value for key, value in pair.facts["keys"].items()}
    words = f"run {keys['scheme']} with a reading every {keys['every']}"
    if keys.get("reserve", 1) < 1:
        words += f" and extras above {keys['reserve']:.0%} of the storage"
    return words + (f", slowing down below {keys['low']:.0%}" if keys.get("low") else "")


def _buy(pair: Pair) -> str:
    params = pair.of.job.params
    panel = pair.panel_words if " " in pair.panel_words else f"a panel of {pair.panel}"
    leaking = f" that leaks no faster than your {params['node.storage']}, for its size"
    return f"{panel} and a storage of {pair.storage}{leaking}, and {_firmware(pair)}"


def _condition(job: JobRecord) -> str:
    years = "every year of this log" if job.trace else "each of ten simulated years"
    lean = f"{job.params['node.margin']:.0%} less harvest and storage"
    return f"{target_words(job)}, in {years}, even with {lean}"


def _one(own: Map, shortness: str) -> Iterator[str]:
    pair = own.purchase
    if pair is None:
        largest = Pair(own.record.panels[-1], own.record.storages[-1], {}, own)
        yield f"No pair of parts up to {largest.panel_words} and {largest.storage} will do."
        yield f"The target is {_condition(own.job)}."
        yield "Lengthen node.interval, or lower node.on_time, node.sleep or node.leakage."
        return
    yield f"{f'For {shortness} alone, buy' if shortness else 'Buy'} {_buy(pair)}."
    yield f"The target is {_condition(own.job)}."
    yield "Of the pairs that meet it, this one has the least product of panel and storage."
    where = "On this log" if own.job.trace else "In twenty other years"
    yield (
        f"{where} it is {percent(pair.facts['on_time_pct'])}% on time, its longest silence is "
        f"{duration(pair.facts['longest_silence_h'])}, and it sends "
        f"{count(pair.facts['readings_per_day'])} readings a day; purchase.csv has its keys."
    )


def purchase_sentences(findings: Findings, shortness: str) -> Iterator[str]:
    """`shortness` names a harvest that lacks some seasons, if this is one."""
    if len(nodes := sized_nodes(findings)) == 1:
        yield from _one(nodes[0], shortness)
        return
    for own in nodes:
        advice = f"buy {_buy(own.purchase)}" if own.purchase else "no pair of parts will do"
        yield f"At {findings.names.scenario(own.job)}, {advice}."
    if nodes:
        yield (
            "Each has the least product of panel and storage among the pairs that meet the target "
            "in every year, also with node.margin; purchase.csv has their keys."
        )
