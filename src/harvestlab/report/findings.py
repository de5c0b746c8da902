"""A command's results, sorted into contenders (a scheme with its settings) and scenarios."""

from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from typing import Any

from harvestlab.model.units import sizes_of
from harvestlab.report.formats import ReportTable
from harvestlab.sweep.config.schema import ADDED_GROUPS, PAPERS_WORLD
from harvestlab.sweep.store.describing import shown, varied_keys
from harvestlab.sweep.store.records import SIZES, CommandRecord, JobRecord, grouped, modules_for
from harvestlab.sweep.store.results import Result, Unfinished, result_of
from harvestlab.sweep.store.workspace import Workspace

METHOD = ("scheme", "protocol", "seed", "seeds", "tuned", "code", "version")  # others: the scenario
SCORING = ("protocol", "protocol.warmup", "protocol.keep_charge")


def _by_size(results: Sequence[Result], key: str) -> list[Result]:
    """Results that differ only in one duration or quantity swap places, so that it rises."""

    def rest(place: int) -> str:
        job = results[place].job
        return job.named(sorted({"scheme", *job.overridden} & set(job.params) - {key}))

    ordered = list(results)
    written = (i for i, result in enumerate(results) if isinstance(result.job.params.get(key), str))
    for places in grouped(written, rest).values():
        sizes = sizes_of([results[place].job.params[key] for place in places])
        if sizes:
            rising = sorted(zip(sizes, places, strict=True))
            for place, (_, source) in zip(places, rising, strict=True):
                ordered[place] = results[source]
    return ordered


