"""Draws a chart with Matplotlib: for the report, for print, or on a user's own axes."""

import io
import logging
import math
import re
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.style
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from harvestlab.errors import InputError, describe_error, suggestion
from harvestlab.report.charts import Chart, Line, Panel, Shades
from harvestlab.report.style import Look, as_power, looks_of

SETTINGS: Any = {
    **dict.fromkeys(("axes.titlesize", "axes.labelsize", "legend.fontsize"), "medium"),
    "axes.titley": 1.0,  # nothing lies above the axes, and searching for it is slow
    "axes.grid": True,
    "grid.alpha": 0.25,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "figure.dpi": 130,
}
PRINTED_TEXT: Any = dict.fromkeys(
    (
        *("font.size", "axes.titlesize", "axes.labelsize"),
        *("legend.fontsize", "xtick.labelsize", "ytick.labelsize"),
    ),
    8,
)
FIXED: Any = {  # no style may change the width, leave fonts out, or hand a label to TeX
    "savefig.bbox": "standard",
    "pdf.fonttype": 42,
    "pdf.use14corefonts": False,
    "text.usetex": False,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
}
FALLBACK_FONT = "DejaVu Sans"  # it comes with Matplotlib, and has our symbols
PRINTED_DPI = 600
WIDTHS = (7.0, 10.0, 11.5)  # inches, of a report's figure with one, two or three columns
NARROWEST_PANEL = 2.2  # inches, in print
HIGHEST_PANEL = 2.8
LETTERS_AN_INCH = 14
LOSS_TICKS = (-10, -3, -1, -0.5, 0, 0.5, 1, 2, 5, 10, 20, 50, 100)
LOG_SPREAD = 10  # losses that differ by this factor get a logarithmic axis
MOST_TICKS = 11  # on a map
KINDS: dict[str, Look] = {
    "guide": {"marker": "", "linestyle": (0, (5, 2)), "zorder": 3},
    "plain": {"marker": "", "linewidth": 0.8},
    "dots": {"linestyle": "", "markersize": 6},
    "crosses": {"linestyle": "", "markersize": 6, "marker": "x"},
}
log = logging.getLogger(__name__)


