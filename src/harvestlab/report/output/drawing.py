"""Draws a chart with Matplotlib."""

import io
import math
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap, to_hex
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.ticker import FuncFormatter

from harvestlab.report.charts.chart import MAPS, Chart, Line, Panel
from harvestlab.report.output.style import ON_TIME_COLOURS, SPARE_MARKERS, styles_of
from harvestlab.sweep.store.records import grouped

SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titley": 1.0,  # nothing lies above the axes, and searching for it is slow
    "axes.grid": True,
    "grid.alpha": 0.25,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "pdf.fonttype": 42,
    "text.usetex": False,
    "figure.dpi": 130,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
}
FEW_TICKS = 4  # so many values on a logarithmic axis are each labelled
LOG_TICKS = (-10, -3, -1, -0.5, 0, 0.5, 1, 2, 5, 10, 20, 50, 100)
LOG_SPREAD = 10  # values that differ by this factor get a logarithmic axis
DASHES = ("-", "--", ":", "-.")  # tell a scheme's variants apart


def as_text(text: str, width: int = 46) -> str:
    """Wrapped, and never read as mathematics."""
    return textwrap.fill(text, width, max_lines=3, placeholder="…").replace("$", r"\$")


def _is_ranking(panel: Panel) -> bool:
    return not panel.x_label


def _shade(index: int, count: int) -> dict[str, Any]:
    """A line's look in a series from blue to red, darkened to show on white, with a marker."""
    colour = to_hex(0.85 * np.array(matplotlib.colormaps["turbo"](index / (count - 1))[:3]))
    marker = SPARE_MARKERS[index % len(SPARE_MARKERS)]
    return {"color": colour, "markerfacecolor": colour, "marker": marker}


def _looks(lines: Sequence[Line]) -> dict[str, dict[str, Any]]:
    """Each line's look, by label.

    A scheme's variants differ in dashes or, if they are the subject, in colour.
    """
    looks = {}
    styles = styles_of({line.scheme for line in lines})
    drawn = grouped([line for line in lines if line.kind in ("points", "curve")], _scheme)
    for scheme, own in grouped(lines, _scheme).items():
        colour, marker = styles[scheme]
        variants = list(dict.fromkeys(line.label for line in drawn.get(scheme, ())))
        is_subject = len(variants) > len(DASHES) or (len(variants) > 1 and len(drawn) == 1)
        if not is_subject:  # the same dashes in every figure, whichever order its lines have
            variants.sort()
        for line in own:
            look = {"color": colour, "marker": marker, "markerfacecolor": colour}
            if line.label in variants and is_subject:
                look.update(_shade(variants.index(line.label), len(variants)))
            elif line.label in variants:
                look["linestyle"] = DASHES[variant := variants.index(line.label)]
                look["markerfacecolor"] = "white" if variant % 2 else colour
            looks[line.label] = look
    return looks


def _scheme(line: Line) -> str:
    return line.scheme


def draw_line(axes: Axes, line: Line, look: dict[str, Any], sideways: bool) -> Line2D:
    colour = look["color"]
    marker = look["marker"]
    look = {"markersize": 4.5, "linewidth": 1.2, **look}
    x = [as_text(value, 44) if isinstance(value, str) else value for value in line.x]
    y = np.asarray(line.y, dtype=float)
    if line.kind == "guide":
        look.update(marker="", linestyle=(0, (5, 2)), linewidth=1.1, zorder=3)
    elif line.kind == "plain":
        look.update(marker="", linewidth=0.8)
    elif line.kind in ("dots", "crosses"):
        look.update(linestyle="", markersize=6, marker="x" if line.kind == "crosses" else marker)
    if line.kind == "curve":
        every = max(len(x) // 6, 1)  # markers are staggered, so that coinciding curves both show
        look.update(
            linewidth=1.0, markevery=(len(axes.lines) % 6 * every // 6, every), markersize=4
        )
        if line.low is not None and line.high is not None:
            axes.fill_between(x, line.low, line.high, color=colour, alpha=0.12, linewidth=0)
    elif line.low is not None and np.isfinite(line.low).any():
        errors = np.abs([y - line.low, line.high - y])
        data = {"x": y, "y": x, "xerr": errors} if sideways else {"x": x, "y": y, "yerr": errors}
        axes.errorbar(**data, fmt="none", ecolor=colour, elinewidth=0.9, capsize=2)  # type: ignore[arg-type]
    return (axes.plot(y, x, **look) if sideways else axes.plot(x, y, **look))[0]


def _finish_ranking(axes: Axes, panel: Panel, looks: dict[str, Any]) -> None:
    axes.set_xlabel(panel.y_label)
    axes.set_ylim(len(panel.lines) - 0.5, -0.5)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.margins(x=0.12)
    for row, line in enumerate(panel.lines):
        if len(line.seeds) > 1:  # below the row, clear of its number
            below = row + 0.2 + 0.2 * (0.618 * np.arange(len(line.seeds)) % 1)
            axes.scatter(line.seeds, below, 7, looks[line.label]["color"], alpha=0.45, linewidths=0)
        end = np.fmax(line.y[0], line.high[0] if line.high else math.nan)
        where: dict[str, Any] = {"xytext": (6, 0), "textcoords": "offset points", "va": "center"}
        axes.annotate(f"{line.y[0]:z.3f}", (end, row), fontsize=8, **where)


def finish_axes(axes: Axes, panel: Panel) -> None:
    axes.set(xlabel=as_text(panel.x_label), ylabel=as_text(panel.y_label))
    if panel.gaps:
        spans = [(start, end - start) for start, end in panel.gaps]
        axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), color="0.85", lw=0.3)
    if panel.log_x:
        decades = np.log10([x for line in panel.lines for x in line.x])
        axes.set_xscale("log")
        if len(ticks := np.unique(decades)) <= FEW_TICKS:
            axes.set_xticks(10**ticks, [f"{10**tick:.4g}" for tick in ticks])
        elif np.ptp(decades) < 2:  # only whole decades have labels, since minor ones would overlap
            axes.set_xlim(
                10 ** (np.floor(decades.min()) - 0.1), 10 ** (np.ceil(decades.max()) + 0.1)
            )
        axes.tick_params(axis="x", which="minor", labelbottom=False)
    elif not any(isinstance(x, str) for line in panel.lines for x in line.x[:1]):
        whole = all(isinstance(x, int) for line in panel.lines for x in line.x[:1])
        axes.locator_params(axis="x", nbins=6, integer=whole)
    if panel.log_y_above:
        _compress(axes, panel, panel.log_y_above)


