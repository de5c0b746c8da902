"""task=run and task=debug."""

import math
import sys
import traceback
from collections.abc import Sequence

from harvestlab.cli.request import Request
from harvestlab.cli.session import Session
from harvestlab.cli.terminal import say
from harvestlab.compiled.checking import IN_PYTHON
from harvestlab.errors import HarvestlabError, InputError, users_frames
from harvestlab.optimum.solver import solve
from harvestlab.simulation.chunks import FIRST_TUNING_SEED
from harvestlab.simulation.statistics import seeds_wanted
from harvestlab.sweep.config.schema import CommandConfig
from harvestlab.sweep.jobs.plan import Job
from harvestlab.sweep.jobs.tasks import Task
from harvestlab.sweep.store.records import modules_for
from harvestlab.sweep.store.results import Result


def _check_cap(config: CommandConfig, jobs: Sequence[Job]) -> None:
    most = config.max_seeds
    limits = config.limits
    first = max(job.config.seeds for job in jobs)
    if first > most:
        raise InputError(f"precision starts from seeds={first}, above max_seeds={most}: raise that")
    limits.check("seeds", most, f"max_seeds={most}")
    limits.check("total_slots", most * sum(job.slots for job in jobs), "the slots of max_seeds")
    if max(job.config.seed for job in jobs) + most > FIRST_TUNING_SEED:
        raise InputError(f"max_seeds={most}: seeds from {FIRST_TUNING_SEED} on are for tuning")


def compute(session: Session, jobs: Sequence[Job]) -> None:
    """Compute what the store lacks of some jobs, and report on them."""
    config = session.request.config

    def for_precision(results: Sequence[Result]) -> dict[str, int]:
        losses = {result.job.key: result.as_reported().losses for result in results}
        precision = config.precision or math.inf
        return {key: seeds_wanted(own, precision, config.max_seeds) for key, own in losses.items()}

    if config.precision:
        _check_cap(config, jobs)
    with session.recording(jobs):
        if config.precision:
            jobs = session.grown([job.with_seeds(job.config.seeds) for job in jobs], for_precision)
        sizing = modules_for(session.record.jobs, "sizing")
        if sizing and session.request.composer.sizes_parts:
            sizing[0].simulate_and_size(session, jobs)
        else:
            session.simulate(jobs)


def run(request: Request) -> int:
    session = Session(request)
    compute(session, session.jobs())
    return session.exit_code()


def _play_here(job: Job) -> None:
    own = job.simulations[0]
    solutions = {own.solve.key: solve(own.scenario, own.solve.sees)} if own.solve else {}
    name = job.scenario.objective.score
    for unit in own.units:
        (entry,) = Task([unit], solutions).entries([unit])
        say(f"{job.label}, {job.record.size}, seed {unit.seed}: {name} {entry.facts[name][0]:.6f}")


def debug(request: Request) -> int:
    """Play each job's scheme in this process, where a debugger works. Nothing is stored."""
    import bdb
    import pdb

    token = IN_PYTHON.set(True)
    try:
        for job in Session(request).jobs():
            _play_here(job)
    except bdb.BdbQuit:
        return 1
    except Exception as error:
        cause = error.__context__ if isinstance(error, InputError) else error
        if cause is None or (not users_frames(cause) and isinstance(error, HarvestlabError)):
            raise
        traceback.print_exception(cause)
        if sys.stdin.isatty():
            pdb.post_mortem(cause.__traceback__)
        return 1
    finally:
        IN_PYTHON.reset(token)
    return 0
