"""Draws a chart for print: an exact width, one size of text, and lines that differ in grey."""

import io
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from harvestlab.errors import InputError, describe_error
from harvestlab.report.charts.chart import Chart, Line, Panel
from harvestlab.report.output.drawing import SETTINGS, as_text, draw_line, finish_axes
from harvestlab.report.output.style import styles_of
from harvestlab.sweep.config.catalogue import suggestion
from harvestlab.sweep.config.schema import FigureConfig

POINTS = 8
DOTS_AN_INCH = 600
SIZES: Any = {
    **dict.fromkeys(("font.size", "axes.titlesize", "axes.labelsize"), POINTS),
    **dict.fromkeys(("legend.fontsize", "xtick.labelsize", "ytick.labelsize"), POINTS),
}
FIXED: Any = {  # no style may change the width, leave fonts out, or hand a label to TeX
    "savefig.bbox": "standard",
    "pdf.fonttype": 42,
    "pdf.use14corefonts": False,
    "text.usetex": False,
}
MARKERS = "osD^v<>pP*Xh"
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))  # with the markers, 60 pairs
NARROWEST_PANEL, HIGHEST_PANEL = 2.2, 2.8  # inches
LETTERS_AN_INCH = 14


def looks_of(lines: Sequence[Line], colours: Sequence[Any] = ()) -> dict[str, dict[str, Any]]:
    """By scheme. Without `colours`, each keeps the one that it has in the report."""
    usual = styles_of([line.scheme for line in lines])
    return {
        line.scheme: {
            "color": colours[number % len(colours)] if colours else usual[line.scheme][0],
            "marker": MARKERS[number % len(MARKERS)],
            "linestyle": DASHES[number % len(DASHES)],
            "markerfacecolor": "none",  # so that coinciding lines both show
            "markeredgewidth": 0.8,
            "linewidth": 1.0,
            "label": as_text(line.label, 200),
        }
        for number, line in enumerate(lines)
    }


def draw_panel(axes: Axes, panel: Panel, looks: dict[str, dict[str, Any]]) -> list[Line2D]:
    handles = [draw_line(axes, line, looks[line.scheme], False) for line in panel.lines]
    finish_axes(axes, panel)
    return handles


def _set_axes(axes: Axes, panel: Panel, asked: FigureConfig, inches: tuple[float, float]) -> None:
    across, upwards = (round(LETTERS_AN_INCH * length) for length in inches)
    axes.set(xlabel=as_text(panel.x_label, across), ylabel=as_text(panel.y_label, upwards))
    axes.set_title(as_text(panel.title, across))
    if asked.y_log:
        axes.set_yscale("log", nonpositive="mask")
    for name, axis, ends in (("x", axes.xaxis, asked.x_limits), ("y", axes.yaxis, asked.y_limits)):
        is_log = axis.get_scale() == "log"
        if ends and is_log and any(end is not None and end <= 0 for end in ends):
            raise InputError(f"figure.{name}_limits must be positive on a logarithmic axis")
        if ends:
            axes.set(**{f"{name}lim": ends})
        if is_log and isinstance(axis.get_major_locator(), LogLocator):
            low, high = sorted(axis.get_view_interval())
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))  # no small type
            axis.set_minor_formatter(NullFormatter())


def _add_legend(figure: Figure, handles: Sequence[Line2D], lines: Sequence[Line]) -> None:
    """Below the panels, in as few rows as fit. The figure grows by its height."""
    width, height = figure.get_size_inches()
    labels = [as_text(line.label, round(LETTERS_AN_INCH * (width - 0.6))) for line in lines]
    options: Any = {"frameon": False, "handlelength": 2.8, "columnspacing": 1, "borderpad": 0}
    for rows in range(1, len(handles) + 1):
        options["ncols"] = math.ceil(len(handles) / rows)
        legend = figure.legend(handles, labels, loc="outside lower center", **options)
        box = legend.get_window_extent()
        if box.width < 0.98 * width * figure.dpi or rows == len(handles):
            break
        legend.remove()
    figure.set_size_inches(width, height + box.height / figure.dpi + 0.1)


@contextmanager
def _blaming(style: str | None) -> Iterator[None]:
    """Matplotlib finds some faults of a style's file only as it draws."""
    try:
        yield
    except (OSError, ValueError, ArithmeticError, RuntimeError, TypeError, MemoryError) as error:
        if isinstance(error, InputError) or not (style and Path(style).is_file()):
            raise
        raise InputError(f"figure.style={style} cannot be used: {describe_error(error)}") from None


@contextmanager
def _styled(style: str | None) -> Iterator[Sequence[Any]]:
    """Yields the style's colours, if it has its own. Only a user's file can resize the text."""
    with matplotlib.rc_context(SETTINGS | SIZES):
        usual = matplotlib.rcParams["axes.prop_cycle"]
        if style and Path(style).is_file():
            Path(style).read_text("utf-8")  # Matplotlib would add a message of its own
            matplotlib.style.use(Path(style))
        elif style in (*matplotlib.style.available, "default"):
            matplotlib.style.use([str(style), SIZES])
        elif style:
            hint = suggestion(style, matplotlib.style.available)
            raise InputError(f"figure.style={style} is no style of Matplotlib, and no file{hint}")
        matplotlib.rcParams.update(FIXED)
        own = matplotlib.rcParams["axes.prop_cycle"]
        yield () if own == usual else own.by_key().get("color", ())


def _figure(chart: Chart, asked: FigureConfig, colours: Sequence[Any]) -> Figure:
    count = len(chart.panels)
    rows = math.ceil(count / max(int(asked.width / NARROWEST_PANEL), 1))
    columns = math.ceil(count / rows)
    width = asked.width / columns
    height = min(0.65 * width, HIGHEST_PANEL) + 0.3 * (columns > 1)
    figure = Figure((asked.width, rows * height), layout="constrained")
    looks = looks_of(chart.panels[0].lines, colours)
    for index, panel in enumerate(chart.panels, 1):
        handles = draw_panel(axes := figure.add_subplot(rows, columns, index), panel, looks)
        _set_axes(axes, panel, asked, (width - 0.4, height))
    _add_legend(figure, handles, panel.lines)
    return figure


def printed(chart: Chart, asked: FigureConfig) -> dict[str, bytes]:
    """The figure's PDF and PNG, by suffix."""
    files = {}
    with _blaming(asked.style), _styled(asked.style) as colours:
        figure = _figure(chart, asked, colours)
        for suffix, undated in (("pdf", {"CreationDate": None}), ("png", {})):
            buffer = io.BytesIO()
            figure.savefig(buffer, format=suffix, dpi=DOTS_AN_INCH, metadata=undated)
            files[suffix] = buffer.getvalue()
    return files
