"""Mirrors stored results to MLflow, exactly once, whatever was interrupted before.

A run is found by the tag `harvestlab.key`, and is marked finished last, so one that was cut short
is completed rather than doubled. A command's folder holds a note `untracked-<store>` until all of
it has been sent; later commands send what such notes point to. When the workspace's own mlflow.db
has to be made anew, every command is owed to it again.
"""

import itertools
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from harvestlab.errors import describe_error
from harvestlab.hashing import digest
from harvestlab.redaction import redact
from harvestlab.sweep.store.cleaning import is_running
from harvestlab.sweep.store.files import WorkspaceError, write_file
from harvestlab.sweep.store.outputs import REPORT_FILE, Outputs
from harvestlab.sweep.store.records import CommandRecord, JobRecord, by_study, commands
from harvestlab.sweep.store.results import Result, result_of, span_of, stored_runs
from harvestlab.sweep.store.workspace import Workspace
from harvestlab.sweep.tracking import writing
from harvestlab.sweep.tracking.backend import COMMAND, KEY, Run
from harvestlab.sweep.tracking.mlflow_store import (
    REBUILD,
    TUNING,
    Backend,
    MlflowStore,
    experiment_name,
)
from harvestlab.sweep.tracking.overview import Overview
from harvestlab.sweep.tracking.runs import (
    Metric,
    RunContent,
    headline_metrics,
    job_content,
    key_name,
    placing,
    run_name,
)
from harvestlab.sweep.tracking.studies import (
    PLACE,
    Records,
    fresh_figures,
    study_content,
    trial_content,
    world_of,
)
from harvestlab.sweep.tracking.view import tuning_views, views_of

REPORT = "report"
PLACED_BY = "harvestlab.placed_by"  # an experiment's tag: a hash of the keys that its runs know
SERVER_FAULTS = 5  # in a row, after which a server counts as down: each may take half a minute
RUNS_TOGETHER = 200  # more would keep the file locked for long
RECENT_COMMANDS = 20
Send = Callable[[Backend], Any]
log = logging.getLogger(__name__)


