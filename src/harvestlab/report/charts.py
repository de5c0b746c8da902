"""Figures as plain data, which `drawing` turns into pictures, and the one maker of line charts."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np

from harvestlab.sweep.store.claims import interval_of
from harvestlab.sweep.store.describing import is_wide

if TYPE_CHECKING:  # the workers that draw need neither
    from pandas import DataFrame

    from harvestlab.sweep.config.schema import FigureConfig


MAX_PANELS = 9
MAX_LINES = 20
TYPICAL_DB = 10
# points: joined, with error bars. curve: with a band. plain: without markers. guide: an optimum.
# dots and crosses: not joined. cells: a row of a map, which its label names.
Kind = Literal["points", "curve", "plain", "guide", "dots", "crosses", "cells"]
T = TypeVar("T")
OfRows: TypeAlias = T | Callable[["DataFrame"], T]
Points = Callable[["DataFrame"], Sequence[Any]]  # a line's x and y, and maybe its next fields


@dataclass(frozen=True)
class Line:
    label: str
    scheme: str  # which gives it its colour and marker
    x: Any
    y: Any
    low: Any = None
    high: Any = None
    seeds: Any = ()  # behind a ranking's dot
    kind: Kind = "points"
    texts: Sequence[str] = ()  # in cells


@dataclass(frozen=True)
class Panel:
    """Without an `x_label` it lies on its side, with a row for each value of x."""

    title: str
    x_label: str
    y_label: str
    lines: Sequence[Line]
    log_x: bool = False
    log_y_above: float | None = None  # the vertical axis is linear within this of zero
    gaps: Sequence[tuple[float, float]] = ()  # stretches of the horizontal axis, shaded


class Shades(NamedTuple):
    """A map's colours: one for each stretch between two bounds."""

    label: str
    bounds: Sequence[float]
    colours: str | Sequence[str]  # or the name of one of Matplotlib's maps


@dataclass(frozen=True)
class Chart:
    name: str
    title: str
    caption: str
    panels: Sequence[Panel] = field(repr=False)
    same_scale: bool = False  # the panels show one scenario, so they share their vertical axis
    shades: Shades | None = None
    for_print: "FigureConfig | None" = None

    @property
    def stem(self) -> str:
        """The name of its files, without a suffix."""
        return re.sub(r"[^\w-]", "_", self.name, flags=re.ASCII)

    def points(self) -> Iterator[tuple[Panel, Line, list[Any]]]:
        """Each with its x, its y and the ends of its interval."""
        for panel in self.panels:
            for line in panel.lines:
                unknown = [math.nan] * len(line.y)
                ends = [unknown if end is None else end for end in (line.low, line.high)]
                for x, *values in zip(line.x, line.y, *ends, strict=True):
                    yield panel, line, [x, *map(float, values)]

    def without_blanks(self) -> "Chart":
        """This chart without lines that have no number, or panels that are left with guides alone.

        A job has no loss if its reference is at fault, or is not above zero.
        """
        panels = []
        for panel in self.panels:
            lines = [line for line in panel.lines if self.shades or np.isfinite(line.y).any()]
            if any(line.kind != "guide" for line in lines):
                panels.append(replace(panel, lines=lines))
        return replace(self, panels=panels)


def guide(label: str, x: Any, y: Any) -> Line:
    """An optimum, or another line to compare with."""
    scheme = label.lower().replace("-", "_") if "OPT" in label else "opt"
    return Line(label, "offline" if label == "the ceiling" else scheme, x, y, kind="guide")


def along(x: str, y: str) -> Points:
    """Points from two columns, with the interval of the second if the table has one."""
    ends = interval_of(y)

    def points(rows: "DataFrame") -> Sequence[Any]:
        if not isinstance(rows[x].iloc[0], str):
            rows = rows.sort_values(x)
        return [
            rows[x].tolist(),
            *(rows[name].to_numpy(float) for name in (y, *ends) if name in rows),
        ]

    return points


def of_result(points: Callable[[Any], Sequence[Any]]) -> Points:
    """Points that a line takes from its one result."""
    return lambda rows: points(rows["result"].iloc[0])


def _for(option: OfRows[T], rows: "DataFrame") -> T:
    return option(rows) if callable(option) else option


def line_chart(
    name: str,
    title: str,
    caption: str,
    rows: "DataFrame",
    points: Points,
    x_label: OfRows[str],
    y_label: OfRows[str],
    *,
    lines: str = "contender",
    panels: str = "scenario",
    kind: OfRows[Kind] = "points",
    guides: Callable[["DataFrame", list[Line]], Iterable[Line]] = lambda rows, lines: (),
    log_x: OfRows[bool | None] = False,
    log_y_above: float | None = None,
    most: tuple[int, int] = (MAX_PANELS, MAX_LINES),
) -> Chart:
    """A panel for each value of the column `panels`, with a line for each value of `lines`.

    Labels and options may be functions of a panel's rows, and `kind` of a line's. `log_x=None`
    goes by the span. Of more than the `most` panels, those nearest 10 dB are shown.
    """
    most_panels, most_lines = most
    groups = list(rows.groupby(panels, sort=False))
    count = len(groups)
    if count > most_panels:
        typical = min(rows["nsnr_db"], key=lambda db: abs(db - TYPICAL_DB))
        groups = [(key, own) for key, own in groups if typical in own["nsnr_db"].array]
        groups = groups[:most_panels]
        caption += f" {len(groups)} of {count} panels are shown."
    if any(own[lines].nunique() > most_lines for _, own in groups):
        caption += f" A panel shows its first {most_lines} lines."
    made = []
    for heading, inside in groups:
        drawn = [
            Line(str(label), own["scheme"].iloc[0], *points(own), kind=_for(kind, own))  # type: ignore[misc]
            for label, own in list(inside.groupby(lines, sort=False))[:most_lines]
        ]
        is_log = _for(log_x, inside)
        if is_log is None:
            is_log = is_wide([x for line in drawn for x in line.x])
        labels = _for(x_label, inside), _for(y_label, inside)
        drawn += guides(inside, drawn)
        made.append(Panel(str(heading), *labels, drawn, is_log, log_y_above))
    return Chart(name, title, caption, made)
