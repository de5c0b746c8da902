"""The schemes that ran on one node and harvest, in the order in which its owner would want them."""

import calendar
import datetime
import math
from dataclasses import dataclass

import numpy as np

from harvestlab.extensions.node.service import Daily
from harvestlab.extensions.node.service_target import ServiceTarget, target_in
from harvestlab.model.durations import HOUR, in_words
from harvestlab.report.findings import Findings, where
from harvestlab.sweep.store.results import Result

WEEK = 7  # days that a month needs to count


@dataclass(frozen=True)
class Trial:
    findings: Findings
    name: str
    results: list[Result]  # the best first

    @property
    def best(self) -> Result:
        return self.results[0]

    @property
    def slots_a_day(self) -> float:
        return target_in(self.best.job).slots_a_day

    @property
    def _calendar(self) -> str | None:
        entry = self.findings.workspace.recall(self.best.job.timeline or "")
        return entry and entry.facts["calendar"]

    @property
    def has_dates(self) -> bool:
        return self._calendar in ("dated", "yearless")

    @property
    def has_years(self) -> bool:
        return self._calendar == "dated"

    def years(self, result: Result) -> list[list[float]]:
        """The `Yearly` figures of each year of a log that has several."""
        years = result.own.get("by_year")
        is_long_log = years is not None and result.job.trace and years.shape[2] > 1
        return years.mean(axis=0).T.tolist() if years is not None and is_long_log else []

    def months(self) -> list[str]:
        """Those with a week of scored slots, over all years."""
        days = self.best.own["by_day"][0]
        months = days[Daily.DAY].astype("datetime64[D]").astype("datetime64[M]").astype(int) % 12
        scored = self.has_dates * np.bincount(months, days[Daily.SLOTS]) / self.slots_a_day
        return [calendar.month_name[month] for month, own in enumerate(scored, 1) if own >= WEEK]

    def scheme(self, result: Result) -> str:
        """A scheme's name, with the setting that was chosen for it."""
        name = self.findings.names.contender(result.job)
        share = result.job.params.get("scheme.reserve")
        if result.job.is_shipped and share is not None:
            return name if "reserve=" in name else f"{name} ({share:.0%} reserve)"
        every = result.job.params.get("scheme.every")
        return f"{name} (every {every})" if every and "every=" not in name else name


def trials_of(findings: Findings) -> list[Trial]:
    rows = where(
        findings.table, lambda r: isinstance(r.objective, ServiceTarget) and not r.job.is_bound
    )
    return [
        Trial(findings, str(name), sorted(own["result"], key=lambda result: -result.merit))
        for name, own in rows.groupby("scenario", sort=False)
    ]


def count(readings: float) -> str:
    if math.isnan(readings):
        return ""
    return f"{readings:,.0f}" if readings >= 100 else f"{readings:.3g}"


def percent(share: float) -> str:
    """Rounded down, so that no miss reads as 99 or 100."""
    return "" if math.isnan(share) else f"{math.floor(10 * share + 1e-9) / 10:.1f}"


def duration(hours: float) -> str:
    return in_words(HOUR * hours)


def year_name(first_day: float, number: int, has_years: bool) -> str:
    """2021 for a year that starts about New Year, and 2021/22 for another."""
    if not has_years:
        return f"year {number}"
    start = datetime.date(1970, 1, 1) + datetime.timedelta(first_day + 7)
    return f"{start.year}" + f"/{(start.year + 1) % 100:02}" * (start.month > 1)
