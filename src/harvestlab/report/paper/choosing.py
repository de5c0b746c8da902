"""The stored jobs behind one figure: exactly one for each point."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from harvestlab.errors import InputError
from harvestlab.hashing import digest
from harvestlab.sweep.config.catalogue import suggestion
from harvestlab.sweep.store.describing import chosen_keys, shown, varied_keys
from harvestlab.sweep.store.outputs import noted
from harvestlab.sweep.store.records import (
    CODE,
    CommandRecord,
    JobRecord,
    commands,
    grouped,
    latest_command,
)
from harvestlab.sweep.store.selection import Wanted, is_value, named_apart, selection
from harvestlab.sweep.store.workspace import Workspace

SLOT = "slot"  # in place of a key on the horizontal axis
ADDED_BY_SELECTION = ("code", "version", "trace")
SAMPLING = ("seed", "seeds")  # they change an estimate's precision, but not what it estimates
log = logging.getLogger(__name__)


def _scheme(job: JobRecord) -> str:
    return str(job.params["scheme"])


def _sources(job: JobRecord) -> dict[str, Any]:
    """The hashes of what may be edited under one name: code, libraries and a log."""
    found = {f"scheme={_scheme(job)}": job.user_code}
    for key in (key for key in job.params if key.endswith(f".{CODE}")):
        group = key.partition(".")[0]
        found[f"{group}={job.params[group]}"] = job.params[key]
    for group, libraries in (job.libraries or {}).items():
        whose = f"{group}={job.params[group]}"
        found |= {f"{name}, which {whose} imports,": own for name, own in libraries.items()}
    return found | ({job.account["file"]: job.account.get("sha256")} if job.trace else {})


def _as_typed(job: JobRecord) -> str:
    """A hash of what a user types to get a job, which a new run or study leaves the same."""
    return digest(
        {
            key: bool(value) if key == "tuned" else value
            for key, value in job.params.items()
            if key in job.overridden or not (job.params["tuned"] and key.startswith("scheme."))
        }
    )


def _as_run(job: JobRecord) -> JobRecord:
    return replace(job, params={k: v for k, v in job.params.items() if k not in ADDED_BY_SELECTION})


def _release(command: CommandRecord) -> str:
    return command.versions.get("harvestlab", "")


def _current(workspace: Workspace, jobs: Sequence[JobRecord]) -> list[JobRecord]:
    """Leaves out results that later ones replaced, after an edit, `fresh=true` or a new study."""
    oldest_first = list(commands(workspace))[::-1]
    last_run = {job.key: i for i, command in enumerate(oldest_first) for job in command.jobs}
    in_turn = sorted(jobs, key=lambda job: last_run[job.key])
    latest = {name: found for job in in_turn for name, found in _sources(job).items()}
    kept = {}
    for job in in_turn:
        if _sources(job).items() <= latest.items():
            own = _as_run(job)
            kept[_as_typed(own)] = own
    for name in {name for job in jobs for name, _ in _sources(job).items() - latest.items()}:
        log.warning("%s has changed, so only results of its latest version are drawn", name)
    for scheme, own_jobs in grouped(kept.values(), _scheme).items():
        releases = sorted({_release(oldest_first[last_run[job.key]]) for job in own_jobs})
        if len(releases) > 1:
            raise InputError(
                f"the line of scheme={scheme} would mix results of harvestlab "
                f"{' and '.join(releases)}: run its commands again, or select those of one"
            )
    first_stored = {job.key: i for i, job in enumerate(jobs)}
    return sorted(kept.values(), key=lambda job: first_stored[job.key])


def _tuned(jobs: Sequence[JobRecord], values: Sequence[Any]) -> list[JobRecord]:
    """As in a run, `tuned=true` passes over a scheme that has nothing to tune, such as OPT."""
    kept = []
    for scheme, own in grouped(jobs, _scheme).items():
        fitting = [j for j in own if any(is_value("tuned", j.params["tuned"], v) for v in values)]
        if not fitting and True in values:
            is_tunable = own[-1].is_tunable
            if is_tunable or (is_tunable is None and own[-1].settings("scheme")):
                raise InputError(
                    f"scheme={scheme} has no tuned results: tune it, and run it with tuned=true"
                )
            fitting = own
        kept += fitting
    return kept


def chosen(
    workspace: Workspace, wanted: Wanted, sweep: str | None, name: str | None
) -> CommandRecord:
    """The jobs that match, with their schemes in the order asked for. Without keys, a command's."""
    if not wanted:
        record = latest_command(workspace, sweep, name)
        return replace(record, jobs=named_apart(record.jobs))
    others = {key: values for key, values in wanted.items() if key != "tuned"}
    record = selection(workspace, sweep, others, "")
    jobs = _tuned(record.jobs, wanted["tuned"]) if "tuned" in wanted else record.jobs
    by_scheme = grouped(_current(workspace, jobs), _scheme)
    order = list(dict.fromkeys(wanted.get("scheme", by_scheme)))
    absent = [f" of scheme={scheme}" for scheme in order if scheme not in by_scheme]
    if absent or not order:
        keys = ", ".join(wanted)
        raise InputError(f"no stored job{''.join(absent[:1])} has that {keys}: run it first")
    jobs = [job for scheme in order for job in by_scheme[scheme]]
    return replace(record, jobs=named_apart(jobs))


