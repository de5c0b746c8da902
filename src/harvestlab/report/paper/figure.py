"""The numbers of one figure, from the table of results, and warnings of what it does not show."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from harvestlab.errors import InputError, suggestion
from harvestlab.report.behaviour import curves, loss_time_label, merged_windows, with_intervals
from harvestlab.report.cautions import cautions
from harvestlab.report.charts import Chart, along, interval_of, line_chart, of_result
from harvestlab.report.comparisons import loss_label, with_one_interval
from harvestlab.report.findings import SAMPLING, Findings, places_of
from harvestlab.report.formats import is_absent
from harvestlab.report.naming import axis_label, in_symbols, rising
from harvestlab.report.paper.choosing import SLOT, value_of
from harvestlab.report.summary import summary_columns
from harvestlab.simulation.caveats import OTHER_WORLD
from harvestlab.sweep.config.schema import FigureConfig
from harvestlab.sweep.store.claims import Basis
from harvestlab.sweep.store.describing import shown
from harvestlab.sweep.store.records import CommandRecord, JobRecord
from harvestlab.sweep.store.results import Result
from harvestlab.sweep.store.selection import Wanted, is_value
from harvestlab.sweep.store.workspace import Workspace

CURVE_POINTS = 30  # at most, so that a curve's table fits on a page
MOST_PANELS = 12
MOST_LINES = 40
LABELS = {
    "omf": "Online multiplicative factor",
    "spilled_pct": "Harvest spilled (%)",
    "empty_pct": "Slots with an empty battery (%)",
    "dropped_pct": "Packets dropped (%)",
    "mean_delay": "Mean delay (slots)",
    "on_time_pct": "Intervals with a reading (%)",
    "readings_per_day": "Readings a day",
    "slots_to_1pct": "Slots until within 1%",
    "parameters": "Learnt parameters",
}
LOSSES = {"loss_pct": "Loss", "loss_median_pct": "Median loss", "loss_worst_pct": "Worst loss"}
# By `figure.y`, the reference of its results. Any other column is as in summary.csv.
VIEWS: dict[str | None, Callable[[Result], Result]] = {
    None: Result.as_reported,
    "offline_loss_pct": lambda result: result.against_ceiling or result,
}
log = logging.getLogger(__name__)


def _curve(result: Result, quantity: str) -> Sequence[Any]:
    if is_absent(result):
        return [], []
    if quantity == "loss_pct" and result.loss_curve:
        edges, losses = result.loss_curve
        return with_intervals(list(map(int, edges[1:])), losses)
    if quantity in curves(result):
        return with_intervals(*merged_windows(result.own, curves(result)[quantity], CURVE_POINTS))
    return [], []


def _spread(rows: pd.DataFrame, key: str | None, column: str) -> pd.DataFrame:
    """The rows by a key's rising values. One that lacks the key, as OPT may, is at all of them."""
    values = [value_of(job, key) if key in job.params else math.nan for job in rows["job"]]
    if not all(type(value) in (int, float) for value in values):
        values = [value if is_absent(value) else shown(value) for value in values]
    distinct = rising(value for value in values if not is_absent(value)) or [""]
    places = [distinct.index(v) if v in distinct else range(len(distinct)) for v in values]
    rows = rows.assign(place=pd.Series(places, rows.index, object))
    rows = rows.explode("place", ignore_index=True).sort_values("place", kind="stable")
    return rows.assign(
        **{column: pd.Series([distinct[i] for i in rows["place"]], rows.index, object)}
    )


def _y_label(rows: pd.DataFrame, y: str) -> str:
    rows = rows.dropna(subset="job")
    if y in LOSSES:
        return loss_label(rows).replace("Loss", LOSSES[y])
    if y.endswith("throughput"):
        labels = [f"Throughput ({unit})" for unit in rows["unit"].unique()]
    elif any(y.endswith(job.objective.score) for job in rows["job"]):
        labels = list(dict.fromkeys(job.objective.axis(job) for job in rows["job"]))
    else:
        return LABELS.get(y) or axis_label(f"scheme.{y}", rows["job"])
    if len(labels) > 1:
        raise InputError(
            f"figure.y={y} would mix {' and '.join(labels)} on one axis: draw the loss, or give "
            "each a panel"
        )
    return labels[0] if y in ("throughput", "cost") else f"{y}: {labels[0]}"


