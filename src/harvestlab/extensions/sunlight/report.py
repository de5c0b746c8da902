"""Figures for arrivals with a clock: loss against the battery's size, and some typical days."""

from collections.abc import Iterable, Iterator
from functools import cached_property

import pandas as pd

from harvestlab.model.durations import HOUR, seconds_of
from harvestlab.report.charts import Chart, Line, Panel, along, line_chart
from harvestlab.report.comparisons import across_key, bars, loss_label, with_one_interval
from harvestlab.report.findings import Findings, Section, where
from harvestlab.report.standings import best_first

SHOWN_SCHEMES = 3  # on the typical days


def by_battery(findings: Findings, rows: pd.DataFrame) -> Iterator[Chart]:
    rows = where(
        rows,
        lambda own: (own.job.params["battery"] or own.job.trace) and own.objective.is_long_run,
    )
    rows = across_key(findings, rows, "nmcr")
    rows, basis = with_one_interval(rows[rows.duplicated(["scenario", "contender"], keep=False)])
    in_hours = rows["battery"].notna().all()
    rows["size"] = 1 / rows["nmcr"]
    if in_hours:
        rows["size"] = [seconds_of(battery, "battery") / HOUR for battery in rows["battery"]]
    yield line_chart(
        *("loss_by_battery", "Loss against battery size", bars(basis)),
        *(rows.sort_index(), along("size", "loss_pct")),
        *(f"Battery ({'hours' if in_hours else 'slots'} of mean harvest)", loss_label),
        log_x=True,
        log_y_above=1,
    )


def typical_days(findings: Findings) -> Iterator[Chart]:
    """A chart of a few days at the middle battery, for the best schemes and their yardstick."""
    scenarios = findings.table.sort_values("nmcr", kind="stable")["scenario"].unique()
    title = scenarios[len(scenarios) // 2]
    rows = best_first(findings.table[findings.table["scenario"] == title])
    schemes = where(rows, lambda result: not result.job.is_bound)
    rows = (rows if schemes.empty else schemes)[:SHOWN_SCHEMES]
    shown = {name: result.own for name, result in rows[["contender", "result"]].to_numpy()}
    best = rows["result"].iloc[0]
    if best.offline or best.reference:
        shown["The ceiling" if best.offline else best.job.reference] = (
            best.offline or best.reference
        )
    panels = []
    for name, runs in shown.items():
        days = runs.get("days")
        if days is None:
            return
        hours, harvest, level, spent = days[0]
        peak = harvest.max() or 1
        lines = [
            Line("Harvest", "warm", hours, harvest / peak, kind="plain"),
            Line("Battery", "dark", hours, level / best.job.capacity, kind="plain"),
            Line("Spent", "cool", hours, spent / peak, kind="plain"),
        ]
        panels.append(Panel(name, "Hours", "Share of capacity, or of peak harvest", lines))
    caption = (
        f"At {title}, with the first seed. On a trace they start at midnight, and have the median "
        "harvest of all such runs of scored days."
    )
    yield Chart("days", "Typical days", caption, panels, same_scale=True)


class ClockSection(Section):
    @cached_property
    def against_ceiling(self) -> pd.DataFrame:
        """The table with each loss against the ceiling, where there is one. The best come first."""
        results = [own.against_ceiling or own for own in self.findings.results]
        return best_first(self.findings.table_of(results))

    def leading_charts(self) -> Iterable[Chart]:
        return by_battery(self.findings, self.against_ceiling)

    def charts(self) -> Iterable[Chart]:
        return typical_days(self.findings)


SECTION = ClockSection
