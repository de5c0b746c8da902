"""For a sweep with `size_parts`: the maps for a fixed interval and for the best light scheme."""

from collections.abc import Iterator, Sequence

from harvestlab.commands.session import Session
from harvestlab.config.building.targets import Target
from harvestlab.errors import HarvestlabError
from harvestlab.jobs.execute import Goal
from harvestlab.jobs.plan import Job
from harvestlab.jobs.sizing import map_of
from harvestlab.model.durations import written
from harvestlab.report.findings import Findings
from harvestlab.report.node.trials import Trial, trials_of

MOST_NODES = 3


def _mapped(trial: Trial, jobs: dict[str, Job]) -> Iterator[tuple[Job, Target, dict[str, object]]]:
    if trial.fixed:
        job = jobs[trial.fixed.job.key]
        assert job.site is not None
        # No interval that is on time needs less than the owner's own.
        every = job.scheme.every or written(job.site.node.parts().interval)
        target = job.with_settings({"every": every}).targets["scheme"]
        yield job, target, {"scheme": job.choices["scheme"], "scheme.every": every}
    if trial.light:
        job = jobs[trial.light.job.key]
        target, written_as = job.simulations[0].target, job.targets["scheme"].settings
        keys = {
            f"scheme.{name}": value
            for name, value in target.settings.items()
            if value != written_as.get(name) or f"scheme.{name}" in job.overridden or job.study
        }
        yield job, target, {"scheme": job.choices["scheme"], **keys}


def size_parts(session: Session, jobs: Sequence[Job]) -> None:
    record, by_key = session.record, {job.record.key: job for job in jobs}
    trials = trials_of(Findings(session.workspace, record))
    if len(trials) > MOST_NODES:
        session.listener.note(f"parts are sized for the first {MOST_NODES} of {len(trials)} nodes")
    maps = [map_of(*each) for trial in trials[:MOST_NODES] for each in _mapped(trial, by_key)]
    goals = [Goal(own, [simulation]) for own, simulations in maps for simulation in simulations]
    with session.listener.progress("pairs of parts", len(goals)) as advance:
        for done, (_, failure) in enumerate(session.executor.reach(goals), 1):
            if failure:
                raise HarvestlabError(f"sizing the parts failed: {failure.message}")
            advance(done)
    record.maps = [own for own, _ in maps]
    record.save(session.workspace)