class Painter:
    """Draws the panels of one chart. `colours` replace those of the schemes."""

    def __init__(self, chart: Chart, colours: Sequence[Any] = ()) -> None:
        self._chart = chart
        self._asked = chart.for_print
        lines = [line for panel in chart.panels for line in panel.lines]
        self._looks = looks_of(lines, bool(self._asked), colours)

    def text(self, text: str, inches: float) -> str:
        """Wrapped, and read as mathematics only if that was asked for."""
        if self._asked and self._asked.math and "$" in text:
            return text
        width = max(round(LETTERS_AN_INCH * inches), 8)
        return textwrap.fill(text, width, max_lines=3, placeholder="…").replace("$", r"\$")

    def _line(self, axes: Axes, line: Line, x: Any, is_sideways: bool) -> Line2D:
        look: Look = {"markersize": 4.5, "linewidth": 1.1, "label": self.text(line.label, 14)}
        look |= self._looks[line.label] | KINDS.get(line.kind, {})
        colour = look["color"]
        y = np.asarray(line.y, float)
        if line.kind == "curve":
            every = max(len(x) // 6, 1)  # markers are staggered, so that coinciding curves show
            look["markevery"] = len(axes.lines) % 6 * every // 6, every
            if line.low is not None:
                axes.fill_between(x, line.low, line.high, color=colour, alpha=0.12, linewidth=0)
        elif line.low is not None and np.isfinite(line.low).any():
            errors = np.abs([y - line.low, line.high - y])
            bars: Any = {"x": x, "y": y, "yerr": errors}
            if is_sideways:
                bars = {"x": y, "y": x, "xerr": errors}
            axes.errorbar(**bars, fmt="none", ecolor=colour, elinewidth=0.9, capsize=2)
        return (axes.plot(y, x, **look) if is_sideways else axes.plot(x, y, **look))[0]

    def _rows(self, axes: Axes, panel: Panel, inches: float) -> None:
        """A row for each line, with its name beside it."""
        for row, line in enumerate(panel.lines):
            colour = self._line(axes, line, [row], True).get_color()
            if len(line.seeds) > 1:  # below the row, clear of its number
                below = row + 0.2 + 0.2 * (0.618 * np.arange(len(line.seeds)) % 1)
                axes.scatter(line.seeds, below, 7, colour, alpha=0.45, linewidths=0)
            if not self._asked:
                end = np.fmax(line.y[0], math.nan if line.high is None else line.high[0])
                beside: Any = {"xytext": (6, 0), "textcoords": "offset points", "va": "center"}
                axes.annotate(f"{line.y[0]:z.3f}", (end, row), fontsize=8, **beside)
        names = [self.text(line.x[0], inches / 2) for line in panel.lines]
        axes.set_yticks(range(len(names)), names)
        axes.set(xlabel=self.text(panel.y_label, 0.6 * inches), ylim=(len(names) - 0.5, -0.5))
        axes.margins(x=0.12)
        if not self._asked:
            axes.axvline(0, color="black", linewidth=0.8)

    def _map(self, axes: Axes, panel: Panel, shades: Shades) -> list[Line2D]:
        """Cells of one size. Other lines are placed among them by their logarithms."""
        cells = [line for line in panel.lines if line.kind == "cells"]
        if isinstance(shades.colours, str):  # text must show on the darkest
            steps = np.linspace(0, 0.8, len(shades.bounds) - 1)
            colours = ListedColormap(matplotlib.colormaps[shades.colours](steps))
        else:
            colours = ListedColormap(shades.colours)
        axes.imshow(
            [line.y for line in cells],
            colours.with_extremes(bad="0.88"),
            BoundaryNorm(shades.bounds, colours.N),
            aspect="auto",
            origin="lower",
        )
        for row, line in enumerate(cells):
            for column, text in enumerate(line.texts):
                axes.text(column, row, text, ha="center", va="center")
        names = cells[0].x, [line.label for line in cells]
        for axis, values in zip((axes.xaxis, axes.yaxis), names, strict=True):
            every = math.ceil(len(values) / MOST_TICKS)
            texts = [self.text(v, 0.9) if isinstance(v, str) else f"{v:.3g}" for v in values]
            axis.set_ticks(range(0, len(values), every), texts[::every])
        axes.grid(False)
        handles = []
        for line in panel.lines[len(cells) :]:
            x, y = (
                np.interp(np.log(own), np.log(np.array(values, float)), range(len(values)))
                for own, values in zip((line.x, line.y), names, strict=True)
            )
            look = self._looks[line.label] | KINDS.get(line.kind, {})
            look |= {"markersize": 11, "markeredgecolor": "white"}
            handles += axes.plot(x, y, label=line.label, **look)
        return handles

    def _lines(self, axes: Axes, panel: Panel, inches: float) -> list[Line2D]:
        room = inches / max(1, *(len(line.x) for line in panel.lines))
        handles = []
        for line in panel.lines:
            x = [self.text(value, room) if isinstance(value, str) else value for value in line.x]
            handles.append(self._line(axes, line, x, False))
        if panel.gaps:
            spans = [(start, end - start) for start, end in panel.gaps]
            axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), color="0.85")
        firsts = [x for line in panel.lines for x in line.x[:1]]
        if panel.log_x:
            axes.set_xscale("log")
        elif not any(isinstance(x, str) for x in firsts):
            axes.locator_params(axis="x", nbins=6, integer=all(isinstance(x, int) for x in firsts))
        if panel.log_y_above:
            _compress(axes, panel, panel.log_y_above)
        return handles

    def panel(self, axes: Axes, panel: Panel, width: float, height: float) -> list[Line2D]:
        """Returns the lines that need a legend. The sizes, in inches, are for wrapping text."""
        if panel.title:  # on its side, a panel gives a part of its width to the rows' names
            axes.set_title(self.text(panel.title, width - 0.4 if panel.x_label else 0.7 * width))
        handles = []
        values = axes.yaxis if panel.x_label else axes.xaxis
        if not panel.x_label:
            self._rows(axes, panel, width)
        else:
            axes.set_xlabel(self.text(panel.x_label, width - 0.4))
            axes.set_ylabel(self.text(panel.y_label, height))
            shades = self._chart.shades
            handles = self._map(axes, panel, shades) if shades else self._lines(axes, panel, width)
        if self._asked:
            name = "y" if panel.x_label else "x"
            if self._asked.y_log:
                getattr(axes, f"set_{name}scale")("log", nonpositive="mask")
            limits = {"xlim": self._asked.x_limits, f"{name}lim": self._asked.y_limits}
            axes.set(**{key: ends for key, ends in limits.items() if ends})
        for axis in {axes.xaxis, values}:
            if axis.get_scale() == "log":
                _label_powers(axis)
        return handles

    def _legend(self, figure: Figure, handles: Sequence[Line2D]) -> None:
        """Below the panels, in as many columns as fit. The figure grows by its height."""
        width, height = figure.get_size_inches()
        lines = {line.label: line for panel in self._chart.panels for line in panel.lines}
        named = {handle.get_label(): handle for handle in handles}
        labels = {self.text(label, 14): self.text(label, width - 0.6) for label in lines}
        entries = list(named.values()), [labels.get(label, label) for label in named]  # type: ignore[call-overload]
        options: Any = {"frameon": False, "handlelength": 2.8, "columnspacing": 1, "borderpad": 0}
        trial = figure.legend(*entries, **options)
        box = trial.get_window_extent().transformed(figure.dpi_scale_trans.inverted())
        trial.remove()
        rows = math.ceil(len(named) / max(int(width / (box.width + 0.12)), 1))
        columns = math.ceil(len(named) / rows)
        figure.legend(*entries, loc="outside lower center", ncols=columns, **options)
        figure.set_size_inches(width, height + box.height * rows / len(named) + 0.1)

    def figure(self) -> Figure:
        chart = self._chart
        count = len(chart.panels)
        most = max(int(self._asked.width / NARROWEST_PANEL), 1) if self._asked else len(WIDTHS)
        rows = math.ceil(count / most)
        columns = math.ceil(count / rows)
        total = self._asked.width if self._asked else WIDTHS[columns - 1]
        width = total / columns
        height = min(0.65 * width + 0.3, HIGHEST_PANEL) + 0.6 * (not self._asked)
        is_sideways = not chart.panels[0].x_label
        if is_sideways:
            height = max(1.0 + 0.28 * max(len(panel.lines) for panel in chart.panels), 1.8)
        size = total, rows * height + 0.3 * bool(chart.title)
        figure = Figure(size, PRINTED_DPI if self._asked else None, layout="constrained")
        handles = []
        for index, panel in enumerate(chart.panels, 1):
            first = figure.axes[0] if figure.axes else None
            axes = figure.add_subplot(
                *(rows, columns, index),
                sharex=first if is_sideways and not self._asked else None,
                sharey=first if chart.same_scale else None,
            )
            handles += self.panel(axes, panel, width, height)
        if chart.shades:
            label = self.text(chart.shades.label, rows * height)
            bar = figure.colorbar(axes.images[0], ax=figure.axes, label=label, format="%.3g")
            bar.set_ticks(chart.shades.bounds)
        if chart.title:
            figure.suptitle(self.text(chart.title, 0.8 * total), fontsize=11)
        if handles:
            self._legend(figure, handles)
        return figure


