"""A node's tables: how each scheme serves it, each year's service, and the smallest parts."""

from collections.abc import Sequence
from typing import Any

from harvestlab.extensions.node.report.purchase import maps_of
from harvestlab.extensions.node.report.trials import Trial, count, duration, percent, year_name
from harvestlab.extensions.node.service import Yearly
from harvestlab.extensions.node.service_target import FATES, TIMER, Served, ServiceTarget, target_in
from harvestlab.model.units import split_linear
from harvestlab.report.findings import Findings, as_table, row_of
from harvestlab.report.formats import Column, ReportTable
from harvestlab.sweep.store.results import Result

SERVICE = {
    "on_time_pct": Column("On time %", percent),
    "longest_silence_h": Column("Longest silence", duration),
    "readings_per_day": Column("Readings a day", count),
}


def standing(result: Result) -> str:
    """Why a result on a node stands where it does."""
    served = Served.of(result.own)
    if not target_in(result.job).is_met(served).all():
        return "misses the target"
    return "good" if served.matches(Served.of(result.own.beside(TIMER))) else "below the timer"


def _table(
    name: str, title: str, rows: list[dict[str, Any]], columns: list[Any], note: str
) -> ReportTable:
    """Its first column names the node, if there are several."""
    if len({row["scenario"] for row in rows}) > 1:
        columns = [{"scenario": Column("Node")}, *columns]
    return ReportTable.of(name, title, as_table(rows), columns, note)


def service(trials: Sequence[Trial]) -> ReportTable:
    rows = [
        row_of(result)
        | {"scenario": trial.name, "contender": trial.scheme(result), "service": standing(result)}
        for trial in trials
        for result in trial.results
    ]
    more = {
        "worst_day_readings": Column("Worst day", count),
        "airtime_s_per_day": Column("Airtime a day (s)", count),
    }
    fates = {name: Column(f"{name.split('_')[1].title()} %", "z.1f") for name in FATES}
    note = (
        f"{ServiceTarget.order} The silence is the worst seed's. The shares from readings to spill "
        "say where the harvest went; the rest of it is still stored."
    )
    columns = ["contender", {"service": Column("Service")}, SERVICE, more, "down_pct", fates]
    table = _table("node", "How the node fares", rows, columns, note)
    return table.printed_without(*(column.heading for column in fates.values()))


def years(trials: Sequence[Trial]) -> ReportTable:
    rows = []
    for trial in trials:
        own = {f"Your node, with {trial.scheme(trial.best)}": trial.years(trial.best)}
        for bought in filter(None, (m.purchase for m in maps_of(trial.findings, trial.name)[:1])):
            own = {"The purchase": bought.facts["years"], **own}
        rows += [
            {
                "scenario": trial.name,
                "parts": parts,
                "year": year_name(year[Yearly.FIRST_DAY], number, trial.has_years),
                "on_time_pct": year[Yearly.ON_TIME_PCT],
                "longest_silence_h": year[Yearly.SILENCE_H],
                "readings_per_day": year[Yearly.READINGS_PER_DAY],
            }
            for parts, figures in own.items()
            for number, year in enumerate(figures if len(figures) > 1 else [], 1)
        ]
    note = "Years count from the log's first day. A remainder of under half a year joins the last."
    columns = [{"parts": Column("Parts"), "year": Column("Year")}, SERVICE]
    return _table("years", "Each year's service", rows, columns, note).printed_without()


def parts(findings: Findings) -> ReportTable:
    rows = [
        {
            **pair.facts,
            "scenario": findings.names.scenario(own.job),
            "contender": own.name,
            "panel": pair.panel + " x the log" * (own.record.panel_key == "node.scale"),
            "storage": pair.storage,
            "panel_size": split_linear(pair.panel)[0],
            "storage_size": split_linear(pair.storage)[0],
            "keys": pair.keys,
        }
        for own in maps_of(findings)
        for pair in own.frontier()
    ]
    note = (
        "With the next smaller panel or storage, each pair misses the target. These pairs have no "
        "margin, so they often miss it in another year too. To run one alone, add its keys to "
        "those of your node and log."
    )
    sizes = {
        "panel": Column("Panel", order="panel_size"),
        "storage": Column("Storage", order="storage_size"),
    }
    columns = ["contender", sizes, SERVICE, {"keys": Column("Keys")}]
    return _table("parts", "The smallest parts that survive, without a margin", rows, columns, note)
