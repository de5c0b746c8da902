"""The stored winners of studies, and jobs that ask for one with `tuned`."""

import copy
import shlex
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from harvestlab.errors import InputError, listed, suggestion
from harvestlab.hashing import digest
from harvestlab.redaction import masked
from harvestlab.sweep.config.compose import rivals
from harvestlab.sweep.config.overrides import as_override
from harvestlab.sweep.config.trees import assign
from harvestlab.sweep.jobs.plan import Job, Planner
from harvestlab.sweep.store.describing import chosen_keys
from harvestlab.sweep.store.files import write_json
from harvestlab.sweep.store.records import JOB_KEYS, JobRecord, StudyRecord, commands
from harvestlab.sweep.store.workspace import Workspace


def context_of(job: Job) -> str:
    scenario = job.scenario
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

    def __init__(self, workspace: Workspace, planner: Planner, words: Sequence[str]) -> None:
        self._workspace = workspace
        self._planner = planner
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

    def _where_tuned(self, job: Job) -> Job:
        elsewhere = job.composed.elsewhere
        if elsewhere is None:
            return job
        try:
            return self._planner.job(elsewhere())
        except InputError as error:
            raise InputError(f"tuned_on: {error}") from None

    def _matching(self, job: Job) -> StudyRecord | None:
        there = self._where_tuned(job)
        context = context_of(there)
        for study in self._studies:
            fixed = fixed_settings(there, study.space)
            if study.context == context and digest(study.fixed) == digest(fixed):
                return study
        return self._from_another_release(there)

    def _refusal(self, lacking: Sequence[Job], jobs: Sequence[Job]) -> InputError:
        """Names each job without a study, and gives the command that tunes them."""
        records = [self._where_tuned(job).record for job in lacking]
        telling = [key for key in chosen_keys([job.record for job in jobs]) if "tuned" not in key]
        names = (
            own.named(list(dict.fromkeys([*JOB_KEYS, *own.departures(), *telling])))
            for own in records
        )
        schemes = list(dict.fromkeys(job.choices["scheme"] for job in lacking))
        changes: dict[str, list[Any]] = {"task": ["tune"], "scheme": schemes}
        for key, value in (item for job in lacking for item in job.config.tuned_on.items()):
            if value is not None and value not in changes.get(key, ()):
                changes.setdefault(key, []).append(value)
        replaced = {*changes, *(rival for key in changes for rival in rivals(key))}
        keys = {word: word.partition("=")[0].lstrip("+") for word in self._words}
        kept = [w for w in self._words if keys[w] not in replaced and not w.startswith("tuned")]
        command = shlex.join([*kept, *(as_override(*change) for change in changes.items())])
        newest = next((s.name for s in self._studies if [s.params["scheme"]] == schemes), None)
        borrow = f" To use the winner of the newest study anyway, set tuned={newest}."
        return InputError(
            f"tuned=true: no study matches {listed(list(dict.fromkeys(names)), 6)} with these "
            f"settings and this code.{borrow if newest else ''} To tune, run:\n"
            f"  {command}"
        )

    def _tuned(self, job: Job) -> Job | None:
        """None if it asks for a study that matches, and there is none."""
        wanted = job.config.tuned
        scheme = job.choices["scheme"]
        if wanted is False:
            return job
        own = {study.name: study for study in self._studies if study.params["scheme"] == scheme}
        if wanted is True and not (job.search or own):  # such as an optimum to compare with
            return job
        if wanted is not True and wanted not in own:
            hint = suggestion(wanted, own)
            raise InputError(f"tuned={wanted} is no study of scheme={scheme}{hint}")
        study = self._matching(job) if wanted is True else own[wanted]
        if study is None:
            return None
        assert study.best is not None
        clash = [f"scheme.{name}" for name in study.best if f"scheme.{name}" in job.overridden]
        if clash:
            raise InputError(f"{clash[0]} is both given and tuned: drop it, or tuned")
        return job.with_settings(study.best, study.name)

    def applied_to(self, jobs: Sequence[Job]) -> list[Job]:
        """The jobs, with the tuned settings that they ask for."""
        tuned = list(map(self._tuned, jobs))
        lacking = [job for job, own in zip(jobs, tuned, strict=True) if own is None]
        if lacking:
            raise self._refusal(lacking, jobs)
        return list(filter(None, tuned))
