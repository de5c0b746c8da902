"""A scheme's runs set against its reference's, from entries of the store.

Commands read those entries from a workspace and `hl.evaluate` makes them in memory, so both get
their figures and their verdicts on the reference from here.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from harvestlab.model.criterion import Criterion
from harvestlab.model.service_target import TIMER, Served
from harvestlab.model.settings import Floats
from harvestlab.optimum.solver import GRID_TOLERANCE
from harvestlab.simulation.protocols import FREE_SHARE
from harvestlab.simulation.runner import TALLIED
from harvestlab.simulation.scoring.caveats import LONG_RUN
from harvestlab.simulation.scoring.learning import LossCurve
from harvestlab.simulation.scoring.reference import Replay, at_fault, certain_lead, reference_fault
from harvestlab.simulation.scoring.score import (
    NO_PERCENT,
    Earned,
    Score,
    as_scale,
    paired_losses,
    piece_losses,
    seed_losses,
)
from harvestlab.simulation.scoring.statistics import Estimate, across_seeds
from harvestlab.store.entries import stored_promise
from harvestlab.store.files import FORMAT
from harvestlab.store.workspace import Entry

CEILING, YARDSTICK = "the ceiling", "IID-OPT"  # the references that are no optimum
NO_REFERENCE = "none"  # for a node that is beyond the solver
Facts = Mapping[str, Any]


class Terms(NamedTuple):
    """What is known of a comparison before it is run."""

    against: str  # the reference's name
    may_beat: bool  # the scheme knows more than its reference, or is a bound itself
    no_loss: str | None = None  # why the reference is no optimum on these slots


def _earned(entries: Sequence[Entry], whose: str = "") -> Earned:
    """What the seeds in these entries earned, or with "ceiling_" what their ceilings did."""
    parts = [
        Earned(
            np.array(facts[f"{whose}throughput"]),
            arrays.get(f"{whose}pieces"),
            facts.get("blocks", 0),
            is_early=facts.get("format", FORMAT) < 3,
            costs=np.array(facts["cost"]) if "cost" in facts else None,
        )
        for facts, arrays in entries
    ]
    return Earned.joined(parts)


def _ceiling(own: Sequence[Entry], offline: Sequence[Entry]) -> Earned | None:
    """A trace's ceiling. Format 2 had only the runs of `offline`, which then stand in for it."""
    if "ceiling_throughput" in own[0].facts:
        return _earned(own, "ceiling_")
    return _earned(offline) if offline else None


def _loss_curve(own: Sequence[Entry], reference: Sequence[Entry], sign: int) -> LossCurve | None:
    ends = own[0].arrays["window_ends"]
    if not len(ends) or not np.array_equal(ends, reference[0].arrays["window_ends"]):
        return None
    rates = ([entry.arrays["curves"][:, 0] for entry in entries] for entries in (own, reference))
    own_rates, best = (np.concatenate(parts, dtype=float) for parts in rates)
    return LossCurve.of(ends, own_rates, best, sign)


def _each_seed(entries: Sequence[Entry], name: str) -> Floats:
    return np.array([v for entry in entries for v in entry.facts.get(name, [math.nan])], float)


def served_in(entries: Sequence[Entry], whose: str = "") -> Served:
    """How the seeds in these entries served a node, or with `TIMER` how the plain timer did."""
    return Served(*(_each_seed(entries, whose + name) for name in Served._fields))


def _replays(entries: Sequence[Entry]) -> list[Replay]:
    return [Replay(**entry.facts["replay"]) for entry in entries if "replay" in entry.facts]