def _line_names(
    findings: Findings, rows: pd.DataFrame, asked: FigureConfig, wanted: Wanted
) -> list[str]:
    schemes = list(rows["scheme"].unique())
    unknown = [name for name in asked.labels if name not in schemes]
    if unknown:
        raise InputError(f"figure.labels.{unknown[0]}: the schemes are {', '.join(schemes)}")

    def name(job: JobRecord) -> str:
        # Where no job of a scheme has a setting that was asked for, its line says what it has.
        others = [
            key
            for key, values in wanted.items()
            if key.startswith("scheme.") and key in job.params and key != asked.x
            if not any(is_value(key, job.params[key], value) for value in values)
        ]
        keys = dict.fromkeys(key for key in (asked.lines, *others) if key in job.params)
        words = [
            in_symbols(key, job.params[key], [job])
            for key in keys
            if key and key not in ("scheme", "tuned")
        ]
        given = asked.labels.get(job.params["scheme"])
        if job.params["tuned"] and "tuned" not in (asked.x, asked.panels):
            words += ["tuned"] * (not given or asked.lines == "tuned")
        is_alone = (
            len(schemes) == 1 and asked.lines in keys and asked.lines not in ("scheme", "tuned")
        )
        if given or not is_alone:
            words.insert(0, given or findings.names.label(job))
        return ", ".join(words)

    names = list(map(name, rows["job"]))
    if len(set(zip(names, rows["scheme"], strict=True))) > len(set(names)):
        raise InputError("figure.labels gives two schemes the same label")
    return names


def _with_y(findings: Findings, asked: FigureConfig, y: str) -> tuple[pd.DataFrame, Basis]:
    """The table with the column `y` and any interval of it, and what that interval covers."""
    rows, basis = with_one_interval(findings.table)
    if basis is Basis.BLOCKS and (y != "loss_pct" or asked.x == SLOT):
        basis = Basis.RECORDING
    if asked.y == "offline_loss_pct":  # a job without a ceiling has none
        rows = rows.assign(loss_pct=rows["offline_loss_pct"])
    scale = rows["omf"].astype(float) / rows["throughput"].astype(float)
    ends = zip(interval_of("omf"), interval_of("throughput"), strict=True)
    rows = rows.assign(
        **{y: rows.get(y, math.nan)}, **{end: scale * rows[own] for end, own in ends}
    )
    if any(isinstance(value, str | list | dict) for value in rows[y]):
        raise InputError(f"figure.y={y} is not a number")
    return rows, basis


def _laid_out(
    findings: Findings, rows: pd.DataFrame, asked: FigureConfig, wanted: Wanted
) -> pd.DataFrame:
    """The rows with their `line`, `panel` and `x`. A missing point is a row of NaN."""
    if asked.lines:
        rows = rows.sort_values(list(dict.fromkeys(["scheme", asked.lines])), key=places_of)
    rows = rows.assign(line=_line_names(findings, rows, asked, wanted))
    lines = rows[["line", "scheme"]].drop_duplicates()
    rows = _spread(rows, None if asked.x == "scheme" else asked.x, "x")
    rows = _spread(rows, asked.panels, "panel")
    rows = rows.drop_duplicates(["panel", "line", "x"], keep="last")
    counts = {"panels": (rows["panel"].nunique(), MOST_PANELS), "lines": (len(lines), MOST_LINES)}
    for name, (count, most) in counts.items():
        if count > most:
            raise InputError(f"figure.{name}: there would be {count}, and {most} fit")
    points = rows[["panel", "x"]].drop_duplicates().merge(lines, how="cross")
    rows = points.merge(rows, how="left", on=list(points))
    if asked.x == "scheme":
        rows["x"] = rows["line"]
    if asked.panels:
        jobs = findings.jobs
        rows["panel"] = [in_symbols(asked.panels, value, jobs) for value in rows["panel"]]
    return rows


def _gaps(chart: Chart, asked: FigureConfig, y: str) -> Iterator[str]:
    """What the figure lacks, or its axes hide."""

    def is_outside(values: Any, limits: Any) -> Any:
        first, last = limits or (None, None)
        low, high = sorted(
            [-math.inf if first is None else first, math.inf if last is None else last]
        )
        return (values < low) | (values > high)

    for panel in chart.panels:
        for line in panel.lines:
            name = f"{line.label} at {panel.title}" if panel.title else line.label
            values = np.array(line.y, float)
            x = np.array(line.x, object)
            if np.isnan(values).all():
                yield f"{name} has no {y}"
            elif np.isnan(values).any():
                yield f"{name} has no {y} at {asked.x}={', '.join(map(shown, x[np.isnan(values)]))}"
            is_hidden = is_outside(values, asked.y_limits) | ((values <= 0) & asked.y_log)
            if asked.x_limits:
                is_hidden |= is_outside(x.astype(float), asked.x_limits) & ~np.isnan(values)
            if is_hidden.any():
                yield f"the axes hide {is_hidden.sum()} of the {len(values)} points of {name}"


