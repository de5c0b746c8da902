"""Reads a job's results back from the store."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from harvestlab.model.settings import Floats
from harvestlab.simulation.comparison import CEILING, Comparison
from harvestlab.simulation.reference import Promise
from harvestlab.simulation.runs import Entry, Runs
from harvestlab.sweep.store.records import JobRecord
from harvestlab.sweep.store.workspace import Workspace
from harvestlab.timing import Span

OWN_CURVES = ("throughput", "optimum", "loss_pct")  # what a scheme tracks may not replace these


@dataclass(frozen=True)
class Unfinished:
    job: JobRecord
    status: Literal["failed", "partial"]
    reason: str


def stored_runs(workspace: Workspace, keys: Sequence[str]) -> Runs:
    """Tracking, tables and figures all read them, and many jobs share their reference's."""
    return Runs(list(filter(None, map(workspace.recall, keys))))


def span_of(runs: Runs) -> Span:
    """When they were computed. Formats 1 to 4 did not note that."""
    return Span.over(entry.facts.get("span") for entry in runs.entries)


def stored_promise(entry: Entry) -> Promise:
    return Promise(*(entry.facts[name] for name in Promise._fields))


def quantities_of(runs: Runs) -> list[str]:
    """The names of the score, and of what the scheme tracks."""
    first, *tracked = runs.fact("quantities")
    names = [first]
    for name in tracked:
        while name.strip("_") in OWN_CURVES or name in names:
            name = f"scheme_{name}"
        names.append(name)
    return names


def curves_of(runs: Runs) -> dict[str, Floats]:
    """The learning curves [seed, window], by quantity."""
    return dict(zip(quantities_of(runs), runs["curves"].swapaxes(0, 1), strict=True))


@dataclass(frozen=True)
class Result(Comparison):
    """The comparison of one job of a command."""

    job: JobRecord
    offline: Runs  # of the ceiling as a scheme of its own, which figures show

    status = "done"

    def _ceiling(self) -> Runs | None:
        """Format 2 had only the `offline` runs."""
        return super()._ceiling() or self.offline or None

    def as_reported(self) -> "Result":
        """What tables and figures show. Columns and metrics keep their own meaning."""
        return (self.job.is_against_ceiling and self.against_ceiling) or self

    @property
    def shown_reference(self) -> Runs:
        """The reference's own runs, with their curves."""
        return self.offline if self.against == CEILING else self.reference

    @property
    def merit(self) -> float:
        return self.objective.merit(self.own)

    @property
    def shortfall(self) -> float:
        return self.objective.shortfall(self.own)

    def seed_rows(self) -> list[dict[str, Any]]:
        columns: dict[str, Any] = {"seed": np.array(self.job.seeds)}
        for name in ("throughput", self.objective.score):
            columns[name] = self.own[name]
            columns[f"reference_{name}"] = np.resize(self.reference[name], len(self.own))
        columns["loss_pct"] = self.seed_losses
        return [
            {name: own[i].item() for name, own in columns.items()} for i in range(len(self.own))
        ]


def result_of(workspace: Workspace, job: JobRecord) -> Result | Unfinished:
    if job.error is not None:
        return Unfinished(job, "failed", job.error)
    sides = job.units, job.reference_units, job.ceiling_units
    own, reference, offline = runs = [stored_runs(workspace, keys) for keys in sides]
    optima = {role: workspace.recall(key) for role, key in job.optima.items()}
    done = min(len(side) for side, keys in zip(runs, sides, strict=True) if keys)
    if done < len(job.seeds) or None in optima.values():
        reason = f"{done} of {len(job.seeds)} seeds are stored; run it again"
        return Unfinished(job, "partial", reason)
    promises = {role: stored_promise(entry) for role, entry in optima.items() if entry}
    may_beat = job.is_bound or job.may_beat
    terms = job.reference, promises, may_beat, job.no_loss
    return Result(job.objective, own, reference, *terms, job, offline)