def _beaten(own: Earned, best: Earned, facts: Facts, replays: Sequence[Replay]) -> str | None:
    """Why an optimum is none, if the scheme beats it beyond doubt."""
    promise = stored_promise(facts)
    scale = as_scale(own.criterion.sign * promise.throughput)
    error = max(promise.grid_error / scale, GRID_TOLERANCE)
    # Where a run ends, spending what is left earns this share at most.
    ending = max((promise.swing * r.episodes / r.slots / scale for r in replays), default=0.0)
    losses = paired_losses(own.scores, best.scores, own.criterion)
    if (lead := certain_lead(losses, 100 * (error + min(ending, FREE_SHARE)))) is None:
        return None
    if lead <= 100 * (error + ending):
        return f"{LONG_RUN}, and on so few slots the scheme beats it by {lead:.3f}%"
    return at_fault("OPT", f"the scheme beats it by {lead:.3f}%, or sees more than it declares")


def _fault(
    own: Earned, references: Sequence[Entry], terms: Terms, optima: Mapping[str, Facts]
) -> str | None:
    """Why there is no loss. The reference's optimum is checked against its replays."""
    replays = [] if terms.against == YARDSTICK else _replays(references)
    for role, facts in optima.items():
        played = replays if role == "reference" else []
        if fault := reference_fault(stored_promise(facts), played, own.criterion):
            return at_fault(terms.against, fault)
    if terms.no_loss or terms.may_beat or terms.against in (YARDSTICK, NO_REFERENCE):
        return terms.no_loss
    return _beaten(own, _earned(references), optima["reference"], replays)


def _ceilings_fault(own: Earned, ceiling: Earned | None, terms: Terms) -> str | None:
    if ceiling is None or terms.may_beat:
        return None
    losses = paired_losses(own.scores, ceiling.scores, own.criterion)
    lead = certain_lead(losses, 100 * GRID_TOLERANCE)
    return None if lead is None else at_fault(CEILING, f"the scheme beats it by {lead:.3f}%")


