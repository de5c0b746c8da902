"""The four tasks, each from checked settings to its exit code."""

import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from harvestlab.cli import terminal
from harvestlab.errors import HarvestlabError, InputError
from harvestlab.experiment import local
from harvestlab.experiment.compose import Composer
from harvestlab.experiment.execute import Executor, Goal
from harvestlab.experiment.mlflow_store import experiment_name
from harvestlab.experiment.plan import Job, Planner, trace_key
from harvestlab.experiment.policies import trace_entry
from harvestlab.experiment.pool import Pool
from harvestlab.experiment.records import CommandRecord, commands, varied_keys
from harvestlab.experiment.redaction import redact
from harvestlab.experiment.store import Workspace, write_file
from harvestlab.experiment.timing import Stopwatch
from harvestlab.experiment.tracking import Tracker
from harvestlab.experiment.ui import serving, view_link
from harvestlab.experiment.winners import save_winner, stored_winners, with_winner
from harvestlab.model.arrivals import Measured
from harvestlab.optimum.solver import GRID_TOLERANCE
from harvestlab.report.build import write_report
from harvestlab.report.findings import Findings
from harvestlab.schemes.base import BatchedScheme


class Command:
    def __init__(self, composer: Composer, program: list[str], arguments: list[str]) -> None:
        self.composer, self.config = composer, composer.command
        self.program, self.words = program, [*program, *arguments]
        self.workspace, self.stopwatch = Workspace(self.config.out), Stopwatch()
        self.tracker = Tracker(self.workspace, self.config.tracking.uri)

    def _plan(self) -> list[Job]:
        """Check everything, then say what was read."""
        with self.stopwatch.timing("composing"):
            jobs = Planner(self.composer.catalogue, self.config.limits).plan(self.composer.jobs())
            if self.config.task == "run" and any(job.config.tuned for job in jobs):
                winners = stored_winners(self.workspace)
                jobs = [with_winner(job, winners, self.words) for job in jobs]
        for note in self.composer.notes:
            terminal.complain(f"Note: {note}")
        for account in {repr(job.record.account): job.record.account for job in jobs}.values():
            if account:
                terminal.show_account(account)
        return jobs

    @contextmanager
    def _recorded(self, jobs: Sequence[Job]) -> Iterator[tuple[CommandRecord, Executor]]:
        """Open the workspace and the pool; afterwards report, and settle what MLflow is owed."""
        pool = Pool(self.config.ray, self.stopwatch)
        self.workspace.create()
        for arrival in {id(job.scenario.arrival): job.scenario.arrival for job in jobs}.values():
            if isinstance(arrival, Measured) and self.workspace.get(trace_key(arrival)) is None:
                self.workspace.put(trace_key(arrival), trace_entry(arrival))
        line = shlex.join(map(redact, self.words))
        self.record = record = CommandRecord(line, self.config.sweep, [job.record for job in jobs])
        record.save(self.workspace)
        write_file(record.folder(self.workspace) / "command.txt", line + "\n")
        with self.tracker.sending(record):
            with pool:
                self.executor = Executor(self.workspace, pool, self.stopwatch)
                yield record, self.executor
            with self.stopwatch.timing("reporting"):
                self._report(record)
            with self.stopwatch.timing("tracking"):
                self.tracker.report(record)
                self.tracker.catch_up()
            record.seconds = dict(self.stopwatch.seconds)
            record.save(self.workspace)

    def _simulate(self, record: CommandRecord, executor: Executor, jobs: Sequence[Job]) -> None:
        varied = varied_keys(record.jobs)
        named = list(dict.fromkeys(["scheme", "arrival", "nmcr", "nsnr_db", *varied]))
        # Long tasks go first, so that no worker is left alone with one at the end.
        ordered = sorted(
            jobs, key=lambda j: not isinstance(j.targets["scheme"].build(), BatchedScheme)
        )
        goals = [Goal(job.record, job.simulations, list(job.optima.values())) for job in ordered]
        with (
            terminal.progress_bar("jobs", len(goals)) as advance,
            self.stopwatch.timing("scheduling"),
        ):
            for done, (job, failure) in enumerate(executor.reach(goals), 1):
                if failure:
                    path = record.fail(self.workspace, job, failure.message, failure.details)
                    terminal.complain(f"Failed: {job.named(named)}: {failure.message}")
                    if failure.details:
                        terminal.complain(f"  details: {path}")
                with self.stopwatch.timing("tracking"):
                    self.tracker.job(record, job, varied)
                advance(done)

    def _report(self, record: CommandRecord) -> None:
        self.findings = findings = Findings(self.workspace, record)
        terminal.show_results(write_report(findings))
        for result in findings.results:
            optimum = result.optima["reference"]
            if (error := optimum["grid_error"] / optimum["throughput"]) > 5 * GRID_TOLERANCE:
                scenario = findings.scenario(result.job)
                terminal.complain(f"Warning: at {scenario} the optimum is good to {error:.2%} only")
        terminal.say(f"\nReport: {self.workspace.root / 'report.html'}")

    def _conclude(self) -> int:
        out = [f"out={self.config.out}"] * (self.config.out != "results")
        viewer = self.config.tracking.uri or shlex.join([*self.program, "task=ui", *out])
        terminal.say(f"MLflow: {viewer}")
        terminal.say(f"Computed {self.executor.computed:,} units of work; the rest were stored.")
        failed = len(self.findings.unfinished) + sum(bool(s.error) for s in self.record.studies)
        if failed:
            terminal.complain(f"{failed} did not finish. The same command retries only those.")
        return int(bool(failed))

    def run(self) -> int:
        jobs = list({job.record.key: job for job in self._plan()}.values())
        with self._recorded(jobs) as (record, executor):
            self._simulate(record, executor, jobs)
        return self._conclude()

    def tune(self) -> int:
        from harvestlab.experiment.tuning import Study, Tuner

        config, limits, jobs = self.config.tune, self.config.limits, self._plan()
        limits.check("trials", config.trials, f"tune.trials={config.trials}")
        limits.check("seeds", config.seeds, f"tune.seeds={config.seeds}")
        slots = sum(job.protocol.fitted_to(job.scenario).slots(job.scenario) for job in jobs)
        limits.check("total_slots", slots * config.seeds * config.trials, "the slots of all trials")
        studies = [Study(job, config) for job in jobs]
        with self._recorded(jobs) as (record, executor):
            with terminal.progress_bar("trials", config.trials * len(studies)) as advance:
                tuner = Tuner(self.workspace, config)
                tuner.run(executor, studies, lambda: advance(sum(len(s.finished) for s in studies)))
            scored: dict[str, Job] = {}
            for study in studies:
                found, default = study.record, study.job
                found.default_job = scored.setdefault(default.record.key, default).record.key
                if found.best is None:
                    terminal.complain(f"Failed: study {found.name}: {found.error}")
                else:
                    winner = study.job.with_settings(found.best, found.name)
                    found.best_job = scored.setdefault(winner.record.key, winner).record.key
                    save_winner(self.workspace, found)
            record.jobs = [job.record for job in scored.values()]
            record.studies = [study.record for study in studies]
            record.save(self.workspace)
            for found in record.studies:
                self.tracker.study(record, found)
            self._simulate(record, executor, list(scored.values()))
        return self._conclude()

    def _latest(self) -> CommandRecord:
        sweep = self.config.sweep
        for record in commands(self.workspace):
            if sweep in (None, record.sweep):
                return record
        raise InputError(
            f"out={self.config.out} holds no results" + f" of sweep={sweep}" * bool(sweep) + " yet"
        )

    def report(self) -> int:
        record = self._latest()
        self.workspace.create()
        self._report(record)
        if unfinished := self.findings.unfinished:
            terminal.complain(f"{len(unfinished)} of its {len(record.jobs)} jobs did not finish.")
        self.tracker.catch_up()
        return 0

    def ui(self) -> int:
        store = self.tracker.store
        if not store.is_local:
            raise InputError("task=ui serves the workspace's own store; open tracking.uri directly")
        record = self._latest()
        self.workspace.create()
        if not store.database.exists():  # it is only a mirror of the store
            for earlier in reversed(list(commands(self.workspace))):
                self.tracker.everything(earlier)
        self.tracker.catch_up()
        if self.tracker.down:
            raise HarvestlabError(f"move {store.database} away, and task=ui will rebuild it")
        with self.workspace.lock("mlflow"), local.environment(store.variables):
            experiment = store.experiment(experiment_name(record.sweep))
        with serving(store, self.config.ui.port) as (address, server):
            print(f"MLflow: {view_link(address, experiment)}\nPress Ctrl-C to stop it.", flush=True)
            try:
                server.wait()
            except KeyboardInterrupt:
                return 0
        raise HarvestlabError("the MLflow server stopped")