def _compress(axes: Axes, panel: Panel, above: float) -> None:
    """Makes the vertical axis logarithmic, unless its values lie too close to need that."""
    values = np.array([y for line in panel.lines for y in line.y if math.isfinite(y)] or [0])
    lowest = values.min()
    top = 1.3 * max(values.max(), 0.1)
    bottom = 0.7 * lowest if lowest > above else 1.1 * min(lowest, 0) - 0.15
    if values.max() > LOG_SPREAD * max(lowest, above):
        axes.set_yscale("symlog", linthresh=above)
        axes.set_yticks(LOG_TICKS)
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.set_ylim(bottom, top)  # bands may run off


def _map(chart: Chart) -> Figure:
    """Draw one panel of cells, each with its number.

    A few bad cells must not flatten the colours.
    """
    (panel,) = chart.panels
    values = np.array([line.y for line in panel.lines])
    size = min(3.2 + 0.85 * values.shape[1], 16), min(1.6 + 0.5 * len(values), 16)
    axes = (figure := Figure(size, layout="constrained")).add_subplot()
    shades = np.log1p((values - np.nanmin(values)) / 0.1)
    top = max(np.nanmax(shades), np.log1p(10))
    axes.imshow(shades, cmap="YlOrRd", vmin=0, vmax=1.25 * top, aspect="auto", origin="lower")
    for row, line in enumerate(panel.lines):
        for column, (loss, mark) in enumerate(zip(line.y, line.marks, strict=True)):
            text = "failed" if math.isnan(loss) else f"{loss:z.2f}{mark}"
            axes.text(column, row, text, ha="center", va="center", weight="bold" if mark else None)
            if mark:
                corner = column - 0.46, row - 0.44
                axes.add_patch(Rectangle(corner, 0.92, 0.88, fill=False, linewidth=1.3))
    axes.set_xticks(range(values.shape[1]), [as_text(x, 12) for x in panel.lines[0].x])
    axes.set_yticks(range(len(values)), [as_text(line.label, 20) for line in panel.lines])
    axes.set(xlabel=as_text(panel.x_label), ylabel=as_text(panel.y_label, 30))
    axes.set_title(as_text(panel.title, 70))
    axes.grid(False)
    figure.suptitle(as_text(chart.title, 80), fontsize=11)
    return figure


def _edges(centres: Sequence[float]) -> Any:
    logs = np.pad(np.log(centres), 1, "reflect", reflect_type="odd")
    return np.exp((logs[1:] + logs[:-1]) / 2)


