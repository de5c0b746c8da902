"""Mirrors stored results to MLflow, exactly once, whatever was interrupted before.

A run is found by the tag `harvestlab.key`, and is marked finished last, so one that was cut short
is completed rather than doubled. A command's folder holds a note `untracked-<store>` until all of
it has been sent; later commands send what such notes point to. When the workspace's own mlflow.db
has to be made anew, every command is owed to it again.
"""

import itertools
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from harvestlab.errors import describe_error
from harvestlab.hashing import digest
from harvestlab.redaction import redact
from harvestlab.sweep.store.cleaning import is_running
from harvestlab.sweep.store.describing import shown, varied_keys
from harvestlab.sweep.store.files import WorkspaceError, write_file
from harvestlab.sweep.store.records import CommandRecord, JobRecord, StudyRecord, by_study, commands
from harvestlab.sweep.store.results import Result, result_of
from harvestlab.sweep.store.workspace import Workspace
from harvestlab.sweep.tracking.backend import Run
from harvestlab.sweep.tracking.mlflow_store import (
    REBUILD,
    TUNING,
    Backend,
    MlflowStore,
    experiment_name,
)
from harvestlab.sweep.tracking.overview import Overview
from harvestlab.sweep.tracking.runs import (
    PLACE,
    RunContent,
    headline_metrics,
    job_content,
    key_name,
    placing,
    run_name,
    study_content,
    trial_content,
)
from harvestlab.sweep.tracking.view import VIEW_TAG, tuning_view_of, view_of

LACKS = "harvestlab.lacks"
REPORT = "report"
GONE = "gone"  # in place of the id of an experiment that no longer holds our runs
SERVER_FAULTS = 5  # in a row, after which a server counts as down: each may take half a minute
RUNS_TOGETHER = 25  # more would keep the file locked for long
RECENT_COMMANDS = 20
log = logging.getLogger(__name__)


def _is_whole(run: Run) -> bool:
    return run.status in ("FINISHED", "KILLED") and LACKS not in run.tags


def _is_placed(trial: Run) -> bool:
    return trial.status != "RUNNING" and PLACE in trial.tags


def _never(run: Run) -> bool:
    return False


def _log(backend: Backend, run: Run, held: RunContent) -> None:
    texts = {key_name(k): redact(shown(v))[:6000] for k, v in held.params.items()}
    backend.log(
        run,
        [(key_name(metric), value, step) for metric, value, step in held.metrics],
        # MLflow refuses to change a parameter, even in its spelling.
        {k: text for k, text in texts.items() if k not in run.params},
        {key_name(k): redact(v)[:5000] for k, v in held.tags.items()},
    )


