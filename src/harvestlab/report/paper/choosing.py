"""The stored jobs behind one figure: exactly one for each point."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from harvestlab.errors import InputError, listed, suggestion
from harvestlab.hashing import digest
from harvestlab.report.findings import SAMPLING
from harvestlab.report.naming import in_shared_scenarios, rising
from harvestlab.sweep.config.schema import ADDED_GROUPS, FigureConfig
from harvestlab.sweep.store.describing import chosen_keys, varied_keys
from harvestlab.sweep.store.outputs import noted
from harvestlab.sweep.store.records import CODE, CommandRecord, JobRecord, grouped, latest_command
from harvestlab.sweep.store.selection import History, Wanted, Warn, is_value, matching, named_apart
from harvestlab.sweep.store.workspace import Workspace

SLOT = "slot"  # in place of a key on the horizontal axis
ADDED_BY_SELECTION = ("code", "version", "trace")
log = logging.getLogger(__name__)


def _scheme(job: JobRecord) -> str:
    return str(job.params["scheme"])


def value_of(job: JobRecord, key: str | None) -> Any:
    """A job's value on an axis. Every study has a name of its own, so `tuned` is true or false."""
    return bool(job.params[key]) if key == "tuned" else job.params.get(key or "")


def _sources(job: JobRecord) -> dict[str, Any]:
    """The hashes of what may be edited under one name: code, libraries and a log."""
    found = {f"scheme={_scheme(job)}": job.user_code}
    for key in (key for key in job.params if key.endswith(f".{CODE}")):
        group = key.partition(".")[0]
        found[f"{group}={job.params[group]}"] = job.params[key]
    for group, libraries in (job.libraries or {}).items():
        whose = f"{group}={job.params[group]}"
        found |= {f"{name}, which {whose} imports,": own for name, own in libraries.items()}
    return found | {job.arrivals: job.account.get("sha256")}


def _as_typed(job: JobRecord) -> str:
    """A hash of what a user types to get a job, which a new run or study leaves the same."""
    return digest(
        {
            key: value_of(job, key)
            for key in job.params
            if key in job.overridden or not (job.params["tuned"] and key.startswith("scheme."))
        }
    )


def _as_run(job: JobRecord) -> JobRecord:
    return replace(job, params={k: v for k, v in job.params.items() if k not in ADDED_BY_SELECTION})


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


