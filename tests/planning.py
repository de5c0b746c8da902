"""Plans jobs, and computes them in this process for tests of what is done with results."""

from harvestlab.cli.request import Request
from harvestlab.extensions.traces.measured import Measured
from harvestlab.report.build import Report
from harvestlab.report.findings import Findings
from harvestlab.report.standings import Standings
from harvestlab.report.studies import Studies
from harvestlab.sweep.cluster.worker import work_here
from harvestlab.sweep.jobs.execute import Executor, Goal
from harvestlab.sweep.jobs.plan import Planner
from harvestlab.sweep.store.records import CommandRecord
from harvestlab.sweep.store.versions import Versions
from harvestlab.sweep.store.workspace import Workspace
from harvestlab.timing import Stopwatch


def plan(*arguments, folders=()):
    composer = Request(arguments, True, folders).composer
    versions = Versions(Workspace(composer.command.out))
    return Planner(composer.catalogue, composer.command.limits, versions).plan(composer.jobs())


class InProcess:
    """Takes a pool's place, for any work. It keeps the tasks that it was given."""

    def __init__(self, cores=1):
        self.cores, self.tasks = lambda: cores, []

    def run(self, tasks, is_short, began):
        for task in tasks:
            self.tasks.append(task)
            yield task, work_here(task)


def reach(workspace, jobs, pool):
    """The failure of each job, or None."""
    executor = Executor(workspace, Versions(workspace), pool, Stopwatch())
    goals = [Goal(i, job.simulations, job.optima.values()) for i, job in enumerate(jobs)]
    return [failure for _, failure in sorted(executor.reach(goals))]


def computed(out, *blocks, folders=(), failing=lambda params: False, pool=None):
    """The findings of one command. Each block is a list of overrides, or a string of them."""
    workspace = Workspace(out)
    workspace.create()
    words = [block.split() if isinstance(block, str) else block for block in blocks]
    jobs = [job for block in words for job in plan(*block, folders=folders)]
    for job in jobs:
        if failing(job.record.params):
            job.record.error = "it broke"
        elif isinstance(job.scenario.arrival, Measured):
            job.scenario.arrival.keep(workspace)
    failures = reach(workspace, [job for job in jobs if not job.record.error], pool or InProcess())
    assert not any(failures), failures
    command = CommandRecord("test", None, [job.record for job in jobs])
    command.save(workspace)
    return Findings(workspace, command)


def report_of(findings):
    standings = Standings(findings)
    return Report(standings, Studies(standings))


def answer_of(findings):
    return " ".join(sentence for own in report_of(findings).paragraphs for sentence in own)


def table_of(findings, name):
    """One of the report's, as a dictionary of texts for each row."""
    table = report_of(findings).tables[name]
    return [dict(zip(table.texts, row, strict=True)) for row in table.rows]
