"""The trace itself, with its split and its gaps."""

from collections.abc import Iterator

import numpy as np

from harvestlab.model.arrivals import Measured
from harvestlab.model.settings import Floats
from harvestlab.report.charts.chart import Chart, Line, Panel
from harvestlab.report.findings import Findings
from harvestlab.store.entries import stored_trace
from harvestlab.store.records import JobRecord
from harvestlab.traces.split import moment

MAX_POINTS, MAX_TRACES = 1200, 6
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
    first = "Warm-up" if job.is_continual_trace else "Training"
    parts = {first: slice(0, trace.train_slots), "Scored": slice(trace.score_start, None)}
    for style, (name, part) in zip(("training", "scored"), parts.items(), strict=True):
        if len(cells := cell[part]):
            counts, sums = np.bincount(cells), np.bincount(cells, trace.readings[part])
            at = np.arange(cells[0], cells[-1] + 1)
            means = np.where(counts[at] > 0, sums[at] / np.maximum(counts[at], 1), np.nan)
            lines.append(Line(name, style, (at * width).tolist(), means.tolist(), kind="plain"))
    gaps = [(float(x[i - 1] + step), float(x[i])) for i in trace.episode_starts[1:]]
    return Panel(job.account["file"], x_label, job.account["value column"], lines, gaps=gaps)


def traces(findings: Findings) -> Iterator[Chart]:
    jobs = {job.trace: job for job in findings.command.jobs if job.trace}
    panels = [
        _panel(trace, job)
        for key, job in list(jobs.items())[:MAX_TRACES]
        if (trace := stored_trace(findings.workspace, key, job.timeline))
    ]
    fates = {
        "the battery keeps its charge" if job.keeps_charge else "the battery restarts empty"
        for job in findings.command.jobs
        if job.trace
    }
    caption = (
        "The slots that were used, in the file's own unit, averaged where they are many. Grey "
        f"marks a gap or a dropped stretch; {' or '.join(sorted(fates))}."
    )
    if panels:
        yield Chart("trace", "The trace", caption, panels)
