"""What running and tuning share: checking the jobs, computing them, and recording the command."""

import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from harvestlab.cli.request import Request
from harvestlab.cli.terminal import complain, note, progress, say, show_report
from harvestlab.report.build import ReportError, prepare_workspace, write_report
from harvestlab.report.findings import Findings
from harvestlab.report.formats import counted
from harvestlab.report.pictures import Drawing, draw_here
from harvestlab.sweep.cluster.pool import Pool
from harvestlab.sweep.cluster.worker import Done, Failure
from harvestlab.sweep.jobs.execute import Executor, Goal
from harvestlab.sweep.jobs.plan import Job, Planner
from harvestlab.sweep.jobs.units import Computation
from harvestlab.sweep.own_code.sources import has_breakpoint
from harvestlab.sweep.store.cleaning import running
from harvestlab.sweep.store.describing import varied_keys
from harvestlab.sweep.store.files import write_file
from harvestlab.sweep.store.records import JOB_KEYS, CommandRecord, JobRecord, modules_for
from harvestlab.sweep.store.results import Result, result_of
from harvestlab.sweep.store.sources import sources_of
from harvestlab.sweep.store.versions import Versions
from harvestlab.sweep.store.workspace import Workspace
from harvestlab.sweep.tracking.feed import Feed
from harvestlab.sweep.tracking.tracker import Tracker
from harvestlab.sweep.tuning.winners import Winners
from harvestlab.timing import Stopwatch

FEWEST_SHARED = 3  # figures


def draw_on(pool: Pool, drawings: Sequence[Drawing]) -> list[list[bytes]]:
    """Draw figures on this machine's workers, which have the user's fonts.

    What fails there is drawn in the driver.
    """
    if len(drawings) < FEWEST_SHARED or pool.local_workers() < 2:
        return draw_here(drawings)
    largest_first = sorted(drawings, key=lambda drawing: -len(drawing.chart.panels))
    drawn = {
        id(drawing): outcome.result
        for drawing, outcome in pool.run(largest_first)
        if isinstance(outcome, Done)
    }
    return [drawn.get(id(drawing)) or drawing.compute() for drawing in drawings]


