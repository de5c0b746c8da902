"""Jobs from all the commands of a workspace, as if one command had run them."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from harvestlab.errors import InputError
from harvestlab.model.durations import seconds_of, written
from harvestlab.model.units import spelt
from harvestlab.redaction import is_mask, mask
from harvestlab.sweep.config.catalogue import suggestion
from harvestlab.sweep.store.describing import shown
from harvestlab.sweep.store.records import CommandRecord, JobRecord, commands, modules_for
from harvestlab.sweep.store.workspace import Workspace

log = logging.getLogger(__name__)
Wanted = Mapping[str, Sequence[Any]]  # the values that each key may have


def is_value(key: str, stored: Any, value: Any) -> bool:
    if is_mask(stored) and isinstance(value, str):
        return bool(stored == value or stored == mask(value))
    if key == "battery" and value is not None:
        return bool(stored == written(seconds_of(value, key)))
    if isinstance(value, str) and stored == spelt(value):
        return True
    if key == "tuned" and value is True:
        return bool(stored)
    if isinstance(stored, list) and not isinstance(value, list):
        return stored == [value] or ",".join(map(str, stored)) == value
    return bool(stored == value) or shown(stored) == shown(value)


class Matcher:
    """Tells which of some stored jobs have the wanted values."""

    def __init__(self, jobs: Sequence[JobRecord], wanted: Wanted) -> None:
        self._wanted = wanted
        # An extension may match a key by more than its text: the jobs' keys, by key and value.
        self._matched: dict[tuple[str, str], set[str]] = {}
        for module in modules_for(jobs, "selecting"):
            self._matched |= module.matched(jobs, wanted)

    def has(self, job: JobRecord, key: str, value: Any) -> bool:
        if (key, str(value)) in self._matched:
            return job.key in self._matched[key, str(value)]
        return key in job.params and is_value(key, job.params[key], value)

    def fits(self, job: JobRecord) -> bool:
        for key, values in self._wanted.items():
            if key in job.params:
                if not any(self.has(job, key, value) for value in values):
                    return False
            # As in a run, a setting applies to those of the named options that have it.
            elif "." not in key or key.split(".")[0] not in self._wanted:
                return False
        return True


def named_apart(jobs: Sequence[JobRecord]) -> list[JobRecord]:
    """The jobs, with the names by which extensions tell apart their inputs."""
    for module in modules_for(jobs, "selecting"):
        jobs = module.named(jobs)
    return list(jobs)


def _told_apart(jobs: Sequence[JobRecord], dates: Mapping[str, str]) -> Iterable[JobRecord]:
    """Adds `code` and `version`, where one scheme meant several things."""
    first_run: dict[str, dict[str, str]] = {}  # by scheme and code
    versions: dict[str, set[int]] = {}
    for job in jobs:
        versions.setdefault(job.params["scheme"], set()).add(job.version)
        first_run.setdefault(job.params["scheme"], {}).setdefault(job.code, dates[job.key])
    for job in jobs:
        params = dict(job.params)
        if len(codes := first_run[params["scheme"]]) > 1:
            params["code"] = f"{codes[job.code]} {job.code[:6]}"
        if len(versions[params["scheme"]]) > 1:
            params["version"] = job.version
        yield replace(job, params=params)


def selection(workspace: Workspace, sweep: str | None, wanted: Wanted, line: str) -> CommandRecord:
    """A command made of each matching job once, oldest first.

    A failure that was later made good is left out.
    """
    jobs: dict[str, JobRecord] = {}
    dates: dict[str, str] = {}
    for command in reversed(list(commands(workspace))):
        for job in command.jobs if sweep in (None, command.sweep) else ():
            if job.key not in jobs or jobs[job.key].error:
                jobs[job.key] = job
                dates[job.key] = command.name[:10]
    if not jobs:
        raise InputError(f"out={workspace.root} holds no results yet")
    known = {key for job in jobs.values() for key in job.params}
    unknown = [key for key in wanted if key not in known]
    if unknown:
        raise InputError(f"no stored job has the key {unknown[0]}{suggestion(unknown[0], known)}")
    matcher = Matcher(list(jobs.values()), wanted)
    for key, values in wanted.items():
        stored = [job.params[key] for job in jobs.values() if key in job.params]
        absent = [v for v in values if not any(matcher.has(j, key, v) for j in jobs.values())]
        if absent:
            held = ", ".join(list(dict.fromkeys(map(shown, stored)))[:20])
            message = f"no job with {key}={','.join(map(shown, absent))} is stored; there is {held}"
            if len(absent) == len(values):
                raise InputError(message)
            log.warning("%s", message)
    chosen = named_apart(list(filter(matcher.fits, jobs.values())))
    if not chosen:
        raise InputError(f"no stored job has that {', '.join(wanted)} together")
    return CommandRecord(line, None, list(_told_apart(chosen, dates)), is_selection=True)