class Tracker:
    """One thread uses it at a time."""

    def __init__(self, workspace: Workspace, uri: str | None) -> None:
        self.workspace = workspace
        self.store = MlflowStore(workspace, uri)
        self._note = f"untracked-{digest(uri and redact(self.store.uri))[:8]}"
        self.down = False
        self.skipped: set[str] = set()  # the keys of runs that the user has deleted
        self.results: dict[str, Result] = {}  # of the last command sent, which its report can use
        self._unsent = 0
        self._faults_in_a_row = 0
        self._has_warned = False
        self._overview: Overview | None = None
        self._views: dict[str, str] = {}  # of that overview
        self._sent_metrics: dict[str, set[Metric]] = {}  # by the id of a run that is under way
        self._sent_trials: set[tuple[str, str]] = set()  # the study's run, and the trial's key

    @contextmanager
    def _opened(self) -> Iterator[Backend]:
        with self.workspace.lock("mlflow"):
            if self.store.is_absent:
                for record in self.workspace.root.glob("commands/*/command.json"):
                    write_file(record.with_name(self._note), "")
            try:
                with self.store.opened() as backend:
                    yield backend
            except Exception:  # the transaction may have been taken back
                self._sent_metrics.clear()
                self._sent_trials.clear()
                raise
        self._faults_in_a_row = 0

    def _attempt(self, send: Send) -> Any:
        """Whatever is wrong with MLflow, the results are in the store. None after a fault."""
        if self.down:
            return None
        try:
            with self._opened() as backend:
                return send(backend)
        except Exception as error:
            self._unsent += 1
            self._faults_in_a_row += 1
            gives_up = self.store.is_server and self._faults_in_a_row >= SERVER_FAULTS
            self.down = gives_up or not self.store.works()
            self._warn("cannot be written to" if self.down else "refused a run", error)
            return None

    def _attempt_all(self, sends: Sequence[Send]) -> None:
        """Many go in one transaction, since opening the store takes longer than writing a run."""
        for first in range(0, len(sends), RUNS_TOGETHER):
            some = sends[first : first + RUNS_TOGETHER]
            try:
                if not self.down:
                    with self._opened() as backend:
                        for send in some:
                            send(backend)
            except Exception:  # sending them one by one finds the fault, and tells of it
                for send in some:
                    self._attempt(send)

    def _warn(self, what: str, error: Exception) -> None:
        """Warn of MLflow's first fault, and of the one that ends tracking."""
        if self._has_warned and not self.down:
            return
        self._has_warned = True
        where = self.store.database if self.store.is_local else self.store.uri
        advice = ""
        if self.store.is_local and self.down and not isinstance(error, WorkspaceError):
            advice = f" {REBUILD}."
        log.warning(
            "MLflow at %s %s (%s). No result is lost: the next command sends what is missing.%s",
            *(where, what, describe_error(error)[:300], advice),
        )

    def _found(self, backend: Backend, role: str, key: str) -> Run | None:
        """An active run with this key, or else a deleted one."""
        found = backend.runs(self.store.experiment(backend, role), KEY, key)
        run = max(found, key=lambda run: run.is_active, default=None)
        if run and not run.is_active and key != REPORT:  # a new report is no revival
            self.skipped.add(key)
            return run
        self.skipped.discard(key)
        return run if run and run.is_active else None

    def _write(
        self, backend: Backend, run: Run | None, where: tuple[str, str, str], content: RunContent
    ) -> Run:
        """`where` has the role of the experiment, the key and the name for a run that is new."""
        if run is None:
            role, key, name = where
            start = round(1000 * content.span.start)
            run = backend.create_run(self.store.experiment(backend, role), key, name, start)
        writing.add(backend, run, content, self._sent_metrics.pop(run.id, ()))
        if content.status == "RUNNING":
            self._sent_metrics[run.id] = set(content.metrics)
        fault = writing.conclude(backend, run, content)
        if fault:
            self._unsent += 1
            self._warn("cannot store a run's files", fault)
        return run

    def overview(self, command: CommandRecord) -> Overview:
        """The command among the latest few. All of a workspace's could take long to read."""
        if self._overview is None or self._overview.latest_jobs is not command.jobs:
            recent = itertools.islice(commands(self.workspace, but=command.name), RECENT_COMMANDS)
            overview = Overview(command, list(recent))
            self._views = views_of(overview)
            self._overview = overview
            self.results = {}
        return self._overview

    def _place(self, backend: Backend, run: Run, job: JobRecord, place: RunContent) -> None:
        """Add to a finished run what an earlier command, or release, could not know."""
        if set(map(key_name, place.params)) <= set(run.params):
            place.metrics = []
        if "1_scheme" not in run.params:
            result = result_of(self.workspace, job)
            place.metrics += headline_metrics(result) if isinstance(result, Result) else []
        writing.add(backend, run, place)

    def _job(self, command: CommandRecord, job: JobRecord, backend: Backend) -> None:
        role = experiment_name(command.sweep)
        overview = self.overview(command)
        place = placing(job, overview)
        place.tags[COMMAND] = command.name
        run = self._found(backend, role, job.key)
        if run and not run.is_active:
            return
        if run and writing.is_whole(run):
            self._place(backend, run, job, place)
            return
        outcome = result_of(self.workspace, job)
        if isinstance(outcome, Result):
            self.results[job.key] = outcome
        content = job_content(command, outcome, stored_runs(self.workspace, job.units))
        content.params |= place.params
        content.tags |= place.tags
        content.metrics += place.metrics
        self._write(backend, run, (role, job.key, run_name(job, overview.latest_varied)), content)

    def jobs(self, command: CommandRecord, jobs: Sequence[JobRecord]) -> None:
        """Send what the store holds of each. One that lacks something is RUNNING."""
        self._attempt_all([partial(self._job, command, job) for job in jobs])

    def _study(
        self, command: CommandRecord, records: Records, is_going: bool, backend: Backend
    ) -> None:
        study = records[0]
        parent = self._found(backend, TUNING, digest(study.name))
        if parent and not parent.is_active:
            return
        world = world_of(command, records)
        content = study_content(command, records, fresh_figures(self.workspace, command, records))
        content.params |= world
        content.tags[COMMAND] = command.name
        content.status = "RUNNING" if is_going else content.status
        parent = self._write(backend, parent, (TUNING, digest(study.name), study.name), content)
        for trial in study.trials:
            key = digest(study.name, trial["number"], trial["outcome"])
            if (parent.id, key) in self._sent_trials:
                continue
            content = trial_content(study, trial, parent.id)
            content.params = world | content.params
            run = self._found(backend, TUNING, key)
            if run is None or (
                run.is_active and (run.status != content.status or PLACE not in run.tags)
            ):
                name = f"{study.label} trial {trial['number']}"
                name += "" if trial["outcome"] == "complete" else f", {trial['outcome']}"
                self._write(backend, run, (TUNING, key, name), content)
            self._sent_trials.add((parent.id, key))

    def studies(self, command: CommandRecord, studies: Sequence[Records], is_going: bool) -> None:
        self._attempt_all([partial(self._study, command, own, is_going) for own in studies])

    def views(self, command: CommandRecord, is_tuning: bool = False) -> None:
        """Fit the ready-made tables and charts to this command."""

        def send(backend: Backend) -> None:
            overview = self.overview(command)
            views = {experiment_name(command.sweep): self._views}
            if is_tuning or command.studies:
                views[TUNING] = tuning_views(overview)
            for role, own in views.items():
                for tag, view in own.items():
                    backend.tag_experiment(self.store.experiment(backend, role), tag, view)

        self._attempt(send)

    def _place_earlier_runs(self, command: CommandRecord, backend: Backend) -> None:
        """When a key is first varied, they need its value too, to be compared with the new runs."""
        overview = self.overview(command)
        experiment = self.store.experiment(backend, experiment_name(command.sweep))
        keys = digest(sorted(overview.varied))
        if experiment.tags.get(PLACED_BY) == keys:
            return
        own = {job.key for job in command.jobs}
        for job in (job for job in overview.jobs if job.key not in own):
            for run in backend.runs(experiment, KEY, job.key):
                if run.is_active and writing.is_whole(run):
                    self._place(backend, run, job, placing(job, overview))
        backend.tag_experiment(experiment, PLACED_BY, keys)

    def _report(self, command: CommandRecord, backend: Backend) -> None:
        """A sweep's report, tables and figures replace those in the run named "report"."""
        folder = command.folder(self.workspace)
        names = Outputs(self.workspace, folder).report_files()
        if command.sweep is None or not names:
            return
        files = {name: (folder / name).read_bytes() for name in names}
        role = experiment_name(command.sweep)
        content = RunContent(tags={"command": command.line, COMMAND: command.name})
        run = self._found(backend, role, REPORT)
        run = self._write(backend, run, (role, REPORT, REPORT), content)
        backend.attach(run, files)
        backend.detach(run, lambda name: name not in files and REPORT_FILE.fullmatch(name))

    def _runs_of(self, command: CommandRecord, backend: Backend) -> list[Run]:
        """The active runs that no other command has used since."""
        found = (
            self.store.find(backend, role) for role in (experiment_name(command.sweep), TUNING)
        )
        runs = (run for own in found if own for run in backend.runs(own, COMMAND, command.name))
        return [run for run in runs if run.is_active]

    def abandon(self, command: CommandRecord) -> None:
        """End the runs that an interrupted command has left RUNNING."""

        def send(backend: Backend) -> None:
            jobs = {job.key: job for job in command.jobs}
            for run in self._runs_of(command, backend):
                if run.status == "RUNNING":
                    job = jobs.get(run.tags[KEY])
                    worked = span_of(stored_runs(self.workspace, job.units if job else []))
                    backend.set_status(run, "KILLED", run.start_time + round(1000 * worked.seconds))

        self._attempt(send)

    @contextmanager
    def sending(self, command: CommandRecord) -> Iterator[None]:
        """Owe this command to MLflow until the block has ended well."""
        note = command.folder(self.workspace) / self._note
        write_file(note, "")
        yield
        if not self._unsent:
            note.unlink(missing_ok=True)

    def catch_up(self) -> None:
        """Send what earlier commands left unsent. One that still runs sends its own."""
        if self.store.is_absent:
            self._attempt(lambda backend: None)
        for note in sorted(self.workspace.root.glob(f"commands/*/{self._note}")):
            if self.down or is_running(self.workspace, note.parent.name):
                continue
            unsent = self._unsent
            command = CommandRecord.load(note.parent)
            if command:
                self.everything(command)
            if self._unsent == unsent:
                note.unlink(missing_ok=True)
        self.skipped.clear()

    def everything(self, command: CommandRecord) -> None:
        """Settle a command that has ended.

        What it sent as it ran may since have been deleted, or been tagged by another command.
        """
        runs = self._attempt(partial(self._runs_of, command)) or []
        there = {run.tags[KEY] for run in runs if writing.is_whole(run)}
        owed = (result_of(self.workspace, job) for job in command.jobs if job.key not in there)
        self.jobs(command, [outcome.job for outcome in owed if outcome.status != "partial"])
        self.studies(command, by_study(command.studies), is_going=False)
        if any(run.status == "RUNNING" for run in runs):
            self.abandon(command)
        self._attempt(partial(self._place_earlier_runs, command))
        self.views(command)
        self._attempt(partial(self._report, command))
