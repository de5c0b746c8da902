"""The tasks that only read a workspace, and compute nothing: report and figure."""

import shlex

from harvestlab.cli.request import Request
from harvestlab.cli.terminal import complain, say, show_report
from harvestlab.errors import InputError
from harvestlab.report.build import prepare_workspace, write_report
from harvestlab.report.findings import Findings
from harvestlab.report.paper.choosing import Chooser
from harvestlab.report.paper.figure import chart_of
from harvestlab.report.paper.table import csv_of, latex_of
from harvestlab.sweep.config.overrides import as_override
from harvestlab.sweep.store.outputs import Drawn, Outputs, files_of, note_drawn
from harvestlab.sweep.store.records import latest_command
from harvestlab.sweep.store.selection import Wanted, selection
from harvestlab.sweep.store.workspace import Workspace
from harvestlab.sweep.tracking.tracker import Tracker


def report(request: Request) -> int:
    """Report on the last command or, given job keys, on all stored jobs that match them."""
    config = request.config
    workspace = Workspace(config.out)
    tracker = Tracker(workspace, config.tracking.uri)
    wanted = request.wanted
    if wanted:
        record = selection(workspace, config.sweep, wanted, request.line)
    else:
        record = latest_command(workspace, config.sweep, config.command)
    findings = Findings(workspace, record, compares="scheme" in wanted)
    is_copied = not (workspace.root / "store").exists()
    if is_copied and any(outcome.status == "partial" for outcome in findings.unfinished):
        raise InputError(
            f"out={config.out} has a command's record, but none of its results. If the command "
            "was stopped, run it again. To pass results on, use task=pack"
        )
    prepare_workspace(workspace, record)
    say(f"\nReport: {write_report(findings, show_report, redraw=True)}")
    tracker.catch_up()
    if findings.unfinished:
        complain(f"{len(findings.unfinished)} of its {len(findings.jobs)} jobs did not finish.")
    return 0


def figure(request: Request) -> int:
    """Draw one figure for a paper, into <out>/paper."""
    from harvestlab.report.drawing import rendered  # it imports Matplotlib

    config = request.config
    asked = request.config.figure
    workspace = Workspace(config.out)
    outputs = Outputs(workspace)
    outputs.require_free(files_of(asked.name), "figure.name")

    def spell(more: Wanted) -> str:
        kept = [word for word in request.words if word.partition("=")[0] not in more]
        return shlex.join(kept + [as_override(*item) for item in more.items()])

    record = Chooser(workspace, asked, config.sweep, spell).chosen(request.wanted, config.command)
    chart = chart_of(workspace, record, asked, request.wanted)
    png, pdf = rendered(chart)
    contents: list[bytes | str] = [pdf, png, csv_of(chart), latex_of(chart, asked)]
    files = dict(zip(files_of(asked.name), contents, strict=True))
    workspace.create()
    outputs.write(files)
    keys = [job.key for job in record.jobs]
    note_drawn(workspace, asked.name, Drawn(request.words, keys))
    for name in files:
        say(f"Wrote {workspace.root / name}")
    return 0
