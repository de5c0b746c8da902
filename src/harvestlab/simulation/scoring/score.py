"""From what a scheme and its reference earned on the same paths, to the reported figures."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from harvestlab.model.criterion import Criterion
from harvestlab.model.settings import Floats
from harvestlab.simulation.scoring.blocks import in_blocks
from harvestlab.simulation.scoring.statistics import (
    ROUNDING,
    Estimate,
    across_blocks,
    across_seeds,
    median_of,
)

COSTS = tuple(
    f"{name}{end}" for name in ("cost", "opt_cost") for end in ("", "_ci_low", "_ci_high")
)


class Earned(NamedTuple):
    """Means over the scored slots."""

    throughputs: Floats  # [seed]
    pieces: Floats | None = None  # [seed, piece] of `scores`, if there are `blocks`
    blocks: int = 0
    is_early: bool = False  # stored in format 1 or 2, and still reported as it was then
    costs: Floats | None = None  # [seed], with traffic

    @property
    def criterion(self) -> Criterion:
        return Criterion.THROUGHPUT if self.costs is None else Criterion.COST

    @property
    def scores(self) -> Floats:
        """What each seed is judged by: its throughput or its cost."""
        return self.throughputs if self.costs is None else self.costs

    @classmethod
    def joined(cls, parts: Sequence["Earned"]) -> "Earned":
        """The seeds of several runs of one job."""
        by_seed: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts])
            for name in ("throughputs", "pieces", "costs")
            if getattr(parts[0], name) is not None
        }
        return parts[0]._replace(**by_seed)


NO_PERCENT = {
    Criterion.THROUGHPUT: (
        "the optimum earns nothing or less on these slots, so no loss is given in percent. Compare "
        "the throughputs, or add a constant to a reward that can be negative"
    ),
    Criterion.COST: (
        "the optimum costs nothing or less on these slots, so no loss is given in percent. Compare "
        "the costs, or add a constant to a cost that can be negative"
    ),
}


def as_scale(reference: float) -> float:
    """The reference as a divisor. It is NaN unless a percentage of it means something."""
    return reference if reference > 0 else math.nan


def _shortfalls(scores: Floats, references: Floats, criterion: Criterion) -> Floats:
    """How much worse each score is than the reference's on its path, in percent of their mean."""
    return 100 * criterion.sign * (references - scores) / as_scale(float(np.mean(references)))


def seed_losses(scores: Floats, references: Floats, criterion: Criterion) -> Floats:
    """Each seed's loss in percent of its own reference. NaN where that is not above zero."""
    scales = np.where(references > 0, references, math.nan)
    return 100 * criterion.sign * (references - scores) / scales + 0.0  # never minus zero


def paired_losses(scores: Floats, references: Floats, criterion: Criterion) -> Floats:
    """Values whose mean is the loss, a ratio of two means, and whose spread is that of the ratio.

    A lucky path raises the shortfall and the reference alike, which leaves the loss as it is. So
    each counts less the shortfall that its reference alone would explain (the delta method).
    """
    shortfalls = _shortfalls(scores, references, criterion)
    luck = references / as_scale(float(np.mean(references))) - 1
    return shortfalls - shortfalls.mean() * luck + 0.0


def piece_losses(own: Earned, reference: Earned) -> Floats | None:
    """The `paired_losses` [seed, piece]."""
    if own.pieces is None or reference.pieces is None:
        return None
    losses = _shortfalls if own.is_early else paired_losses
    return losses(own.pieces, reference.pieces, own.criterion)


@dataclass(frozen=True)
class Score:
    throughput: float
    throughput_ci_low: float
    throughput_ci_high: float
    opt_throughput: float
    omf: float
    loss_pct: float
    loss_ci_low: float
    loss_ci_high: float
    loss_block_ci_low: float
    loss_block_ci_high: float
    loss_median_pct: float
    loss_worst_pct: float
    loss_median_ci_low: float
    loss_median_ci_high: float
    _: KW_ONLY
    cost: float = math.nan  # this and the rest are NaN without traffic
    cost_ci_low: float = math.nan
    cost_ci_high: float = math.nan
    opt_cost: float = math.nan
    opt_cost_ci_low: float = math.nan
    opt_cost_ci_high: float = math.nan

    @classmethod
    def of(cls, own: Earned, reference: Earned, long_run: Estimate | None) -> "Score":
        """Score a scheme.

        `long_run` is the optimum's throughput or cost, between the limits of the solver's error.
        Without it, the reference's own score stands in.
        """
        optimum = long_run or across_seeds(reference.scores)
        throughput, judged = across_seeds(own.throughputs), across_seeds(own.scores)
        losses = paired_losses(own.scores, reference.scores, own.criterion)
        loss, over_time = across_seeds(losses), Estimate(math.nan)
        if math.isnan(loss.low) and np.ptp(reference.scores) > ROUNDING:
            loss = Estimate(*[loss.mean] * 3)  # the same share on paths that do vary
        if (pieces := piece_losses(own, reference)) is not None:
            over_time = across_blocks(in_blocks(pieces, own.blocks))
        each = seed_losses(own.scores, reference.scores, own.criterion)
        median = median_of(each)
        of_loss = *loss[:3], *over_time[1:3], median.mean, float(each.max()), *median[1:3]
        if own.criterion is Criterion.THROUGHPUT:
            omf = throughput.mean / as_scale(optimum.mean)
            return cls(*throughput[:3], optimum.mean, omf, *of_loss)
        costs = dict(zip(COSTS, (*judged[:3], *optimum[:3]), strict=True))
        delivered = float(np.mean(reference.throughputs))
        return cls(*throughput[:3], delivered, math.nan, *of_loss, **costs)

    def without_losses(self) -> "Score":
        """The throughputs alone, for a job whose reference is at fault."""
        relative = [name for name in vars(self) if name == "omf" or name.startswith("loss")]
        blanks: dict[str, Any] = dict.fromkeys(relative, math.nan)
        return replace(self, **blanks)
