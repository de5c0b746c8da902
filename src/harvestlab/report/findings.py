"""A command's results, sorted into contenders (a scheme with its settings) and scenarios."""

from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from typing import TypeVar

from harvestlab.model.units import sizes_of
from harvestlab.store.records import (
    FOLLOW_A_NODE,
    PAPERS_WORLD,
    CommandRecord,
    JobRecord,
    shown,
    varied_keys,
)
from harvestlab.store.results import Result, Unfinished, result_of
from harvestlab.store.workspace import Workspace

T = TypeVar("T")
K = TypeVar("K", bound=Hashable)
METHOD = ("scheme", "protocol", "seed", "seeds", "tuned", "code", "version")  # others: the scenario
SCORING = ("protocol", "protocol.warmup", "protocol.keep_charge")


def grouped(items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def _by_size(results: Sequence[Result], key: str) -> list[Result]:
    """Results that differ only in one duration or quantity swap places, so that it rises."""

    def rest(place: int) -> str:
        job = results[place].job
        return job.named(sorted({"scheme", *job.overridden} & set(job.params) - {key}))

    ordered = list(results)
    written = (i for i, result in enumerate(results) if isinstance(result.job.params.get(key), str))
    for places in grouped(written, rest).values():
        if sizes := sizes_of([results[place].job.params[key] for place in places]):
            rising = sorted(zip(sizes, places, strict=True))
            for place, (_, source) in zip(places, rising, strict=True):
                ordered[place] = results[source]
    return ordered


class Findings:
    def __init__(self, workspace: Workspace, command: CommandRecord) -> None:
        self.workspace, self.command = workspace, command
        self.outcomes = [result_of(workspace, job) for job in command.jobs]
        self.done = [outcome for outcome in self.outcomes if isinstance(outcome, Result)]
        self.unfinished = [outcome for outcome in self.outcomes if isinstance(outcome, Unfinished)]
        self.varied = varied_keys(command.jobs)
        self.results = [result.as_reported() for result in self.done]
        for key in self.varied:
            self.results = _by_size(self.results, key)
        self.scenario_keys = [key for key in self.varied if key.split(".")[0] not in METHOD]
        if any(job.is_continual_trace for job in command.jobs):  # these choose the scored slots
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
        if job.is_node:
            return self._at_node(job, without)
        unusual, varied = job.departures(), [k for k in self.scenario_keys if k in PAPERS_WORLD]
        unsaid = [key for key in varied if len(varied) > 1 and key not in unusual]
        keys = dict.fromkeys(["arrival", "nmcr", "nsnr_db", *self.scenario_keys, *unusual])
        if job.params["capacity"]:  # it stands where the NMCR would, and says all of the size
            without = [*without, "nsnr_db", *["nmcr"] * ("capacity" in without)]
        names = {
            "arrival": job.params["arrival"],
            "nmcr": job.size,
            "nsnr_db": f"{shown(job.params['nsnr_db'])} dB",
        }
        words = [
            names.get(key) or _setting(job, key)
            for key in keys
            if key in job.params and key not in (*without, "battery", "capacity", *unsaid)
        ]
        is_papers = unsaid and not unusual and set(without).isdisjoint(varied)
        return ", ".join([*words, "the paper's world"] if is_papers else words)

    def _at_node(self, job: JobRecord, without: Collection[str]) -> str:
        others = [
            k
            for k in self.scenario_keys
            if k in job.params and k.split(".")[0] not in FOLLOW_A_NODE
        ]
        words = {key: job.params[key] for key in ("arrival", "node")}
        words |= {key: _setting(job, key) for key in others if key not in (*words, "battery")}
        if "nmcr" in without:
            without = [*without, "node.storage"]
        return ", ".join(word for key, word in words.items() if key not in without)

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