class Session:
    """Call `jobs`, then `simulate` inside `recording`, and last `exit_code`."""

    record: CommandRecord
    executor: Executor
    feed: Feed
    findings: Findings

    def __init__(self, request: Request) -> None:
        self.request = request
        self.workspace = Workspace(request.config.out)
        self.stopwatch = Stopwatch()
        self.versions = Versions(self.workspace)
        self._planner = Planner(request.composer.catalogue, request.config.limits, self.versions)
        self.tracker = Tracker(self.workspace, request.config.tracking.uri)

    def plan(self) -> list[Job]:
        """Check every job, then say what was read. Nothing is written yet."""
        composer = self.request.composer
        planner = self._planner
        with self.stopwatch.timing("composing"):
            jobs = planner.plan(composer.jobs())
            targets = [target for job in jobs for target in job.targets.values()]
            folders = composer.catalogue.user_dirs
            self._sources = sources_of(targets, composer.files, folders, planner.files_read)
        notes = [*composer.notes, *planner.notes, self.tracker.store.hint]
        for path in sorted(self.versions.changed):
            notes.append(f"{path} has changed, so the scheme that reads it runs again")
        codes = [job.targets["scheme"].user_code for job in jobs]
        if self.request.config.task != "debug" and any(map(has_breakpoint, filter(None, codes))):
            notes.append("a worker cannot stop at your scheme's breakpoint: add task=debug")
        for text in filter(None, notes):
            note(text)
        records = [job.record for job in jobs]
        for module in modules_for(records, "report"):
            for line in module.SECTION.announcement(records):
                say(line)
        return jobs

    def jobs(self) -> list[Job]:
        """The planned jobs, each with the tuned settings that it asks for."""
        winners = Winners(self.workspace, self._planner, self.request.words)
        jobs = winners.applied_to(self.plan())
        for text in winners.notes:
            note(text)
        return list({job.record.key: job for job in jobs}.values())

    @contextmanager
    def recording(self, jobs: Sequence[Job]) -> Iterator[None]:
        """Open the workspace and the pool; afterwards report, and settle what MLflow is owed."""
        config = self.request.config
        workspace = self.workspace
        pool = Pool(config.ray, self.stopwatch)
        self.record = record = CommandRecord(
            line=self.request.line,
            sweep=config.sweep,
            jobs=[job.record for job in jobs],
            precision=config.precision,
            max_seeds=config.max_seeds,
            sources=self._sources,
        )
        prepare_workspace(workspace, record)
        self.versions.save()
        secrets = self.request.composer.secrets
        self.feed = feed = Feed(self.tracker, record)
        self.executor = Executor(
            workspace, self.versions, pool, self.stopwatch, secrets, feed.units
        )
        with running(workspace, record), self.tracker.sending(record):
            for arrival in {job.scenario.arrival for job in jobs}:
                arrival.keep(workspace)
            write_file(record.folder(workspace) / "command.txt", record.line + "\n")
            with pool:
                with self.stopwatch.timing("tracking"), feed, self.stopwatch.timing("scheduling"):
                    yield
                fault = self._report(pool)
            with self.stopwatch.timing("tracking"):
                self.tracker.catch_up()
                self.tracker.everything(record)  # last, so that its views and report are on top
            record.seconds = dict(self.stopwatch.seconds)
            record.save(workspace)
        if fault:
            raise fault

    def _report(self, pool: Pool) -> ReportError | None:
        """A fault of the report is returned, since MLflow must still get the results."""
        with self.stopwatch.timing("reporting", whole=True):
            self.findings = Findings(self.workspace, self.record, known=self.tracker.results)
            try:
                page = write_report(self.findings, show_report, partial(draw_on, pool))
            except ReportError as error:
                return error
            say(f"\nReport: {page}")
        return None

    def grown(
        self, jobs: Sequence[Job], wanted: Callable[[Sequence[Result]], Mapping[str, int]]
    ) -> list[Job]:
        """The jobs, with seeds added until their results have as many as are `wanted`, by key.

        Those seeds are stored. A job that fails stops where it failed.
        """
        going = jobs = list(jobs)
        with progress("jobs have their seeds", len(jobs)) as advance:
            while going:
                list(self.executor.reach([job.goal for job in going]))
                outcomes = (result_of(self.workspace, job.record) for job in jobs)
                seeds = wanted([outcome for outcome in outcomes if isinstance(outcome, Result)])
                going = []
                for i, job in enumerate(jobs):
                    if seeds.get(job.record.key, 0) > job.config.seeds:
                        jobs[i] = job.with_seeds(seeds[job.record.key])
                        going.append(jobs[i])
                advance(len(jobs) - len(going))
        return list({job.record.key: job for job in jobs}.values())

    def simulate(self, jobs: Sequence[Job], meanwhile: Sequence[Computation] = ()) -> None:
        """These become the command's jobs, and go to MLflow as they run.

        Whoever wants the units in `meanwhile` must still ask for them, and gets any failure.
        """
        self.record.jobs = [job.record for job in jobs]
        self.record.save(self.workspace)
        self.feed.follow(self.record.jobs)
        named = list(dict.fromkeys([*JOB_KEYS, *varied_keys(self.record.jobs)]))
        goals: list[Goal[Any]] = [job.goal for job in jobs]
        if meanwhile:
            goals.append(Goal(None, [], meanwhile))
        ended = ((job, failure) for job, failure in self.executor.reach(goals) if job)
        with progress("jobs", len(jobs)) as advance:
            for done, (job, failure) in enumerate(ended, 1):
                if failure:
                    self._fail(job, failure, job.named(named))
                self.feed.jobs([job])
                advance(done)

    def _fail(self, job: JobRecord, failure: Failure, name: str) -> None:
        path = self.record.fail(self.workspace, job, failure.message, failure.details)
        complain(f"Failed: {name}: {failure.message}")
        if failure.details:
            complain(f"  details: {path}; add task=debug to run it here, in the debugger")

    def exit_code(self) -> int:
        """Says the command's last words."""
        config = self.request.config
        viewer = [*self.request.program, "task=ui"]
        if config.out != "results":
            viewer.append(f"out={config.out}")
        if self.tracker.skipped:
            note(
                f"MLflow does not show {counted(len(self.tracker.skipped), 'run')} that you "
                "deleted there: restore them, or add fresh=true"
            )
        say(f"MLflow: {config.tracking.uri or shlex.join(viewer)}")
        say(f"Computed {self.executor.computed:,} units of work, and reused any that were stored.")
        failed_studies = {study.name for study in self.record.studies if study.error}
        failures = len(self.findings.unfinished) + len(failed_studies)
        if failures:
            complain(f"{failures} did not finish. The same command retries only those.")
        return 1 if failures else 0
