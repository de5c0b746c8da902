"""The stored winners of studies, and jobs that ask for one with `tuned`."""

import shlex
from collections.abc import Collection
from typing import Any

from harvestlab.errors import InputError
from harvestlab.experiment.catalogue import suggestion
from harvestlab.experiment.config import typed
from harvestlab.experiment.plan import Job
from harvestlab.experiment.records import StudyRecord
from harvestlab.experiment.sources import digest
from harvestlab.experiment.store import Workspace, read_json, write_json
from harvestlab.model.scenario import Scenario


def context_of(job: Job, scenario: Scenario) -> str:
    own = job.simulations[0]
    code = [own.target.path, own.code, own.target.user_digest()]
    return digest(code, scenario.identity(), job.protocol.fitted_to(scenario).identity())


def fixed_settings(job: Job, searched: Collection[str]) -> dict[str, Any]:
    return {k: v for k, v in job.targets["scheme"].settings.items() if k not in searched}


def save_winner(workspace: Workspace, study: StudyRecord) -> None:
    write_json(workspace.root / "studies" / f"{study.name}.json", vars(study))


def stored_winners(workspace: Workspace) -> list[StudyRecord]:
    """Newest first."""
    contents = filter(None, map(read_json, workspace.root.glob("studies/*.json")))
    return sorted((StudyRecord(**c) for c in contents), key=lambda s: s.finished, reverse=True)


def _matching(job: Job, winners: list[StudyRecord], arguments: list[str]) -> StudyRecord:
    elsewhere = job.config.tuned_on.model_dump(exclude_none=True)
    scenario = typed(Scenario, {**job.scenario.fields(), **elsewhere}, "tuned_on.")
    context = context_of(job, scenario)
    for study in winners:
        if study.context == context and digest(study.fixed) == digest(
            fixed_settings(job, study.space)
        ):
            return study
    changes = {"task": "tune", **elsewhere}
    dropped = ("tuned", *(f"{key}=" for key in changes))
    kept = [argument for argument in arguments if not argument.startswith(dropped)]
    command = shlex.join([*kept, *(f"{key}={value}" for key, value in changes.items())])
    raise InputError(
        f"tuned=true: no study matches {job.record.named(['scheme', 'arrival'])} "
        f"nmcr={scenario.nmcr:g} nsnr_db={scenario.nsnr_db:g} with these settings and this code. "
        f"To borrow another scenario's winner set tuned_on.nmcr; to tune, run:\n  {command}"
    )


def with_winner(job: Job, winners: list[StudyRecord], arguments: list[str]) -> Job:
    """The job with the tuned settings that it asks for. `arguments` is the whole command line."""
    wanted = job.config.tuned
    if wanted is False:
        return job
    if wanted is True:
        studied = any(study.params["scheme"] == job.choices["scheme"] for study in winners)
        if not (job.search or studied):  # such as an optimum that is there to compare with
            return job
        study = _matching(job, winners, arguments)
    else:
        own = {s.name: s for s in winners if s.params["scheme"] == job.choices["scheme"]}
        if wanted not in own:
            scheme = job.choices["scheme"]
            raise InputError(
                f"tuned={wanted} is no study of scheme={scheme}{suggestion(wanted, own)}"
            )
        study = own[wanted]
    assert study.best is not None
    if clash := [f"scheme.{name}" for name in study.best if f"scheme.{name}" in job.overridden]:
        raise InputError(f"{clash[0]} is both given and tuned: drop it, or tuned")
    tuned = job.with_settings(study.best, study.name)
    tuned.record  # noqa: B018 - checks the settings
    return tuned
