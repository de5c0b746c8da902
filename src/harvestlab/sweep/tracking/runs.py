"""What the MLflow run of a job, a study or a trial holds."""

import functools
import json
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any

import numpy as np
import yaml

from harvestlab.simulation.statistics import LossCurve
from harvestlab.sweep.config.schema import ADDED_GROUPS
from harvestlab.sweep.store.describing import shown, varied_keys
from harvestlab.sweep.store.records import JOB_KEYS, CommandRecord, JobRecord, StudyRecord
from harvestlab.sweep.store.results import Result, Unfinished, curves_of
from harvestlab.sweep.tracking.overview import Overview, naming_keys

COLOUR, SETTINGS, PLACE = "mlflow.runColor", "settings", "place"  # tags
LEAST_PERCENT = 1e-6  # MLflow cuts the exponent off anything less, so that 3.1e-14 reads as 3.1
DUMPER = yaml.CSafeDumper if yaml.__with_libyaml__ else yaml.SafeDumper  # the first is far faster


@dataclass
class RunContent:
    status: str = "FINISHED"
    params: dict[str, Any] = field(default_factory=dict)
    tags: dict[str, str] = field(default_factory=dict)
    metrics: list[tuple[str, float, int]] = field(default_factory=list)  # name, value, step
    files: dict[str, str] = field(default_factory=dict)


@functools.lru_cache(maxsize=1024)  # it is asked for each point of a curve
def key_name(text: str) -> str:
    """MLflow allows only some characters in a key."""
    return re.sub(r"[^\w./-]+|\.\.+", "_", text).strip("_./") or "_"


def _scenario_name(job: JobRecord) -> str:
    """A job's arrivals and levels in words."""
    params = job.params
    arrival = params["arrival"]
    if arrival in ("trace", "solar"):  # these say nothing of the file
        stem = PurePath(job.arrivals).stem
        arrival = stem if len(stem) <= 21 else f"{stem[:11]}…{stem[-9:]}"
    for group in filter(params.__contains__, ADDED_GROUPS):
        return f"{arrival} {params[group]}"
    if params["capacity"]:
        return f"{arrival} capacity={params['capacity']:g}"
    size = f"battery={params['battery']}" if params["battery"] else f"nmcr={params['nmcr']:g}"
    return f"{arrival} {size} {params['nsnr_db']:g}dB"


def run_name(job: JobRecord, varied: Sequence[str]) -> str:
    """What tells a command's runs apart comes first, since MLflow cuts long names."""
    implied = (*JOB_KEYS, *ADDED_GROUPS, "tuned", "battery", "capacity", "fresh")
    given = [key for key in job.overridden if key not in job.reading_keys]
    differing = [
        key
        for key in varied
        if key not in ("arrival.path", "arrival.site")
        and (key in job.overridden or not key.startswith("protocol."))  # else it follows the trace
    ]
    keys = [key for key in dict.fromkeys([*differing, *given]) if key not in implied]
    settings = [key for key in keys if key.startswith("scheme.")]
    others = [key for key in keys if key not in settings and (key in varied or key != "nsnr_of")]
    parts = [
        job.label,
        f"v{job.version}" if job.version > 1 else "",
        "tuned" if job.params["tuned"] else "",
        job.named(settings).replace("scheme.", ""),
        job.named([key for key in others if key in differing]),
        _scenario_name(job),
        job.named([key for key in others if key not in differing]),
    ]
    return " ".join(filter(None, parts))[:250]


def headline_names(job: JobRecord) -> list[str]:
    """The figures that answer a job's question, the most telling first."""
    if job.is_against_ceiling and job.objective.is_long_run:
        return ["offline_loss_pct", "throughput", "offline_throughput"]
    return job.objective.headline()


