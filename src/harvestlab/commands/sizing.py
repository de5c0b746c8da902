"""For a sweep with `size_parts`: a sure verdict on the node, its maps, and the purchase."""

from collections.abc import Sequence

from harvestlab.commands.session import Session
from harvestlab.errors import HarvestlabError
from harvestlab.jobs.execute import Goal
from harvestlab.jobs.plan import Job
from harvestlab.jobs.sizing import Sizing, Survey
from harvestlab.report.findings import grouped
from harvestlab.store.results import Result, result_of

MOST_NODES = 3
SURE_SEEDS = 20  # years of synthetic light


def _by_node(jobs: Sequence[Job]) -> list[list[Job]]:
    return list(grouped((job for job in jobs if job.site), lambda job: job.site).values())


def _until_sure(session: Session, jobs: list[Job]) -> list[Job]:
    """Seeds are added to the best of one node's jobs, until the best has enough."""
    while True:
        goals = [Goal(job, job.simulations, list(job.optima.values())) for job in jobs]
        outcomes = [
            (job, result_of(session.workspace, job.record))
            for job, _ in session.executor.reach(goals)
        ]
        done = [
            (r.merit, job) for job, r in outcomes if isinstance(r, Result) and not r.job.is_bound
        ]
        if not done or len((best := max(done, key=lambda each: each[0])[1]).seeds) >= SURE_SEEDS:
            return jobs
        jobs = [job.with_seeds(SURE_SEEDS) if job is best else job for job in jobs]


def with_sure_verdicts(session: Session, jobs: Sequence[Job]) -> list[Job]:
    """The jobs, with more seeds where a verdict on synthetic light rests on them."""
    if any(word.startswith("seeds=") for word in session.request.words):
        return list(jobs)
    sure: dict[int, Job] = {}
    for own in _by_node(jobs):
        if not own[0].scenario.arrival.recorded_slots:
            sure |= dict(zip(map(id, own), _until_sure(session, own), strict=True))
    return [sure.get(id(job), job) for job in jobs]


def _compute(session: Session, units: Sequence[Sizing]) -> None:
    for _, failure in session.executor.reach([Goal(None, [], others=units)]):
        if failure:
            raise HarvestlabError(f"sizing the parts failed: {failure.message}")


def simulate_and_size(session: Session, jobs: Sequence[Job]) -> None:
    if len(nodes := _by_node(jobs)) > MOST_NODES:
        session.listener.note(f"parts are sized for the first {MOST_NODES} of {len(nodes)} nodes")
    surveys = [Survey(own[0]) for own in nodes[:MOST_NODES]]
    cells = [cell for survey in surveys for cell in survey.cells]
    session.simulate(jobs, meanwhile=cells)
    _compute(session, cells)
    _compute(session, purchases := [survey.purchase(session.workspace) for survey in surveys])
    for survey, purchase in zip(surveys, purchases, strict=True):
        session.record.maps += survey.records(purchase)
    session.record.save(session.workspace)
