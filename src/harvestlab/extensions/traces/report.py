"""What a report says of a trace: how it was read, what it looks like, and the loss over time."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from harvestlab.extensions.sunlight.report import LOG_ABOVE, ClockSection, best_first
from harvestlab.extensions.traces.account import in_brief, moment
from harvestlab.extensions.traces.measured import Measured
from harvestlab.model.settings import Floats
from harvestlab.report.charts.behaviour import Behaviour, band, merged_windows
from harvestlab.report.charts.chart import MAX_LINES, Chart, Line, Panel, by_panel, guide, scheme_of
from harvestlab.report.claims import placed, references
from harvestlab.report.findings import Findings, units_of
from harvestlab.report.formats import ReportTable, number
from harvestlab.report.standings import Standings
from harvestlab.simulation.comparison import CEILING
from harvestlab.sweep.store.describing import shown, varied_keys
from harvestlab.sweep.store.records import JobRecord, grouped
from harvestlab.sweep.store.results import Result

NEGLIGIBLE_SPILL = 2  # percent of the harvest; it moves the throughput by under 1%


def _by_size(results: Sequence[Result]) -> list[Result]:
    return sorted(results, key=lambda result: -result.job.params["nmcr"])


def _is_against_ceiling(standings: Standings) -> bool:
    ranked = [result for own in standings.ranked.values() for result in own]
    return standings.has_losses and references(ranked) == CEILING


def _mean_loss(results: Sequence[Result]) -> float:
    return math.fsum(result.score.loss_pct for result in results) / len(results)


def ceiling_table(findings: Findings, standings: Standings) -> ReportTable:
    """A row for each scheme, and a column for each battery and, if there are several, trace."""
    rows = []
    for name in standings.racing if _is_against_ceiling(standings) else ():
        results = _by_size(standings.ranked[name])
        row = {
            "Scheme": standings.marked(name),
            "Light": "yes" if results[0].own.fact("is_light") else "no",
        }
        row["Average"] = number(_mean_loss(results), 2)
        sizes = grouped(results, lambda result: result.job.size)
        places = grouped(results, lambda r: findings.differing(r.job, without=["nmcr"]))
        for heading, own in (sizes | places if len(places) > 1 else sizes).items():
            row[heading] = number(_mean_loss(own), 2)
        rows.append(row)
    note = (
        "Percent below the ceiling, averaged over the scenarios that fit the column. A light "
        "scheme does a fixed amount of work in each slot, on at most 2,000 numbers."
    )
    is_useful = len(standings.scenarios) > 1
    table = ReportTable.of("ceiling", "Loss against the ceiling", rows if is_useful else [], note)
    if any(results[0].objective.order for results in standings.ranked.values()):
        return table  # the ranking is by more than these losses
    return replace(table, for_terminal=table.columns)


def _lightest(standings: Standings) -> Iterator[str]:
    light = [name for name in standings.racing if standings.ranked[name][0].own.fact("is_light")]
    if light and light[0] != standings.racing[0]:
        best = f"{standings.marked(light[0])}, {placed(standings.ranked[light[0]])}"
        yield f"The best of those light enough for a small node is {best}."
    elif light and len(standings.racing) > 1:
        yield "It is also light enough for a small node."


def _is_cramped(result: Result) -> bool:
    """Whether most of its spill is down to the slot's length, and so to how the log was kept."""
    forced = result.score.forced_spill_pct
    return forced > max(NEGLIGIBLE_SPILL, result.score.spilled_pct / 2)


def _forced(results: Sequence[Result]) -> str:
    shares = [f"{r.score.forced_spill_pct:.1f}% at {r.job.size}" for r in results]
    return (
        "A slot's harvest must fit into the battery before it is spent, so the slot's length alone "
        f"forces a spill of {' and '.join(shares)}"
    )


def _larger_battery(findings: Findings, standings: Standings) -> Iterator[str]:
    name = standings.racing[0]
    results = _by_size(standings.ranked[name])
    if len(results) < 2 or len({findings.scenario(r.job, without=["nmcr"]) for r in results}) > 1:
        return
    if results[0].job.params["nsnr_of"] != "harvest":  # the harvest is then scaled with the battery
        yield "To see what a larger battery would buy, hold the harvest fixed with nsnr_of=harvest."
        return
    usable = list(itertools.dropwhile(_is_cramped, results))
    if len(usable) > 1 and usable[0].score.throughput > 0:
        yield _gains(name, usable)
    cramped = results[: len(results) - len(usable)]
    if cramped:
        yield f"{_forced(cramped)}. Advice on so small a battery needs a log with shorter slots."
    elif forced := [r for r in results if r.score.forced_spill_pct >= 0.05]:
        yield f"{_forced(forced)}."


def _gains(name: str, results: Sequence[Result]) -> str:
    smallest, *larger = results
    gains = [
        f"{r.job.size} gives {100 * (r.score.throughput / smallest.score.throughput - 1):+.1f}%"
        for r in larger
    ]
    return f"For {name}, {' and '.join(gains)} of throughput over {smallest.job.size}."


def advice(findings: Findings, standings: Standings) -> Iterator[str]:
    """Follows the sentences on the leader."""
    if _is_against_ceiling(standings):
        yield from _lightest(standings)
        yield from _larger_battery(findings, standings)