class Chooser:
    """Chooses among the stored jobs for one figure.

    `spell` writes the user's command with some more keys, for a message.
    """

    def __init__(
        self,
        workspace: Workspace,
        asked: FigureConfig,
        sweep: str | None,
        spell: Callable[[Wanted], str],
    ) -> None:
        self._workspace = workspace
        self._asked = asked
        self._sweep = sweep
        self._spell = spell
        self._shown = [asked.x, asked.lines, asked.panels]
        history = History(workspace, sweep)
        self._stored = history.jobs
        self._last_run = history.last_run

    def _current(self, jobs: Sequence[JobRecord], warn: Warn) -> list[JobRecord]:
        """Leaves out results that later ones replaced, after an edit, `fresh=true` or a study."""
        in_turn = sorted(jobs, key=lambda job: self._last_run[job.key].name)
        latest = {name: found for job in in_turn for name, found in _sources(job).items()}
        current = (_as_run(job) for job in in_turn if _sources(job).items() <= latest.items())
        kept = {job.key: job for job in {_as_typed(job): job for job in current}.values()}
        for name in {name for job in jobs for name, _ in _sources(job).items() - latest.items()}:
            warn(f"{name} has changed, so only results of its latest version are drawn")
        return [kept[job.key] for job in jobs if job.key in kept]

    def _selected(self, wanted: Wanted, warn: Warn) -> list[JobRecord]:
        """The jobs that match, with their schemes in the order asked for."""
        others = {key: values for key, values in wanted.items() if key != "tuned"}
        jobs = named_apart(matching(self._stored, others, warn, needs_each_scheme=True))
        if "tuned" in wanted:
            jobs = _tuned(jobs, wanted["tuned"])
        jobs = self._current(jobs, warn)
        order = list(wanted.get("scheme", dict.fromkeys(map(_scheme, jobs))))
        absent = [scheme for scheme in order if scheme not in map(_scheme, jobs)]
        if absent or not jobs:
            whose = "".join(f" of scheme={scheme}" for scheme in absent[:1])
            raise InputError(f"no current job{whose} has that {', '.join(wanted)}")
        shared = in_shared_scenarios(jobs, self._shown) if "scheme" in wanted else jobs
        if len(shared) < len(jobs):
            warn("only the scenarios that all of these schemes have are drawn")
        return named_apart(sorted(shared, key=lambda job: order.index(_scheme(job))))

    def _point(self, job: JobRecord) -> str:
        return repr([_scheme(job), *(value_of(job, key) for key in self._shown)])

    def _unshown(self, jobs: Sequence[JobRecord]) -> list[str]:
        """The keys that the figure's lines would mix, or average over."""
        schemes = grouped(jobs, _scheme).values()
        keys = [key for key in ADDED_GROUPS if len({value_of(job, key) for job in jobs}) > 1]
        keys += ["tuned"] * any(len({value_of(j, "tuned") for j in own}) > 1 for own in schemes)
        keys += [key for key in chosen_keys(jobs) if key != "tuned"]
        keys += [key for own in grouped(jobs, self._point).values() for key in varied_keys(own)]
        return [
            key for key in dict.fromkeys(keys) if key not in ("scheme", *SAMPLING, *self._shown)
        ]

    def _narrowed(self, wanted: Wanted, jobs: Sequence[JobRecord], schemes: list[str]) -> Wanted:
        """More keys, with which one job is left for each point, and as many points as can be.

        If no keys suit all the schemes, it does without the last of them.
        """
        given = {job.key for job in jobs}

        def worth(own: Sequence[JobRecord]) -> tuple[int, int, str]:
            points = {self._point(job) for job in own if job.key in given}
            typed = max(len(set(job.overridden) - set(wanted)) for job in own)
            return len(points), -typed, max(self._last_run[job.key].name for job in own)

        keys = {**wanted, "scheme": schemes}
        left = self._selected(keys, lambda _: None)
        while unshown := self._unshown(left):
            key = unshown[0]
            options = []
            for value in rising(value_of(job, key) for job in left):
                # Two schemes may need different values of a setting that they both have.
                is_added = key in keys and key not in wanted
                more = keys | {key: [*keys[key], value] if is_added else [value]}
                with suppress(InputError):
                    fewer = self._selected(more, lambda _: None)
                    options += [(more, fewer)] * (len(fewer) < len(left))
            if not options:
                return self._narrowed(wanted, jobs, schemes[:-1]) if schemes[1:] else {}
            keys, left = max(options, key=lambda option: worth(option[1]))
        return {key: values for key, values in keys.items() if values != wanted.get(key)}

    def _check(self, wanted: Wanted, jobs: Sequence[JobRecord]) -> None:
        """Refuses a figure whose lines would mix what it does not show."""
        asked = self._asked
        known = {key for job in jobs for key in job.params}
        unshown = self._unshown(jobs)
        choice = f"choose from {', '.join([*unshown, 'scheme', SLOT])}"
        if asked.x is None:
            raise InputError(f"figure.x must name the horizontal axis: {choice}")
        for name, key in zip(("x", "lines", "panels"), self._shown, strict=True):
            if key and key not in known and (name, key) != ("x", SLOT):
                hint = suggestion(key, varied_keys(jobs)) or f"; {choice}"
                raise InputError(f"figure.{name}={key} is no key of these jobs{hint}")
            if key and self._shown.count(key) > 1:
                raise InputError(f"figure.x, figure.lines and figure.panels name {key} twice")
        if unshown:
            more = self._narrowed(wanted, jobs, list(grouped(jobs, _scheme)))
            advice = f". This draws one choice of them:\n  {self._spell(more)}" if more else ""
            raise InputError(
                f"these jobs also differ in {listed(unshown, 8)}, which the figure must fix, "
                f"or show in figure.lines or figure.panels{advice}"
            )

    def _shown_before(self) -> list[JobRecord]:
        """The very jobs that the figure of this name last showed, if it was ever drawn."""
        name = self._asked.name
        how = noted(self._workspace).get(name)
        if how is None:
            log.warning(
                "figure.again: no figure %s was drawn here, so the keys select its jobs", name
            )
            return []
        stored = {job.key: job for job in named_apart(self._stored)}
        if not stored.keys() >= set(how.jobs):
            raise InputError(f"figure.again: the commands behind the figure {name} are gone")
        return named_apart([_as_run(stored[key]) for key in how.jobs])

    def chosen(self, wanted: Wanted, command: str | None) -> CommandRecord:
        """The jobs that the keys select. Without any, those of one command."""
        said: list[str] = []
        jobs = self._shown_before() if self._asked.again else []
        if wanted and not jobs:
            jobs = self._selected(wanted, said.append)
        record = CommandRecord("", None, jobs, is_selection=True)
        if not jobs:
            record = latest_command(self._workspace, self._sweep, command)
            record = replace(record, jobs=named_apart(record.jobs))
        self._check(wanted, record.jobs)
        for scheme, own in grouped(jobs, _scheme).items():
            releases = sorted({self._last_run[j.key].versions.get("harvestlab", "") for j in own})
            if len(releases) > 1 and not self._asked.again:
                raise InputError(
                    f"the line of scheme={scheme} would mix results of harvestlab "
                    f"{' and '.join(releases)}: run its commands again, or select those of one"
                )
        for warning in said:
            log.warning("%s", warning)
        return record
