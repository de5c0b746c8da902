"""The report as one HTML file that needs nothing else."""

import base64
import hashlib
from collections.abc import Sequence
from pathlib import Path

import jinja2

from harvestlab.report.charts.chart import Chart
from harvestlab.report.formats import Table, joined
from harvestlab.store.records import CommandRecord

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


def page(
    command: CommandRecord,
    answer: Sequence[str],
    coverage: str,
    warnings: Sequence[str],
    tables: Sequence[Table],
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
            unfolded=[table for table in tables if table.name in UNFOLDED],
            folded=[table for table in tables if table.name not in UNFOLDED],
            figures=[(chart, _base64(png)) for chart, png in figures],
            script=script,
            script_hash=_base64(hashlib.sha256(script.encode()).digest()),
        )
        .lstrip()
    )
