"""The names of scenarios, of contenders (a scheme with its settings), and of keys on a figure."""

import functools
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from harvestlab.model.units import sizes_of
from harvestlab.report.style import as_power
from harvestlab.sweep.config.schema import ADDED_GROUPS, PAPERS_WORLD
from harvestlab.sweep.store.describing import shown, varied_keys
from harvestlab.sweep.store.records import SIZES, JobRecord, grouped

METHOD = ("scheme", "protocol", "seed", "seeds", "tuned", "code", "version")  # others: the scenario
SCORING = ("protocol", "protocol.warmup", "protocol.keep_charge")
AXES = {
    "nmcr": "NMCR (mean arrival / capacity)",
    "nsnr_db": "NSNR (dB)",
    "capacity": "Battery capacity (energy units)",
    "battery": "Battery (time of mean harvest)",
    "slot": "Time (slots)",
    "env.lookahead_noise": "Forecast noise (standard deviation / capacity)",
    "env.max_charge": "Charge limit (fraction of capacity)",
    "env.max_discharge": "Discharge limit (fraction of capacity)",
    "env.leakage": "Leakage (share of the kept energy per slot)",
    "env.base_load": "Base load (mean arrivals)",
    "env.wake_cost": "Wake cost (mean arrivals)",
    "env.restart": "Restart level (fraction of capacity)",
    "env.gain_error_db": "Error of the seen gain (standard deviation in dB)",
    "env.battery_error": "Error of the seen level (standard deviation / capacity)",
    "shift.harvest": "Harvest after the shift (factor)",
    "shift.gain_db": "Gain after the shift (dB)",
    "channel.correlation": "Correlation of the fading (per slot)",
    "reward.snr_db": "SNR that a packet needs (dB)",
    "traffic.rate": "Traffic (packets per slot)",
    "traffic.buffer": "Buffer (packets)",
    "traffic.erasure": "Erasure (probability)",
    "protocol.train_steps": "Training (slots)",
}
SCHEME_AXES = {  # what the shipped schemes are set by, or track
    "eta1": "Least learning rate η₁ (per slot)",
    "eta2": "Least learning rate η₂ (per slot)",
    "eta3": "Learning rate η₃ (per slot)",
    "epsilon": "Exploration ε (probability)",
    "age": "Age threshold (slots)",
    "lr": "Learning rate (per update)",
    "hidden": "Hidden width (units)",
    "p": "p (share of free room)",
    "q": "q (share of battery)",
    "gamma_hat": "γ̂ (mean gains)",
    "e": "e (energy units)",
    "harvest": "Mean harvest (energy units)",
    "mean_duty": "Mean duty cycle (share of the peak budget)",
}
OWN_AXES = {  # where a scheme means something else by one of those names
    "harvestlab.FixedFraction": {"p": "p (share of battery spent)"},
    "harvestlab.TwoPiece": {"p": "p (slope of the spending)"},
    "harvestlab.Maximin": {"p": "p (assumed mean-to-capacity ratio)"},
}


def axis_label(key: str, jobs: Iterable[JobRecord]) -> str:
    """A key's label. A scheme's setting gets one only if it means the same in all these jobs."""
    name = key.removeprefix("scheme.")
    labels = {
        (SCHEME_AXES | OWN_AXES.get(job.targets["scheme"], {})).get(name, name)
        if job.is_shipped
        else name
        for job in jobs
    }
    return AXES.get(key) or (labels.pop() if len(labels) == 1 else name)


def in_words(label: str) -> str:
    """An axis label for the middle of a sentence. Only our own have a unit."""
    words, unit, _ = label.partition(" (")
    return words[0].lower() + words[1:] if unit and words[1:2].islower() else words


def in_symbols(key: str, value: Any, jobs: Iterable[JobRecord]) -> str:
    """A key and its value as a paper gives them, such as η₃ = 10⁻⁴."""
    words = in_words(axis_label(key, jobs))
    symbol = words if words.isascii() else words.split()[-1]
    is_small = isinstance(value, float) and 0 < value < 0.1
    is_rate = is_small and (value < 0.001 or "earning rate" in words)
    text = as_power(value) if is_rate else shown(value)
    return f"{symbol} = {text}{' dB' * key.endswith('_db')}"


def rising(values: Iterable[Any]) -> list[Any]:
    """Each value once. Numbers, durations and quantities rise, and others stay as they came."""
    distinct = {shown(value): value for value in values}
    sizes = sizes_of(list(distinct.values())) or range(len(distinct))
    return [distinct[text] for _, text in sorted(zip(sizes, distinct, strict=True))]