class Findings:
    def __init__(self, workspace: Workspace, command: CommandRecord) -> None:
        self.workspace = workspace
        self.command = command
        self.outcomes = [result_of(workspace, job) for job in command.jobs]
        self.done = [outcome for outcome in self.outcomes if isinstance(outcome, Result)]
        self.unfinished = [outcome for outcome in self.outcomes if isinstance(outcome, Unfinished)]
        self.varied = varied_keys(command.jobs)
        self.results = [result.as_reported() for result in self.done]
        for key in self.varied:
            self.results = _by_size(self.results, key)
        self.scenario_keys = [key for key in self.varied if key.split(".")[0] not in METHOD]
        if any(job.is_against_ceiling for job in command.jobs):  # these choose the scored slots
            given = {"protocol", *(key for job in command.jobs for key in job.overridden)}
            self.scenario_keys += [k for k in SCORING if k in self.varied and k in given]
        self.contender_keys = {
            scheme: self._telling_keys(jobs)
            for scheme, jobs in grouped(command.jobs, lambda job: job.params["scheme"]).items()
        }
        labels = grouped(command.jobs, lambda job: job.label)
        self._shared_labels = {
            k for k, v in labels.items() if len({j.params["scheme"] for j in v}) > 1
        }

    def _telling_keys(self, jobs: Sequence[JobRecord]) -> list[str]:
        """The given settings that vary, and the fewest more that tell a scheme's runs apart."""

        def distinct(keys: Sequence[str]) -> int:
            names = ((j.label, j.named(keys), bool(j.params["tuned"])) for j in jobs)
            return len(set(zip(map(self.scenario, jobs), names, strict=True)))

        keys = [key for key in varied_keys(jobs) if key not in self.scenario_keys]
        keys.sort(key=lambda key: key == "tuned")  # a study's name is the last resort
        kept = {"code", "version"}
        for namesakes in grouped(jobs, lambda job: job.label).values():  # none passes for default
            given = {key for job in namesakes for key in job.overridden}
            kept |= given.intersection(varied_keys(namesakes)) - {"tuned"}  # a study a scenario
        if self.command.is_selection:  # settings from different commands are never pooled
            kept |= {
                k for job in jobs for k in job.overridden if k.startswith(("scheme.", "protocol"))
            }
        for key in reversed(keys):  # a default that follows from another setting comes after it
            fewer = [other for other in keys if other != key]
            if key not in kept and distinct(fewer) == distinct(keys):
                keys = fewer
        return keys

    def job(self, key: str | None) -> JobRecord:
        return next(job for job in self.command.jobs if job.key == key)

    def unlike_protocols(self, jobs: Iterable[JobRecord]) -> list[str]:
        """The protocol's keys in which those of these jobs differ that share a scenario."""
        keys = (key for own in grouped(jobs, self.scenario).values() for key in varied_keys(own))
        return [key for key in dict.fromkeys(keys) if key.startswith("protocol")]

    def scenario(self, job: JobRecord, without: Collection[str] = ()) -> str:
        """A job's scenario in words.

        If several keys vary, those that are as in the paper go unsaid.
        """
        params = job.params
        unusual = job.departures()
        varied = [key for key in self.scenario_keys if key in PAPERS_WORLD]
        unsaid = [key for key in varied if len(varied) > 1 and key not in unusual]
        left_out = {*without, *unsaid, "battery"}
        if "nmcr" in without or "capacity" in without:
            left_out.update(SIZES)
        names = {
            **{group: params[group] for group in params if group in ("arrival", *ADDED_GROUPS)},
            "capacity": params["capacity"] and job.size,
            "nmcr": job.size,
            "nsnr_db": f"{shown(params['nsnr_db'])} dB",
        }
        words = [
            names[key] if key in names else _setting(job, key)
            for key in dict.fromkeys([*names, *self.scenario_keys, *unusual])
            if key in params and key not in left_out and key.split(".")[0] not in job.derived_keys
        ]
        if unsaid and not (
            unusual or set(without).intersection(varied) or "env" in job.derived_keys
        ):
            words.append("the paper's world")
        return ", ".join(filter(None, words))

    @cached_property
    def sections(self) -> list["Section"]:
        return [module.SECTION(self) for module in modules_for(self.command.jobs, "report")]

    def differing(self, job: JobRecord, without: Collection[str] = ()) -> str:
        """A job's scenario in words, less what all jobs have in common."""
        size = "capacity" if job.params["capacity"] else "nmcr"
        keys = ("arrival", size, "nsnr_db", *PAPERS_WORLD)
        return self.scenario(job, [*without, *(k for k in keys if k not in self.scenario_keys)])

    def variant(self, job: JobRecord, without: Collection[str] = ()) -> str:
        keys = [key for key in self.contender_keys[job.params["scheme"]] if key not in without]
        settings = [_setting(job, key) for key in keys if key in job.params]
        if job.params["tuned"] and "tuned" not in keys:
            settings.append("tuned")
        return ", ".join(settings)

    def contender(self, job: JobRecord, without: Collection[str] = ()) -> str:
        label = job.params["scheme"] if job.label in self._shared_labels else job.label
        variant = self.variant(job, without)
        return f"{label} ({variant})" if variant else label


def units_of(results: Iterable[Result]) -> str:
    return " or ".join(dict.fromkeys(result.job.unit for result in results))


def _setting(job: JobRecord, key: str) -> str:
    name = key if key.startswith("channel") else key.rpartition(".")[2]
    return f"{name}={shown(job.params[key])}"


class Section:
    """What an extension adds to a report. Its `report` module names its subclass `SECTION`."""

    def __init__(self, findings: Findings) -> None:
        self.findings = findings

    @staticmethod
    def announcement(jobs: Sequence[JobRecord]) -> Iterable[str]:
        """Lines to print before anything is computed."""
        return ()

    def answer(self) -> list[str]:
        """Sentences that take the place of the ranking's."""
        return []

    def advice(self, standings: Any) -> Iterable[str]:
        """Sentences that follow the ranking's."""
        return ()

    def warnings(self) -> Iterable[str]:
        return ()

    def tables(self, standings: Any) -> list[ReportTable]:
        """Those that are `for_terminal` are shown there in place of the jobs."""
        return []

    def ranking_cells(self, results: Sequence[Result]) -> dict[str, str]:
        return {}

    def job_cells(self, result: Result) -> dict[str, str]:
        return {}

    def leading_charts(self) -> Iterable[Any]:
        return ()

    def charts(self) -> Iterable[Any]:
        return ()

    def files(self) -> dict[str, str]:
        """By name, those that stand beside summary.csv."""
        return {}
