"""Who is ranked, on which scenarios, and who leads whom.

A ranking covers only scenarios that every scheme in it has finished. Where coverage differs, it is
the set of scenarios that allows the most comparisons, scenarios x (schemes - 1). A scheme that
lacks some of those, has an unfinished job or is an untrained network, is listed apart. Optima and
ceilings are shown in the ranking but are not in the race.
"""

import itertools
import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from harvestlab.report.claims import Claim, corrected, lead, references, shortfalls
from harvestlab.report.findings import Findings
from harvestlab.simulation.caveats import UNTRAINED
from harvestlab.simulation.comparison import CEILING
from harvestlab.sweep.store.records import grouped
from harvestlab.sweep.store.results import Result

ALL_PAIRS_UP_TO = 10  # contenders; beyond, only neighbours in the ranking are listed


def _common(coverages: Sequence[frozenset[str]]) -> frozenset[str]:
    usual = [coverage for coverage, _ in Counter(coverages).most_common(30)]

    def worth(scenarios: frozenset[str]) -> tuple[int, int]:
        schemes = sum(scenarios <= coverage for coverage in coverages)
        return len(scenarios) * (schemes - 1), len(scenarios)

    shared = (a & b for a, b in itertools.combinations_with_replacement(usual, 2))
    return max(shared, key=worth, default=frozenset())


def mean_shortfall(results: Sequence[Result]) -> float:
    mean = float(np.mean([shortfalls(result).mean() for result in results]))
    return math.inf if math.isnan(mean) else mean


def rank(results: Sequence[Result]) -> tuple[float, float, float]:
    """Sorts contenders: by their shortfall from any requirement, and then by their loss."""
    reward = float(np.mean([result.objective.sign * result.scores.mean() for result in results]))
    return sum(result.shortfall for result in results), mean_shortfall(results), -reward


def with_marks(name: str, results: Sequence[Result]) -> str:
    """A scheme's name, with whatever makes its results unlike the others'."""
    marks = dict.fromkeys(mark for result in results for mark in result.job.marks)
    return f"{name} [{'; '.join(marks)}]" if marks else name


class Standings:
    def __init__(self, findings: Findings) -> None:
        by_contender = grouped(findings.results, lambda result: findings.contender(result.job))
        self.finished = {
            name: {findings.scenario(result.job): result for result in results}
            for name, results in by_contender.items()
        }
        self.unfinished = Counter(findings.contender(u.job) for u in findings.unfinished)
        self.untrained = [
            name for name, own in by_contender.items() if any(UNTRAINED in r.job.marks for r in own)
        ]
        trained = [name for name in by_contender if name not in self.untrained]
        # If every scheme has an unfinished job, what they all did finish is still worth ranking.
        eligible = [name for name in trained if name not in self.unfinished] or trained
        racers = [name for name in eligible if not by_contender[name][0].job.is_bound] or eligible
        self.scenarios = _common([frozenset(self.finished[name]) for name in racers])

        inside = {
            name: [
                result for where, result in self.finished[name].items() if where in self.scenarios
            ]
            for name in eligible
            if self.scenarios <= self.finished[name].keys()
        }
        self.ranked = dict(sorted(inside.items(), key=lambda item: rank(item[1])))
        self.racing = [name for name in self.ranked if name in racers]
        self.apart = [name for name in {**by_contender, **self.unfinished} if name not in inside]
        self.has_losses = all(r.has_loss for results in inside.values() for r in results)
        self.comparisons, self.leads = self._compare()

    @property
    def yardstick(self) -> str:
        """What the ranking and its leads are measured by."""
        results = [result for own in self.ranked.values() for result in own]
        if results and all(result.objective.sign < 0 for result in results):
            return "the optimum's cost"
        return CEILING if references(results) == CEILING else "the optimum without lookahead"

    def shared(self, first: str, second: str) -> list[tuple[Result, Result]]:
        """The two's results in the ranking's scenarios or, for one apart, wherever both ran."""
        a = self.finished[first]
        b = self.finished.get(second, {})
        both_ranked = first in self.ranked and second in self.ranked
        return [(a[s], b[s]) for s in a if s in (self.scenarios if both_ranked else b)]

    def _compare(self) -> tuple[int, dict[tuple[str, str], Claim]]:
        """The size of the family of tests, and the leads that are listed."""
        if not self.has_losses:
            return 0, {}
        names = list(self.ranked)
        pairs = list(itertools.pairwise(names))
        if len(names) <= ALL_PAIRS_UP_TO:
            pairs = list(itertools.combinations(names, 2))
        pairs = list(dict.fromkeys([*pairs, *itertools.pairwise(self.racing[:2])]))
        rivals = [name for name in self.apart if name not in self.untrained]
        outside = [(a, b) for a in self.racing[:1] for b in rivals if self.shared(a, b)]
        # The data chose the neighbours, so every pair counts as tested.
        family = math.comb(len(names), 2) + len(outside)
        claims = corrected([lead(self.shared(*pair)) for pair in pairs + outside], family)
        return family, dict(zip(pairs + outside, claims, strict=True))

    def marked(self, name: str) -> str:
        return with_marks(name, self.ranked[name])

    def why_apart(self, name: str) -> str:
        if name in self.untrained:
            return "its training ended before its first update"
        count = self.unfinished[name]
        if count:
            return f"{count} of its jobs did not finish"
        ran = len(self.scenarios & self.finished[name].keys())
        if not ran:
            return "it ran on other scenarios"
        return f"it ran on {ran} of the {len(self.scenarios)} scenarios"
