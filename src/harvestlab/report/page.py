"""The report as one HTML file that needs nothing else."""

import base64
import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import jinja2

from harvestlab.report.charts import Chart
from harvestlab.report.formats import ReportTable

if TYPE_CHECKING:
    from harvestlab.report.build import Report

LEAST_SCALE = 0.6  # text of 9 points is then 10 pixels high
FOLDED = ("leaders", "published", "differences", "cost", "jobs", "traces", "trials")
ROW_NAMES = ("Node", "Scenario", "Scheme", "Compared with", "Parts", "Year", "Trial", "Item")
LONG = 28  # letters; a longer text may be folded over several lines
SHORT_TABLE = 15  # rows; such a table is printed on one page


class Cell(NamedTuple):
    text: str
    order: int | None  # its place when its column is sorted; None if it is empty


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()


def _column(table: ReportTable, heading: str, places: Mapping[str, int]) -> list[Cell]:
    """Numbers sort by size, and names by their `places`."""
    values = {
        text: value
        for text, value in zip(table.texts[heading], table.values[heading], strict=True)
        if text
    }
    keys: list[Any] = list(values.values())
    if not all(isinstance(key, int | float | tuple) for key in keys):
        keys = [(places.get(text, -1), text.casefold()) for text in values]
    order = {text: i for i, (_, text) in enumerate(sorted(zip(keys, values, strict=True)))}
    return [Cell(text, order.get(text)) for text in table.texts[heading]]


def _laid_out(table: ReportTable, places: Mapping[str, int]) -> dict[str, Any]:
    columns = {heading: _column(table, heading, places) for heading in table.texts}
    # Those that say what a row is about stay in sight. A phone has room for two that differ.
    names = [heading for heading in table.texts if heading in ROW_NAMES]
    telling = [heading for heading in names if len(set(table.texts[heading])) > 1] or names
    return {
        "table": table,
        "rows": [
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        ],
        "fixed": {heading: place for place, heading in enumerate(telling[-2:])},
    }


def page(report: "Report", pictures: Sequence[tuple[Chart, bytes]]) -> str:
    """`pictures` are charts with their PNG, the main one first."""
    source, script = (
        Path(__file__).with_suffix(suffix).read_text("utf-8") for suffix in (".html", ".js")
    )
    tables = sorted(report.tables.values(), key=lambda table: table.name in FOLDED)
    # A PNG's header has its width. Much below that, a figure's text is too small to read.
    widths = [round(LEAST_SCALE * int.from_bytes(png[16:20])) for _, png in pictures]
    return (
        jinja2.Template(source, autoescape=True, trim_blocks=True)
        .render(
            report=report,
            command=report.findings.command,
            tables=[_laid_out(table, report.findings.places) for table in tables],
            figures=[(c, _base64(png), w) for (c, png), w in zip(pictures, widths, strict=True)],
            script=script,
            script_hash=_base64(hashlib.sha256(script.encode()).digest()),
            **{"FOLDED": FOLDED, "LONG": LONG, "SHORT_TABLE": SHORT_TABLE},
        )
        .lstrip()
    )
