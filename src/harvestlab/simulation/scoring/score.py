"""From what a scheme and its reference earned on the same paths, to the reported figures."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from harvestlab.model.settings import Floats
from harvestlab.simulation.scoring.blocks import in_blocks
from harvestlab.simulation.scoring.statistics import Estimate, across_blocks, across_seeds


class Earned(NamedTuple):
    """Mean rates on the scored slots."""

    throughputs: Floats  # [seed]
    pieces: Floats | None = None  # [seed, piece], if there are `blocks`
    blocks: int = 0
    is_early: bool = False  # stored in format 1 or 2, and still reported as it was then

    @classmethod
    def joined(cls, parts: Sequence["Earned"]) -> "Earned":
        """The seeds of several runs of one job."""
        pieces = [part.pieces for part in parts if part.pieces is not None]
        throughputs = np.concatenate([part.throughputs for part in parts])
        joined = np.concatenate(pieces) if pieces else None
        return parts[0]._replace(throughputs=throughputs, pieces=joined)


NO_PERCENT = (
    "the optimum earns nothing or less on these slots, so no loss is given in percent. Compare the "
    "throughputs, or add a constant to a reward that can be negative"
)


def as_scale(reference: float) -> float:
    """The reference as a divisor. It is NaN unless a percentage of it means something."""
    return reference if reference > 0 else math.nan


def paired_losses(rates: Floats, references: Floats) -> Floats:
    """Each rate's shortfall against the reference's on the same path, in percent of its mean."""
    scale = float(np.mean(references))
    return 100 * (references - rates) / as_scale(scale)


def piece_losses(own: Earned, reference: Earned) -> Floats | None:
    """The losses [seed, piece]. Their mean is the loss, and their spread is that of a ratio.

    Bright weather raises the shortfall and the reference alike, which leaves the loss as it is.
    So each piece counts less the shortfall that its reference alone would explain (delta method).
    """
    if own.pieces is None or reference.pieces is None:
        return None
    losses = paired_losses(own.pieces, reference.pieces)
    if own.is_early:
        return losses
    brightness = reference.pieces / as_scale(reference.pieces.mean()) - 1
    return losses - losses.mean() * brightness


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

    @classmethod
    def of(cls, own: Earned, reference: Earned, long_run: float | None) -> "Score":
        """Score a scheme.

        Without a `long_run` optimum, the reference's own score stands in for it.
        """
        optimum = float(np.mean(reference.throughputs)) if long_run is None else long_run
        throughput = across_seeds(own.throughputs)
        losses = paired_losses(own.throughputs, reference.throughputs)
        loss, over_time = across_seeds(losses), Estimate(math.nan)
        if not losses.any() and math.isfinite(throughput.low):
            loss = Estimate(0.0, 0.0, 0.0)  # it is the reference, on paths that do vary
        if (pieces := piece_losses(own, reference)) is not None:
            over_time = across_blocks(in_blocks(pieces, own.blocks))
        omf = throughput.mean / as_scale(optimum)
        seeds = float(np.median(losses)), float(losses.max())
        return cls(*throughput[:3], optimum, omf, *loss[:3], *over_time[1:3], *seeds)

    def without_losses(self) -> "Score":
        """The throughputs alone, for a job whose reference is at fault."""
        relative = [name for name in vars(self) if name == "omf" or name.startswith("loss")]
        return replace(self, **dict.fromkeys(relative, math.nan))
