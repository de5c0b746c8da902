"""task=run: compute what the store lacks of some jobs, and report on them."""

from collections.abc import Callable

from harvestlab.commands.listener import Listener
from harvestlab.commands.precision import check_cap, grown
from harvestlab.commands.request import Request
from harvestlab.commands.session import Outcome, Session
from harvestlab.commands.sizing import simulate_and_size, with_sure_verdicts
from harvestlab.jobs.plan import Job
from harvestlab.tuning.winners import Winners


def run(
    request: Request,
    listener: Listener | None = None,
    vet: Callable[[Job], None] = lambda job: None,
) -> Outcome:
    """`vet` may refuse a job before anything is computed."""
    session = Session(request, listener)
    planned = session.plan()
    winners = Winners(session.workspace, request.words)
    tuned = [winners.applied_to(job) for job in planned]
    for note in winners.notes:
        session.listener.note(note)
    jobs = list({job.record.key: job for job in tuned}.values())
    for job in jobs:
        vet(job)
    if precision := request.config.precision:
        check_cap(request.config, jobs)
    with session.recording(jobs):
        if precision or request.composer.sizes_parts:
            record = session.record
            jobs = (
                grown(session, jobs, precision) if precision else with_sure_verdicts(session, jobs)
            )
            record.jobs = [job.record for job in jobs]
            record.save(session.workspace)
        if request.composer.sizes_parts:
            simulate_and_size(session, jobs)
        else:
            session.simulate(jobs)
    return session.outcome
