"""From per-seed throughputs to the figures that are reported. Intervals are Student's, at 95%."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from harvestlab.model.settings import Floats


def interval(samples: Floats) -> tuple[float, float, float]:
    """The mean and its interval. One sample has none, which is NaN rather than zero width."""
    mean, n = float(np.mean(samples)), len(samples)
    if n < 2:
        return mean, math.nan, math.nan
    half = float(special.stdtrit(n - 1, 0.975) * np.std(samples, ddof=1)) / math.sqrt(n)
    return mean, mean - half, mean + half


def paired_losses(throughputs: Floats, references: Floats) -> Floats:
    """Each seed's shortfall against the optimal policy on the same paths, in percent."""
    scale = float(np.mean(references))
    return 100 * (references - throughputs) / (scale or math.nan)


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

    @classmethod
    def of(cls, throughputs: Floats, references: Floats, long_run: float | None) -> "Score":
        """Without a `long_run` optimum, the reference's own score stands in for it."""
        optimum = float(np.mean(references)) if long_run is None else long_run
        throughput = interval(throughputs)
        loss = interval(paired_losses(throughputs, references))
        return cls(*throughput, optimum, throughput[0] / (optimum or math.nan), *loss)
