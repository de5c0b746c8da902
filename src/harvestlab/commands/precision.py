"""precision=P: add seeds to each job until its loss is known to within P points."""

from collections.abc import Sequence

from harvestlab.commands.session import Session
from harvestlab.config.schema import CommandConfig
from harvestlab.errors import InputError
from harvestlab.jobs.execute import Goal
from harvestlab.jobs.plan import Job
from harvestlab.simulation.scoring.precision import seeds_wanted
from harvestlab.simulation.streams import FIRST_TUNING_SEED
from harvestlab.store.results import Result, result_of


def check_cap(config: CommandConfig, jobs: Sequence[Job]) -> None:
    most, limits = config.max_seeds, config.limits
    if (first := max(job.config.seeds for job in jobs)) > most:
        raise InputError(f"precision starts from seeds={first}, above max_seeds={most}: raise that")
    limits.check("seeds", most, f"max_seeds={most}")
    limits.check("total_slots", most * sum(job.slots for job in jobs), "the slots of max_seeds")
    if max(job.config.seed for job in jobs) + most > FIRST_TUNING_SEED:
        raise InputError(f"max_seeds={most}: seeds from {FIRST_TUNING_SEED} on are for tuning")


def grown(session: Session, jobs: Sequence[Job], precision: float) -> list[Job]:
    """The jobs with their final seeds, which are stored. One that fails stops where it failed."""
    most, jobs = session.request.config.max_seeds, [j.with_seeds(j.config.seeds) for j in jobs]
    going = set(range(len(jobs)))
    with session.listener.progress("jobs at their precision", len(jobs)) as advance:
        while going:
            goals = [Goal(i, jobs[i].simulations, list(jobs[i].optima.values())) for i in going]
            for i, _ in session.executor.reach(goals):
                wanted = seeds = jobs[i].config.seeds
                if isinstance(result := result_of(session.workspace, jobs[i].record), Result):
                    wanted = seeds_wanted(result.as_reported().losses, precision, most)
                if wanted == seeds:
                    going.remove(i)
                    advance(len(jobs) - len(going))
                else:
                    jobs[i] = jobs[i].with_seeds(wanted)
    return list({job.record.key: job for job in jobs}.values())
