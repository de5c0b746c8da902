"""task=debug: play each job's scheme in this process, where a debugger works. Nothing is stored."""

from collections.abc import Iterator

from harvestlab.commands.listener import Listener
from harvestlab.commands.request import Request
from harvestlab.commands.session import Session
from harvestlab.jobs.plan import Job
from harvestlab.jobs.tasks import Task
from harvestlab.optimum.solver import solve
from harvestlab.simulation.loops.loop import IN_PYTHON
from harvestlab.tuning.winners import Winners


def debug(request: Request, listener: Listener | None = None) -> Iterator[tuple[Job, int, float]]:
    """Run each job's seeds here, and yield their scores. Exceptions reach the caller."""
    session = Session(request, listener)
    winners = Winners(session.workspace, request.words)
    for job in map(winners.applied_to, session.plan()):
        own = job.simulations[0]
        solutions = {own.solve.key: solve(own.scenario, own.solve.sees)} if own.solve else {}
        for unit in own.units:
            token = IN_PYTHON.set(True)
            try:
                (entry,) = Task([unit], solutions).entries([unit])
            finally:
                IN_PYTHON.reset(token)
            yield job, unit.seed, entry.facts[job.scenario.criterion.value][0]
