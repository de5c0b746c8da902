"""Averages and paired leads over several jobs, each with what its interval covers."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from harvestlab.model.settings import Floats
from harvestlab.simulation.statistics import (
    LEVEL,
    ROUNDING,
    Estimate,
    across_blocks,
    across_seeds,
    as_scale,
    block_means,
    holm,
)
from harvestlab.sweep.store.results import Result

Measure = Callable[[Result], Floats]  # a loss in percent for each seed
SLIGHT = 0.05  # percent; a larger loss is given as it is, even if its interval includes zero


class Basis(Enum):
    """What an interval covers."""

    SEEDS = "across seeds"
    BLOCKS = "over time blocks and seeds"
    RECORDING = "across seeds, on this recording only"


@dataclass(frozen=True)
class Claim:
    estimate: Estimate
    basis: Basis
    seeds: int
    blocks: int
    p: float  # after `corrected`, adjusted for the number of comparisons

    @property
    def is_significant(self) -> bool:
        return self.p < LEVEL

    @property
    def is_certain(self) -> bool:
        """Significant, or a difference that is the same on every one of several seeds."""
        is_fixed = self.seeds > 1 and math.isnan(self.p) and abs(self.estimate.mean) > ROUNDING
        return self.is_significant or is_fixed

    @property
    def verdict(self) -> str:
        """Whether it is a significant lead."""
        if self.seeds < 2:
            return "needs two seeds" if self.seeds else "no seed in common"
        if math.isnan(self.p):
            return "cannot be tested"
        verdict = "no"
        if self.is_significant:
            verdict = "yes" if self.estimate.mean > 0 else "no, it trails"
        return f"{verdict}, on this recording only" if self.basis is Basis.RECORDING else verdict


def share_of_online(result: Result) -> Floats:
    """The paper's OMF for each seed: against the optimum without lookahead, from paired paths."""
    return result.adjusted / as_scale(result.online_optimum)


def shortfalls(result: Result) -> Floats:
    """The loss against the optimum without lookahead, which all schemes of a scenario share."""
    return 100 * result.objective.sign * (1 - share_of_online(result))


def _table(result: Result, measure: Measure, seeds: range, blocks: int) -> Floats:
    """A measure of a result as [seed, block]. On a trace it is always the loss against IID-OPT."""
    first = seeds.start - result.job.seeds.start
    rows = slice(first, first + len(seeds))
    if blocks and (pieces := result.piece_losses) is not None:
        return block_means(pieces[rows], blocks)
    return np.tile(measure(result)[rows, None], max(blocks, 1))


def common_seeds(results: Iterable[Result]) -> range:
    seeds = [result.job.seeds for result in results]
    return range(max(own.start for own in seeds), min(own.stop for own in seeds))


def _claim(terms: Sequence[tuple[float, Result]], measure: Measure, seeds: range | None) -> Claim:
    """A weighted sum of jobs, on the blocks that all of them have, and by default the seeds."""
    seeds = common_seeds(result for _, result in terms) if seeds is None else seeds
    counts = [result.own.fact("blocks") or 0 for _, result in terms if result.job.trace]
    blocks = min(counts, default=0)
    basis = Basis.SEEDS
    if counts:
        basis = Basis.BLOCKS if blocks else Basis.RECORDING
    if not seeds:
        mean = sum(weight * float(measure(result).mean()) for weight, result in terms)
        return Claim(Estimate(mean), basis, 0, blocks, math.nan)
    table = np.zeros((len(seeds), max(blocks, 1)))
    for weight, result in terms:
        table += weight * _table(result, measure, seeds, blocks)
    estimate = across_blocks(table) if blocks else across_seeds(table[:, 0])
    # One seed's blocks say nothing of how another training would have turned out.
    return Claim(estimate, basis, len(seeds), blocks, estimate.p if len(seeds) > 1 else math.nan)


def average(
    results: Sequence[Result],
    measure: Measure = lambda result: result.losses,
    seeds: range | None = None,
) -> Claim:
    return _claim([(1 / len(results), result) for result in results], measure, seeds)


def lead(pairs: Sequence[tuple[Result, Result]], seeds: range | None = None) -> Claim:
    """By how many points the first of each pair is ahead. A point is 1% of the online optimum."""
    weight = 1 / len(pairs)
    terms = [term for first, second in pairs for term in ((-weight, first), (weight, second))]
    return _claim(terms, shortfalls, seeds)


def corrected(claims: Sequence[Claim], family: int = 0) -> list[Claim]:
    adjusted = holm([claim.p for claim in claims], family)
    return [replace(claim, p=p) for claim, p in zip(claims, adjusted, strict=True)]


def judged(claim: Claim) -> str:
    """Ends a sentence about a difference."""
    if claim.seeds < 2:
        return "cannot be tested without two seeds in common"
    if math.isnan(claim.p):
        return "cannot be tested, since every seed gives the same difference"
    verdict = "is significant" if claim.is_significant else "is not significant"
    if claim.basis is Basis.BLOCKS:
        return f"{verdict} over {claim.blocks} time blocks"
    return f"{verdict} on this recording only" if claim.basis is Basis.RECORDING else verdict


def references(results: Iterable[Result]) -> str:
    return ", ".join(dict.fromkeys(result.against for result in results))


def placed(results: Sequence[Result], seeds: range | None = None) -> str:
    """Where some jobs lie on average, such as "0.518% below OPT". Noise is not called a lead."""
    loss, low, high, _ = estimate = average(results, seeds=seeds).estimate
    if seeds is None:  # each job on all of its own
        loss = float(np.mean([result.score.loss_pct for result in results]))
    can_be_beaten = any(
        (r.job.may_beat and not r.job.policy) or r.against == "IID-OPT" for r in results
    )
    error = 100 * max(result.reference_error for result in results)
    is_noise = low <= 0 <= high and loss < SLIGHT
    is_noise |= loss < 0 and not can_be_beaten and (-loss <= error or len(results[0].losses) < 2)
    if is_noise or not round(loss, 3):
        margin = f" (±{estimate.margin:.2g}%)" if high - low >= 0.001 else ""
        return f"level with {references(results)}{margin}"
    signs = {result.objective.sign for result in results}
    worse = "below"
    better = "above"
    what = ""
    if signs == {-1}:
        worse = "above"
        better = "below"
        what = f" in {results[0].objective.score}"
    elif -1 in signs:
        worse = "behind"
        better = "ahead of"
    return f"{abs(loss):.3f}% {better if loss < 0 else worse} {references(results)}{what}"


def lead_sentence(claim: Claim, rival: str) -> str:
    """Follows a sentence about the leader."""
    size = f"{abs(claim.estimate.mean):.3f} points"
    if claim.estimate.mean < 0:
        return f"On the seeds that both ran it trails {rival} by {size}, which {judged(claim)}."
    return f"Its lead of {size} over {rival} {judged(claim)}."
