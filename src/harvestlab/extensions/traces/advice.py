"""Which scheme and battery a harvester should have: a table of losses, and advice in words."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from harvestlab.report.claims import placed, references
from harvestlab.report.findings import Findings
from harvestlab.report.formats import ReportTable, number
from harvestlab.report.standings import Standings
from harvestlab.simulation.comparison import CEILING
from harvestlab.sweep.store.records import grouped
from harvestlab.sweep.store.results import Result

NEGLIGIBLE_SPILL = 2  # percent of the harvest; it moves the throughput by under 1%


def _by_size(results: Sequence[Result]) -> list[Result]:
    return sorted(results, key=lambda result: -result.job.params["nmcr"])


def _is_against_ceiling(standings: Standings) -> bool:
    ranked = [result for own in standings.ranked.values() for result in own]
    return standings.has_losses and references(ranked) == CEILING


def _mean_loss(results: Sequence[Result]) -> float:
    return math.fsum(result.score.loss_pct for result in results) / len(results)


def ceiling_table(findings: Findings, standings: Standings) -> ReportTable:
    """A row for each scheme, and a column for each battery and, if there are several, trace."""
    rows = []
    for name in standings.racing if _is_against_ceiling(standings) else ():
        results = _by_size(standings.ranked[name])
        row = {
            "Scheme": standings.marked(name),
            "Light": "yes" if results[0].own.fact("is_light") else "no",
        }
        row["Average"] = number(_mean_loss(results), 2)
        sizes = grouped(results, lambda result: result.job.size)
        places = grouped(results, lambda r: findings.differing(r.job, without=["nmcr"]))
        for heading, own in (sizes | places if len(places) > 1 else sizes).items():
            row[heading] = number(_mean_loss(own), 2)
        rows.append(row)
    note = (
        "Percent below the ceiling, averaged over the scenarios that fit the column. A light "
        "scheme does a fixed amount of work in each slot, on at most 2,000 numbers."
    )
    is_useful = len(standings.scenarios) > 1
    table = ReportTable.of("ceiling", "Loss against the ceiling", rows if is_useful else [], note)
    return replace(table, for_terminal=table.columns)


def _lightest(standings: Standings) -> Iterator[str]:
    light = [name for name in standings.racing if standings.ranked[name][0].own.fact("is_light")]
    if light and light[0] != standings.racing[0]:
        best = f"{standings.marked(light[0])}, {placed(standings.ranked[light[0]])}"
        yield f"The best of those light enough for a small node is {best}."
    elif light and len(standings.racing) > 1:
        yield "It is also light enough for a small node."


def _is_cramped(result: Result) -> bool:
    """Whether most of its spill is down to the slot's length, and so to how the log was kept."""
    forced = result.score.forced_spill_pct
    return forced > max(NEGLIGIBLE_SPILL, result.score.spilled_pct / 2)


def _forced(results: Sequence[Result]) -> str:
    shares = [f"{r.score.forced_spill_pct:.1f}% at {r.job.size}" for r in results]
    return (
        "A slot's harvest must fit into the battery before it is spent, so the slot's length alone "
        f"forces a spill of {' and '.join(shares)}"
    )


def _larger_battery(findings: Findings, standings: Standings) -> Iterator[str]:
    name = standings.racing[0]
    results = _by_size(standings.ranked[name])
    if len(results) < 2 or len({findings.scenario(r.job, without=["nmcr"]) for r in results}) > 1:
        return
    if results[0].job.params["nsnr_of"] != "harvest":  # the harvest is then scaled with the battery
        yield "To see what a larger battery would buy, hold the harvest fixed with nsnr_of=harvest."
        return
    usable = list(itertools.dropwhile(_is_cramped, results))
    if len(usable) > 1 and usable[0].score.throughput > 0:
        yield _gains(name, usable)
    cramped = results[: len(results) - len(usable)]
    if cramped:
        yield f"{_forced(cramped)}. Advice on so small a battery needs a log with shorter slots."
    elif forced := [r for r in results if r.score.forced_spill_pct >= 0.05]:
        yield f"{_forced(forced)}."


def _gains(name: str, results: Sequence[Result]) -> str:
    smallest, *larger = results
    gains = [
        f"{r.job.size} gives {100 * (r.score.throughput / smallest.score.throughput - 1):+.1f}%"
        for r in larger
    ]
    return f"For {name}, {' and '.join(gains)} of throughput over {smallest.job.size}."


def advice(findings: Findings, standings: Standings) -> Iterator[str]:
    """Follows the sentences on the leader."""
    if _is_against_ceiling(standings):
        yield from _lightest(standings)
        yield from _larger_battery(findings, standings)
