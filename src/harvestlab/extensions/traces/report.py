"""What a report says of a trace: how it was read, what it looks like, and the loss over time."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from harvestlab.extensions.sunlight.report import ClockSection
from harvestlab.extensions.traces.account import in_brief, moment
from harvestlab.extensions.traces.measured import Measured
from harvestlab.model.settings import Floats
from harvestlab.report.answer import placed
from harvestlab.report.behaviour import band, curves, learners, merged_windows
from harvestlab.report.charts import Chart, Line, Panel, guide, line_chart, of_result
from harvestlab.report.comparisons import loss_label
from harvestlab.report.findings import Findings, where
from harvestlab.report.formats import POINTS, Column, ReportTable
from harvestlab.report.naming import AXES, Names
from harvestlab.report.standings import Standings, references
from harvestlab.simulation.comparison import CEILING
from harvestlab.sweep.store.records import JobRecord
from harvestlab.sweep.store.results import Result

MAX_POINTS = 1200
MAX_TRACES = 6
UNITS = ((86400, "Days"), (3600, "Hours"), (1, "Seconds"))


def _is_against_ceiling(standings: Standings) -> bool:
    return bool(standings.racing) and standings.has_losses and references(standings.rows) == CEILING


def _light(standings: Standings) -> pd.DataFrame:
    """The racing schemes that a small node could run."""
    return where(standings.ranking.loc[standings.racing], lambda own: own.own.fact("is_light"))


def ceiling_table(standings: Standings) -> ReportTable:
    """A row for each scheme, and a column for each battery and, if there are several, trace."""
    jobs = standings.rows.sort_values("nmcr", ascending=False, kind="stable")
    sizes = jobs["job"].map(lambda job: job.size)
    places = jobs["job"].map(lambda job: standings.findings.names.differing(job, ["nmcr"]))
    means: list[Any] = [
        jobs.pivot_table("loss_pct", "contender", headings, sort=False)
        for headings in [sizes, places][: 1 + (places.nunique() > 1)]
    ]
    rows = standings.ranking.loc[standings.racing, ["marked", "mean_loss"]].join(means)
    rows["light"] = np.where(rows.index.isin(_light(standings).index), "yes", "no")
    columns = {"light": Column("Light"), "mean_loss": Column("Average", POINTS)}
    columns |= {heading: Column(heading, "z.2f") for own in means for heading in own.columns}
    note = (
        "Percent below the ceiling, averaged over the scenarios that fit the column. A light "
        "scheme does a fixed amount of work in each slot, on at most 2,000 numbers."
    )
    table = ReportTable.of("ceiling", "Loss against the ceiling", rows, ["marked", columns], note)
    is_by_loss = not any(job.objective.order for job in jobs["job"])
    return table.printed_without() if is_by_loss else table


def _positions(trace: Measured) -> tuple[Floats, float, str]:
    """Where each slot lies on the axis, how wide a slot is there, and the axis's label."""
    if trace.times is None or trace.step is None:
        return np.arange(len(trace.readings), dtype=float), 1, "Slot"
    seconds = (trace.times - trace.times[0]) / 1e6
    length, name = next((u for u in UNITS if seconds[-1] > 3 * u[0]), UNITS[-1])
    origin = moment(trace, 0) if trace.calendar in ("dated", "yearless") else "the start"
    return seconds / length, trace.step / length, f"{name} from {origin}"


def _panel(trace: Measured, job: JobRecord) -> Panel:
    x, step, x_label = _positions(trace)
    width = step * np.ceil((x[-1] / step + 1) / MAX_POINTS)
    if x_label.startswith("Days") and x[-1] > 60:  # day and night would only blacken the figure
        width = np.ceil(width)
    cell = ((x + step / 2) / width).astype(int)
    lines = []
    first = "Warm-up" if job.targets["protocol"] == "harvestlab.Continual" else "Training"
    parts = {first: slice(0, trace.train_slots), "Scored": slice(trace.score_start, None)}
    for style, (name, part) in zip(("cool", "warm"), parts.items(), strict=True):
        if len(cells := cell[part]):
            counts = np.bincount(cells)
            sums = np.bincount(cells, trace.readings[part])
            at = np.arange(cells[0], cells[-1] + 1)
            means = np.where(counts[at] > 0, sums[at] / np.maximum(counts[at], 1), np.nan)
            lines.append(Line(name, style, (at * width).tolist(), means.tolist(), kind="plain"))
    gaps = [(float(x[i - 1] + step), float(x[i])) for i in trace.episode_starts[1:]]
    return Panel(job.account["file"], x_label, job.account["value column"], lines, gaps=gaps)