def _warnings(findings: Findings, chart: Chart, basis: Basis) -> Iterator[str]:
    for job in (outcome.job for outcome in findings.unfinished):
        yield f"{findings.names.contender(job)} at {findings.names.scenario(job)} did not finish"
    yield from cautions(findings)
    for job in findings.jobs:
        marks = [mark for mark in job.marks if mark != OTHER_WORLD]
        if marks:
            yield f"a caveat on {job.label} that the figure does not show: {', '.join(marks)}"
    seeds = findings.table["seeds"]
    if seeds.nunique() > 1:
        yield f"the points have from {seeds.min()} to {seeds.max()} seeds"
    if all(math.isnan(low) for *_, (_, _, low, _) in chart.points()):
        yield "there is no interval here, so the figure shows none"
    elif basis is Basis.RECORDING:
        yield "the intervals are across seeds, so they hold for that recording only"


def _check_axes(chart: Chart, asked: FigureConfig) -> None:
    x = [point[0] for *_, point in chart.points()]
    if (asked.x_log or asked.x_limits) and isinstance(x[0], str):
        raise InputError(f"figure.x_log and figure.x_limits need numbers, which {asked.x} lacks")
    if asked.x_log and min(x) <= 0:
        raise InputError(f"figure.x_log needs positive numbers, which {asked.x} does not have")
    is_log = {"x": any(panel.log_x for panel in chart.panels), "y": asked.y_log}
    for name, limits in (("x", asked.x_limits), ("y", asked.y_limits)):
        if is_log[name] and any(end is not None and end <= 0 for end in limits or ()):
            raise InputError(f"figure.{name}_limits must be positive on a logarithmic axis")


def _findings(workspace: Workspace, record: CommandRecord, asked: FigureConfig) -> Findings:
    view = VIEWS.get(asked.y, lambda result: result)
    pools = not {asked.x, asked.lines, asked.panels}.intersection(SAMPLING)
    findings = Findings(workspace, record, view, pools)
    lost = [
        u
        for u in findings.unfinished
        if u.job.params["scheme"] not in findings.table["scheme"].array
    ]
    if lost:
        raise InputError(f"scheme={lost[0].job.params['scheme']} has no result: {lost[0].reason}")
    columns = summary_columns(record.jobs)
    if asked.x != SLOT and asked.y not in (None, *columns):
        hint = suggestion(str(asked.y), columns)
        raise InputError(f"figure.y={asked.y} is no column of these jobs' summary{hint}")
    return findings


def chart_of(
    workspace: Workspace, record: CommandRecord, asked: FigureConfig, wanted: Wanted
) -> Chart:
    """The figure's numbers. It warns of all that the figure itself does not say."""
    findings = _findings(workspace, record, asked)
    y = "loss_pct" if asked.y in VIEWS else str(asked.y)
    rows, basis = _with_y(findings, asked, y)
    rows = _laid_out(findings, rows, asked, wanted)
    points = along("x", y)
    if asked.x == SLOT:
        points = of_result(lambda result: _curve(result, y))

    def y_label(own: pd.DataFrame) -> str:
        usual = _y_label(own, y)  # it refuses to mix units, whatever the axis is called
        return asked.y_label or usual

    x_label = axis_label(str(asked.x), (job for job in findings.jobs if asked.x in job.params))
    if asked.x == SLOT and y == "loss_pct":
        x_label = loss_time_label(rows)
    chart = line_chart(
        *(asked.name, "", "", rows, points),
        "" if asked.x == "scheme" else asked.x_label or x_label,
        y_label,
        lines="line",
        panels="panel",
        kind="curve" if asked.x == SLOT else "points",
        log_x=False if asked.x == SLOT and asked.x_log is None else asked.x_log,
        most=(MOST_PANELS, MOST_LINES),
    )
    if not chart.without_blanks().panels:
        over_time = " over time; try figure.y=throughput" if asked.x == SLOT else ""
        raise InputError(f"figure.y={y}: none of these jobs has that{over_time}")
    _check_axes(chart, asked)
    for warning in dict.fromkeys([*_gaps(chart, asked, y), *_warnings(findings, chart, basis)]):
        log.warning("%s", warning)
    return replace(chart, for_print=asked)
