"""A node's tables: how each scheme serves it, each year's service, and the smallest parts."""

from collections.abc import Sequence
from dataclasses import replace

from harvestlab.extensions.node.report.purchase import maps_of
from harvestlab.extensions.node.report.trials import (
    Trial,
    count,
    duration,
    percent,
    scheme_of,
    year_name,
)
from harvestlab.extensions.node.service import Yearly
from harvestlab.extensions.node.service_target import FATES, TIMER, Served, ServiceTarget, target_in
from harvestlab.report.findings import Findings
from harvestlab.report.formats import ReportTable, number
from harvestlab.sweep.store.results import Result


def standing(result: Result) -> str:
    """Why a result on a node stands where it does."""
    if not target_in(result.job).is_met(Served.of(result.own)).all():
        return "misses the target"
    return (
        "good"
        if Served.of(result.own).matches(Served.of(result.own.beside(TIMER)))
        else "below the timer"
    )


def _without_unused(table: ReportTable, trials: Sequence[Trial]) -> ReportTable:
    return table if len(trials) > 1 else table.without(["Node"])


def service(findings: Findings, trials: Sequence[Trial]) -> ReportTable:
    rows = [
        {
            "Node": trial.name,
            "Scheme": scheme_of(findings, result),
            "Service": standing(result),
            "On time %": percent(result.score.on_time_pct),
            "Readings a day": count(result.score.readings_per_day),
            "Worst day": count(result.score.worst_day_readings),
            "Longest silence": duration(result.score.longest_silence_h),
            "Airtime a day (s)": count(result.score.airtime_s_per_day),
            "Down %": number(result.score.down_pct, 1),
            **{f"{n.split('_')[1].title()} %": number(getattr(result.score, n), 1) for n in FATES},
        }
        for trial in trials
        for result in trial.results
    ]
    note = (
        f"{ServiceTarget.order} The silence is the worst seed's. The shares from readings to spill "
        "say where the harvest went; the rest of it is still stored."
    )
    table = _without_unused(ReportTable.of("node", "How the node fares", rows, note), trials)
    if not any(row["Airtime a day (s)"] for row in rows):
        table = table.without(["Airtime a day (s)"])
    return replace(table, for_terminal=table.columns[: -len(FATES)])


def years(findings: Findings, trials: Sequence[Trial]) -> ReportTable:
    rows = []
    for trial in trials:
        own = {f"Your node, with {scheme_of(findings, trial.best)}": trial.years(trial.best)}
        for bought in filter(None, (m.purchase for m in maps_of(findings, trial.name)[:1])):
            own = {"The purchase": bought.facts["years"], **own}
        rows += [
            {
                "Node": trial.name,
                "Parts": parts,
                "Year": year_name(year[Yearly.FIRST_DAY], number, trial.has_years),
                "On time %": percent(year[Yearly.ON_TIME_PCT]),
                "Longest silence": duration(year[Yearly.SILENCE_H]),
                "Readings a day": count(year[Yearly.READINGS_PER_DAY]),
            }
            for parts, figures in own.items()
            for number, year in enumerate(figures if len(figures) > 1 else [], 1)
        ]
    note = "Years count from the log's first day. A remainder of under half a year joins the last."
    table = _without_unused(ReportTable.of("years", "Each year's service", rows, note), trials)
    return replace(table, for_terminal=table.columns)


def parts(findings: Findings, trials: Sequence[Trial]) -> ReportTable:
    rows = [
        {
            "Node": findings.scenario(own.job),
            "Scheme": own.name,
            "Panel": pair.panel + " x the log" * (own.record.panel_key == "node.scale"),
            "Storage": pair.storage,
            "On time %": percent(pair.facts["on_time_pct"]),
            "Longest silence": duration(pair.facts["longest_silence_h"]),
            "Readings a day": count(pair.facts["readings_per_day"]),
            "Keys": pair.keys,
        }
        for own in maps_of(findings)
        for pair in own.frontier()
    ]
    note = (
        "With the next smaller panel or storage, each pair misses the target. These pairs have no "
        "margin, so they often miss it in another year too. To run one alone, add its keys to "
        "those of your node and log."
    )
    table = ReportTable.of("parts", "The smallest parts that survive, without a margin", rows, note)
    return _without_unused(table, trials)