def headline_metrics(result: Result) -> list[tuple[str, float, int]]:
    """Copies of the headline figures, numbered so that MLflow's Compare page lists them first.

    A throughput is named by its unit, so that no row there mixes two.
    """
    own = {}
    figures = vars(result.score)
    unit = result.job.unit.replace("/", " per ")
    for number, name in enumerate(headline_names(result.job), 1):
        own[f"{number}_{name.replace('throughput', unit)}"] = figures[name]
    return [(name, value, 0) for name, value in own.items() if math.isfinite(value)]


def placing(job: JobRecord, overview: Overview) -> RunContent:
    """What sets a run among the others of its experiment. It grows as later commands vary more.

    The Compare page plots the first three parameters that differ, in alphabetical order. So the
    scheme and the varied keys get numbered copies, and two more keep the hashes in `code` out.
    """
    params = {
        "1_scheme": job.label,
        # The plot would make up a number for a run that lacks the key.
        **{f"2_{key}": job.params.get(key, "none") for key in overview.varied},
        "3_class": job.targets["scheme"].rpartition(".")[2],
        "3_name": job.params["scheme"],
    }
    logarithms = [  # a scatter chart has no logarithmic axis
        (f"log10/{key}", math.log10(value), 0)
        for key in overview.varied
        if type(value := job.params.get(key)) in (int, float) and value and value > 0
    ]
    return RunContent(params=params, tags={COLOUR: overview.colour(job)}, metrics=logarithms)


def _provenance(command: CommandRecord) -> dict[str, str]:
    tags = {f"version.{name}": version for name, version in command.versions.items()}
    commit = tags.pop("version.commit", None)
    if commit:
        tags["mlflow.source.git.commit"] = commit
    return {**tags, "command": command.line}


def job_content(command: CommandRecord, result: Result | Unfinished) -> RunContent:
    job = result.job
    # The same file may lie elsewhere next time, and MLflow refuses to change a parameter.
    params = {key: value for key, value in job.params.items() if key != "arrival.path"}
    config = json.loads(json.dumps(job.nested(), default=str))
    content = RunContent(
        params={
            **params,
            "reference": job.reference,
            "capacity": job.capacity,
            "unit": job.unit,
            "code": job.code[:6],
            "version": job.version,
        },
        tags={**_provenance(command), **{f"trace.{k}": shown(v) for k, v in job.account.items()}},
        files={"config.yaml": yaml.dump(config, Dumper=DUMPER)},
    )
    if isinstance(result, Unfinished):
        content.status = "FAILED"
        content.tags["error"] = result.reason
        return content

    summary = {job.objective.tuned_for: result.merit} | vars(result.score)
    if not result.lacks_optimum:
        promise = result.optima["reference"]
        low, high = sorted(result.objective.sign * end for end in promise.bracket)
        summary.update(
            opt_bracket_low=low, opt_bracket_high=high, opt_grid_error=promise.grid_error
        )
    content.metrics = headline_metrics(result)
    content.metrics += [(name, value, 0) for name, value in summary.items() if value is not None]

    rows = result.seed_rows()
    for name in dict.fromkeys(("throughput", "loss_pct", result.objective.score)):
        content.metrics += [(f"seed/{name}", row[name], row["seed"]) for row in rows]
    lines = [",".join(rows[0]), *(",".join(map(repr, row.values())) for row in rows)]
    content.files["seeds.csv"] = "\n".join(lines) + "\n"
    fault = result.fault and result.why_no_loss
    caveats = list(filter(None, [fault, *job.caveats]))
    if caveats:
        content.tags["warning"] = "; ".join(caveats)
    content.metrics += _curve_metrics(result)
    content.metrics = [
        (name, 0.0 if name.endswith("_pct") and abs(value) < LEAST_PERCENT else value, step)
        for name, value, step in content.metrics
        if math.isfinite(value)
    ]
    return content


