"""A figure's numbers as CSV, and as a booktabs table that fits the figure's width."""

import math
import re
import textwrap
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from harvestlab.report.charts import Chart
from harvestlab.report.formats import MATHEMATICS, frame_as_csv, latex_row, latex_text
from harvestlab.sweep.config.schema import FigureConfig
from harvestlab.sweep.store.describing import shown

# In points, for text of 8 points. Each is at least what Times and Computer Modern need.
DIGIT = 4.25
GAP = 6.0
NARROWEST_COLUMN = 40.0
LONGEST_WORD = 10  # letters; a longer one may break into pieces that fit that column, if it must
PIECE = 5
BREAK = r"\penalty999{}"


def _points(chart: Chart) -> pd.DataFrame:
    rows = ([panel.title, line.scheme, line.label, *point] for panel, line, point in chart.points())
    return pd.DataFrame(
        rows, columns=["panel", "scheme", "series", "x", "y", "low", "high"], dtype=object
    )


def csv_of(chart: Chart) -> str:
    return frame_as_csv(_points(chart).dropna(subset="y"))


def _cells(points: pd.DataFrame) -> list[str]:
    """With two digits of a typical interval or, without any, four of a typical value."""
    y, low, high = points[["y", "low", "high"]].to_numpy(float).T
    margins = np.maximum(high - y, y - low)
    decimals = 2
    for sizes, digits in ((np.abs(y), 4), (margins, 2)):
        if (sizes > 1e-9).any():
            typical = np.median(sizes[sizes > 1e-9])
            decimals = min(max(digits - 1 - math.floor(math.log10(typical)), 0), 6)
    intervals = [rf" \pm {margin:.{decimals}f}" if margin > 1e-9 else "" for margin in margins]
    cells = zip(y, intervals, strict=True)
    return [
        "--" if math.isnan(value) else f"${value:z.{decimals}f}{more}$" for value, more in cells
    ]


def _breakable(text: str, has_math: bool) -> str:
    parts = []
    for number, part in enumerate(re.split(MATHEMATICS, text) if has_math else [text]):
        if number % 2:
            parts.append(part)
            continue
        for word in re.split(r"(\s+)", part):
            pieces = textwrap.wrap(word, PIECE) if len(word) > LONGEST_WORD else [word]
            parts.append(BREAK.join(map(latex_text, pieces)))
    return "".join(parts)


def _rows(chart: Chart, asked: FigureConfig, per_block: int, width: float) -> Iterator[str]:
    """A panel's rows. Lines that do not fit beside the others come further down."""

    def row(first: str, cells: Iterator[str]) -> str:
        return latex_row([rf"\raggedright {first}", *(rf"\raggedleft {cell}" for cell in cells)])

    def text(words: str) -> str:
        return _breakable(words, asked.math)

    (panel,) = chart.panels
    points = _points(chart)
    points["cell"] = _cells(points)
    title = [panel.y_label, panel.title]
    if not panel.x_label:
        points["series"] = title.pop(0)
    if any(title):
        whole = rf"\multicolumn{{{per_block + 1}}}{{@{{}}p{{{width:.1f}pt}}@{{}}}}"
        yield latex_row([rf"{whole}{{\raggedright {text(', '.join(filter(None, title)))}}}"])
        yield "\\midrule\n"
    table = points.pivot(index="x", columns="series", values="cell")
    if isinstance(points["x"][0], str):
        table = table.loc[points["x"].unique()]
    series = points["series"].unique()
    for start in range(0, len(series), per_block):
        block = table[series[start : start + per_block]].dropna(how="all").fillna("--")
        yield "\\midrule\n" * bool(start)
        yield row(text(panel.x_label or "Scheme"), map(text, block.columns)) + "\\midrule\n"
        for x, cells in block.iterrows():
            yield row(text(x) if isinstance(x, str) else re.sub("^-", "$-$", shown(x)), iter(cells))


def latex_of(chart: Chart, asked: FigureConfig) -> str:
    """A tabular for a `table` environment. It needs the package booktabs, and no other."""
    width = 72 * asked.width - 0.5
    panels = [replace(chart, panels=[panel]) for panel in chart.without_blanks().panels]
    longest = max(len(cell) for panel in panels for cell in _cells(_points(panel)))
    each = max(DIGIT * (longest - 4), NARROWEST_COLUMN) + GAP  # ± takes the room of three digits
    count = max(len(panel.lines) for panel in chart.panels) if chart.panels[0].x_label else 1
    blocks = math.ceil(count / max(int((width - NARROWEST_COLUMN) / each), 1))
    per_block = math.ceil(count / blocks)
    each = max(each, width / (per_block + 1))
    columns = f"p{{{width - per_block * each:.1f}pt}}"
    columns += rf"@{{\hspace{{{GAP}pt}}}}p{{{each - GAP:.1f}pt}}" * per_block
    body = "\\midrule\n".join("".join(_rows(panel, asked, per_block, width)) for panel in panels)
    return (
        rf"{{\fontsize{{8}}{{9.6}}\selectfont\begin{{tabular}}{{@{{}}{columns}@{{}}}}"
        f"\n\\toprule\n{body}\\bottomrule\n\\end{{tabular}}}}%\n"
    )