def shown_before(workspace: Workspace, name: str) -> CommandRecord | None:
    """The very jobs that the figure of this name last showed. None if it was never drawn."""
    how = noted(workspace).get(name)
    if how is None:
        log.warning("figure.again: no figure %s was drawn here, so the keys select its jobs", name)
        return None
    record = selection(workspace, None, {}, "")
    stored = {job.key: job for job in record.jobs}
    if not stored.keys() >= set(how.jobs):
        raise InputError(f"figure.again: the commands behind the figure {name} are gone")
    return replace(record, jobs=named_apart([_as_run(stored[key]) for key in how.jobs]))


def value_of(job: JobRecord, key: str | None) -> Any:
    """A job's value on an axis. Every study has a name of its own, so `tuned` is true or false."""
    return bool(job.params[key]) if key == "tuned" else job.params.get(key or "")


def _varying(jobs: Sequence[JobRecord]) -> list[str]:
    """The keys that a figure must show or fix."""
    keys = [key for key in chosen_keys(jobs) if key not in ("scheme", "tuned", *SAMPLING)]
    is_mixed = (
        len({bool(j.params["tuned"]) for j in own}) > 1 for own in grouped(jobs, _scheme).values()
    )
    return ["tuned", *keys] if any(is_mixed) else keys


def require_one_job_a_point(jobs: Sequence[JobRecord], x: str | None, panels: str | None) -> None:
    """Refuses a figure whose lines would mix, or average over, a key that it does not show."""
    varied = varied_keys(jobs)
    choice = f"choose from {', '.join([*_varying(jobs), SLOT])}"
    if x is None:
        raise InputError(f"figure.x must name the horizontal axis: {choice}")
    for name, key in (("x", x), ("panels", panels)):
        if key not in (*varied, None, *[SLOT] * (name == "x")):
            hint = suggestion(str(key), varied) or f"; {choice}"
            raise InputError(f"figure.{name}={key} does not vary among these jobs{hint}")
    if x == panels:
        raise InputError(f"figure.x and figure.panels are both {x}")
    points = grouped(jobs, lambda j: repr([_scheme(j), value_of(j, x), value_of(j, panels)]))
    crowded = [key for own in points.values() for key in varied_keys(own)]
    unshown = [key for key in [*_varying(jobs), *crowded] if key not in (x, panels)]
    if unshown:
        key = unshown[0]
        values = list(dict.fromkeys(shown(value_of(j, key)) for j in jobs if key in j.params))
        other_way = "" if panels else f", or add figure.panels={key}"
        raise InputError(
            f"{key} still varies ({', '.join(values[:20])}): fix it, as in {key}={values[0]}"
            f"{other_way}"
        )
