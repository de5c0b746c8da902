"""A map of panels against storages, the smallest pairs in it that survive, and the purchase."""

import math
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from harvestlab.model.settings import Floats
from harvestlab.report.findings import Findings
from harvestlab.store.records import JobRecord, MapRecord, shown

NAMES = {"timer": "A plain timer", "reserve": "A reserve, set for each pair"}


def _typed(value: Any) -> str:
    return f"[{','.join(map(shown, value))}]" if isinstance(value, list) else shown(value)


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
        if (leakage := self.facts.get("leakage")) not in (None, job.params["node.leakage"]):
            own["node.leakage"] = leakage
        return shlex.join(f"{k}={_typed(v)}" for k, v in (self.facts["keys"] | own).items())


@dataclass(frozen=True)
class Map:
    record: MapRecord
    job: JobRecord
    cells: list[Mapping[str, Any]]  # each pair's facts, the panel running fastest; empty if refused
    purchase_facts: Mapping[str, Any]

    @classmethod
    def of(cls, findings: Findings, record: MapRecord) -> "Map":
        job, recall = findings.job(record.job), findings.workspace.recall

        def cell(keys: list[str]) -> Mapping[str, Any]:
            if not (seeds := [entry.facts for entry in map(recall, keys) if entry]):
                return {}
            if record.firmware:
                return dict(seeds[0].get(record.firmware, {}))
            figures = ("on_time_pct", "longest_silence_h", "readings_per_day")
            means = {name: np.mean(np.array([s[name] for s in seeds], float)) for name in figures}
            survives = means["on_time_pct"] >= job.service_target.on_time  # as format 3 judged it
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
        pairs, least, survives = [], len(self.record.storages), self.grid("survives")
        for column, panel in enumerate(self.record.panels):
            if len(rows := np.flatnonzero(survives[:least, column] == 1)):
                least = int(rows[0])
                facts = self.cells[least * len(self.record.panels) + column]
                pairs.append(Pair(panel, self.record.storages[least], facts, self))
        return pairs

    @property
    def purchase(self) -> Pair | None:
        if not (pair := self.purchase_facts.get("pair")):
            return None
        panel = pair[self.record.panel_key.removeprefix("node.")]
        return Pair(panel, pair["storage"], self.purchase_facts, self)


def maps_of(findings: Findings, scenario: str | None = None) -> list[Map]:
    records = findings.command.maps
    own = [r for r in records if scenario in (None, findings.scenario(findings.job(r.job)))]
    return [Map.of(findings, record) for record in own]


def sized_nodes(findings: Findings) -> list[Map]:
    """One map for each node for which a purchase was sought."""
    records = {r.purchase: r for r in findings.command.maps if r.purchase}
    return [Map.of(findings, record) for record in records.values()]
