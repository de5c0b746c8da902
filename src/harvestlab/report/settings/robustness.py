"""How much a scheme relies on tuning for each scenario.

Its loss is taken three ways: at its default, at the one setting that is best over all scenarios,
and at the best for each. The first half of the seeds chooses and the second half scores, since a
choice looks too good on the seeds that made it.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from harvestlab.report.claims import (
    Claim,
    average,
    common_seeds,
    corrected,
    judged,
    lead,
    lead_sentence,
    placed,
    references,
    shortfalls,
)
from harvestlab.report.formats import ReportTable, number, span
from harvestlab.report.settings.grid import Cell, SettingsGrid
from harvestlab.sweep.store.results import Result

FEWEST_SEEDS = 4
DEFAULT = "at its default"
SINGLE = "with one setting"
EACH = "tuned for each"


class Robustness:
    def __init__(self, grid: SettingsGrid) -> None:
        self.grid = grid
        seeds = common_seeds(grid.results.values())
        self.choosing = seeds[: len(seeds) // 2]
        self.scoring = seeds[len(seeds) // 2 :]
        self.single = min(grid.whole, key=lambda cell: self._chosen_loss(grid.whole[cell]))
        self.cells = [self._best_in(scenario) for scenario in grid.scenarios]
        each = [grid.results[key] for key in zip(self.cells, grid.scenarios, strict=True)]
        self.ways = {SINGLE: grid.whole[self.single], EACH: each}
        unset = [r for r in grid.results.values() if not set(grid.keys) & set(r.job.overridden)]
        if len(unset) == len(grid.scenarios):
            self.ways = {DEFAULT: unset, **self.ways}

    @property
    def is_same_everywhere(self) -> bool:
        return set(self.cells) == {self.single}

    def _chosen_loss(self, results: Sequence[Result]) -> float:
        return average(results, seeds=self.choosing).estimate.mean

    def _best_in(self, scenario: str) -> Cell:
        own = {cell: r for (cell, where), r in self.grid.results.items() if where == scenario}
        return min(own, key=lambda cell: self._chosen_loss([own[cell]]))

    def loss(self, way: str) -> Claim:
        return average(self.ways[way], seeds=self.scoring)

    def shortfall(self) -> float:
        """The loss with one setting, against the optimum without lookahead, which all share."""
        return average(self.ways[SINGLE], shortfalls, self.scoring).estimate.mean

    def worst(self, way: str) -> float:
        return float(
            np.max([average([r], seeds=self.scoring).estimate.mean for r in self.ways[way]])
        )

    def gain(self) -> Claim:
        """The gain from tuning for each scenario, over keeping one setting."""
        return lead(list(zip(self.ways[EACH], self.ways[SINGLE], strict=True)), self.scoring)

    def setting(self, way: str) -> str:
        cells = list(dict.fromkeys(self.grid.cell(result.job) for result in self.ways[way]))
        return self.grid.named(cells[0]) if len(cells) == 1 else f"{len(cells)} settings"


def robustness_of(grids: Sequence[SettingsGrid]) -> list[Robustness]:
    """The robustness of each grid that allows it, on the first one's scenarios, the best first."""
    grids = [
        grid
        for grid in grids
        if len(grid.scenarios) > 1 and len(common_seeds(grid.results.values())) >= FEWEST_SEEDS
    ]
    found = [Robustness(grid) for grid in grids if set(grid.scenarios) == set(grids[0].scenarios)]
    return sorted(found, key=Robustness.shortfall)


def _gains(found: Sequence[Robustness]) -> list[Claim]:
    return corrected([own.gain() for own in found])


def _lead_over_second(found: Sequence[Robustness]) -> Claim:
    """The best scheme's lead over the second, each with its one setting.

    The seeds chose neither setting, but the data chose the two schemes.
    """
    best, second = found[:2]
    theirs = dict(zip(second.grid.scenarios, second.ways[SINGLE], strict=True))
    pairs = [
        (own, theirs[s]) for s, own in zip(best.grid.scenarios, best.ways[SINGLE], strict=True)
    ]
    both = best.scoring, second.scoring
    seeds = range(max(own.start for own in both), min(own.stop for own in both))
    return corrected([lead(pairs, seeds)], math.comb(len(found), 2))[0]


def robustness_sentences(found: Sequence[Robustness]) -> Iterator[str]:
    """Sentences that compare the robustness of two schemes or more."""
    best, second, claim = *found[:2], _lead_over_second(found)
    place = placed(best.ways[SINGLE], best.scoring)
    choice = f"{best.grid.label} with {best.setting(SINGLE)}"
    subject = "it"
    if not (claim.is_certain and claim.estimate.mean > 0):
        choice += f", or {second.grid.label} with {second.setting(SINGLE)}"
        subject = "the first"
    yield (
        f"Use {choice}: with that one setting {subject} is {place} on average over "
        f"{len(best.grid.scenarios)} scenarios."
    )
    yield lead_sentence(claim, second.grid.label)
    differ = len({references(own.ways[SINGLE]) for own in found}) > 1
    for own, gain in zip(found, _gains(found), strict=True):
        edge = ", at the grid's edge" if own.grid.beyond(own.single) else ""
        loss = own.loss(SINGLE).estimate.mean
        against = f" against {references(own.ways[SINGLE])}" if differ else ""
        single = f"{own.grid.label} loses {loss:.2f}%{against} with {own.setting(SINGLE)}{edge}"
        yield f"{single}; {_more(own, gain)}."
    yield seeds_note(best)


def _more(own: Robustness, gain: Claim) -> str:
    if own.is_same_everywhere:
        return "that is also the best in each scenario"
    change = "gains" if gain.estimate.mean >= 0 else "loses"
    size = abs(gain.estimate.mean)
    return f"tuning for each scenario {change} {size:.2f} points, which {judged(gain)}"


def seeds_note(own: Robustness) -> str:
    choosing, scoring = (f"{seeds[0]} to {seeds[-1]}" for seeds in (own.choosing, own.scoring))
    return f"Settings were chosen on seeds {choosing}, and scored on seeds {scoring}."


def robustness_table(found: Sequence[Robustness]) -> ReportTable:
    rows = []
    for own, gain in zip(found, _gains(found), strict=True):
        losses = {way: number(own.loss(way).estimate.mean, 2) for way in own.ways}
        rows.append(
            {
                "Scheme": own.grid.label,
                "Default": own.setting(DEFAULT) if DEFAULT in losses else "",
                "Its loss %": losses.get(DEFAULT, ""),
                "Best single setting": own.setting(SINGLE),
                "Loss %": losses[SINGLE],
                "In its worst scenario": number(own.worst(SINGLE), 2),
                "Loss % tuned for each": losses[EACH],
                "Gain from that (points)": number(gain.estimate.mean, 2),
                "95% interval": span(gain.estimate.low, gain.estimate.high, 2),
                "Significant": "same setting" if own.is_same_everywhere else gain.verdict,
                "Against": references(own.ways[SINGLE]),
            }
        )
    note = f"Losses are averaged over the scenarios. {seeds_note(found[0])}" if found else ""
    table = ReportTable.of("robustness", "One setting, or one for each scenario", rows, note)
    if len({row["Against"] for row in rows}) < 2:
        table = table.without(["Against"])
    return (
        table if any(row["Default"] for row in rows) else table.without(["Default", "Its loss %"])
    )
