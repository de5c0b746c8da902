"""The units of work that size a node: one for each pair of parts, and one for the purchase."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from harvestlab.config.building.sources import own_digest
from harvestlab.hashing import digest
from harvestlab.jobs.plan import Job
from harvestlab.jobs.units import require_code
from harvestlab.model.units import split
from harvestlab.node.sizes import sizes_for
from harvestlab.simulation.protocols import Continual, Protocol
from harvestlab.simulation.purchase import Pair, Site
from harvestlab.store.entries import trace_keys
from harvestlab.store.records import MapRecord
from harvestlab.store.workspace import Entry, Workspace


@dataclass(frozen=True)
class Sizing:
    """Surveys one pair or, if it `is_purchase`, takes the first of several that holds."""

    site: Site
    protocol: Protocol
    pairs: Sequence[Pair]
    is_purchase: bool
    code: str

    @cached_property
    def key(self) -> str:
        arrival, node = self.site.arrival, self.site.node.identity()
        unit = [getattr(arrival, name, None) for name in ("unit", "summed_over")]
        harvest = [arrival.identity(), trace_keys(arrival).timeline, unit]
        tried = [{**node, **pair} for pair in self.pairs]
        return digest(
            "sizing", harvest, tried, self.protocol.identity(), self.is_purchase, self.code
        )

    def compute(self) -> Entry:
        require_code([Site.__module__], self.code)
        if self.is_purchase:
            return Entry(self.site.purchase(self.pairs, self.protocol), {})
        return Entry(self.site.surveyed(self.pairs[0], self.protocol), {})


class Survey:
    """The maps of a job's node. A whole log is always scored, whatever the job's protocol."""

    def __init__(self, job: Job) -> None:
        assert job.site is not None
        self._job, self._site, self._code = job, job.site, own_digest(Site.__module__)
        self._protocol = job.protocol if isinstance(job.protocol, Continual) else Continual()
        self._panels, self._storages = sizes_for(job.site.node, job.scenario)
        pairs = itertools.product(self._storages.values, self._panels.values)
        self.cells = [
            self._unit([{self._panels.key: panel, "storage": storage}], is_purchase=False)
            for storage, panel in pairs
        ]

    def _unit(self, pairs: Sequence[Pair], is_purchase: bool) -> Sizing:
        return Sizing(self._site, self._protocol, pairs, is_purchase, self._code)

    def purchase(self, workspace: Workspace) -> Sizing:
        """The unit that tries the surveyed pairs that survive, by rising product of their sizes."""

        def product(pair: Pair) -> tuple[float, float]:
            panel, storage = (split(size)[0] for size in pair.values())
            return float(f"{panel * storage:.9g}"), panel

        entries = ((cell.pairs[0], workspace.recall(cell.key)) for cell in self.cells)
        alive = [pair for pair, e in entries if e and e.facts.get("reserve", {}).get("survives")]
        return self._unit(sorted(alive, key=product), is_purchase=True)

    def records(self, purchase: Sizing) -> list[MapRecord]:
        axes = f"node.{self._panels.key}", self._panels.values, self._storages.values
        units = [[cell.key] for cell in self.cells]
        return [
            MapRecord(self._job.record.key, {}, *axes, units, firmware, purchase.key)
            for firmware in ("timer", "reserve")
        ]
