"""task=ui and task=clean, which look after a workspace and need no report."""

from harvestlab.cli.request import Request
from harvestlab.cli.terminal import note, say
from harvestlab.errors import HarvestlabError, InputError
from harvestlab.sweep.store.cleaning import surplus
from harvestlab.sweep.store.records import latest_command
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
