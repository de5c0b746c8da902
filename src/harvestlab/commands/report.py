"""task=report: write a report again from the store. It computes nothing."""

from harvestlab.commands.listener import Listener
from harvestlab.commands.request import Request
from harvestlab.report.build import Report, write_report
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
    if overrides := request.composer.job_overrides():
        wanted = {override.key: override.values for override in overrides}
        record = selection(workspace, config.sweep, wanted, request.line)
    else:
        record = latest_command(workspace, config.sweep, config.command)
    workspace.create()
    listener = listener or Listener()
    written = write_report(Findings(workspace, record), listener.concluded, redraw=True)
    listener.reported(written)
    tracker.catch_up()
    return written
