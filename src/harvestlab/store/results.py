"""Reads a job's results back from the store."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from harvestlab.model.settings import Floats
from harvestlab.simulation.runner import TALLIED
from harvestlab.simulation.scoring.learning import LossCurve
from harvestlab.simulation.scoring.reference import Replay, reference_fault
from harvestlab.simulation.scoring.score import Earned, Score, as_scale, paired_losses, piece_losses
from harvestlab.store.entries import stored_promise
from harvestlab.store.records import JobRecord
from harvestlab.store.workspace import Entry, Workspace

CEILING = "the ceiling"
OWN_CURVES = ("throughput", "optimum", "loss_pct")  # what a scheme tracks may not replace these
SHOWN = (  # all arrays but the state
    *("window_ends", "curves", "probe", "pieces", "by_month", "days", "by_day"),
    *("ceiling_pieces", "ceiling_by_month"),
)


def stored_throughputs(workspace: Workspace, keys: Sequence[str], whose: str = "") -> Floats:
    """One for each seed that is stored."""
    entries = filter(None, map(workspace.get, keys))
    return np.array([value for entry in entries for value in entry.facts[f"{whose}throughput"]])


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


def stored_detail(workspace: Workspace, keys: Sequence[str]) -> Detail:
    entries = _entries(workspace, keys)
    curves, probe = (
        np.concatenate([e.arrays[name] for e in entries]) for name in ("curves", "probe")
    )
    names = ["throughput"]
    for name in entries[0].facts["quantities"][1:]:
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
class Result:
    job: JobRecord
    own: Earned
    reference: Earned  # on the same paths
    optima: dict[str, Any] = field(repr=False)  # the facts of each optimum, by role
    score: Score
    learnt_slots: int | None  # format 1 did not keep it
    loss_curve: LossCurve | None  # none without training slots, or without a true optimum
    ceiling: Earned | None = None  # on a trace: on the same paths, from the same charge
    tallied: dict[str, float] = field(default_factory=dict)  # NaN where it was not kept
    is_light: bool = False
    fault: str | None = None  # why its reference cannot be trusted; it then has no losses
    status = "done"

    @property
    def correlated(self) -> bool:
        """Whether its reference is only a yardstick, since no optimum is known."""
        return self.job.reference in ("IID-OPT", CEILING)

    @property
    def has_loss(self) -> bool:
        """Whether its reference is sound and above zero, so that it can be ranked."""
        return math.isfinite(self.score.loss_pct) and self.online_optimum > 0

    @property
    def reference_error(self) -> float:
        """The solver's error as a share of the optimum. Zero if no optimum is known."""
        if self.correlated and not self.markov_optimum:
            return 0.0
        optimum = self.optima.get("markov", self.optima["reference"])
        return float(optimum["grid_error"] / as_scale(optimum["throughput"]))

    @property
    def offline_throughput(self) -> float:
        return float(self.ceiling.throughputs.mean()) if self.ceiling else math.nan

    @property
    def offline_loss_pct(self) -> float:
        return 100 * (1 - self.score.throughput / as_scale(self.offline_throughput))

    def against_ceiling(self) -> "Result":
        """The same result with the ceiling as its reference."""
        assert self.ceiling is not None
        job = replace(self.job, reference=CEILING, reference_units=self.job.ceiling_units)
        score = Score.of(self.own, self.ceiling, None)
        return replace(self, job=job, reference=self.ceiling, score=score, fault=None)

    def as_reported(self) -> "Result":
        """What tables and figures show. Columns and metrics keep their own meaning."""
        return self.against_ceiling() if self.job.is_continual_trace else self

    @property
    def losses(self) -> Floats:
        losses = paired_losses(self.own.throughputs, self.reference.throughputs)
        return np.full_like(losses, math.nan) if self.fault else losses

    @property
    def piece_losses(self) -> Floats | None:
        return None if self.fault else piece_losses(self.own, self.reference)

    @property
    def adjusted(self) -> Floats:
        """Each seed's throughput, less the luck of its paths as the reference measures it."""
        return self.score.opt_throughput * (1 - self.losses / 100)

    @property
    def online_optimum(self) -> float:
        """The reference without lookahead."""
        return self.score.opt_throughput if self.correlated else self.optima["online"]["throughput"]

    @property
    def online_reference(self) -> str:
        return self.job.reference if self.correlated else "OPT"

    @property
    def markov_optimum(self) -> float | None:
        return self.optima["markov"]["throughput"] if "markov" in self.optima else None

    @property
    def slots_to_1pct(self) -> int | None:
        return self.loss_curve.slots_until_within(1) if self.loss_curve else None

    def figures(self) -> dict[str, Any]:
        """The job's metrics by their public names; None or NaN where there is none."""
        return {
            **asdict(self.score),
            "markov_opt_throughput": self.markov_optimum,
            "learnt_slots": self.learnt_slots,
            "slots_to_1pct": self.slots_to_1pct,
            **self.tallied,
            "offline_throughput": self.offline_throughput,
            "offline_loss_pct": self.offline_loss_pct,
        }

    def seed_rows(self) -> list[dict[str, Any]]:
        names = ("seed", "throughput", "reference_throughput", "loss_pct")
        columns = (self.own.throughputs, self.reference.throughputs, self.losses)
        rows = zip(self.job.seeds, *(column.tolist() for column in columns), strict=True)
        return [dict(zip(names, row, strict=True)) for row in rows]


