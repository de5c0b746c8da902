"""task=ui: bring the workspace's MLflow store up to date, and serve it."""

import subprocess
from collections.abc import Iterator
from contextlib import contextmanager

from harvestlab.commands.request import Request
from harvestlab.errors import HarvestlabError, InputError
from harvestlab.store.records import commands, latest_command
from harvestlab.store.workspace import Workspace
from harvestlab.tracking.mlflow_store import TUNING, experiment_name
from harvestlab.tracking.server import serving
from harvestlab.tracking.tracker import Tracker
from harvestlab.tracking.view import link


@contextmanager
def ui(request: Request) -> Iterator[tuple[dict[str, str], subprocess.Popen[bytes]]]:
    """The links to the runs, by name, and the server's process, which ends with the block."""
    if chosen := request.composer.job_arguments:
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
    tracker.arrange(record, everything := list(commands(workspace)))
    if tracker.down:
        raise HarvestlabError(f"{store.database} cannot be brought up to date, so it is not served")
    with workspace.lock("mlflow"), store.opened() as backend:
        experiment = store.experiment(backend, experiment_name(record.sweep))
        has_studies = any(command.studies for command in everything)
        tuning = store.experiment(backend, TUNING) if has_studies else None
    with serving(store, request.config.ui.port) as (address, server):
        links = {"MLflow": link(address, experiment), "Charts": link(address, experiment, True)}
        yield links | ({"Tuning": link(address, tuning)} if tuning else {}), server
