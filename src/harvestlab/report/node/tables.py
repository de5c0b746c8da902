"""A node's tables: how each scheme serves it, each year's service, and the smallest parts."""

from collections.abc import Sequence

from harvestlab.report.findings import Findings
from harvestlab.report.formats import Table, number
from harvestlab.report.node.formats import count, duration, percent, scheme_of, year_name
from harvestlab.report.node.frontier import maps_of
from harvestlab.report.node.trials import Trial
from harvestlab.simulation.tallies.ledger import FATES
from harvestlab.simulation.tallies.service import Yearly
from harvestlab.store.results import Result

ORDER = (
    "Service comes first. Schemes that meet the target and serve as well as a plain timer are "
    "ordered by their mean of log(1 + readings) in a slot. The others follow, by their service."
)


def standing(result: Result) -> str:
    """Why a result on a node stands where it does."""
    if not result.job.service_target.is_met(result.served).all():
        return "misses the target"
    return "good" if result.served.matches(result.timer) else "below the timer"


def _without_unused(table: Table, trials: Sequence[Trial]) -> Table:
    return table if len(trials) > 1 else table.without(["Node"])


def service(findings: Findings, trials: Sequence[Trial]) -> Table:
    rows = [
        {
            "Node": trial.name,
            "Scheme": scheme_of(findings, result),
            "Service": standing(result),
            "On time %": percent(result.tallied["on_time_pct"]),
            "Readings a day": count(result.tallied["readings_per_day"]),
            "Worst day": count(result.tallied["worst_day_readings"]),
            "Longest silence": duration(result.served.longest_silence_h.max()),
            "Airtime a day (s)": count(result.tallied["airtime_s_per_day"]),
            "Down %": number(result.tallied["down_pct"], 1),
            **{f"{n.split('_')[1].title()} %": number(result.tallied[n], 1) for n in FATES},
        }
        for trial in trials
        for result in trial.results
    ]
    note = (
        f"{ORDER} The silence is the worst seed's. The shares from readings to spill say where "
        "the harvest went; the rest of it is still stored."
    )
    table = _without_unused(Table.of("node", "How the node fares", rows, note), trials)
    has_airtime = any(row["Airtime a day (s)"] for row in rows)
    return table if has_airtime else table.without(["Airtime a day (s)"])


def years(findings: Findings, trials: Sequence[Trial]) -> Table:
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
    return _without_unused(Table.of("years", "Each year's service", rows, note), trials)


def parts(findings: Findings, trials: Sequence[Trial]) -> Table:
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
    table = Table.of("parts", "The smallest parts that survive, without a margin", rows, note)
    return _without_unused(table, trials)