MAX_POINTS = 1200
MAX_TRACES = 6
UNITS = ((86400, "Days"), (3600, "Hours"), (1, "Seconds"))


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
    for style, (name, part) in zip(("training", "scored"), parts.items(), strict=True):
        if len(cells := cell[part]):
            counts = np.bincount(cells)
            sums = np.bincount(cells, trace.readings[part])
            at = np.arange(cells[0], cells[-1] + 1)
            means = np.where(counts[at] > 0, sums[at] / np.maximum(counts[at], 1), np.nan)
            lines.append(Line(name, style, (at * width).tolist(), means.tolist(), kind="plain"))
    gaps = [(float(x[i - 1] + step), float(x[i])) for i in trace.episode_starts[1:]]
    return Panel(job.account["file"], x_label, job.account["value column"], lines, gaps=gaps)


def traces(findings: Findings) -> Iterator[Chart]:
    jobs = {job.trace: job for job in findings.command.jobs if job.trace}
    panels = [
        _panel(trace, job)
        for job in list(jobs.values())[:MAX_TRACES]
        if (trace := Measured.restored(findings.workspace, job))
    ]
    fates = {
        "the battery keeps its charge"
        if job.params["protocol.keep_charge"]
        else "the battery restarts empty"
        for job in findings.command.jobs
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
    varied = varied_keys(jobs)
    for job in (job for job in jobs if job.account):
        scenario = f"{job.size}, {job.params['nsnr_db']:g} dB"
        if "node" in job.params:
            scenario = job.named([key for key in varied if key.startswith("node")])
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


def _monthly(findings: Findings, result: Result) -> Line | None:
    own = result.own.get("by_month")
    ceiling = result.reference.get("by_month")
    if own is None or ceiling is None or np.count_nonzero(best := ceiling.sum(axis=0)) < 2:
        return None
    losses = 100 * (1 - own.sum(axis=0) / np.where(best > 0, best, np.nan))
    return Line(findings.contender(result.job), scheme_of(result), range(1, 13), losses.tolist())


def by_month(findings: Findings) -> Iterator[Chart]:
    results = list(filter(None, (result.against_ceiling for result in findings.done)))
    groups, remark = by_panel(results, lambda result: findings.scenario(result.job))
    panels = []
    for title, own in groups.items():
        drawn = (_monthly(findings, result) for result in best_first(own)[:MAX_LINES])
        lines = [line for line in drawn if line]
        if lines:
            y_label = f"Loss against {CEILING} (%)"
            panels.append(Panel(title, "Month", y_label, lines, log_y_above=LOG_ABOVE))
    caption = "Each calendar month with a week of scored slots or more, over all years and seeds."
    if panels:
        yield Chart("loss_by_month", "Loss by month", caption + remark, panels)


def _lead(behaviour: Behaviour, result: Result) -> Line:
    ends = result.own.fact("window_ends")
    lead = result.own["curves"][:, 0] - result.shown_reference["curves"][:, 0]
    points = merged_windows(ends, result.objective.sign * lead, 10 * ends[-1])
    return band(behaviour.label(result), scheme_of(result), *points, np.mean)


def leads(findings: Findings) -> Iterator[Chart]:
    """The lead over the reference, since the weather swamps a learning curve."""
    behaviour = Behaviour(findings)
    panels = []
    for title, own in behaviour.groups.items():
        # A pack without the log has no curves.
        results = [
            r for r in own if r.job.trace and r.shown_reference and r.own.fact("window_ends")
        ]
        lines = [_lead(behaviour, result) for result in results]
        if lines:
            name = results[0].against
            zero = guide(name, [0, max(line.x[-1] for line in lines)], [0, 0])
            unit = "cost saved per slot" if results[0].objective.sign < 0 else units_of(results)
            panels.append(
                Panel(title, "Time (slots)", f"Lead over {name} ({unit})", [*lines, zero])
            )
    caption = (
        f"Mean over seeds, with the interquartile band, in 30 windows at most.{behaviour.remark}"
    )
    yield Chart("learning_lead", "Learning curves against the reference", caption, panels)


class TraceSection(ClockSection):
    @staticmethod
    def announcement(jobs: Sequence[JobRecord]) -> Iterable[str]:
        return (line for account in accounts(jobs) for line in in_brief(account))

    def advice(self, standings: Standings) -> Iterable[str]:
        return advice(self.findings, standings)

    def warnings(self) -> Iterator[str]:
        for job in self.findings.command.jobs:
            for key, warning in job.account.items():
                if key.startswith("WARNING"):
                    yield f"in {job.account['file']}, {warning}"

    def tables(self, standings: Standings) -> list[ReportTable]:
        read = accounts(self.findings.command.jobs)
        rows = [[key, shown(value)] for account in read for key, value in account.items()]
        account = ReportTable("traces", "What was read", ["Item", "Value"], rows)
        return [ceiling_table(self.findings, standings), account]

    def charts(self) -> Iterable[Chart]:
        findings = self.findings
        return [*by_month(findings), *super().charts(), *traces(findings), *leads(findings)]


SECTION = TraceSection