def traces(findings: Findings) -> Iterator[Chart]:
    jobs = {job.trace: job for job in findings.jobs if job.trace}
    panels = [
        _panel(trace, job)
        for job in list(jobs.values())[:MAX_TRACES]
        if (trace := Measured.restored(findings.workspace, job))
    ]
    fates = {
        "the battery keeps its charge"
        if job.params["protocol.keep_charge"]
        else "the battery restarts empty"
        for job in findings.jobs
        if job.trace
    }
    caption = (
        "The slots that were used, in the file's own unit, averaged where they are many. Grey "
        f"marks a gap or a dropped stretch; {' or '.join(sorted(fates))}."
    )
    if panels:
        yield Chart("trace", "The trace", caption, panels)


def accounts(jobs: Sequence[JobRecord]) -> list[dict[str, Any]]:
    """What was read, once for each trace. A line that depends on the scenario is given for each."""
    by_trace: dict[str, dict[str, dict[str, Any]]] = {}
    names = Names(jobs, is_selection=False)
    for job in (job for job in jobs if job.account):
        scenario = names.scenario(
            job, ["arrival", *(f"arrival.{k}" for k in job.settings("arrival"))]
        )
        by_trace.setdefault(repr(job.settings("arrival")) + str(job.trace), {})[scenario] = (
            job.account
        )
    merged = []
    for scenarios in by_trace.values():
        first = next(iter(scenarios.values()))
        lines = {}
        for key, value in first.items():
            if all(account.get(key) == value for account in scenarios.values()):
                lines[key] = value
            else:
                lines.update({f"{key} at {s}": a.get(key) for s, a in scenarios.items()})
        merged.append(lines)
    return merged


def _monthly(result: Result) -> tuple[Any, Any]:
    best = result.reference["by_month"].sum(axis=0)
    losses = 100 * (1 - result.own["by_month"].sum(axis=0) / np.where(best > 0, best, np.nan))
    return list(range(1, 13)), losses


def by_month(rows: pd.DataFrame) -> Chart:
    def has_months(result: Result) -> bool:
        months = result.reference.get("by_month")
        return months is not None and int(np.count_nonzero(months.sum(axis=0))) > 1

    rows = where(rows, has_months).sort_index()
    caption = "Each calendar month with a week of scored slots or more, over all years and seeds."
    axes = of_result(_monthly), "Month", loss_label
    return line_chart("loss_by_month", "Loss by month", caption, rows, *axes, log_y_above=1)


def _lead(result: Result) -> Sequence[Any]:
    lead = result.own["curves"][:, 0] - result.shown_reference["curves"][:, 0]
    return band(*merged_windows(result.own, result.objective.sign * lead, 30), np.mean)


def leads(findings: Findings) -> Chart:
    """The lead over the reference, since the weather swamps a learning curve."""

    def label(rows: pd.DataFrame) -> str:
        result = rows["result"].iloc[0]
        unit = "cost saved per slot" if result.objective.sign < 0 else result.job.unit
        return f"Lead over {result.against} ({unit})"

    def zero(rows: pd.DataFrame, lines: list[Line]) -> Iterator[Line]:
        yield guide(rows["against"].iloc[0], [0, max(line.x[-1] for line in lines)], [0, 0])

    return line_chart(
        "learning_lead",
        "Learning curves against the reference",
        "Mean over seeds, with the interquartile band, in 30 windows at most.",
        where(learners(findings), lambda r: r.job.trace and r.shown_reference and curves(r)),
        *(of_result(_lead), AXES["slot"], label),
        kind="curve",
        guides=zero,
    )


class TraceSection(ClockSection):
    @staticmethod
    def announcement(jobs: Sequence[JobRecord]) -> Iterable[str]:
        return (line for account in accounts(jobs) for line in in_brief(account))

    def answer(self, standings: Standings, usual: list[list[str]]) -> list[list[str]]:
        """Adds the best scheme for a small node."""
        if not (usual and _is_against_ceiling(standings)) or len(standings.racing) < 2:
            return usual
        if standings.ranking["job"].iloc[0].objective.order or _light(standings).empty:
            return usual
        light = _light(standings).iloc[0]
        best = f"The best of those light enough for a small node is {light['marked']}"
        return [[*usual[0], f"{best}, {placed(light)}."], *usual[1:]]

    def warnings(self) -> Iterator[str]:
        for job in self.findings.jobs:
            for key, warning in job.account.items():
                if key.startswith("WARNING"):
                    yield f"in {job.account['file']}, {warning}"

    def tables(self, standings: Standings) -> list[ReportTable]:
        read = [item for account in accounts(self.findings.jobs) for item in account.items()]
        columns = {"item": Column("Item"), "value": Column("Value")}
        rows = pd.DataFrame(read, columns=list(columns), dtype=object)
        tables = [ReportTable.of("traces", "What was read", rows, [columns])]
        if _is_against_ceiling(standings) and len(standings.scenarios) > 1:
            tables.append(ceiling_table(standings))
        return tables

    def charts(self) -> Iterable[Chart]:
        findings = self.findings
        months = by_month(self.against_ceiling)
        return [months, *super().charts(), *traces(findings), leads(findings)]


SECTION = TraceSection
