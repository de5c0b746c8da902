"""What the MLflow run of a job, a study or a trial holds."""

import functools
import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any

import yaml

from harvestlab.simulation.scoring.learning import LossCurve
from harvestlab.store.rebuild import charge_caveat_of
from harvestlab.store.records import CommandRecord, JobRecord, StudyRecord, shown, varied_keys
from harvestlab.store.results import Result, Unfinished, stored_detail
from harvestlab.store.workspace import Workspace
from harvestlab.tracking.overview import Overview, naming_keys

SCENARIO_KEYS = ("arrival", "nmcr", "nsnr_db")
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
    params, arrival = job.params, job.params["arrival"]
    if job.trace and arrival in ("trace", "solar"):
        stem = PurePath(job.account["file"]).stem
        arrival = stem if len(stem) <= 21 else f"{stem[:11]}…{stem[-9:]}"
    if job.is_node:
        return f"{arrival} {params['node']}"
    if params["capacity"]:
        return f"{arrival} capacity={params['capacity']:g}"
    size = f"battery={params['battery']}" if params["battery"] else f"nmcr={params['nmcr']:g}"
    return f"{arrival} {size} {params['nsnr_db']:g}dB"


def run_name(job: JobRecord, varied: Sequence[str]) -> str:
    """What tells a command's runs apart comes first, since MLflow cuts long names."""
    implied = ("scheme", "tuned", "battery", "capacity", "node", "fresh", *SCENARIO_KEYS)
    given = [key for key in job.overridden if not (job.trace and key.startswith("arrival."))]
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
    if job.is_node:
        return ["on_time_pct", "longest_silence_h", "readings_per_day", "loss_pct"]
    if job.is_against_ceiling:
        return ["offline_loss_pct", "throughput", "offline_throughput"]
    score = job.criterion.value
    return ["loss_pct", "loss_ci_low", "loss_ci_high", score, f"opt_{score}"]


def headline_metrics(result: Result) -> list[tuple[str, float, int]]:
    """Copies of the headline figures, numbered so that MLflow's Compare page lists them first.

    A throughput is named by its unit, so that no row there mixes two.
    """
    own = {}
    figures, unit = result.figures(), result.job.unit.replace("/", " per ")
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
    if commit := tags.pop("version.commit", None):
        tags["mlflow.source.git.commit"] = commit
    return {**tags, "command": command.line}


def job_content(
    workspace: Workspace, command: CommandRecord, result: Result | Unfinished
) -> RunContent:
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
        content.status, content.tags["error"] = "FAILED", result.reason
        return content

    summary = result.figures() | ({"merit": result.merit} if job.is_node else {})
    if not result.correlated:
        low, high = result.optima["reference"]["bracket"]
        low, high = sorted(result.criterion.sign * end for end in (low, high))
        error = result.optima["reference"]["grid_error"]
        summary.update(opt_bracket_low=low, opt_bracket_high=high, opt_grid_error=error)
    content.metrics = headline_metrics(result)
    content.metrics += [(name, value, 0) for name, value in summary.items() if value is not None]

    rows = result.seed_rows()
    for name in dict.fromkeys(("throughput", "loss_pct", result.criterion.value)):
        content.metrics += [(f"seed/{name}", row[name], row["seed"]) for row in rows]
    lines = [",".join(rows[0]), *(",".join(map(repr, row.values())) for row in rows)]
    content.files["seeds.csv"] = "\n".join(lines) + "\n"
    fault = result.fault and result.why_no_loss
    if caveats := list(filter(None, [fault, charge_caveat_of(workspace, job), *job.caveats])):
        content.tags["warning"] = "; ".join(caveats)
    content.metrics += _curve_metrics(workspace, result)
    content.metrics = [
        (name, 0.0 if name.endswith("_pct") and abs(value) < LEAST_PERCENT else value, step)
        for name, value, step in content.metrics
        if math.isfinite(value)
    ]
    return content


def _curve_metrics(workspace: Workspace, result: Result) -> list[tuple[str, float, int]]:
    job, metrics, score = result.job, [], result.criterion.value
    detail = stored_detail(workspace, job.units)
    if not len(detail.window_ends):
        return []
    curves = {name: values.mean(axis=0) for name, values in detail.curves.items()}
    if job.trace and job.reference_units:  # the best that can be had moves with the weather
        curves["optimum"] = stored_detail(workspace, job.reference_units).curves[score].mean(0)
    else:  # a level line needs only its ends
        for slot in {*detail.window_ends[:1], *detail.window_ends[-1:]}:
            metrics.append(("curve/optimum", result.optimum, int(slot)))
    series = [(name, values, detail.window_ends) for name, values in curves.items()]
    curve = result.loss_curve
    if job.trace and job.reference_units:  # against IID-OPT
        reference = stored_detail(workspace, job.reference_units).curves[score]
        curve = LossCurve.of(
            detail.window_ends, detail.curves[score], reference, result.criterion.sign
        )
    if curve:
        series.append(("loss_pct", curve.losses.mean(axis=0), curve.edges[1:]))
    for name, values, ends in series:
        points = zip(values.tolist(), ends.astype(int).tolist(), strict=True)
        metrics += [(f"curve/{name}", value, slot) for value, slot in points]
    return metrics


def _scenarios(command: CommandRecord, records: Sequence[StudyRecord]) -> dict[str, Any]:
    """A study's scenarios. A key that differs among them has all its values."""
    differing = [*varied_keys(records), *varied_among_studies(command)]
    keys = dict.fromkeys(["scheme", *SCENARIO_KEYS, *differing])
    found = {
        key: ", ".join(dict.fromkeys(shown(r.params.get(key)) for r in records)) for key in keys
    }
    found["unit"] = next((j.unit for j in command.jobs if j.key == records[0].default_job), "")
    if objective := records[0].objective:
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
    study, metric = records[0], records[0].figure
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
    if scored:
        winner = (min if study.is_lower_better else max)(scored, key=lambda trial: trial["value"])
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
