"""A scheme's runs set against its reference's on the same paths, and the figures that follow.

Commands read those runs from a workspace and `hl.evaluate` makes them in memory, so both get
their figures and their verdicts on the reference from here.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import methodcaller
from types import SimpleNamespace
from typing import Self

import numpy as np

from harvestlab.model.objective import Objective
from harvestlab.model.settings import Floats
from harvestlab.optimum.solver import GRID_TOLERANCE
from harvestlab.simulation.caveats import LONG_RUN
from harvestlab.simulation.protocols import FREE_SHARE
from harvestlab.simulation.reference import Promise, Replay, at_fault, certain_lead, reference_fault
from harvestlab.simulation.runs import Runs
from harvestlab.simulation.statistics import (
    ROUNDING,
    Estimate,
    LossCurve,
    across_blocks,
    across_seeds,
    as_scale,
    block_means,
    median_of,
)
from harvestlab.simulation.tallies import WASTE

CEILING = "the ceiling"
YARDSTICK = "IID-OPT"
NO_REFERENCE = "none"  # for a scenario that is beyond the solver
# Every job's figures, in the order of summary.csv. Its objective may add `columns`.
METRICS: dict[str, Callable[["Comparison"], float | None]] = {
    "throughput": lambda c: c.throughput.mean,
    "throughput_ci_low": lambda c: c.throughput.low,
    "throughput_ci_high": lambda c: c.throughput.high,
    "opt_throughput": lambda c: c.optimum,
    "omf": lambda c: c.soundness * c.throughput.mean / as_scale(c.optimum),
    "loss_pct": lambda c: c.loss.mean,
    "loss_ci_low": lambda c: c.loss.low,
    "loss_ci_high": lambda c: c.loss.high,
    "loss_block_ci_low": lambda c: c.loss_over_time.low,
    "loss_block_ci_high": lambda c: c.loss_over_time.high,
    "loss_median_pct": lambda c: c.median_loss.mean,
    "loss_median_ci_low": lambda c: c.median_loss.low,
    "loss_median_ci_high": lambda c: c.median_loss.high,
    "loss_worst_pct": lambda c: float(c.seed_losses.max()),
    "learnt_slots": lambda c: c.own.fact("learnt_slots"),
    "parameters": lambda c: c.own.fact("parameters"),
    "slots_to_1pct": lambda c: c.loss_curve and c.loss_curve.slots_until_within(1),
    **{name: methodcaller("mean_of", name) for name in WASTE},
    "markov_opt_throughput": lambda c: (
        c.optima["markov"].throughput if "markov" in c.optima else math.nan
    ),
    "offline_throughput": lambda c: c.offline_figures[0],
    "offline_loss_pct": lambda c: c.offline_figures[1],
}


def paired_losses(scores: Floats, references: Floats, sign: int) -> Floats:
    """Values whose mean is the loss, a ratio of two means, and whose spread is that of the ratio.

    A lucky path raises the shortfall and the reference alike, which leaves the loss as it is. So
    each counts less the shortfall that its reference alone would explain (the delta method).
    """
    scale = as_scale(float(np.mean(references)))
    shortfalls = 100 * sign * (references - scores) / scale
    return shortfalls - shortfalls.mean() * (references / scale - 1) + 0.0  # never minus zero


class Score(SimpleNamespace):
    """Figures by their public names. What cannot be had is NaN, or for a count None."""


@dataclass(frozen=True)
class Comparison:
    objective: Objective
    own: Runs
    reference: Runs  # on the same paths
    against: str  # the reference's name
    optima: Mapping[str, Promise]  # by role: see `Job.optima`
    may_beat: bool  # the scheme knows more than its reference, or is a bound itself
    no_loss: str | None  # why the reference is known to be no optimum on these slots

    @cached_property
    def scores(self) -> Floats:
        """What each seed is judged by: its throughput or its cost."""
        return self.own[self.objective.score]

    @cached_property
    def reference_scores(self) -> Floats:
        return np.broadcast_to(self.reference[self.objective.score], self.scores.shape)

    @property
    def lacks_optimum(self) -> bool:
        """Whether the reference is only a yardstick, since no optimum is known."""
        return self.against in (YARDSTICK, CEILING, NO_REFERENCE)

    @cached_property
    def against_ceiling(self) -> Self | None:
        """The same runs against the best plan from the same charge, where that was played."""
        ceiling = self._ceiling()
        if ceiling is None or self.against == CEILING:
            return None
        return replace(self, reference=ceiling, against=CEILING, optima={}, no_loss=None)

    def _ceiling(self) -> Runs | None:
        ceiling = self.own.beside("ceiling_")
        return None if ceiling.get("throughput") is None else ceiling

    def _beaten(self, replays: Sequence[Replay]) -> str | None:
        """Why the reference is no bound, if the scheme beats it beyond doubt."""
        error = GRID_TOLERANCE
        ending = 0.0  # where a run ends, spending what is left earns this share at most
        promise = self.optima.get("reference")
        if promise:
            scale = as_scale(self.objective.sign * promise.throughput)
            error = max(promise.grid_error / scale, error)
            ending = max((promise.swing * r.episodes / r.slots / scale for r in replays), default=0)
        losses = paired_losses(self.scores, self.reference_scores, self.objective.sign)
        lead = certain_lead(losses, 100 * (error + min(ending, FREE_SHARE)))
        if lead is None:
            return None
        if lead <= 100 * (error + ending):
            return f"{LONG_RUN}, and on so few slots the scheme beats it by {lead:.3f}%"
        fault = f"the scheme beats it by {lead:.3f}%, or sees more than it declares"
        return at_fault(self.against, fault)

    @cached_property
    def fault(self) -> str | None:
        """Why there is no loss. The reference's optimum is checked against its replays."""
        entries = [] if self.lacks_optimum else self.reference.entries
        replays = [Replay(**facts["replay"]) for facts, _ in entries if "replay" in facts]
        for role, promise in self.optima.items():
            played = replays if role == "reference" else []
            fault = reference_fault(promise, played, self.objective)
            if fault:
                return at_fault(self.against, fault)
        if self.no_loss or self.may_beat or self.against in (YARDSTICK, NO_REFERENCE):
            return self.no_loss
        return self._beaten(replays)

    @property
    def soundness(self) -> float:
        """A factor that blanks what rests on a faulty reference."""
        return math.nan if self.fault else 1.0

    @cached_property
    def long_run(self) -> Estimate:
        """The optimum's score between the limits of the solver's error, or else the reference's."""
        if self.lacks_optimum:
            return across_seeds(self.reference_scores)
        return self.optima["reference"].as_judged(self.objective)

    @property
    def optimum(self) -> float:
        return self.long_run.mean

    @property
    def online_optimum(self) -> float:
        """The score of the reference without lookahead."""
        if self.lacks_optimum or "online" not in self.optima:
            return self.optimum
        return self.objective.sign * self.optima["online"].throughput

    @property
    def online_reference(self) -> str:
        return self.against if self.lacks_optimum else "OPT"

    @property
    def reference_error(self) -> float:
        """The solver's error as a share of the optimum. Zero if no optimum is known."""
        if self.lacks_optimum:
            return 0.0
        return self.optima["reference"].grid_error / as_scale(self.optimum)

    @cached_property
    def losses(self) -> Floats:
        """Each seed's part in the mean loss: see `paired_losses`."""
        return self.soundness * paired_losses(
            self.scores, self.reference_scores, self.objective.sign
        )

    @property
    def seed_losses(self) -> Floats:
        """Each seed's loss in percent of its own reference. NaN where that is not above zero."""
        references = self.reference_scores
        behind = 100 * self.objective.sign * (references - self.scores)
        return self.soundness * behind / np.where(references > 0, references, math.nan) + 0.0

    @property
    def piece_losses(self) -> Floats | None:
        """The `paired_losses` [seed, piece], where the scored slots make up time blocks."""
        own = self.own.get("pieces")
        references = self.reference.get("pieces")
        if own is None or references is None or self.fault:
            return None
        return paired_losses(own, references, self.objective.sign)

    @property
    def adjusted(self) -> Floats:
        """Each seed's score, less the luck of its paths as the reference measures it."""
        return self.optimum * (1 - self.objective.sign * self.losses / 100)

    @property
    def has_loss(self) -> bool:
        """Whether the reference is sound and above zero, so that the scheme can be ranked."""
        return math.isfinite(self.score.loss_pct) and self.online_optimum > 0

    @property
    def why_no_loss(self) -> str:
        """The warning for a comparison that lacks `has_loss`."""
        if self.fault:
            return f"there is no loss and no ranking, since {self.fault}"
        name = self.objective.score
        return (
            f"the optimum's {name} is nothing or less on these slots, so no loss is given in "
            f"percent. Compare the {name}s, or add a constant that keeps them above zero"
        )

    @cached_property
    def loss_curve(self) -> LossCurve | None:
        """None without training slots, or without a true optimum.

        With a shift it starts there, since the reference is optimal only from then on.
        """
        ends = self.own.fact("window_ends")
        if (
            self.lacks_optimum
            or self.fault
            or not ends
            or ends != self.reference.fact("window_ends")
        ):
            return None
        edges = np.array([0, *ends], float)
        first = int(np.searchsorted(edges, self.shift_slot))
        if first >= len(ends):
            return None
        own, best = (runs["curves"][:, 0, first:] for runs in (self.own, self.reference))
        return LossCurve.of(edges[first + 1 :] - edges[first], own, best, self.objective.sign)

    @property
    def shift_slot(self) -> int:
        """The slot from which the world is the one that the optimum is for."""
        return int(self.own.fact("shift_slot") or 0)

    @cached_property
    def throughput(self) -> Estimate:
        return across_seeds(self.own["throughput"])

    @cached_property
    def loss(self) -> Estimate:
        """100 x (the reference's mean - the scheme's) / the reference's, on the same paths."""
        loss = across_seeds(self.losses)
        if math.isnan(loss.low) and np.ptp(self.reference_scores) > ROUNDING:
            return Estimate(*[loss.mean] * 3)  # the same share on paths that do vary
        return loss

    @cached_property
    def median_loss(self) -> Estimate:
        return median_of(self.seed_losses)

    @cached_property
    def loss_over_time(self) -> Estimate:
        pieces = self.piece_losses
        if pieces is None:
            return Estimate(math.nan)
        return across_blocks(block_means(pieces, self.own.fact("blocks")))

    @property
    def offline_figures(self) -> tuple[float, float]:
        """The ceiling's throughput, and the loss against it."""
        ceiling = self if self.against == CEILING else self.against_ceiling
        return (ceiling.optimum, float(ceiling.losses.mean())) if ceiling else (math.nan, math.nan)

    def mean_of(self, name: str) -> float:
        return float(self.own[name].mean())

    @cached_property
    def score(self) -> Score:
        """The `METRICS`, and the objective's columns."""
        figures = {name: metric(self) for name, metric in METRICS.items()}
        return Score(**figures | self.objective.figures(self.own, self.reference, self.long_run))