def _label_powers(axis: Axis) -> None:
    """Ticks in text of one size: plain numbers near 1, and otherwise powers such as 10⁻⁵."""
    low, high = sorted(axis.get_view_interval())
    is_plain = low > 0.05 and high < 2000
    steps = (1,) if high > 300 * low else (1, 3) if high > 20 * low else (1, 2, 5)
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}" if is_plain else as_power(x)))


def _compress(axes: Axes, panel: Panel, above: float) -> None:
    """Makes the vertical axis logarithmic, unless its values lie too close to need that."""
    values = np.array([y for line in panel.lines for y in line.y if math.isfinite(y)] or [0])
    lowest = values.min()
    if values.max() > LOG_SPREAD * max(lowest, above):
        axes.set_yscale("symlog", linthresh=above)
        axes.set_yticks(LOSS_TICKS, [f"{tick:g}" for tick in LOSS_TICKS])
        bottom = 0.7 * lowest if lowest > above else 1.1 * min(lowest, 0) - 0.15
        axes.set_ylim(bottom, 1.3 * values.max())  # bands may run off


def _use_style(style: str) -> None:
    """Only a user's file can resize the text."""
    if Path(style).is_file():
        Path(style).read_text("utf-8")  # Matplotlib would add a message of its own
        matplotlib.style.use(Path(style))
    elif style in (*matplotlib.style.available, "default"):
        matplotlib.style.use([style, PRINTED_TEXT])
    else:
        hint = suggestion(style, matplotlib.style.available)
        raise InputError(f"figure.style={style} is no style of Matplotlib, and no file{hint}")


