"""Which log a stored job ran on. A log is known by its content and its place, not by its name."""

import os
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import PurePath

from harvestlab.errors import InputError
from harvestlab.extensions.traces.container import content_digest, paths_of
from harvestlab.sweep.store.records import JobRecord, grouped
from harvestlab.sweep.store.selection import Wanted


def short_names(paths: Collection[str]) -> dict[str, str]:
    """For each path, the fewest last parts that tell it from the others."""
    parts = {path: PurePath(path).parts for path in paths}
    names = {}
    for path, own in parts.items():
        others = [other for other in parts.values() if other != own and other[-1:] == own[-1:]]
        length = 1
        while length < len(own) and any(other[-length:] == own[-length:] for other in others):
            length += 1
        names[path] = "/".join(own[-length:]).lstrip("/")
    return names


def _first_places(jobs: Iterable[JobRecord]) -> dict[str, str]:
    """By content. A log that was moved or copied is still the same log."""
    places: dict[str, str] = {}
    for job in jobs:
        if job.log:
            places.setdefault(job.account["sha256"], job.log)
    return places


def jobs_on(given: str, jobs: Sequence[JobRecord]) -> set[str]:
    """The keys of the jobs that ran on the log which `given` names."""
    on_logs = [job for job in jobs if job.log]
    place = os.path.abspath(os.path.expanduser(given))  # noqa: PTH100, PTH111
    there = [job for job in on_logs if job.log == place]
    with suppress(InputError, OSError):
        content = content_digest(paths_of(given))
        same = [job for job in on_logs if job.account["sha256"] == content]
        return {job.key for job in same or there}
    # No such file is at hand, so it may be the end of a path.
    ending = PurePath(given).parts
    found = there or [j for j in on_logs if PurePath(str(j.log)).parts[-len(ending) :] == ending]
    if len(places := set(_first_places(found).values())) > 1:
        choices = ", ".join(sorted(short_names(places).values()))
        raise InputError(f"arrival.path={given} could be any of {choices}: name one")
    return {job.key for job in found}


def matched(jobs: Sequence[JobRecord], wanted: Wanted) -> dict[tuple[str, str], set[str]]:
    paths = map(str, wanted.get("arrival.path", ()))
    return {("arrival.path", path): jobs_on(path, jobs) for path in paths}


def named(jobs: Sequence[JobRecord]) -> list[JobRecord]:
    """The jobs, with one short name for each log, and a `trace` where that meant several."""
    places = _first_places(jobs)
    names = short_names(set(places.values()))

    def name_of_log(job: JobRecord) -> str:
        return names[places[job.account["sha256"]]] if job.log else str(job.account["file"])

    traces = grouped((job for job in jobs if job.trace), name_of_log)

    def renamed(job: JobRecord) -> JobRecord:
        name = name_of_log(job)
        params = job.params | {"arrival.path": name}
        if any(other.trace != job.trace for other in traces[name]):
            params["trace"] = str(job.trace)[:6]
        return replace(job, params=params, account=job.account | {"file": name})

    return [renamed(job) if job.trace else job for job in jobs]
