"""A map of panels against storages, and the smallest pairs in it that are on time."""

import math
import shlex
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from harvestlab.model.service_target import ON_TIME
from harvestlab.model.settings import Floats
from harvestlab.report.findings import Findings
from harvestlab.store.records import JobRecord, MapRecord, shown


class Pair(NamedTuple):
    panel: str
    storage: str
    on_time_pct: float
    readings_per_day: float


def _typed(value: Any) -> str:
    return f"[{','.join(map(shown, value))}]" if isinstance(value, list) else shown(value)


@dataclass(frozen=True)
class Map:
    record: MapRecord
    job: JobRecord
    on_time: Floats  # [storage, panel]; NaN where the pair is refused
    readings: Floats

    @classmethod
    def of(cls, findings: Findings, record: MapRecord) -> "Map":
        def grid(name: str) -> Floats:
            pairs = ([findings.workspace.recall(key) for key in keys] for keys in record.units)
            values = [[entry.facts[name] if entry else math.nan for entry in p] for p in pairs]
            means = [np.mean(np.array(seeds or [math.nan], float)) for seeds in values]
            return np.reshape(means, (len(record.storages), len(record.panels)))

        return cls(record, findings.job(record.job), grid("on_time_pct"), grid("readings_per_day"))

    @property
    def name(self) -> str:
        every = self.record.keys.get("scheme.every")
        return f"{self.job.label}, every {every}" if every else self.job.label

    @property
    def keys(self) -> str:
        return shlex.join(f"{key}={_typed(value)}" for key, value in self.record.keys.items())

    def frontier(self) -> list[Pair]:
        """The pairs that are on time while no other such pair is as small in both parts.

        The smallest panel is first.
        """
        pairs, least = [], len(self.record.storages)
        for column, panel in enumerate(self.record.panels):
            if len(rows := np.flatnonzero(self.on_time[:least, column] >= ON_TIME)):
                least = int(rows[0])
                figures = float(self.on_time[least, column]), float(self.readings[least, column])
                pairs.append(Pair(panel, self.record.storages[least], *figures))
        return pairs


def maps_of(findings: Findings, scenario: str | None = None) -> list[Map]:
    records = findings.command.maps
    own = [r for r in records if scenario in (None, findings.scenario(findings.job(r.job)))]
    return [Map.of(findings, record) for record in own]
