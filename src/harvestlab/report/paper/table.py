"""A figure's numbers as CSV, and as a booktabs table that fits the figure's width."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from harvestlab.report.charts.chart import Chart, Line, Panel
from harvestlab.report.formats import as_csv, latex_text
from harvestlab.simulation.statistics import Estimate
from harvestlab.sweep.store.describing import shown

# In points, for text of 8 points. Each is at least what Times and Computer Modern need.
DIGIT = 4.25
LETTER = 4.75
CAPITAL = 7.2
WIDE_LETTER = 8.8
PLUS_MINUS = 11.0
GAP = 6.0
LONGEST_WORD = 10  # letters; a longer one may be broken


def csv_of(chart: Chart) -> str:
    rows = (
        [panel.title, line.scheme, line.label, *point]
        for panel in chart.panels
        for line in panel.lines
        for point in zip(line.x, line.y, line.low or (), line.high or (), strict=True)
        if math.isfinite(point[1])
    )
    return as_csv(["panel", "scheme", "series", "x", "y", "low", "high"], rows)


def _margins(line: Line) -> Any:
    ends = zip(line.y, line.low or (), line.high or (), strict=True)
    return np.array([Estimate(*point).margin for point in ends])


def _decimals(panel: Panel) -> int:
    """Enough for two digits of a typical interval or, without any, for four of a typical value."""
    margins = np.concatenate([_margins(line) for line in panel.lines])
    values = np.abs(np.concatenate([line.y for line in panel.lines]))
    for sizes, digits in ((margins, 2), (values, 4)):
        if len(known := sizes[sizes > 1e-9]):
            return min(max(digits - 1 - math.floor(math.log10(np.median(known))), 0), 6)
    return 2


def _cells(line: Line, decimals: int) -> dict[Any, str]:
    cells = {}
    for x, y, margin in zip(line.x, line.y, _margins(line), strict=True):
        if math.isfinite(y):
            interval = rf" \pm {margin:.{decimals}f}" if margin > 1e-9 else ""
            cells[x] = f"${y:z.{decimals}f}{interval}$"
    return cells


def _pieces(text: str) -> list[str]:
    return re.findall(rf"\S{{1,{LONGEST_WORD}}}\s*", " ".join(text.split()))


def _breakable(text: str) -> str:
    joints = (latex_text(x) + (" " if x.endswith(" ") else r"\allowbreak{}") for x in _pieces(text))
    return "".join(joints).removesuffix(r"\allowbreak{}")


def _letter(letter: str) -> float:
    if letter in "MWm" or not letter.isascii():
        return WIDE_LETTER
    return LETTER if re.fullmatch(r"[a-vx-z\d().,-]", letter) else CAPITAL


def _needed(texts: Sequence[str], numbers: Sequence[str] = ()) -> float:
    """The width of a column in which no word or number sticks out."""
    words = [sum(map(_letter, piece.strip())) for text in texts for piece in _pieces(text)]
    digits = [
        DIGIT * (len(re.findall(r"[\d.-]", cell)) + cell.count("-")) + PLUS_MINUS * ("pm" in cell)
        for cell in numbers
    ]
    return max([LETTER, *words, *digits])


def _row(first: str, cells: Sequence[str]) -> str:
    rest = "".join(rf" & \raggedleft {cell}" for cell in cells)
    return rf"\raggedright {first}{rest} \tabularnewline"


def _rows(panel: Panel, per_block: int, width: float) -> Iterator[str]:
    """A panel's rows. Schemes that do not fit beside the others come further down."""
    title = _breakable(", ".join(filter(None, [panel.y_label, panel.title])))
    whole = f"@{{}}p{{{width:.1f}pt}}@{{}}"
    yield rf"\multicolumn{{{per_block + 1}}}{{{whole}}}{{\raggedright {title}}} \tabularnewline"
    for start in range(0, len(panel.lines), per_block):
        lines = panel.lines[start : start + per_block]
        columns = [_cells(line, _decimals(panel)) for line in lines]
        xs = list(dict.fromkeys(x for line in lines for x in line.x))
        yield r"\midrule"
        yield _row(_breakable(panel.x_label), [_breakable(line.label) for line in lines])
        yield r"\midrule"
        for x in xs if xs and isinstance(xs[0], str) else sorted(xs):
            first = _breakable(x) if isinstance(x, str) else re.sub("^-", "$-$", shown(x))
            yield _row(first, [column.get(x, "--") for column in columns])


def latex_of(chart: Chart, inches: float) -> str:
    """A tabular for a `table` environment. It needs the package booktabs, and no other."""
    width = 72 * inches - 0.5
    first = 0.0
    each = 0.0
    for panel in chart.panels:
        xs = [shown(x) for line in panel.lines for x in line.x]
        first = max(first, _needed([panel.x_label, *xs]) + DIGIT)
        for line in panel.lines:
            each = max(each, _needed([line.label], list(_cells(line, _decimals(panel)).values())))
    count = len(chart.panels[0].lines)
    blocks = math.ceil(count / max(int((width - first) / (each + GAP)), 1))
    per_block = math.ceil(count / blocks)
    each = (width - first) / per_block - GAP
    columns = f"p{{{first:.1f}pt}}" + rf"@{{\hspace{{{GAP}pt}}}}p{{{each:.1f}pt}}" * per_block
    panels = ("\n".join(_rows(panel, per_block, width)) for panel in chart.panels)
    lines = [
        rf"{{\fontsize{{8}}{{9.6}}\selectfont\begin{{tabular}}{{@{{}}{columns}@{{}}}}",
        r"\toprule",
        "\n\\midrule\n".join(panels),
        r"\bottomrule",
        r"\end{tabular}}%",
    ]
    return "\n".join(lines) + "\n"