class Tracker:
    def __init__(self, workspace: Workspace, uri: str | None) -> None:
        self.workspace = workspace
        self.store = MlflowStore(workspace, uri)
        self._note = f"untracked-{digest(uri and redact(self.store.uri))[:8]}"
        self.down = False
        self._unsent = 0
        self._faults_in_a_row = 0
        self._has_warned = False
        self._homes: dict[str, str] = {}  # by an experiment's name, the id that runs first went to
        self._overviews: dict[tuple[str, int], Overview] = {}

    @contextmanager
    def _opened(self) -> Iterator[Backend]:
        """Hold the workspace's MLflow lock."""
        if self.store.is_absent:
            self._homes = dict.fromkeys(self._homes, GONE)
            for record in self.workspace.root.glob("commands/*/command.json"):
                write_file(record.with_name(self._note), "")
        with self.store.opened() as backend:
            yield backend

    def _attempt(self, send: Callable[[Backend], Any]) -> None:
        """Whatever is wrong with MLflow, the results are in the store."""
        if self.down:
            return
        with self.workspace.lock("mlflow"):
            try:
                with self._opened() as backend:
                    send(backend)
                self._faults_in_a_row = 0
            except Exception as error:
                self._unsent += 1
                self._faults_in_a_row += 1
                gives_up = self.store.is_server and self._faults_in_a_row >= SERVER_FAULTS
                self.down = gives_up or not self.store.works()
                self._warn("cannot be written to" if self.down else "refused a run", error)

    def prepare(self) -> None:
        """Make the workspace's store, if it has none. On a new machine that takes seconds."""
        if self.store.is_absent:
            self._attempt(lambda backend: None)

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

    def _run(
        self,
        backend: Backend,
        experiment: str,
        key: str,
        name: str,
        content: Callable[[], RunContent],
        is_enough: Callable[[Run], bool] = _is_whole,
    ) -> Run | None:
        """The run with this key, or None if someone has deleted it.

        Unless what it holds `is_enough`, it is filled in.
        """
        experiment_id = self.store.experiment(backend, experiment)
        self._homes.setdefault(experiment, experiment_id)
        found = backend.runs(experiment_id, key)
        run = next((run for run in found if run.is_active), None)
        if found and run is None and key != REPORT:  # a new report is no revival
            return None
        if run and is_enough(run):
            return run
        held = content()
        run = run or backend.create_run(experiment_id, key, name)
        _log(backend, run, held)
        for outdated in {"error", LACKS}.intersection(run.tags) - held.tags.keys():
            backend.delete_tag(run, outdated)
        self._attach(backend, run, held.files)
        backend.finish(run, held.status)
        return run._replace(params={*run.params, *map(key_name, held.params)})

    def _attach(self, backend: Backend, run: Run, files: Mapping[str, str]) -> None:
        if not files:
            return
        try:
            backend.attach(run, {name: redact(text).encode() for name, text in files.items()})
        except Exception as error:  # its figures are there, so the run is finished without
            backend.log(run, tags={LACKS: "its files, which could not be stored"})
            self._unsent += 1
            self._warn("cannot store a run's files", error)

    def _job(
        self, command: CommandRecord, job: JobRecord, varied: list[str], backend: Backend
    ) -> None:
        def content() -> RunContent:
            own = job_content(command, result_of(self.workspace, job))
            own.params = own.params | place.params
            own.tags = own.tags | place.tags
            own.metrics += place.metrics if own.metrics else []
            return own

        place = placing(job, self._overview(command))
        experiment = experiment_name(command.sweep)
        run = self._run(backend, experiment, job.key, run_name(job, varied), content)
        if run and not set(map(key_name, place.params)) <= set(run.params):
            self._place(backend, run, job, place)

    def _overview(self, command: CommandRecord) -> Overview:
        """The command among the latest few. All of a workspace's could take long to read."""
        key = (command.name, len(command.jobs))
        if key not in self._overviews:
            recent = itertools.islice(commands(self.workspace), RECENT_COMMANDS)
            self._overviews[key] = Overview(command, recent)
        return self._overviews[key]

    def _place(self, backend: Backend, run: Run, job: JobRecord, place: RunContent) -> None:
        """Add to a finished run what an earlier command, or release, could not know."""
        if "1_scheme" not in run.params and isinstance(
            result := result_of(self.workspace, job), Result
        ):
            place.metrics += headline_metrics(result)
        _log(backend, run, place)

    def _sent_together(self, sends: Sequence[Callable[[Backend], Any]]) -> bool:
        """Try to send all in one transaction, since a commit takes longer than writing a run."""
        if len(sends) < 2 or self.down or not self.store.is_local:
            return False
        try:
            with self.workspace.lock("mlflow"), self._opened() as backend:
                for send in sends:
                    send(backend)
        except Exception:  # sending them one by one finds the fault, and tells of it
            return False
        return True

    def jobs(self, command: CommandRecord, jobs: Sequence[JobRecord], varied: list[str]) -> None:
        for first in range(0, len(jobs), RUNS_TOGETHER):
            some = jobs[first : first + RUNS_TOGETHER]
            sends = [partial(self._job, command, job, varied) for job in some]
            if not self._sent_together(sends):
                for send in sends:
                    self._attempt(send)

    def _study(
        self, command: CommandRecord, records: Sequence[StudyRecord], backend: Backend
    ) -> None:
        study = records[0]
        run = partial(self._run, backend, TUNING)
        about = partial(study_content, command, records)
        parent = run(digest(study.name), study.name, about, _never)
        if parent is None:
            return
        for trial in study.trials:
            key = digest(study.name, trial["number"], trial["outcome"])
            name = f"{study.label} trial {trial['number']}"
            run(key, name, partial(trial_content, command, records, trial, parent.id), _is_placed)

    def studies(self, command: CommandRecord) -> None:
        for records in by_study(command.studies):
            self._attempt(partial(self._study, command, records))

    def _show(self, experiment: str, view: Callable[[], str]) -> None:
        def send(backend: Backend) -> None:
            backend.tag_experiment(self.store.experiment(backend, experiment), VIEW_TAG, view())

        self._attempt(send)

    def view(self, command: CommandRecord) -> None:
        """Fit the ready-made tables and charts to this command."""
        self._show(experiment_name(command.sweep), lambda: view_of(self._overview(command)))
        if command.studies:
            self._show(TUNING, lambda: tuning_view_of([command]))

    def arrange(self, latest: CommandRecord, everything: Sequence[CommandRecord]) -> None:
        """Fit the views, and the runs in them, to all of a workspace's commands (newest first)."""
        overview = Overview(latest, everything)
        name = experiment_name(latest.sweep)

        def place_all(backend: Backend) -> None:
            experiment = self.store.experiment(backend, name)
            for job in overview.jobs:
                for run in backend.runs(experiment, job.key):
                    if run.is_active and _is_whole(run):
                        self._place(backend, run, job, placing(job, overview))

        self._attempt(place_all)
        self._show(name, lambda: view_of(overview))
        tunings = [command for command in everything if command.studies]
        if tunings:
            newest = {
                records[0].name: (c, records)
                for c in reversed(tunings)
                for records in by_study(c.studies)
            }
            for command, records in newest.values():
                self._attempt(partial(self._study, command, records))
            self._show(TUNING, lambda: tuning_view_of(tunings))

    def report(self, command: CommandRecord) -> None:
        """Attach a sweep's report, tables and figures to the run named "report"."""

        def send(backend: Backend) -> None:
            content = partial(RunContent, tags={"command": command.line})
            run = self._run(
                backend, experiment_name(command.sweep), REPORT, REPORT, content, _never
            )
            assert run is not None
            folder = command.folder(self.workspace)
            paths = self._report_files(command)
            backend.attach(run, {p.relative_to(folder).as_posix(): p.read_bytes() for p in paths})

        if command.sweep is not None:
            self._attempt(send)

    def _report_files(self, command: CommandRecord) -> Sequence[Path]:
        folder = command.folder(self.workspace)
        return [
            p for glob in ("*.html", "*.csv", "tables/*", "figures/*") for p in folder.glob(glob)
        ]

    @contextmanager
    def sending(self, command: CommandRecord) -> Iterator[None]:
        """Owe this command to MLflow until the block has ended well."""
        note = command.folder(self.workspace) / self._note
        write_file(note, "")
        yield
        if not self._unsent:
            note.unlink(missing_ok=True)

    def finish(self, command: CommandRecord) -> None:
        """Send what is still owed. This command goes last, so its view and report are on top."""
        self.catch_up()
        self._attempt(self._note_lost_homes)
        if GONE in self._homes.values():
            log.warning("an MLflow experiment was deleted meanwhile, so the runs are sent again")
            self.everything(command)
        else:
            self.view(command)
            self.report(command)

    def _note_lost_homes(self, backend: Backend) -> None:
        for name, first in self._homes.items():
            if self.store.experiment(backend, name) != first:
                self._homes[name] = GONE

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

    def everything(self, command: CommandRecord) -> None:
        ended = [job for job in command.jobs if result_of(self.workspace, job).status != "partial"]
        self.jobs(command, ended, varied_keys(command.jobs))
        self.studies(command)
        self.view(command)
        if self._report_files(command):
            self.report(command)
