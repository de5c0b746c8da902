"""The report as one HTML file that needs nothing else."""

import base64
import hashlib
from collections.abc import Sequence
from pathlib import Path

import jinja2

from harvestlab.report.charts.chart import Chart
from harvestlab.report.formats import ReportTable, joined
from harvestlab.report.output.layout import laid_out
from harvestlab.sweep.store.records import CommandRecord

LEAST_SCALE = 0.6  # text of 9 points is then 10 pixels high
UNFOLDED = (
    "unfinished",
    "tuning",
    "node",
    "years",
    "parts",
    "robustness",
    "ceiling",
    "ranking",
    "apart",
)


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()


def _least_width(png: bytes) -> int:
    """The width in pixels below which a figure's text would be too small to read."""
    return round(LEAST_SCALE * int.from_bytes(png[16:20]))


def page(
    command: CommandRecord,
    answer: Sequence[str],
    coverage: str,
    warnings: Sequence[str],
    tables: Sequence[ReportTable],
    figures: Sequence[tuple[Chart, bytes]],
) -> str:
    """The report as HTML. `figures` are charts with their PNG, the main one first."""
    source, script = (
        Path(__file__).with_suffix(suffix).read_text("utf-8") for suffix in (".html", ".js")
    )
    return (
        jinja2.Template(source, autoescape=True, trim_blocks=True)
        .render(
            command=command,
            headline=answer[0],
            paragraphs=joined(answer[1:]),
            coverage=coverage,
            warnings=warnings,
            unfolded=[laid_out(table) for table in tables if table.name in UNFOLDED],
            folded=[laid_out(table) for table in tables if table.name not in UNFOLDED],
            figures=[(chart, _base64(png), _least_width(png)) for chart, png in figures],
            script=script,
            script_hash=_base64(hashlib.sha256(script.encode()).digest()),
        )
        .lstrip()
    )