def _is_installed(family: str) -> bool:
    try:
        font_manager.findfont(
            font_manager.FontProperties(family=[family]), fallback_to_default=False
        )
    except ValueError:
        return False
    return True


@contextmanager
def _with_fonts(is_told: bool) -> Iterator[None]:
    """An absent font or glyph gives one warning, in place of one for each use."""
    families = matplotlib.rcParams["font.family"]
    installed = list(filter(_is_installed, families))
    matplotlib.rcParams["font.family"] = [*installed, FALLBACK_FONT]
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph .* missing")
        yield
    codes = re.findall(r"Glyph (\d+)", " ".join(str(warning.message) for warning in caught))
    if is_told and not installed:
        log.warning("the font %s is not installed, so %s is used", families[0], FALLBACK_FONT)
    if is_told and codes:
        letters = " ".join(dict.fromkeys(chr(int(code)) for code in codes))
        log.warning("the font has no %s: name one that has in the file of figure.style", letters)


def _files(chart: Chart, stamp: str) -> list[bytes]:
    asked = chart.for_print
    usual = matplotlib.rcParams["axes.prop_cycle"]
    if asked and asked.style:
        _use_style(asked.style)
    matplotlib.rcParams.update(FIXED)
    cycle = matplotlib.rcParams["axes.prop_cycle"]
    files = []
    with _with_fonts(bool(asked)):
        figure = Painter(chart, () if cycle == usual else cycle.by_key().get("color", ())).figure()
        ConstrainedLayoutEngine().execute(figure)
        figure.set_layout_engine(None)  # with any engine, each file would be drawn twice
        for suffix, metadata in (("png", {"Comment": stamp}), ("pdf", {"CreationDate": None})):
            buffer = io.BytesIO()
            figure.savefig(buffer, format=suffix, dpi="figure", metadata=metadata)
            files.append(buffer.getvalue())
    return files


def rendered(chart: Chart, stamp: str = "") -> list[bytes]:
    """Its PNG, which carries the stamp, and its PDF."""
    asked = chart.for_print
    try:
        with matplotlib.rc_context(SETTINGS | (PRINTED_TEXT if asked else {"font.size": 9})):
            return _files(chart, stamp)
    except (OSError, ValueError, ArithmeticError, RuntimeError, TypeError, MemoryError) as error:
        # Matplotlib finds some faults of a style's file, or of a formula, only as it draws.
        if isinstance(error, InputError) or not (asked and (asked.style or asked.math)):
            raise
        words = " ".join(describe_error(error).split())
        if asked.math and "Parse" in words:
            raise InputError(f"figure.math=true, but a label is no formula: {words}") from None
        raise InputError(f"figure.style={asked.style} cannot be used: {words}") from None
