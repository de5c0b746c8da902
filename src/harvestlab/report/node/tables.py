"""A node's tables: how each scheme serves it, and the smallest parts."""

from collections.abc import Sequence

from harvestlab.model.service_target import ON_TIME
from harvestlab.report.findings import Findings
from harvestlab.report.formats import Table, number
from harvestlab.report.node.frontier import maps_of
from harvestlab.report.node.trials import Trial
from harvestlab.report.node.words import count, duration, percent, scheme_of
from harvestlab.simulation.tallies.ledger import FATES


def service(findings: Findings, trials: Sequence[Trial]) -> Table:
    rows = [
        {
            "Node": trial.name,
            "Scheme": scheme_of(findings, result),
            "On time %": percent(result.tallied["on_time_pct"]),
            "Readings a day": count(result.tallied["readings_per_day"]),
            "Worst day": count(result.tallied["worst_day_readings"]),
            "Longest silence": duration(result.tallied["longest_silence_h"]),
            "Down %": number(result.tallied["down_pct"], 1),
            **{f"{n.split('_')[1].title()} %": number(result.tallied[n], 1) for n in FATES},
        }
        for trial in trials
        for result in trial.results
    ]
    note = (
        f"The best comes first: schemes that are {ON_TIME:g}% on time, by their mean of log(1 + "
        "readings) in a slot; then the others, by how often they are. The last five columns say "
        "where the harvest went; the rest of it is still stored."
    )
    table = Table.of("node", "How the node fares", rows, note)
    return table if len(trials) > 1 else table.without(["Node"])


def parts(findings: Findings, trials: Sequence[Trial]) -> Table:
    rows = [
        {
            "Node": findings.scenario(own.job),
            "Scheme": own.name,
            "Panel": pair.panel + " x the log" * (own.record.panel_key == "node.scale"),
            "Storage": pair.storage,
            "On time %": percent(pair.on_time_pct),
            "Readings a day": count(pair.readings_per_day),
            "Keys": f"{own.keys} {own.record.panel_key}={pair.panel} node.storage={pair.storage}",
        }
        for own in maps_of(findings)
        for pair in own.frontier()
    ]
    note = (
        "With the next smaller panel or storage, each pair misses the target. It has no margin for "
        "a darker year, cold or ageing. To run one alone, add its keys to those of your node and "
        "log."
    )
    table = Table.of("parts", f"The smallest parts that are {ON_TIME:g}% on time", rows, note)
    return table if len(trials) > 1 else table.without(["Node"])
