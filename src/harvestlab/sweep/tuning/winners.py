"""The stored winners of studies, and jobs that ask for one with `tuned`."""

import copy
import shlex
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from harvestlab.errors import InputError, suggestion
from harvestlab.hashing import digest
from harvestlab.model.scenario import Scenario
from harvestlab.redaction import masked
from harvestlab.sweep.config.schema import typed
from harvestlab.sweep.config.trees import assign
from harvestlab.sweep.jobs.plan import Job
from harvestlab.sweep.store.files import write_json
from harvestlab.sweep.store.records import JobRecord, StudyRecord, commands
from harvestlab.sweep.store.workspace import Workspace


def context_of(job: Job, scenario: Scenario) -> str:
    own = job.simulations[0]
    code = [own.target.path, own.code.digest, own.target.user_digest()]
    return digest(code, scenario.identity(), job.protocol.fitted_to(scenario).identity())


def fixed_settings(job: Job, searched: Collection[str]) -> dict[str, Any]:
    settings = copy.deepcopy(dict(job.targets["scheme"].settings))
    for name in searched:
        assign(settings, name, None, "" if "." in name else "~")
    return dict(masked(settings))


def save_winner(workspace: Workspace, study: StudyRecord) -> None:
    scenario = f".{study.context[:10]}" if study.objective else ""
    write_json(workspace.root / "studies" / f"{study.name}{scenario}.json", vars(study))


def _conditions(job: JobRecord, searched: Collection[str]) -> str:
    """A hash of all that a winner depends on, except harvestlab's own code."""
    free = {"seed", "seeds", "tuned", "arrival.path", *(f"scheme.{name}" for name in searched)}
    return digest({k: v for k, v in job.params.items() if k not in free}, job.trace, job.user_code)


class Winners:
    """The tuned settings that a command can use.

    `words` is the whole command line, from which a message makes the command that tunes.
    """

    def __init__(self, workspace: Workspace, words: Sequence[str]) -> None:
        self._workspace = workspace
        self._words = words
        self.notes: set[str] = set()

    @cached_property
    def _studies(self) -> list[StudyRecord]:
        """Newest first."""
        studies = filter(None, map(StudyRecord.load, self._workspace.root.glob("studies/*.json")))
        return sorted(studies, key=lambda study: study.finished, reverse=True)

    @cached_property
    def _tuned_jobs(self) -> dict[str, JobRecord]:
        tunings = (command for command in commands(self._workspace) if command.studies)
        return {job.key: job for command in tunings for job in command.jobs}

    def _from_another_release(self, job: Job) -> StudyRecord | None:
        for study in self._studies:
            if study.figure not in ("loss_pct", job.scenario.objective.tuned_for):
                continue
            tuned = self._tuned_jobs.get(study.default_job or "")
            if tuned is None:
                continue
            # A setting that did not exist then counts as the same, if it is left at its default.
            added = {k: v for k, v in job.record.params.items() if k not in job.overridden}
            then = replace(tuned, params={**added, **tuned.params})
            if _conditions(then, study.space) == _conditions(job.record, study.space):
                self.notes.add(f"tuned=true takes {study.name}, which another harvestlab tuned")
                return study
        return None

    def _matching(self, job: Job) -> StudyRecord:
        elsewhere = job.config.tuned_on.model_dump(exclude_none=True)
        if elsewhere and job.config.capacity:
            raise InputError("tuned_on names no capacity: give tuned the name of the study instead")
        scenario = typed(type(job.scenario), {**job.scenario.fields(), **elsewhere}, "tuned_on.")
        context = context_of(job, scenario)
        for study in self._studies:
            fixed = fixed_settings(job, study.space)
            if study.context == context and digest(study.fixed) == digest(fixed):
                return study
        there = replace(job, scenario=scenario, config=job.config.model_copy(update=elsewhere))
        earlier = self._from_another_release(there)
        if earlier:
            return earlier
        changes = {"task": "tune", **elsewhere}
        dropped = ("tuned", *(f"{key}=" for key in changes))
        if "nmcr" in changes:
            dropped += ("battery=",)
        kept = [word for word in self._words if not word.startswith(dropped)]
        command = shlex.join([*kept, *(f"{key}={value}" for key, value in changes.items())])
        others = (s.name for s in self._studies if s.params["scheme"] == job.choices["scheme"])
        newest = next(others, None)
        borrow = f" To use the winner of the newest study anyway, set tuned={newest}."
        raise InputError(
            f"tuned=true: no study matches {job.record.named(['scheme', 'arrival'])} "
            f"nmcr={scenario.nmcr:g} nsnr_db={scenario.nsnr_db:g} with this world, these settings "
            f"and this code.{borrow if newest else ''} To tune, run:\n"
            f"  {command}"
        )

    def applied_to(self, job: Job) -> Job:
        """The job with the tuned settings that it asks for."""
        wanted = job.config.tuned
        scheme = job.choices["scheme"]
        if wanted is False:
            return job
        own = {study.name: study for study in self._studies if study.params["scheme"] == scheme}
        if wanted is True:
            if not (job.search or own):  # such as an optimum that is there to compare with
                return job
            study = self._matching(job)
        elif wanted in own:
            study = own[wanted]
        else:
            hint = suggestion(wanted, own)
            raise InputError(f"tuned={wanted} is no study of scheme={scheme}{hint}")
        assert study.best is not None
        clash = [f"scheme.{name}" for name in study.best if f"scheme.{name}" in job.overridden]
        if clash:
            raise InputError(f"{clash[0]} is both given and tuned: drop it, or tuned")
        return job.with_settings(study.best, study.name)
