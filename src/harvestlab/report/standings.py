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
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from harvestlab.report.findings import NAMED, RANKED_BY, Findings, as_table, where
from harvestlab.report.naming import with_marks
from harvestlab.simulation.caveats import UNTRAINED
from harvestlab.simulation.comparison import CEILING
from harvestlab.sweep.store.claims import Claim, Pairs, Verdicts, average, ends
from harvestlab.sweep.store.records import grouped

Row = dict[Any, Any]  # of the table, by its columns
ALL_PAIRS_UP_TO = 10  # contenders; beyond, only the pairs that a report speaks of are listed


def _common(coverages: Sequence[frozenset[str]]) -> frozenset[str]:
    usual = [coverage for coverage, _ in Counter(coverages).most_common(30)]

    def worth(scenarios: frozenset[str]) -> tuple[int, int]:
        schemes = sum(scenarios <= coverage for coverage in coverages)
        return len(scenarios) * (schemes - 1), len(scenarios)

    shared = (a & b for a, b in itertools.combinations_with_replacement(usual, 2))
    return max(shared, key=worth, default=frozenset())


def references(rows: pd.DataFrame) -> str:
    return ", ".join(rows["against"].unique())


def best_first(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.sort_values(RANKED_BY)


def by_scenario(rows: pd.DataFrame) -> pd.DataFrame:
    """Each scenario's rows together, with the best first."""
    places = rows["scenario"].factorize()[0]
    return rows.assign(place=places).sort_values(["place", *RANKED_BY])


class Standings:
    def __init__(self, findings: Findings) -> None:
        self.findings = findings
        self.verdicts = Verdicts()
        table = findings.table.drop_duplicates(["contender", "scenario"], keep="last")
        # Plain rows, since pandas takes a millisecond for each of what may be thousands of groups.
        plain = (dict(zip(table, row, strict=True)) for row in table.to_numpy(object))
        self.finished: dict[str, dict[str, Row]] = {}  # by contender, and then by scenario
        for row in plain:
            self.finished.setdefault(row["contender"], {})[row["scenario"]] = row
        self.unfinished = Counter(findings.names.contender(u.job) for u in findings.unfinished)
        untrained = where(table, lambda result: UNTRAINED in result.job.marks)
        self.untrained = list(untrained["contender"].unique())
        trained = [name for name in self.finished if name not in self.untrained]
        # If every scheme has an unfinished job, what they all did finish is still worth ranking.
        eligible = [name for name in trained if name not in self.unfinished] or trained
        bounds = set(where(table, lambda result: result.job.is_bound)["contender"])
        racers = [name for name in eligible if name not in bounds] or eligible
        self.scenarios = _common([frozenset(self.finished[name]) for name in racers])

        inside = [name for name in eligible if self.scenarios <= self.finished[name].keys()]
        # The ranked rows of the table, and then one row for each of their contenders.
        self.rows = table[table["contender"].isin(inside) & table["scenario"].isin(self.scenarios)]
        averaged = as_table(
            self.averaged(
                [row for key, row in self.finished[name].items() if key in self.scenarios]
            )
            for name in self.rows["contender"].unique()
        )
        self.ranking = best_first(averaged if inside else pd.DataFrame(columns=NAMED))
        self.ranking.index = pd.Index(self.ranking["contender"].tolist())
        self.racing = list(self.ranking.index[self.ranking.index.isin(racers)])
        ranked = set(inside)
        self.apart = [name for name in {**self.finished, **self.unfinished} if name not in ranked]
        self.has_losses = all(result.has_loss for result in self.rows["result"])
        self.comparisons, self.leads = self._compare()

    def averaged(self, rows: Sequence[Row]) -> Row:
        """One contender's rows as one. Keys and other columns are those of the first."""

        def column(name: str) -> list[Any]:
            return [row[name] for row in rows]

        claim = average(column("result"))
        row = {
            **rows[0],
            **ends("mean_loss", claim.estimate),
            **{name: math.fsum(column(name)) / len(rows) for name in RANKED_BY},
            "rows": rows,
            "results": column("result"),
            "claim": claim,
            "marked": with_marks(rows[0]["contender"], column("job")),
            "scenarios": len(rows),
            "against": ", ".join(dict.fromkeys(column("against"))),
            "worst_loss": np.max(column("loss_pct")),
        }
        for section in self.findings.sections:
            row |= section.ranking_cells(as_table(rows))
        # Each job counts with all of its seeds, though the interval has only the common ones.
        return row | {"mean_loss": math.fsum(column("loss_pct")) / len(rows)}

    @property
    def yardstick(self) -> str:
        """What the ranking and its leads are measured by."""
        if all(result.objective.sign < 0 for result in self.rows["result"]):
            return "the optimum's cost"
        return CEILING if references(self.rows) == CEILING else "the optimum without lookahead"

    def shared(self, first: str, second: str) -> Pairs:
        """The two's results in the ranking's scenarios or, for one apart, wherever both ran."""
        if second not in self.finished:
            return []
        ours = self.finished[first]
        theirs = self.finished[second]
        within = theirs if second in self.apart else self.scenarios
        return [(ours[key]["result"], theirs[key]["result"]) for key in ours if key in within]

    @cached_property
    def by_scheme(self) -> list[list[str]]:
        """The racing contenders of each scheme, the best first."""
        return list(grouped(self.racing, self.ranking["label"].to_dict().get).values())

    def _compare(self) -> tuple[int, dict[tuple[str, str], Claim]]:
        """The size of the family of tests, and the leads that are listed."""
        if not (self.racing and self.has_losses):
            return 0, {}
        names = list(self.ranking.index)
        pairs = list(itertools.pairwise(names))
        if len(names) <= ALL_PAIRS_UP_TO:
            pairs = list(itertools.combinations(names, 2))
        leader = self.racing[0]
        pairs += [(leader, best) for best, *_ in self.by_scheme[1:]]
        pairs += [(best, other) for best, *others in self.by_scheme for other in others]
        rivals = [name for name in self.apart if name not in self.untrained]
        outside = [(leader, name) for name in rivals if self.shared(leader, name)]
        pairs = list(dict.fromkeys(pairs + outside))
        # The data chose the pairs, so every pair counts as tested.
        family = math.comb(len(names), 2) + len(outside)
        claims = self.verdicts.on([self.shared(*pair) for pair in pairs], family)
        return family, dict(zip(pairs, claims, strict=True))

    @cached_property
    def leaders(self) -> pd.DataFrame:
        """For each of several scenarios, its best contender and the lead over its second."""
        if len(self.scenarios) < 2 or len(self.racing) < 2 or not self.has_losses:
            return pd.DataFrame()
        racing = by_scenario(self.rows[self.rows["contender"].isin(self.racing)])
        first = racing.groupby("scenario").nth(0)
        second = racing.groupby("scenario").nth(1)
        pairs = [[pair] for pair in zip(first["result"], second["result"], strict=True)]
        claims = self.verdicts.on(pairs, len(pairs) * math.comb(len(self.racing), 2))
        return as_table(claim.cells("lead") for claim in claims).assign(
            **{name: first[name].to_numpy() for name in ("scenario", "contender", "job")},
            rival=second["contender"].to_numpy(),
        )

    def why_apart(self, name: str) -> str:
        if name in self.untrained:
            return "its training ended before its first update"
        count = self.unfinished[name]
        if count:
            return f"{count} of its jobs did not finish"
        ran = len(self.scenarios.intersection(self.finished[name]))
        if not ran:
            return "it ran on other scenarios"
        return f"it ran on {ran} of the {len(self.scenarios)} scenarios"
