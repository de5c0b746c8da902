"""Which of a command's jobs make one study."""

from collections.abc import Sequence

from harvestlab.config.schema import TuneConfig
from harvestlab.errors import InputError
from harvestlab.hashing import digest
from harvestlab.jobs.plan import Job
from harvestlab.tuning.study import Study
from harvestlab.tuning.winners import context_of


def _require_common_settings(jobs: Sequence[Job]) -> None:
    """Refuse jobs whose settings differ as written.

    One that refers to the scenario is alike in all.
    """
    nodes = [{**job.composed.written["scheme"], "search": job.search} for job in jobs]
    for key in dict.fromkeys(key for node in nodes for key in node):
        if len({digest(node.get(key)) for node in nodes}) > 1:
            raise InputError(
                f"tune.across finds one setting of scheme={jobs[0].choices['scheme']} for all its "
                f"jobs, but they differ in scheme.{key}: give that one value, or search it"
            )


def studies_of(jobs: Sequence[Job], config: TuneConfig) -> list[Study]:
    if not config.across:
        if config.objective != "mean":
            raise InputError(f"tune.objective={config.objective} needs tune.across=true")
        return [Study([job], config) for job in jobs]
    schemes: dict[tuple[str, str], list[Job]] = {}
    for job in jobs:
        schemes.setdefault((job.choices["scheme"], job.label), []).append(job)
    for own in schemes.values():
        _require_common_settings(own)
        if len({context_of(job, job.scenario) for job in own}) < len(own):
            raise InputError("tune.across takes each scenario once: give seed and seeds one value")
    return [Study(own, config) for own in schemes.values()]
