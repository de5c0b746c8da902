"""The one comparison of results' seeds: averages and paired leads, and the verdicts on them."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from operator import attrgetter
from typing import Any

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
Pairs = Sequence[tuple[Result, Result]]  # two contenders' results, scenario by scenario
losses: Measure = attrgetter("losses")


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
    p: float  # from `Verdicts`, adjusted for the number of comparisons

    @property
    def is_significant(self) -> bool:
        return self.p < LEVEL

    @property
    def is_tie(self) -> bool:
        """Whether there is no difference on any seed."""
        return math.isnan(self.estimate.low) and abs(self.estimate.mean) <= ROUNDING

    @property
    def is_certain(self) -> bool:
        """Significant, or a difference that is the same on every one of several seeds."""
        return self.is_significant or (self.seeds > 1 and math.isnan(self.p) and not self.is_tie)

    def _judgement(self) -> tuple[str, str]:
        """Whether it is a significant lead: for a table, and for the end of a sentence."""
        if self.is_tie:
            return "a tie", "is a tie"
        if self.seeds < 2:
            return "needs two seeds", "cannot be tested without two seeds in common"
        if math.isnan(self.p):
            return (
                "cannot be tested",
                "cannot be tested, since every seed gives the same difference",
            )
        word = "no"
        words = "is not significant"
        if self.is_significant:
            word = "yes" if self.estimate.mean > 0 else "no, it trails"
            words = "is significant"
        if self.basis is Basis.RECORDING:
            return f"{word}, on this recording only", f"{words} on this recording only"
        return word, words + f" over {self.blocks} time blocks" * bool(self.blocks)

    @property
    def verdict(self) -> str:
        return self._judgement()[0]

    @property
    def judged(self) -> str:
        return self._judgement()[1]

    def reversed(self) -> "Claim":
        mean, low, high, p = self.estimate
        return replace(self, estimate=Estimate(-mean, -high, -low, p))

    def cells(self, name: str) -> dict[str, Any]:
        """For a table's row."""
        return ends(name, self.estimate) | {
            "claim": self,
            "verdict": self.verdict,
            "p": self.p,
            "basis": self.basis.value,
        }


def interval_of(column: str) -> list[str]:
    """The columns that hold the ends of its interval."""
    return [f"{column.removesuffix('_pct')}_ci_{end}" for end in ("low", "high")]


def ends(column: str, estimate: Estimate) -> dict[str, float]:
    return dict(zip([column, *interval_of(column)], estimate[:3], strict=True))


def share_of_online(result: Result) -> Floats:
    """The paper's OMF for each seed: against the optimum without lookahead, from paired paths."""
    return result.adjusted / as_scale(result.online_optimum)


def shortfalls(result: Result) -> Floats:
    """The loss against the optimum without lookahead, which all schemes of a scenario share."""
    return 100 * result.objective.sign * (1 - share_of_online(result))


def common_seeds(results: Iterable[Result]) -> list[int]:
    return sorted(set.intersection(*(set(result.own.seeds) for result in results)))


def basis_of(results: Iterable[Result]) -> tuple[Basis, int]:
    """What an interval over these results covers, and the time blocks that all of them have."""
    counts = [result.own.fact("blocks") or 0 for result in results if result.job.shares_arrivals]
    if not counts:
        return Basis.SEEDS, 0
    return Basis.BLOCKS if min(counts) else Basis.RECORDING, min(counts)


def _table(result: Result, measure: Measure, seeds: Sequence[int], blocks: int) -> Floats:
    """A measure of a result as [seed, block]. Over time blocks it is always the result's loss."""
    rows = np.searchsorted(result.own.seeds, seeds)
    pieces = result.piece_losses if blocks else None
    if pieces is not None:
        return block_means(pieces[rows], blocks)
    return np.tile(measure(result)[rows, None], max(blocks, 1))


def _claim(terms: Sequence[tuple[float, Result]], measure: Measure, seeds: Sequence[int]) -> Claim:
    """A weighted sum of jobs, on the blocks that all of them have, and by default the seeds."""
    seeds = seeds or common_seeds(result for _, result in terms)
    basis, blocks = basis_of(result for _, result in terms)
    if not seeds:
        mean = sum(weight * float(measure(result).mean()) for weight, result in terms)
        return Claim(Estimate(mean), basis, 0, blocks, math.nan)
    table = np.sum([weight * _table(own, measure, seeds, blocks) for weight, own in terms], axis=0)
    estimate = across_blocks(table) if blocks else across_seeds(table[:, 0])
    # One seed's blocks say nothing of how another training would have turned out.
    return Claim(estimate, basis, len(seeds), blocks, estimate.p if len(seeds) > 1 else math.nan)


def average(results: Any, measure: Measure = losses, seeds: Sequence[int] = ()) -> Claim:
    return _claim([(1 / len(results), result) for result in results], measure, seeds)


def lead(pairs: Pairs, measure: Measure = shortfalls, seeds: Sequence[int] = ()) -> Claim:
    """By how many points the first of each pair is ahead. A point is 1% of the online optimum."""
    weight = 1 / len(pairs)
    terms = [term for first, second in pairs for term in ((-weight, first), (weight, second))]
    return _claim(terms, measure, seeds)


def corrected(claims: Sequence[Claim], family: int = 0) -> list[Claim]:
    adjusted = holm([claim.p for claim in claims], family)
    return [replace(claim, p=p) for claim, p in zip(claims, adjusted, strict=True)]


def _identity(result: Result) -> tuple[str, int]:
    return result.job.key, len(result.own)  # pooled seeds keep one batch's key


class Verdicts:
    """Those of one report. A lead keeps the first that it gets, so that it never has two."""

    def __init__(self) -> None:
        self._given: dict[frozenset[tuple[Any, Any]], Claim] = {}

    def on(self, comparisons: Sequence[Pairs], family: int = 0) -> list[Claim]:
        """The leads, corrected together. `family` counts those that they were picked from."""
        claims = corrected(list(map(lead, comparisons)), family)
        found = []
        for pairs, claim in zip(comparisons, claims, strict=True):
            keys = frozenset((_identity(first), _identity(second)) for first, second in pairs)
            found.append(self._given.setdefault(keys, claim))
            self._given.setdefault(frozenset((b, a) for a, b in keys), claim.reversed())
        return found
