"""For a sweep with `size_parts`: a sure verdict on the node, its maps, and the purchase."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from harvestlab.cli.session import Session
from harvestlab.cli.terminal import note
from harvestlab.errors import HarvestlabError
from harvestlab.extensions.node.purchase import Pair, Site, sizes_for
from harvestlab.hashing import digest
from harvestlab.model.units import split
from harvestlab.simulation.protocols import Continual, Protocol
from harvestlab.simulation.runs import Entry
from harvestlab.sweep.jobs.execute import Goal
from harvestlab.sweep.jobs.plan import Job
from harvestlab.sweep.jobs.units import Code
from harvestlab.sweep.store.records import MapRecord, grouped
from harvestlab.sweep.store.results import Result
from harvestlab.sweep.store.workspace import Workspace


@dataclass(frozen=True)
class Sizing:
    """Surveys one pair or, if it `is_purchase`, takes the first of several that holds."""

    site: Site
    protocol: Protocol
    pairs: Sequence[Pair]
    is_purchase: bool
    code: Code

    @cached_property
    def key(self) -> str:
        harvest = self.site.arrival.identity()
        node = self.site.node.identity()
        tried = [{**node, **pair} for pair in self.pairs]
        return digest(
            "sizing", harvest, tried, self.protocol.identity(), self.is_purchase, self.code.digest
        )

    def compute(self) -> Entry:
        self.code.require_same()
        if self.is_purchase:
            return Entry(self.site.purchase(self.pairs, self.protocol), {})
        return Entry(self.site.surveyed(self.pairs[0], self.protocol), {})


def site_of(job: Job) -> Site:
    return Site(job.given["node"], job.given["arrival"])


class NodeMaps:
    """The maps of a job's node. A whole log is always scored, whatever the job's protocol."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._site = site_of(job)
        self._code = Code.of(job.scenario, Site.__module__)
        self._protocol = job.protocol if isinstance(job.protocol, Continual) else Continual()
        self._panels, self._storages = sizes_for(self._site.node, job.scenario)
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


MOST_NODES = 3
SURE_SEEDS = 20  # years of synthetic light


def _seeds_for_a_verdict(results: Sequence[Result]) -> dict[str, int]:
    """On synthetic light, the best of a node's jobs needs enough of them."""
    runnable = [r for r in results if not (r.job.is_bound or r.job.trace)]
    best = max(runnable, key=lambda result: result.merit, default=None)
    return {best.job.key: max(len(best.job.seeds), SURE_SEEDS)} if best else {}


def _compute(session: Session, units: Sequence[Sizing]) -> None:
    for _, failure in session.executor.reach([Goal(None, [], units)]):
        if failure:
            raise HarvestlabError(f"sizing the parts failed: {failure.message}")


def simulate_and_size(session: Session, jobs: Sequence[Job]) -> None:
    nodes = list(grouped((job for job in jobs if "node" in job.given), site_of).values())
    if len(nodes) > MOST_NODES:
        note(f"parts are sized for the first {MOST_NODES} of {len(nodes)} nodes")
    request = session.request
    if not (request.config.precision or "seeds" in request.wanted):
        nodes = [session.grown(own, _seeds_for_a_verdict) for own in nodes]
        jobs = [*(job for job in jobs if "node" not in job.given), *itertools.chain(*nodes)]
    surveys = [NodeMaps(own[0]) for own in nodes[:MOST_NODES]]
    cells = [cell for survey in surveys for cell in survey.cells]
    session.simulate(jobs, meanwhile=cells)
    _compute(session, cells)
    purchases = [survey.purchase(session.workspace) for survey in surveys]
    _compute(session, purchases)
    for survey, purchase in zip(surveys, purchases, strict=True):
        session.record.maps += survey.records(purchase)
    session.record.save(session.workspace)
