"""The schemes that ran on one node and harvest, in the order in which its owner would want them."""

import calendar
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from harvestlab.model.settings import Floats
from harvestlab.report.findings import Findings, grouped
from harvestlab.simulation.tallies.service import Daily, on_time_pct
from harvestlab.store.entries import stored_calendar
from harvestlab.store.results import Result, stored_rows

WEEK = 7  # days that a month needs to count


class Month(NamedTuple):
    on_time_pct: float
    readings_per_day: float
    name: str


@dataclass(frozen=True)
class Trial:
    findings: Findings
    name: str
    results: list[Result]  # the best first

    @property
    def best(self) -> Result:
        return self.results[0]

    def by_day(self, result: Result) -> Floats:
        """A result's daily figures, as [seed, `Daily`, day]."""
        days = stored_rows(self.findings.workspace, result.job.units, "by_day")
        assert days is not None
        return days

    @property
    def slots_a_day(self) -> float:
        return self.best.job.service_target.slots_a_day

    @property
    def _calendar(self) -> str | None:
        key = self.best.job.timeline
        return stored_calendar(self.findings.workspace, key) if key else None

    @property
    def has_dates(self) -> bool:
        return self._calendar in ("dated", "yearless")

    @property
    def has_years(self) -> bool:
        return self._calendar == "dated"

    def years(self, result: Result) -> list[list[float]]:
        """The `Yearly` figures of each year of a log that has several."""
        years = stored_rows(self.findings.workspace, result.job.units, "by_year")
        is_long_log = years is not None and result.job.trace and years.shape[2] > 1
        return years.mean(axis=0).T.tolist() if years is not None and is_long_log else []

    def months(self, result: Result) -> list[Month]:
        """A result's figures for each month with a week of scored slots, over all years."""
        days, found = self.by_day(result).mean(axis=0), []
        months = days[Daily.DAY].astype("datetime64[D]").astype("datetime64[M]").astype(int) % 12
        for month in np.unique(months) if self.has_dates else ():
            sums = days[:, months == month].sum(axis=1)
            if (length := sums[Daily.SLOTS] / self.slots_a_day) >= WEEK:
                on_time = float(on_time_pct(sums[Daily.MISSED], sums[Daily.INTERVALS]))
                found.append(
                    Month(on_time, sums[Daily.READINGS] / length, calendar.month_name[month + 1])
                )
        return found


def trials_of(findings: Findings) -> list[Trial]:
    runnable = [r for r in findings.results if r.job.is_node and not r.job.is_bound]
    return [
        Trial(findings, name, sorted(results, key=lambda result: result.merit, reverse=True))
        for name, results in grouped(runnable, lambda r: findings.scenario(r.job)).items()
    ]
