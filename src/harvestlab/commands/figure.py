"""task=figure: draw one figure for a paper from the store. It computes nothing."""

from pathlib import Path

from harvestlab.commands.request import Request
from harvestlab.report.findings import Findings
from harvestlab.report.paper.choosing import chosen, shown_before
from harvestlab.report.paper.lines import chart_of
from harvestlab.report.paper.printing import printed
from harvestlab.report.paper.table import csv_of, latex_of
from harvestlab.store.drawn import Drawn, files_of, note_drawn
from harvestlab.store.outputs import Outputs
from harvestlab.store.workspace import Workspace


def figure(request: Request) -> list[Path]:
    """Writes the figure's files to <out>/paper, and returns them."""
    config, asked = request.config, request.config.figure
    workspace = Workspace(config.out)
    outputs = Outputs(workspace)
    outputs.require_free(files_of(asked.name), "figure.name")
    record = shown_before(workspace, asked.name) if asked.again else None
    record = record or chosen(workspace, request.wanted, config.sweep, config.command)
    chart = chart_of(Findings(workspace, record), asked)
    contents: dict[str, bytes | str] = {
        **printed(chart, asked),
        "csv": csv_of(chart),
        "tex": latex_of(chart, asked.width),
    }
    files = {name: contents[name.rpartition(".")[2]] for name in files_of(asked.name)}
    workspace.create()
    outputs.write(files)
    keys = [job.key for job in record.jobs]
    note_drawn(workspace, asked.name, Drawn(request.words, keys))
    return [workspace.root / name for name in files]
