"""What running and tuning share: checking the jobs, computing them, and recording the command."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

from harvestlab.cluster.pool import Pool
from harvestlab.cluster.worker import Failure
from harvestlab.commands.drawing import draw_on
from harvestlab.commands.listener import Listener
from harvestlab.commands.request import Request
from harvestlab.config.building.sources import has_breakpoint
from harvestlab.jobs.execute import Executor, Goal
from harvestlab.jobs.plan import Job, Planner
from harvestlab.jobs.units import Computation
from harvestlab.report.build import Report, ReportError, prepare_workspace, write_report
from harvestlab.report.findings import Findings
from harvestlab.store.cleaning import running
from harvestlab.store.entries import keep_trace
from harvestlab.store.files import write_file
from harvestlab.store.records import CommandRecord, JobRecord, accounts, varied_keys
from harvestlab.store.sources import sources_of
from harvestlab.store.versions import Versions
from harvestlab.store.workspace import Workspace
from harvestlab.timing import Stopwatch
from harvestlab.tracking.tracker import Tracker


@dataclass(frozen=True)
class Outcome:
    report: Report
    computed: int  # units of work; the others were stored

    @property
    def failures(self) -> int:
        findings = self.report.findings
        failed_studies = {study.name for study in findings.command.studies if study.error}
        return len(findings.unfinished) + len(failed_studies)


class Session:
    """Call `plan`, then `simulate` inside `recording`; after that, `outcome` is there."""

    record: CommandRecord
    executor: Executor
    outcome: Outcome

    def __init__(self, request: Request, listener: Listener | None) -> None:
        self.request, self.listener = request, listener or Listener()
        self.workspace, self.stopwatch = Workspace(request.config.out), Stopwatch()
        self.versions = Versions(self.workspace)
        self.tracker = Tracker(self.workspace, request.config.tracking.uri)

    def plan(self) -> list[Job]:
        """Check every job, then say what was read. Nothing is written yet."""
        composer = self.request.composer
        with self.stopwatch.timing("composing"):
            planner = Planner(composer.catalogue, self.request.config.limits, self.versions)
            jobs = planner.plan(composer.jobs())
            targets = [target for job in jobs for target in job.targets.values()]
            folders = composer.catalogue.user_dirs
            self._sources = sources_of(targets, composer.files, folders, planner.files_read)
        for note in (*composer.notes, *planner.notes):
            self.listener.note(note)
        for path in sorted(self.versions.changed):
            self.listener.note(f"{path} has changed, so the scheme that reads it runs again")
        codes = [job.targets["scheme"].code for job in jobs]
        if self.request.config.task != "debug" and any(map(has_breakpoint, filter(None, codes))):
            self.listener.note("a worker cannot stop at your scheme's breakpoint: add task=debug")
        if hint := self.tracker.store.hint:
            self.listener.note(hint)
        for account in accounts([job.record for job in jobs]):
            self.listener.trace_read(account)
        return jobs

    @contextmanager
    def recording(self, jobs: Sequence[Job]) -> Iterator[None]:
        """Open the workspace and the pool; afterwards report, and settle what MLflow is owed."""
        config, workspace = self.request.config, self.workspace
        pool = Pool(config.ray, self.stopwatch)
        record = CommandRecord(self.request.line, config.sweep, [job.record for job in jobs])
        record.precision, record.max_seeds = config.precision, config.max_seeds
        record.sources = self._sources
        prepare_workspace(workspace, record)
        self.versions.save()
        self.record, secrets = record, self.request.composer.secrets
        self.executor = Executor(workspace, self.versions, pool, self.stopwatch, secrets)
        with running(workspace, record), self.tracker.sending(record):
            for job in {(job.record.trace, job.record.timeline): job for job in jobs}.values():
                keep_trace(workspace, job.scenario.arrival)
            write_file(record.folder(workspace) / "command.txt", record.line + "\n")
            with pool:
                yield
                fault = self._report(pool)
            with self.stopwatch.timing("tracking"):
                self.tracker.finish(record)
            record.seconds = dict(self.stopwatch.seconds)
            record.save(workspace)
        if fault:
            raise fault

    def _report(self, pool: Pool) -> ReportError | None:
        """A fault of the report is returned, since MLflow must still get the results."""
        with self.stopwatch.timing("reporting", whole=True):
            findings = Findings(self.workspace, self.record)
            try:
                report = write_report(findings, self.listener.concluded, partial(draw_on, pool))
            except ReportError as error:
                return error
            self.outcome = Outcome(report, self.executor.computed)
            self.listener.reported(report)
        return None

    def simulate(self, jobs: Sequence[Job], meanwhile: Sequence[Computation] = ()) -> None:
        """Whoever wants the units in `meanwhile` must still ask for them, and gets any failure."""
        varied = varied_keys(self.record.jobs)
        named = list(dict.fromkeys(["scheme", "arrival", "nmcr", "nsnr_db", *varied]))
        goals: list[Goal[JobRecord | None]] = [
            Goal(job.record, job.simulations, list(job.optima.values())) for job in jobs
        ]
        goals += [Goal(None, [], others=meanwhile)] if meanwhile else []
        with (
            self.listener.progress("jobs", len(jobs)) as advance,
            self.stopwatch.timing("scheduling"),
        ):
            done = 0
            for group in self.executor.reach_in_groups(goals):
                with self.stopwatch.timing("tracking"):
                    self.tracker.prepare()  # while the workers still have tasks waiting
                if not (ended := [(job, failure) for job, failure in group if job]):
                    continue
                for job, failure in ended:
                    if failure:
                        self._fail(job, failure, job.named(named))
                with self.stopwatch.timing("tracking"):
                    self.tracker.jobs(self.record, [job for job, _ in ended], varied)
                done += len(ended)
                advance(done)

    def _fail(self, job: JobRecord, failure: Failure, name: str) -> None:
        path = self.record.fail(self.workspace, job, failure.message, failure.details)
        self.listener.failed(f"{name}: {failure.message}", path if failure.details else None)