@dataclass(frozen=True)
class Comparison:
    own: Earned
    reference: Earned  # on the same paths
    against: str  # the reference's name
    optima: Mapping[str, Facts] = field(repr=False)  # by role: see `Job.optima`
    score: Score
    learnt_slots: int | None  # format 1 did not keep it
    loss_curve: LossCurve | None  # none without training slots, or without a true optimum
    ceiling: Earned | None  # on a trace: on the same paths, from the same charge
    tallied: dict[str, float]  # NaN where it was not kept
    served: Served  # this and the next are NaN without a node
    timer: Served  # the plain timer's, on the same paths; format 3 lacks it
    is_light: bool
    fault: str | None  # why its reference cannot be trusted; it then has no losses
    ceilings_fault: str | None

    @classmethod
    def of(
        cls,
        own: Sequence[Entry],
        references: Sequence[Entry],
        terms: Terms,
        optima: Mapping[str, Facts],
        offline: Sequence[Entry] = (),
        **more: Any,
    ) -> Self:
        """Compare a scheme's entries with its reference's. `more` has a subclass's fields."""
        is_optimum, earned = terms.against not in (YARDSTICK, NO_REFERENCE), _earned(own)
        best = _earned(references) if references else Earned(math.nan * earned.scores)
        criterion, ceiling = earned.criterion, _ceiling(own, offline)
        long_run = stored_promise(optima["reference"]).as_judged(criterion) if is_optimum else None
        score = Score.of(earned, best, long_run)
        fault = _fault(earned, references, terms, optima)
        curve = _loss_curve(own, references, criterion.sign) if is_optimum and not fault else None
        tallied = {name: float(_each_seed(own, name).mean()) for name in TALLIED}
        tallied["longest_silence_h"] = float(_each_seed(own, "longest_silence_h").max())
        return cls(
            own=earned,
            reference=best,
            against=terms.against,
            optima=optima,
            score=score.without_losses() if fault else score,
            learnt_slots=own[0].facts.get("learnt_slots"),
            loss_curve=curve,
            ceiling=ceiling,
            tallied=tallied,
            served=served_in(own),
            timer=served_in(own, TIMER),
            is_light=own[0].facts.get("is_light", False),
            fault=fault,
            ceilings_fault=_ceilings_fault(earned, ceiling, terms),
            **more,
        )

    @property
    def criterion(self) -> Criterion:
        return self.own.criterion

    @property
    def judged(self) -> Estimate:
        """The scheme's throughput or, with traffic, its cost."""
        return across_seeds(self.own.scores)

    @property
    def optimum(self) -> float:
        """The same for its reference."""
        is_cost = self.criterion is Criterion.COST
        return self.score.opt_cost if is_cost else self.score.opt_throughput

    @property
    def correlated(self) -> bool:
        """Whether the reference is only a yardstick, since no optimum is known."""
        return self.against in (YARDSTICK, CEILING, NO_REFERENCE)

    @property
    def has_loss(self) -> bool:
        """Whether the reference is sound and above zero, so that the scheme can be ranked."""
        return math.isfinite(self.score.loss_pct) and self.online_optimum > 0

    @property
    def why_no_loss(self) -> str:
        """The warning for a comparison that lacks `has_loss`."""
        if self.fault:
            return f"there is no loss and no ranking, since {self.fault}"
        return NO_PERCENT[self.criterion]

    @property
    def reference_error(self) -> float:
        """The solver's error as a share of the optimum. Zero if no optimum is known."""
        if self.correlated:
            return 0.0
        optimum = self.optima["reference"]
        return float(optimum["grid_error"] / as_scale(self.criterion.sign * optimum["throughput"]))

    @property
    def offline_throughput(self) -> float:
        return float(self.ceiling.throughputs.mean()) if self.ceiling else math.nan

    @property
    def offline_loss_pct(self) -> float:
        ceiling = math.nan if self.ceilings_fault else self.offline_throughput
        return 100 * (1 - self.score.throughput / as_scale(ceiling))

    def against_ceiling(self) -> Self:
        """The same runs with the ceiling as their reference."""
        assert self.ceiling is not None
        score, fault = Score.of(self.own, self.ceiling, None), self.ceilings_fault
        score = score.without_losses() if fault else score
        return replace(self, reference=self.ceiling, against=CEILING, score=score, fault=fault)

    @property
    def losses(self) -> Floats:
        """Each seed's part in the mean loss: see `paired_losses`."""
        losses = paired_losses(self.own.scores, self.reference.scores, self.criterion)
        return np.full_like(losses, math.nan) if self.fault else losses

    @property
    def seed_losses(self) -> Floats:
        """Each seed's loss in percent of its own reference."""
        losses = seed_losses(self.own.scores, self.reference.scores, self.criterion)
        return np.full_like(losses, math.nan) if self.fault else losses

    @property
    def piece_losses(self) -> Floats | None:
        return None if self.fault else piece_losses(self.own, self.reference)

    @property
    def adjusted(self) -> Floats:
        """Each seed's score, less the luck of its paths as the reference measures it."""
        return self.optimum * (1 - self.criterion.sign * self.losses / 100)

    @property
    def online_optimum(self) -> float:
        """The score of the reference without lookahead."""
        if self.correlated or "online" not in self.optima:
            return self.optimum
        return float(self.criterion.sign * self.optima["online"]["throughput"])

    @property
    def online_reference(self) -> str:
        return self.against if self.correlated else "OPT"

    @property
    def markov_optimum(self) -> float | None:
        return self.optima["markov"]["throughput"] if "markov" in self.optima else None

    @property
    def slots_to_1pct(self) -> int | None:
        return self.loss_curve.slots_until_within(1) if self.loss_curve else None

    def figures(self) -> dict[str, Any]:
        """The metrics by their public names; None or NaN where there is none."""
        return {
            **asdict(self.score),
            "markov_opt_throughput": self.markov_optimum,
            "learnt_slots": self.learnt_slots,
            "slots_to_1pct": self.slots_to_1pct,
            **self.tallied,
            "offline_throughput": self.offline_throughput,
            "offline_loss_pct": self.offline_loss_pct,
        }
