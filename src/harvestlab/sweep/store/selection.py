"""Jobs from all the commands of a workspace, as if one command had run them."""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from harvestlab.errors import InputError, listed, suggestion
from harvestlab.model.durations import seconds_of, written
from harvestlab.model.units import spelt
from harvestlab.redaction import is_mask, mask
from harvestlab.sweep.config.schema import ADDED_GROUPS
from harvestlab.sweep.store.describing import shown
from harvestlab.sweep.store.records import (
    CommandRecord,
    JobRecord,
    commands_of,
    grouped,
    modules_for,
)
from harvestlab.sweep.store.workspace import Workspace

log = logging.getLogger(__name__)
Wanted = Mapping[str, Sequence[Any]]  # the values that each key may have
Warn = Callable[[str], Any]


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
        if key not in job.params:
            return value is None and key in ADDED_GROUPS
        return is_value(key, job.params[key], value)

    def fits(self, job: JobRecord, key: str) -> bool:
        """As in a run, a setting applies to those of the named options that have it."""
        if key not in job.params and "." in key:
            return key.partition(".")[0] in self._wanted
        return any(self.has(job, key, value) for value in self._wanted[key])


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


class History:
    """The jobs of a workspace, or of one sweep in it. No result is read."""

    def __init__(self, workspace: Workspace, sweep: str | None) -> None:
        jobs: dict[str, JobRecord] = {}
        self.dates: dict[str, str] = {}  # this and the next are by a job's key
        self.last_run: dict[str, CommandRecord] = {}
        for command in reversed(list(commands_of(workspace, sweep))):
            for job in command.jobs:
                self.last_run[job.key] = command
                if job.key not in jobs or jobs[job.key].error:  # a failure may be made good
                    jobs[job.key] = job
                    self.dates[job.key] = command.name[:10]
        self.jobs = list(jobs.values())  # each once, oldest first


def _lacking(jobs: Sequence[JobRecord], whose: str, key: str, values: Sequence[Any]) -> str:
    held = dict.fromkeys(shown(job.params[key]) for job in jobs if key in job.params)
    there = f"; there is {listed(list(held))}" if held else ""
    return f"no job{whose} with {key}={','.join(map(shown, values))} is stored{there}"


def matching(
    jobs: Sequence[JobRecord], wanted: Wanted, warn: Warn, needs_each_scheme: bool = False
) -> list[JobRecord]:
    """The jobs that have the wanted values. A message names the first key that leaves none.

    Schemes may mean different things by one name. So a setting does not select among the jobs of
    a named scheme if none of them has its value.
    """
    known = {*ADDED_GROUPS, *(key for job in jobs for key in job.params)}
    unknown = [key for key in wanted if key not in known]
    if unknown:
        raise InputError(f"no stored job has the key {unknown[0]}{suggestion(unknown[0], known)}")
    matcher = Matcher(jobs, wanted)
    applied: list[str] = []
    for key in sorted(wanted, key=lambda key: (key != "scheme", key.startswith("scheme."))):
        whose = f" of that {', '.join(applied)}" if applied else ""
        absent = [v for v in wanted[key] if not any(matcher.has(job, key, v) for job in jobs)]
        if len(absent) == len(wanted[key]) or (absent and key == "scheme" and needs_each_scheme):
            raise InputError(_lacking(jobs, whose, key, absent))
        if absent:
            warn(_lacking(jobs, whose, key, absent))
        kept = {job.key for job in jobs if matcher.fits(job, key)}
        named = grouped(jobs, lambda job: job.params["scheme"]) if "scheme" in applied else {}
        for scheme, own in named.items():
            if kept.isdisjoint(job.key for job in own):
                message = _lacking(own, f" of scheme={scheme}", key, wanted[key])
                if key.startswith("scheme."):
                    kept.update(job.key for job in own)
                    message += ", which is taken instead"
                elif needs_each_scheme:
                    raise InputError(message)
                warn(message)
        jobs = [job for job in jobs if job.key in kept]
        applied.append(key)
    return list(jobs)


def selection(workspace: Workspace, sweep: str | None, wanted: Wanted, line: str) -> CommandRecord:
    """A command made of the matching jobs."""
    history = History(workspace, sweep)
    chosen = named_apart(matching(history.jobs, wanted, partial(log.warning, "%s")))
    return CommandRecord(line, None, list(_told_apart(chosen, history.dates)), is_selection=True)