def _fields(chart: Chart) -> Figure:
    """Percentages on time, with a step in colour at the target, and some pairs marked."""
    figure = Figure((1.6 + 4.6 * len(chart.panels), 4.9), layout="constrained")
    colours = ListedColormap(list(ON_TIME_COLOURS.values()))
    handles = {}
    norm = BoundaryNorm([*ON_TIME_COLOURS, 100.001], colours.N)
    for panel, axes in zip(
        chart.panels, figure.subplots(1, len(chart.panels), squeeze=False)[0], strict=True
    ):
        rows = [line for line in panel.lines if line.kind == "field"]
        edges = _edges(rows[0].x), _edges([float(line.label) for line in rows])
        mesh = axes.pcolormesh(
            *edges, [line.y for line in rows], cmap=colours.with_extremes(bad="0.88"), norm=norm
        )
        for line in panel.lines[len(rows) :]:
            look: Any = {"marker": "o", "drawstyle": "steps-post", "markerfacecolor": "white"}
            if line.kind == "crosses":
                look = {"marker": "*", "linestyle": "", "markersize": 13, "markerfacecolor": "gold"}
            elif line.kind == "dots":
                look = {"marker": "D", "linestyle": "", "markersize": 9, "markerfacecolor": "lime"}
            (handles[line.label],) = axes.plot(line.x, line.y, color="black", **look)
        axes.set(
            xscale="log", yscale="log", xlabel=as_text(panel.x_label), ylabel=as_text(panel.y_label)
        )
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.set_title(as_text(panel.title, 60))
        axes.grid(False)
    bar = figure.colorbar(mesh, ax=figure.axes, label="Intervals with a reading (%)", format="%.4g")
    bar.set_ticks(list(norm.boundaries))
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle(as_text(chart.title, 80), fontsize=11)
    return figure


def _layout(chart: Chart) -> tuple[int, int]:
    """The rows and columns of its panels."""
    count = len(chart.panels)
    columns = 2 if count == 4 else min(count, 3)
    return math.ceil(count / columns), columns


def _shades(chart: Chart) -> Figure:
    """Shares from 0 to 1 over two axes. Rows that are not evenly spaced still get equal room."""
    rows, columns = _layout(chart)
    figure = Figure((1.4 + 3.3 * columns, 0.4 + 2.9 * rows), layout="constrained")
    for index, panel in enumerate(chart.panels, 1):
        axes = figure.add_subplot(rows, columns, index)
        labels = [x.label for x in panel.lines]
        shares = [line.y for line in panel.lines]
        mesh = axes.pcolormesh(
            panel.lines[0].x, range(len(labels)), shares, cmap="Blues", vmin=0, vmax=1
        )
        every = math.ceil(len(labels) / 11)
        axes.set_yticks(range(0, len(labels), every), labels[::every])
        axes.locator_params(axis="x", integer=True, min_n_ticks=2)
        axes.set(xlabel=as_text(panel.x_label), ylabel=as_text(panel.y_label))
        axes.set_title(as_text(panel.title, 40))
        axes.grid(False)
    figure.colorbar(mesh, ax=figure.axes, label="Share of slots in which it sends", aspect=30)
    figure.suptitle(as_text(chart.title, 80), fontsize=11)
    return figure


def figure_of(chart: Chart) -> Figure:
    kind = chart.panels[0].lines[0].kind
    if kind in MAPS:
        return {"cells": _map, "field": _fields, "shades": _shades}[kind](chart)
    rows, columns = _layout(chart)
    lines = [line for panel in chart.panels for line in panel.lines]
    looks = _looks(lines)
    sideways = _is_ranking(chart.panels[0])
    entries = 0 if sideways else len(looks)
    width = {1: 7.0, 2: 10.0, 3: 11.5}[columns]
    longest = min(max(len(line.label) for line in lines), 46)
    legend_columns = max(min(int(width / (0.75 + 0.075 * longest)), entries), 1)
    height = (
        max(2.2, 0.9 + 0.26 * max(len(p.lines) for p in chart.panels))
        if sideways
        else 3.8 - 0.3 * columns
    )
    figure = Figure(
        (width, rows * height + 0.3 + 0.22 * math.ceil(entries / legend_columns)),
        layout="constrained",
    )

    handles = {}
    for index, panel in enumerate(chart.panels, 1):
        shared = {"sharex": sideways, "sharey": chart.same_scale}
        axes = figure.add_subplot(
            rows, columns, index, **{k: figure.axes[0] for k in shared if shared[k] and index > 1}
        )
        for line in panel.lines:
            handles[line.label] = draw_line(axes, line, looks[line.label], sideways)
        axes.set_title(as_text(panel.title, 140 // columns if columns > 1 and not sideways else 50))
        if sideways:
            _finish_ranking(axes, panel, looks)
        else:
            finish_axes(axes, panel)
    figure.suptitle(as_text(chart.title, 80), fontsize=11)
    if entries:
        names = [as_text(label) for label in handles]
        where = {"loc": "outside lower center", "ncols": legend_columns, "frameon": False}
        figure.legend(list(handles.values()), names, handlelength=3, **where)  # type: ignore[call-overload]
    return figure


def rendered(chart: Chart, formats: Sequence[str]) -> list[bytes]:
    files = []
    with matplotlib.rc_context(SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = figure_of(chart)
        ConstrainedLayoutEngine().execute(figure)
        figure.set_layout_engine(None)  # with any engine, each file would be drawn twice
        for suffix in formats:
            figure.savefig(buffer := io.BytesIO(), format=suffix, dpi="figure")
            files.append(buffer.getvalue())
    return files