def with_marks(name: str, jobs: Iterable[JobRecord]) -> str:
    """A scheme's name, with whatever makes its results unlike the others'."""
    marks = dict.fromkeys(mark for job in jobs for mark in job.marks)
    return f"{name} [{'; '.join(marks)}]" if marks else name


def _setting(job: JobRecord, key: str) -> str:
    name = key if key.startswith(("channel", "shift")) else key.rpartition(".")[2]
    return f"{name}={shown(job.params[key])}"


class Names:
    """Those that tell some jobs apart. A selection's jobs come from several commands."""

    def __init__(self, jobs: Sequence[JobRecord], is_selection: bool) -> None:
        self._is_selection = is_selection
        self.varied = varied_keys(jobs)
        self.scenario_keys = [key for key in self.varied if key.split(".")[0] not in METHOD]
        if any(job.is_against_ceiling for job in jobs):  # these choose the scored slots
            given = {"protocol", *(key for job in jobs for key in job.overridden)}
            self.scenario_keys += [key for key in SCORING if key in self.varied and key in given]
        self._by_scheme = grouped(jobs, lambda job: job.params["scheme"])
        self._telling_keys = functools.cache(self._find_telling_keys)
        self._schemes = grouped({(j.label, j.params["scheme"]) for j in jobs}, lambda pair: pair[0])

    def _find_telling_keys(self, scheme: str) -> list[str]:
        """The given settings that vary, and the fewest more that tell a scheme's runs apart."""
        jobs = self._by_scheme[scheme]
        places = [(self.scenario(job), job.label, bool(job.params["tuned"])) for job in jobs]

        def distinct(keys: Sequence[str]) -> int:
            return len(set(zip(places, (job.named(keys) for job in jobs), strict=True)))

        keys = [key for key in varied_keys(jobs) if key not in self.scenario_keys]
        keys.sort(key=lambda key: key == "tuned")  # a study's name is the last resort
        kept = {"code", "version"}
        for namesakes in grouped(jobs, lambda job: job.label).values():  # none passes for default
            given = {key for job in namesakes for key in job.overridden}
            kept |= given.intersection(varied_keys(namesakes)) - {"tuned", "seed", "seeds"}
        if self._is_selection:  # settings from different commands are never pooled
            given = {key for job in jobs for key in job.overridden}
            kept |= {key for key in given if key.startswith(("scheme.", "protocol"))}
        for key in reversed(keys):  # a default that follows from another setting comes after it
            fewer = [other for other in keys if other != key]
            if key not in kept and distinct(fewer) == distinct(keys):
                keys = fewer
        return keys

    def scenario(self, job: JobRecord, without: Collection[str | None] = ()) -> str:
        """A job's scenario in words. If several keys vary, those as in the paper go unsaid."""
        params = job.params
        unusual = job.departures()
        varied = [key for key in self.scenario_keys if key in PAPERS_WORLD]
        unsaid = [key for key in varied if len(varied) > 1 and key not in unusual]
        left_out = {*without, *unsaid, "battery"}
        if set(without) & {"nmcr", "capacity", "battery"}:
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
        is_unusual = unusual or set(without).intersection(varied) or "env" in job.derived_keys
        if unsaid and not is_unusual:
            words.append("the paper's world")
        return ", ".join(filter(None, words))

    def differing(self, job: JobRecord, without: Collection[str] = ()) -> str:
        """A job's scenario in words, less what all jobs have in common."""
        size = "capacity" if job.params["capacity"] else "nmcr"
        keys = ("arrival", size, "nsnr_db", *PAPERS_WORLD)
        return self.scenario(job, [*without, *(k for k in keys if k not in self.scenario_keys)])

    def label(self, job: JobRecord) -> str:
        """Schemes that share a label go by their names."""
        return str(job.params["scheme"]) if len(self._schemes[job.label]) > 1 else job.label

    def contender(self, job: JobRecord, without: Collection[str] = ()) -> str:
        keys = [key for key in self._telling_keys(job.params["scheme"]) if key not in without]
        settings = [_setting(job, key) for key in keys if key in job.params]
        if job.params["tuned"] and "tuned" not in keys:
            settings.append("tuned")
        return f"{self.label(job)} ({', '.join(settings)})" if settings else self.label(job)


def in_shared_scenarios(
    jobs: Sequence[JobRecord], without: Collection[str | None] = ()
) -> list[JobRecord]:
    """The jobs in scenarios that all of their schemes have. All jobs, if there is no such one."""
    names = Names(jobs, is_selection=True)
    scenarios = grouped(jobs, lambda job: names.scenario(job, without)).values()
    count = len({job.params["scheme"] for job in jobs})
    shared = (own for own in scenarios if len({job.params["scheme"] for job in own}) == count)
    kept = {job.key for own in shared for job in own}
    return [job for job in jobs if job.key in kept or not kept]
