"""The numbers of one figure: a line for each scheme, in a panel for each value of a key."""

import logging
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from harvestlab.errors import InputError
from harvestlab.model.units import sizes_of
from harvestlab.report.charts.behaviour import merged_windows
from harvestlab.report.charts.chart import Chart, Line, Panel, axis_label, scheme_of, score_label
from harvestlab.report.findings import Findings, units_of
from harvestlab.report.output.summary import summary_columns
from harvestlab.report.paper.choosing import SLOT, require_one_job_a_point, value_of
from harvestlab.report.words.cautions import cautions
from harvestlab.simulation.caveats import OTHER_WORLD
from harvestlab.simulation.statistics import across_seeds
from harvestlab.sweep.config.catalogue import suggestion
from harvestlab.sweep.config.schema import FigureConfig
from harvestlab.sweep.store.describing import is_wide, shown
from harvestlab.sweep.store.results import Result, curves_of

CURVE_POINTS = 30  # at most, so that a curve's table fits on a page
MOST_PANELS = 12
LABELS = {
    "omf": "Online multiplicative factor",
    "offline_loss_pct": "Loss against the ceiling (%)",
    "loss_median_pct": "Median loss (%)",
    "loss_worst_pct": "Worst loss (%)",
    "spilled_pct": "Harvest spilled (%)",
    "empty_pct": "Slots with an empty battery (%)",
    "dropped_pct": "Packets dropped (%)",
    "mean_delay": "Mean delay (slots)",
    "on_time_pct": "Intervals with a reading (%)",
    "readings_per_day": "Readings a day",
    "slots_to_1pct": "Slots until within 1%",
}
log = logging.getLogger(__name__)


class Point(NamedTuple):
    x: Any
    y: float = math.nan
    low: float = math.nan  # of the 95% interval
    high: float = math.nan


def _interval(result: Result, column: str) -> tuple[float, float]:
    """On a trace, a loss has the interval that covers other weather too, as in the report."""
    if column == "offline_loss_pct" and result.against_ceiling:
        return _interval(result.against_ceiling, "loss_pct")
    score = result.score
    if column == "loss_pct" and math.isfinite(score.loss_block_ci_low):
        return score.loss_block_ci_low, score.loss_block_ci_high
    if column == "omf":
        scale = score.omf / score.throughput if score.throughput else math.nan
        return scale * score.throughput_ci_low, scale * score.throughput_ci_high
    name = column.removesuffix("_pct")
    low, high = (getattr(score, f"{name}_ci_{end}", math.nan) for end in ("low", "high"))
    return low, high


def _point(result: Result, x: Any, column: str) -> Point:
    value = (result.job.params | vars(result.score)).get(column)
    if isinstance(value, str | list | dict):
        raise InputError(f"figure.y={column} is not a number")
    return Point(x) if value is None else Point(x, float(value), *_interval(result, column))


def _curve(result: Result, quantity: str) -> list[Point]:
    curve = result.loss_curve
    curves = curves_of(result.own)
    windows = result.own.fact("window_ends")
    if quantity == "loss_pct" and curve:
        ends = curve.edges[1:]
        values = curve.losses
    elif quantity in curves and windows:
        ends, values = merged_windows(windows, curves[quantity], windows[-1], CURVE_POINTS)
    else:
        return []
    estimates = map(across_seeds, values.T)
    return [Point(int(end), *own[:3]) for end, own in zip(ends, estimates, strict=True)]


def _by_value(results: Sequence[Result], key: str) -> dict[Any, list[Result]]:
    """The results at each value of a key, rising. One that lacks the key, as OPT may, is at all."""
    values = {r.job.key: value_of(r.job, key) for r in results if key in r.job.params}
    if not all(type(value) in (int, float) for value in values.values()):
        values = {job: shown(value) for job, value in values.items()}
    distinct = list(dict.fromkeys(values.values()))
    sizes = dict(zip(distinct, sizes_of(distinct) or range(len(distinct)), strict=True))
    return {
        value: [result for result in results if values.get(result.job.key, value) == value]
        for value in sorted(distinct, key=sizes.__getitem__)
    }


def _y_label(results: Sequence[Result], column: str) -> str:
    if column.endswith("throughput") and len({result.job.unit for result in results}) > 1:
        raise InputError(
            f"figure.y={column} would mix {units_of(results)} on one axis: draw loss_pct, or "
            "give each a panel"
        )
    if column == "throughput":
        return f"Throughput ({units_of(results)})"
    if column == "loss_pct":
        against = {result.against for result in results}
        return f"Loss against {against.pop() if len(against) == 1 else 'its own optimum'} (%)"
    if column == results[0].objective.score:
        return score_label(results)
    return LABELS.get(column, column)


def _labels(results: Sequence[Result], given: dict[str, str]) -> dict[str, str]:
    """By scheme. Schemes that share a label go by their names."""
    own = {scheme_of(result): result.job.label for result in results}
    unknown = [name for name in given if name not in own]
    if unknown:
        raise InputError(f"figure.labels.{unknown[0]}: the schemes are {', '.join(own)}")
    shared = [label for label in own.values() if list(own.values()).count(label) > 1]
    labels = {name: name if label in shared else label for name, label in own.items()} | given
    if len(set(labels.values())) < len(labels):
        raise InputError("figure.labels gives two schemes the same label")
    return labels