def _earned(entries: Sequence[Entry], whose: str = "") -> Earned:
    total, pieces = f"{whose}throughput", f"{whose}pieces"
    parts = [
        Earned(
            np.array(facts[total]), arrays.get(pieces), facts.get("blocks", 0), facts["format"] < 3
        )
        for facts, arrays in entries
    ]
    return Earned.joined(parts)


def _ceiling(own: Sequence[Entry], offline: Sequence[Entry]) -> Earned | None:
    """Format 2 had only `offline`, which starts with the most that any scheme could have saved."""
    if "ceiling_throughput" in own[0].facts:
        return _earned(own, "ceiling_")
    return _earned(offline) if offline else None


def monthly(workspace: Workspace, job: JobRecord) -> tuple[Floats | None, Floats | None]:
    """What the scheme and its ceiling earned, as sums [seed, month]."""
    ceiling = stored_rows(workspace, job.units, "ceiling_by_month")
    if ceiling is None:
        ceiling = stored_rows(workspace, job.ceiling_units, "by_month")
    return stored_rows(workspace, job.units, "by_month"), ceiling


def _loss_curve(own: Sequence[Entry], reference: Sequence[Entry]) -> LossCurve | None:
    ends = own[0].arrays["window_ends"]
    if not len(ends) or not np.array_equal(ends, reference[0].arrays["window_ends"]):
        return None
    rates = ([entry.arrays["curves"][:, 0] for entry in entries] for entries in (own, reference))
    return LossCurve.of(ends, *(np.concatenate(parts, dtype=float) for parts in rates))


def _mean_over_seeds(entries: Sequence[Entry], name: str) -> float:
    return float(np.mean([v for entry in entries for v in entry.facts.get(name, [math.nan])]))


def _fault(
    job: JobRecord, optima: dict[str, Any], own: Sequence[Entry], reference: Sequence[Entry]
) -> str | None:
    """Checks each of a job's optima, with its replay if the job has one."""
    for role, facts in optima.items():
        played: Sequence[Entry] = ()
        if role == "markov" and job.policy == job.optima[role]:
            played = own
        elif role == "reference" and job.reference != "IID-OPT":
            played = reference
        replays = [Replay(**entry.facts["replay"]) for entry in played if "replay" in entry.facts]
        if fault := reference_fault(stored_promise(facts), replays):
            return fault
    return None


def result_of(workspace: Workspace, job: JobRecord) -> Result | Unfinished:
    if job.error is not None:
        return Unfinished(job, "failed", job.error)
    correlated = job.reference == "IID-OPT"
    keys = (job.units, job.reference_units, job.ceiling_units)
    units, references, ceilings = (_entries(workspace, own) for own in keys)
    optima = {role: e.facts for role, key in job.optima.items() if (e := workspace.recall(key))}
    sides = [units, references, ceilings] if job.ceiling_units else [units, references]
    done = min(sum(len(entry.facts["seeds"]) for entry in side) for side in sides)
    if done < len(job.seeds) or len(optima) < len(job.optima):
        reason = f"{done} of {len(job.seeds)} seeds are stored; run it again"
        return Unfinished(job, "partial", reason)
    own, reference = _earned(units), _earned(references)
    score = Score.of(own, reference, None if correlated else optima["reference"]["throughput"])
    fault = _fault(job, optima, units, references)
    return Result(
        job,
        own,
        reference,
        optima,
        score.without_losses() if fault else score,
        learnt_slots=units[0].facts.get("learnt_slots"),
        loss_curve=None if correlated or fault else _loss_curve(units, references),
        ceiling=_ceiling(units, ceilings),
        tallied={name: _mean_over_seeds(units, name) for name in TALLIED},
        is_light=units[0].facts.get("is_light", False),
        fault=fault,
    )
