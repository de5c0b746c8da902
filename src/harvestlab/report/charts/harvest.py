"""Figures for a harvester: loss against the battery's size and by month, and some typical days."""

from collections.abc import Iterator

import numpy as np

from harvestlab.report.charts.chart import MAX_LINES, Chart, Line, Panel, by_panel, scheme_of
from harvestlab.report.claims import average
from harvestlab.report.findings import Findings, grouped
from harvestlab.report.standings import rank
from harvestlab.report.words.batteries import battery_hours
from harvestlab.store.comparison import CEILING
from harvestlab.store.results import Result, monthly, stored_rows

LOG_ABOVE = 1  # percent
SHOWN_SCHEMES = 3  # on the typical days


def _best_first(results: list[Result]) -> list[Result]:
    return sorted(results, key=lambda result: rank([result]))


def by_battery(findings: Findings) -> Iterator[Chart]:
    results = [r for r in findings.results if r.job.params["battery"] or r.ceiling]
    results = [result for result in results if not result.job.is_node]  # a node has its own table
    results = [result.against_ceiling() if result.ceiling else result for result in results]
    groups, remark = by_panel(results, lambda result: findings.scenario(result.job, ["nmcr"]))
    panels = []
    for title, inside in groups.items():
        in_hours, lines = all(battery_hours(result.job) for result in inside), []
        for name, own in grouped(_best_first(inside), lambda r: findings.contender(r.job)).items():
            own.sort(key=lambda result: -result.job.params["nmcr"])
            x = [battery_hours(r.job) if in_hours else 1 / r.job.params["nmcr"] for r in own]
            y, low, high = zip(*(average([result]).estimate[:3] for result in own), strict=True)
            if len(own) > 1:
                lines.append(Line(name, scheme_of(own[0]), x, y, low, high))
        x_label = f"Battery ({'hours' if in_hours else 'slots'} of mean harvest)"
        y_label = f"Loss against {inside[0].job.reference} (%)"
        if lines:
            panels.append(Panel(title, x_label, y_label, lines[:MAX_LINES], True, LOG_ABOVE))
    caption = "Lower is better. Bars are 95% intervals, over time blocks too where there are any."
    if panels:
        yield Chart("loss_by_battery", "Loss against battery size", caption + remark, panels)


def _monthly(findings: Findings, result: Result) -> Line | None:
    own, ceiling = monthly(findings.workspace, result.job)
    if own is None or ceiling is None or np.count_nonzero(best := ceiling.sum(axis=0)) < 2:
        return None
    losses = 100 * (1 - own.sum(axis=0) / np.where(best > 0, best, np.nan))
    return Line(findings.contender(result.job), scheme_of(result), range(1, 13), losses.tolist())


def by_month(findings: Findings) -> Iterator[Chart]:
    results = [result for result in findings.results if result.ceiling]
    groups, remark = by_panel(results, lambda result: findings.scenario(result.job))
    panels = []
    for title, own in groups.items():
        drawn = (_monthly(findings, result) for result in _best_first(own)[:MAX_LINES])
        if lines := [line for line in drawn if line]:
            y_label = f"Loss against {CEILING} (%)"
            panels.append(Panel(title, "Month", y_label, lines, log_y_above=LOG_ABOVE))
    caption = "Each calendar month with a week of scored slots or more, over all years and seeds."
    if panels:
        yield Chart("loss_by_month", "Loss by month", caption + remark, panels)


def typical_days(findings: Findings) -> Iterator[Chart]:
    """A chart of a few days at the middle battery, for the best schemes and their yardstick."""
    scenarios = list(grouped(findings.results, lambda r: findings.scenario(r.job)).items())
    scenarios.sort(key=lambda item: item[1][0].job.params["nmcr"])
    title, results = scenarios[len(scenarios) // 2]
    results = _best_first([result for result in results if not result.job.is_bound] or results)
    shown = {findings.contender(r.job): r.job.units for r in results[:SHOWN_SCHEMES]}
    job = results[0].job
    if keys := job.ceiling_units or job.reference_units:
        shown["The ceiling" if job.ceiling_units else job.reference] = keys
    panels = []
    for name, keys in shown.items():
        if (days := stored_rows(findings.workspace, keys[:1], "days")) is None:
            return
        hours, harvest, level, spent = days[0]
        peak = harvest.max() or 1
        shares = {"Harvest": harvest / peak, "Battery": level / job.capacity, "Spent": spent / peak}
        lines = [
            Line(label, label.lower(), hours.tolist(), row.tolist(), kind="plain")
            for label, row in shares.items()
        ]
        panels.append(Panel(name, "Hours", "Share of capacity, or of peak harvest", lines))
    caption = (
        f"At {title}, with the first seed. On a trace they start at midnight, and have the median "
        "harvest of all such runs of scored days."
    )
    yield Chart("days", "Typical days", caption, panels, same_scale=True)
