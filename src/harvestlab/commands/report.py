"""task=report: write a report again from the store. It computes nothing."""

from harvestlab.commands.listener import Listener
from harvestlab.commands.request import Request
from harvestlab.errors import InputError
from harvestlab.report.build import Report, prepare_workspace, write_report
from harvestlab.report.findings import Findings
from harvestlab.store.records import latest_command
from harvestlab.store.selection import selection
from harvestlab.store.workspace import Workspace
from harvestlab.tracking.tracker import Tracker


def report(request: Request, listener: Listener | None = None) -> Report:
    """Report on the last command or, given job keys, on all stored jobs that match them."""
    config = request.config
    workspace = Workspace(config.out)
    tracker = Tracker(workspace, config.tracking.uri)
    if wanted := request.wanted:
        record = selection(workspace, config.sweep, wanted, request.line)
    else:
        record = latest_command(workspace, config.sweep, config.command)
    findings = Findings(workspace, record)
    is_copied = not (workspace.root / "store").exists()
    if is_copied and any(outcome.status == "partial" for outcome in findings.unfinished):
        raise InputError(
            f"out={config.out} has a command's record, but none of its results. If the command "
            "was stopped, run it again. To pass results on, use task=pack"
        )
    prepare_workspace(workspace, record)
    listener = listener or Listener()
    written = write_report(findings, listener.concluded, redraw=True)
    listener.reported(written)
    tracker.catch_up()
    return written
