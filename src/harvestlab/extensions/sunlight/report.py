"""Figures for arrivals with a clock: loss against the battery's size, and some typical days."""

from collections.abc import Iterable, Iterator

from harvestlab.model.durations import HOUR, seconds_of
from harvestlab.report.charts.chart import MAX_LINES, Chart, Line, Panel, by_panel, scheme_of
from harvestlab.report.claims import average
from harvestlab.report.findings import Findings, Section
from harvestlab.report.standings import rank
from harvestlab.sweep.store.records import JobRecord, grouped
from harvestlab.sweep.store.results import Result

LOG_ABOVE = 1  # percent
SHOWN_SCHEMES = 3  # on the typical days


def best_first(results: list[Result]) -> list[Result]:
    return sorted(results, key=lambda result: rank([result]))


def by_battery(findings: Findings) -> Iterator[Chart]:
    results = [
        result.against_ceiling or result
        for result in findings.done
        if (result.job.params["battery"] or result.against_ceiling) and result.objective.is_long_run
    ]
    groups, remark = by_panel(results, lambda result: findings.scenario(result.job, ["nmcr"]))
    panels = []
    for title, inside in groups.items():
        in_hours = all(battery_hours(result.job) for result in inside)
        lines = []
        for name, own in grouped(best_first(inside), lambda r: findings.contender(r.job)).items():
            own.sort(key=lambda result: -result.job.params["nmcr"])
            x = [battery_hours(r.job) if in_hours else 1 / r.job.params["nmcr"] for r in own]
            y, low, high = zip(*(average([result]).estimate[:3] for result in own), strict=True)
            if len(own) > 1:
                lines.append(Line(name, scheme_of(own[0]), x, y, low, high))
        x_label = f"Battery ({'hours' if in_hours else 'slots'} of mean harvest)"
        y_label = f"Loss against {inside[0].against} (%)"
        if lines:
            panels.append(Panel(title, x_label, y_label, lines[:MAX_LINES], True, LOG_ABOVE))
    caption = "Lower is better. Bars are 95% intervals, over time blocks too where there are any."
    if panels:
        yield Chart("loss_by_battery", "Loss against battery size", caption + remark, panels)


def typical_days(findings: Findings) -> Iterator[Chart]:
    """A chart of a few days at the middle battery, for the best schemes and their yardstick."""
    scenarios = list(grouped(findings.results, lambda r: findings.scenario(r.job)).items())
    scenarios.sort(key=lambda item: item[1][0].job.params["nmcr"])
    title, results = scenarios[len(scenarios) // 2]
    results = best_first([result for result in results if not result.job.is_bound] or results)
    shown = {findings.contender(r.job): r.own for r in results[:SHOWN_SCHEMES]}
    job = results[0].job
    runs = results[0].offline or results[0].reference
    if runs:
        shown["The ceiling" if job.ceiling_units else job.reference] = runs
    panels = []
    for name, runs in shown.items():
        days = runs.get("days")
        if days is None:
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


def battery_hours(job: JobRecord) -> float | None:
    battery = job.params["battery"]
    return seconds_of(battery, "battery") / HOUR if battery else None


class ClockSection(Section):
    def leading_charts(self) -> Iterable[Chart]:
        return by_battery(self.findings)

    def charts(self) -> Iterable[Chart]:
        return typical_days(self.findings)


SECTION = ClockSection
