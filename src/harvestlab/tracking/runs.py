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

SCENARIO_KEYS = ("arrival", "nmcr", "nsnr_db")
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


def run_name(job: JobRecord, varied: Sequence[str]) -> str:
    """What tells runs apart comes first, since MLflow cuts long names."""
    unnamed = ("protocol.", "arrival.") if job.trace else ("protocol.",)
    chosen = [key for key in job.overridden if not key.startswith((*unnamed, "nsnr_of", "fresh"))]
    named = ("scheme", "tuned", "arrival.path", "arrival.site", "battery", "capacity", "node")
    others = [key for key in dict.fromkeys([*varied, *chosen]) if key not in named + SCENARIO_KEYS]
    if job.is_continual_trace:  # these follow from the trace, unless they were given
        others = [k for k in others if k in job.overridden or not k.startswith("protocol.")]
    settings = job.named([key for key in others if key.startswith("scheme.")])
    params = job.params
    size = f"battery={params['battery']}" if params["battery"] else f"nmcr={params['nmcr']:g}"
    scenario = f"{params['arrival']} {size} {params['nsnr_db']:g}dB"
    if params["capacity"]:
        scenario = f"{params['arrival']} capacity={params['capacity']:g}"
    if job.is_node:
        scenario = f"{params['arrival']} {params['node']}"
    if job.trace:
        stem = PurePath(job.account["file"]).stem
        short = stem if len(stem) <= 21 else f"{stem[:11]}…{stem[-9:]}"
        scenario = re.sub(r"^(trace|solar)\b", lambda _: short, scenario)
    parts = [
        job.label,
        f"v{job.version}" if job.version > 1 else "",
        "tuned" if params["tuned"] else "",
        settings.replace("scheme.", ""),
        scenario,
        job.named([key for key in others if not key.startswith("scheme.")]),
    ]
    return " ".join(filter(None, parts))[:250]


def _provenance(command: CommandRecord) -> dict[str, str]:
    tags = {f"version.{name}": version for name, version in command.versions.items()}
    if commit := tags.pop("version.commit", None):
        tags["mlflow.source.git.commit"] = commit
    return {**tags, "command": command.line}


def job_content(
    workspace: Workspace, command: CommandRecord, result: Result | Unfinished, varied: Sequence[str]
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
    content.metrics = [(name, value, 0) for name, value in summary.items() if value is not None]

    for key in varied:  # for charts of the loss against a setting
        if type(value := job.params.get(key)) in (int, float) and value and value > 0:
            content.metrics.append((f"log10/{key}", math.log10(value), 0))

    rows = result.seed_rows()
    for name in dict.fromkeys(("throughput", "loss_pct", result.criterion.value)):
        content.metrics += [(f"seed/{name}", row[name], row["seed"]) for row in rows]
    lines = [",".join(rows[0]), *(",".join(map(repr, row.values())) for row in rows)]
    content.files["seeds.csv"] = "\n".join(lines) + "\n"
    fault = result.fault and result.why_no_loss
    if caveats := list(
        filter(None, [fault, result.cap_warning, charge_caveat_of(workspace, job), *job.caveats])
    ):
        content.tags["warning"] = "; ".join(caveats)
    content.metrics += _curve_metrics(workspace, result)
    content.metrics = [metric for metric in content.metrics if math.isfinite(metric[1])]
    return content


def _curve_metrics(workspace: Workspace, result: Result) -> list[tuple[str, float, int]]:
    job, metrics, score = result.job, [], result.criterion.value
    detail = stored_detail(workspace, job.units)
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


def _scenarios(records: Sequence[StudyRecord]) -> dict[str, Any]:
    """A key that differs among them has all its values."""
    differing = varied_keys(records)
    keys = dict.fromkeys(["scheme", *SCENARIO_KEYS, *differing])
    found = {
        key: ", ".join(dict.fromkeys(shown(r.params.get(key)) for r in records)) for key in keys
    }
    if objective := records[0].objective:
        found.update(objective=f"{objective} loss", scenarios=str(len(records)))
    return found


def study_content(command: CommandRecord, records: Sequence[StudyRecord]) -> RunContent:
    study, metric = records[0], records[0].figure
    scored = [trial for trial in study.trials if trial["outcome"] == "complete"]
    best = {f"best.{name}": shown(value) for name, value in (study.best or {}).items()}
    content = RunContent(
        status="FAILED" if study.error else "FINISHED",
        params={**_scenarios(records), **{f"search.{k}": v for k, v in study.space.items()}},
        tags={**_provenance(command), **best, **({"error": study.error} if study.error else {})},
        metrics=[(f"trial/{metric}", trial["value"], trial["number"]) for trial in scored],
    )
    last = {f"importance/{name}": share for name, share in (study.importances or {}).items()}
    if scored:
        last[metric] = (min if study.is_lower_better else max)(trial["value"] for trial in scored)
    content.metrics += [(name, value, len(study.trials)) for name, value in last.items()]
    return content


def trial_content(records: Sequence[StudyRecord], trial: dict[str, Any], parent: str) -> RunContent:
    settings = {f"scheme.{name}": value for name, value in trial["params"].items()}
    error = {"error": trial["message"]} if trial["message"] else {}
    return RunContent(
        status={"complete": "FINISHED", "pruned": "KILLED"}.get(trial["outcome"], "FAILED"),
        params={**_scenarios(records), **settings},
        tags={"mlflow.parentRunId": parent, "outcome": trial["outcome"], **error},
        metrics=[] if trial["value"] is None else [(records[0].figure, trial["value"], 0)],
    )