def _curve_metrics(result: Result) -> Iterator[tuple[str, float, int]]:
    ends = result.own.fact("window_ends")
    if not ends:
        return
    series = {name: (values, ends) for name, values in curves_of(result.own).items()}
    loss = result.loss_curve
    if result.job.shares_arrivals and result.reference:  # the optimum moves with the weather
        own, best = (runs["curves"][:, 0] for runs in (result.own, result.reference))
        loss = LossCurve.of(np.array(ends), own, best, result.objective.sign)
        series["optimum"] = best, ends
    else:  # a level line needs only its ends
        for slot in {max(ends[0], result.shift_slot), ends[-1]}:
            yield "curve/optimum", result.optimum, slot
    if loss:
        series["loss_pct"] = loss.losses, loss.edges[1:]
    for name, (values, slots) in series.items():
        for value, slot in zip(values.mean(axis=0).tolist(), slots, strict=True):
            yield f"curve/{name}", value, int(slot)


def _scenarios(command: CommandRecord, records: Sequence[StudyRecord]) -> dict[str, Any]:
    """A study's scenarios. A key that differs among them has all its values."""
    tuned = {record.default_job for record in records}
    jobs = [job for job in command.jobs if job.key in tuned]
    differing = [*varied_keys(jobs), *varied_among_studies(command)]
    keys = dict.fromkeys([*JOB_KEYS, *differing])
    found = {
        key: ", ".join(dict.fromkeys(shown(r.params.get(key)) for r in records)) for key in keys
    }
    found["unit"] = jobs[0].unit if jobs else ""
    objective = records[0].objective
    if objective:
        found.update(objective=f"{objective} loss", scenarios=str(len(records)))
    return found


def _in_brief(settings: dict[str, Any]) -> str:
    return " ".join(
        f"{name}={value:.3g}" if isinstance(value, float) else f"{name}={shown(value)}"
        for name, value in settings.items()
    )


def varied_among_studies(command: CommandRecord) -> list[str]:
    """The keys of the scenario that differ among a command's studies."""
    return [key for key in naming_keys(command.jobs) if not key.startswith(("scheme.", "tuned"))]


def study_content(command: CommandRecord, records: Sequence[StudyRecord]) -> RunContent:
    study = records[0]
    metric = records[0].figure
    scored = [trial for trial in study.trials if trial["outcome"] == "complete"]
    best = {f"best.{name}": shown(value) for name, value in (study.best or {}).items()}
    content = RunContent(
        status="FAILED" if study.error else "FINISHED",
        params={
            **_scenarios(command, records),
            **{f"search.{name}": space for name, space in study.space.items()},
        },
        tags={**_provenance(command), **best, **({"error": study.error} if study.error else {})},
        metrics=[(f"trial/{metric}", trial["value"], trial["number"]) for trial in scored],
    )
    content.tags[PLACE] = f"study {study.name}"
    last = {f"importance/{name}": share for name, share in (study.importances or {}).items()}
    winner = study.winner
    if winner:
        last |= {metric: winner["value"], "trial": winner["number"]}
        is_kept = all(record.kept_default for record in records)
        content.tags[SETTINGS] = "default kept" if is_kept else _in_brief(study.best or {})
    content.metrics += [(name, value, len(study.trials)) for name, value in last.items()]
    return content


def trial_content(
    command: CommandRecord, records: Sequence[StudyRecord], trial: dict[str, Any], parent: str
) -> RunContent:
    settings = {f"scheme.{name}": value for name, value in trial["params"].items()}
    error = {"error": trial["message"]} if trial["message"] else {}
    score = [] if trial["value"] is None else [(records[0].figure, trial["value"], 0)]
    return RunContent(
        status={"complete": "FINISHED", "pruned": "KILLED"}.get(trial["outcome"], "FAILED"),
        params={**_scenarios(command, records), **settings},
        tags={
            "mlflow.parentRunId": parent,
            "outcome": trial["outcome"],
            SETTINGS: _in_brief(trial["params"]),
            PLACE: f"trial {records[0].name} {trial['number']:06}",
            **error,
        },
        metrics=[("trial", trial["number"], 0), *score],
    )