def _points(
    findings: Findings, results: Sequence[Result], scheme: str, x: str, y: str
) -> Iterator[Point]:
    """One scheme's. Where another scheme has a point and it has none, it gets a gap."""
    if x == SLOT:
        for result in (result for result in results if scheme_of(result) == scheme):
            yield from _curve(result, y)
        return
    for value, there in _by_value(results, x).items():
        own = [result for result in there if scheme_of(result) == scheme]
        yield _point(own[0], value, y) if own else Point(value)


def _panel(findings: Findings, results: Sequence[Result], title: str, asked: FigureConfig) -> Panel:
    key = str(asked.x)
    lines = []
    for scheme, label in _labels(findings.done, asked.labels).items():
        points = list(_points(findings, results, scheme, key, asked.y))
        x, y, low, high = zip(*points, strict=True) if points else [()] * 4
        lines.append(Line(label, scheme, x, y, low, high, "curve" if key == SLOT else "points"))
    xs = [x for line in lines for x in line.x]
    are_numbers = bool(xs) and not isinstance(xs[0], str)
    if asked.x_log and not (are_numbers and min(xs) > 0):
        raise InputError(f"figure.x_log needs positive numbers, which {key} does not have")
    log_x = (are_numbers and is_wide(xs)) if asked.x_log is None else asked.x_log
    x_label = axis_label(key, (result.job for result in results if key in result.job.params))
    x_label = "Time (slots)" if key == SLOT else x_label
    y_label = _y_label(results, asked.y)
    return Panel(title, asked.x_label or x_label, asked.y_label or y_label, lines, log_x)


def _has_intervals(chart: Chart) -> bool:
    return any(np.isfinite(line.low or ()).any() for panel in chart.panels for line in panel.lines)


def _gaps(chart: Chart, asked: FigureConfig) -> Iterator[str]:
    """What the figure lacks, or its axes hide."""
    first, last = asked.y_limits or (None, None)
    bottom, top = sorted(
        [-math.inf if first is None else first, math.inf if last is None else last]
    )
    for panel in chart.panels:
        for line in panel.lines:
            name = f"{line.label} at {panel.title}" if panel.title else line.label
            y = np.array(line.y, dtype=float)
            if not np.isfinite(y).any():
                yield f"{name} has no {asked.y}"
            elif np.isnan(y).any() and asked.x != "scheme":
                missing = ", ".join(shown(x) for x in np.array(line.x, object)[np.isnan(y)])
                yield f"{name} has no {asked.y} at {asked.x}={missing}"
            hidden = int(((y < bottom) | (y > top) | ((y <= 0) & asked.y_log)).sum())
            if hidden:
                yield f"the vertical axis hides {hidden} of the {len(y)} points of {name}"
    if not _has_intervals(chart):
        yield f"{asked.y} has no interval here, so the figure shows none"


def _warnings(findings: Findings, chart: Chart, asked: FigureConfig) -> Iterator[str]:
    jobs = findings.command.jobs
    for job in (outcome.job for outcome in findings.unfinished):
        yield f"{findings.contender(job)} at {findings.scenario(job)} did not finish"
    yield from _gaps(chart, asked)
    yield from cautions(findings)
    for job in jobs:
        marks = [mark for mark in job.marks if mark != OTHER_WORLD]
        if marks:
            yield f"a caveat on {job.label} that the figure does not show: {', '.join(marks)}"
    if len(counts := sorted({len(job.seeds) for job in jobs})) > 1:
        yield f"the points have from {counts[0]} to {counts[-1]} seeds"
    for result in (
        result for result in findings.done if result.job.trace and _has_intervals(chart)
    ):
        if not (asked.y.endswith("loss_pct") and result.own.fact("blocks") and asked.x != SLOT):
            yield "the intervals are across seeds, so they hold for that recording only"


def chart_of(findings: Findings, asked: FigureConfig) -> Chart:
    """The figure's numbers. It warns of all that the figure itself does not say."""
    require_one_job_a_point(findings.command.jobs, asked.x, asked.panels)
    finished = {scheme_of(result) for result in findings.done}
    lost = [u for u in findings.unfinished if u.job.params["scheme"] not in finished]
    if lost:
        raise InputError(f"scheme={lost[0].job.params['scheme']} has no result: {lost[0].reason}")
    if asked.x != SLOT and asked.y not in (columns := summary_columns(findings)):
        hint = suggestion(asked.y, columns)
        raise InputError(f"figure.y={asked.y} is no column of these jobs' summary{hint}")
    groups = {"": findings.done}
    key = asked.panels
    if key:
        groups = {f"{key}={shown(x)}": own for x, own in _by_value(findings.done, key).items()}
    if len(groups) > MOST_PANELS:
        raise InputError(f"figure.panels={key} has {len(groups)} values; {MOST_PANELS} would fit")
    panels = [_panel(findings, own, title, asked) for title, own in groups.items()]
    if not any(np.isfinite(line.y).any() for panel in panels for line in panel.lines):
        over_time = " over time; try throughput" if asked.x == SLOT else ""
        raise InputError(f"figure.y={asked.y}: none of these jobs has that{over_time}")
    chart = Chart(asked.name, "", "", panels)
    for warning in dict.fromkeys(_warnings(findings, chart, asked)):
        log.warning("%s", warning)
    return chart
