"""The tasks that only read a workspace, and compute nothing: report, figure, ui and clean."""

import shlex

from harvestlab.cli.request import Request
from harvestlab.cli.terminal import complain, note, say, show_report
from harvestlab.errors import HarvestlabError, InputError
from harvestlab.report.build import prepare_workspace, write_report
from harvestlab.report.findings import Findings
from harvestlab.report.paper.choosing import Chooser
from harvestlab.report.paper.figure import chart_of
from harvestlab.report.paper.table import csv_of, latex_of
from harvestlab.sweep.config.overrides import as_override
from harvestlab.sweep.store.cleaning import surplus
from harvestlab.sweep.store.outputs import Drawn, Outputs, files_of, note_drawn
from harvestlab.sweep.store.records import latest_command
from harvestlab.sweep.store.selection import Wanted, selection
from harvestlab.sweep.store.workspace import Workspace
from harvestlab.sweep.tracking.mlflow_store import TUNING, experiment_name
from harvestlab.sweep.tracking.server import serving
from harvestlab.sweep.tracking.tracker import Tracker
from harvestlab.sweep.tracking.view import links

UI_ADVICE = (
    'On each page, click "Override saved view" once. Otherwise MLflow forgets these columns when '
    "you reload or go back.\nMLflow loads the best 100 runs at first; any others are under "
    '"Load more".\nPress Ctrl-C to stop it.'
)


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


def ui(request: Request) -> int:
    """Serve the workspace's MLflow store, after sending only what it is still owed."""
    chosen = request.composer.job_arguments
    if chosen:
        raise InputError(
            f"{chosen[0]}: task=ui shows stored results, which only out and sweep select"
        )
    workspace = Workspace(request.config.out)
    tracker = Tracker(workspace, request.config.tracking.uri)
    store = tracker.store
    if not store.is_local:
        raise InputError("task=ui serves the workspace's own store; open tracking.uri directly")
    record = latest_command(workspace, request.config.sweep)
    workspace.create()
    tracker.catch_up()
    if tracker.down:
        raise HarvestlabError(f"{store.database} cannot be brought up to date, so it is not served")
    with workspace.lock("mlflow"), store.opened() as backend:
        experiment = store.find(backend, experiment_name(record.sweep))
        tuning = store.find(backend, TUNING)
    if experiment is None:
        note("the last command's experiment is deleted: restore it, or run the command again")
    with serving(store, request.config.ui.port) as (address, server):
        for name, target in links(address, experiment, tuning).items():
            print(f"{name}: {target}")  # `say` would take its key for a secret
        say(UI_ADVICE)
        try:
            server.wait()
        except KeyboardInterrupt:
            return 0
    raise HarvestlabError("the MLflow server stopped")


def clean(request: Request) -> int:
    """List what the workspace can do without, and remove it if told to."""
    config = request.config
    if request.composer.job_arguments or config.sweep or config.command:
        raise InputError(
            "task=clean looks at a whole workspace, and takes only out and clean.remove"
        )
    workspace = Workspace(config.out)
    latest_command(workspace, None)  # refuses a folder that is no workspace
    with workspace.lock("clean"), workspace.lock("report"):
        found, doubt = surplus(workspace)
        for part in found if config.clean.remove else ():
            part.remove()
    if doubt:
        note(f"all units are kept, since {doubt}")
    for part in found:
        say(f"{part.size / 1e6:9,.1f} MB  {part.what} ({len(part.paths):,})")
    total = f"{sum(part.size for part in found) / 1e6:,.1f} MB"
    if config.clean.remove:
        say(f"Removed {total}.")
    else:
        say(f"Nothing was removed. Add clean.remove=true to free {total}.")
    return 0
