"""Reads a job's results back from the store."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from harvestlab.model.service_target import TIMER, ServiceTarget
from harvestlab.model.settings import Floats
from harvestlab.simulation.probe import SendingMap
from harvestlab.store.comparison import CEILING, Comparison, Terms, served_in
from harvestlab.store.records import JobRecord
from harvestlab.store.workspace import Entry, Workspace

OWN_CURVES = ("throughput", "optimum", "loss_pct")  # what a scheme tracks may not replace these
SEED_COSTS = ("cost", "reference_cost")
SHOWN = (  # all arrays but the state
    *("window_ends", "curves", "probe", "pieces", "by_month", "days", "by_day", "by_year"),
    *("ceiling_pieces", "ceiling_by_month", "sending", "reached"),
)


def stored_scores(workspace: Workspace, keys: Sequence[str], name: str = "throughput") -> Floats:
    """A figure of each seed that is stored, such as its throughput or its cost."""
    entries = filter(None, map(workspace.get, keys))
    return np.array([value for entry in entries for value in entry.facts[name]])


def stored_merit(workspace: Workspace, keys: Sequence[str], target: ServiceTarget) -> float:
    entries, throughput = _entries(workspace, keys), stored_scores(workspace, keys).mean()
    return target.merit(float(throughput), served_in(entries), served_in(entries, TIMER))


class Detail(NamedTuple):
    window_ends: Floats
    curves: dict[str, Floats]  # [seed, window] for each quantity
    probe: Floats  # [seed, gain, level]


def _entries(workspace: Workspace, keys: Sequence[str]) -> list[Entry]:
    """Tracking, tables and figures all read them, and many jobs share their reference's."""
    return [entry for key in keys if (entry := workspace.recall(key, *SHOWN))]


def stored_rows(workspace: Workspace, keys: Sequence[str], name: str) -> Floats | None:
    """An array that only some runs have, with the seed as its first axis."""
    rows = [entry.arrays[name] for entry in _entries(workspace, keys) if name in entry.arrays]
    return np.concatenate(rows) if rows else None


def stored_sending(workspace: Workspace, keys: Sequence[str]) -> SendingMap | None:
    shares, reached = (stored_rows(workspace, keys, name) for name in ("sending", "reached"))
    if shares is None or reached is None:
        return None
    facts = _entries(workspace, keys)[0].facts
    return SendingMap(np.array(facts["levels"]), np.array(facts["states"]), shares, reached)


def stored_detail(workspace: Workspace, keys: Sequence[str]) -> Detail:
    entries = _entries(workspace, keys)
    curves, probe = (
        np.concatenate([e.arrays[name] for e in entries]) for name in ("curves", "probe")
    )
    first, *tracked = entries[0].facts["quantities"]
    names = [first]
    for name in tracked:
        while name.strip("_") in OWN_CURVES or name in names:
            name = f"scheme_{name}"
        names.append(name)
    by_name = dict(zip(names, curves.swapaxes(0, 1), strict=True))
    return Detail(entries[0].arrays["window_ends"], by_name, probe)


@dataclass(frozen=True)
class Unfinished:
    job: JobRecord
    status: Literal["failed", "partial"]
    reason: str


@dataclass(frozen=True)
class Result(Comparison):
    """The comparison of one job of a command."""

    job: JobRecord
    status = "done"

    def against_ceiling(self) -> Self:
        job = replace(self.job, reference=CEILING, reference_units=self.job.ceiling_units)
        return replace(super().against_ceiling(), job=job)

    def as_reported(self) -> "Result":
        """What tables and figures show. Columns and metrics keep their own meaning."""
        return self.against_ceiling() if self.job.is_against_ceiling and self.ceiling else self

    @property
    def merit(self) -> float:
        """On a node, the order in which its owner prefers results: see `ServiceTarget.merit`."""
        return self.job.service_target.merit(self.score.throughput, self.served, self.timer)

    @property
    def service_lost(self) -> float:
        """Zero if it serves a node well, or there is none; else more, the worse it serves."""
        return max(-self.merit, 0.0) if self.job.is_node else 0.0

    def seed_rows(self) -> list[dict[str, Any]]:
        names = ["seed", "throughput", "reference_throughput", "loss_pct"]
        columns = [self.own.throughputs, self.reference.throughputs, self.seed_losses]
        if self.own.costs is not None:
            names, columns = (
                [*names, *SEED_COSTS],
                [*columns, self.own.scores, self.reference.scores],
            )
        rows = zip(self.job.seeds, *(column.tolist() for column in columns), strict=True)
        return [dict(zip(names, row, strict=True)) for row in rows]


def monthly(workspace: Workspace, job: JobRecord) -> tuple[Floats | None, Floats | None]:
    """What the scheme and its ceiling earned, as sums [seed, month]."""
    ceiling = stored_rows(workspace, job.units, "ceiling_by_month")
    if ceiling is None:
        ceiling = stored_rows(workspace, job.ceiling_units, "by_month")
    return stored_rows(workspace, job.units, "by_month"), ceiling


def result_of(workspace: Workspace, job: JobRecord) -> Result | Unfinished:
    if job.error is not None:
        return Unfinished(job, "failed", job.error)
    keys = (job.units, job.reference_units, job.ceiling_units)
    units, references, ceilings = (_entries(workspace, own) for own in keys)
    optima = {role: e.facts for role, key in job.optima.items() if (e := workspace.recall(key))}
    sides = [
        side for side, wanted in zip((units, references, ceilings), keys, strict=True) if wanted
    ]
    done = min(sum(len(entry.facts["seeds"]) for entry in side) for side in sides)
    if done < len(job.seeds) or len(optima) < len(job.optima):
        reason = f"{done} of {len(job.seeds)} seeds are stored; run it again"
        return Unfinished(job, "partial", reason)
    terms = Terms(job.reference, job.is_bound or job.may_beat, job.no_loss)
    return Result.of(units, references, terms, optima, ceilings, job=job)
