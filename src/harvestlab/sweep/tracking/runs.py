"""What the MLflow run of a job holds."""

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

from harvestlab.simulation.runs import Runs
from harvestlab.simulation.statistics import LossCurve
from harvestlab.sweep.config.schema import ADDED_GROUPS
from harvestlab.sweep.store.describing import shown
from harvestlab.sweep.store.records import JOB_KEYS, CommandRecord, JobRecord
from harvestlab.sweep.store.results import Result, Unfinished, curves_of, quantities_of, span_of
from harvestlab.sweep.tracking.overview import Overview
from harvestlab.timing import Span

COLOUR = "mlflow.runColor"
OUR_COLOUR = "harvestlab.colour"  # while the two tags agree, the user has chosen no other
LEAST_PERCENT = 1e-6  # MLflow cuts the exponent off anything less, so that 3.1e-14 reads as 3.1
DUMPER = yaml.CSafeDumper if yaml.__with_libyaml__ else yaml.SafeDumper  # the first is far faster
Metric = tuple[str, float, int]  # name, value, step


@dataclass
class RunContent:
    status: str = "FINISHED"
    params: dict[str, Any] = field(default_factory=dict)
    tags: dict[str, str] = field(default_factory=dict)
    metrics: list[Metric] = field(default_factory=list)
    revisable: list[Metric] = field(default_factory=list)  # a later command may give other values
    files: dict[str, str] = field(default_factory=dict)
    span: Span = field(default_factory=lambda: Span.over([]))


@functools.lru_cache(maxsize=1024)  # it is asked for each point of a curve
def key_name(text: str) -> str:
    """MLflow allows only some characters in a key."""
    return re.sub(r"[^\w./-]+|\.\.+", "_", text).strip("_./") or "_"


@functools.lru_cache(maxsize=1024)  # most parts of a config are the same in all jobs
def _as_yaml(json_text: str) -> str:
    return str(yaml.dump(json.loads(json_text), Dumper=DUMPER))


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


def headline_metrics(result: Result) -> list[Metric]:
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
    return RunContent(
        params=params,
        tags=dict.fromkeys((COLOUR, OUR_COLOUR), overview.colour(job)),
        metrics=logarithms,
    )


def provenance(command: CommandRecord) -> dict[str, str]:
    tags = {f"version.{name}": version for name, version in command.versions.items()}
    commit = tags.pop("version.commit", None)
    if commit:
        tags["mlflow.source.git.commit"] = commit
    return {**tags, "command": command.line}


def units_of(job: JobRecord) -> dict[str, str]:
    """Parameters that say what its scores measure. `unit` is the throughput's."""
    score = job.objective.score
    own = {} if score == "throughput" else {unit_key(score): job.objective.axis(job)}
    return {"unit": job.unit, **own}


def unit_key(score: str) -> str:
    return "unit" if score == "throughput" else f"{score}_unit"


def _seed_scores(job: JobRecord, runs: Runs) -> list[Metric]:
    """A seed's loss has to wait until the reference is whole, and has been checked."""
    return [
        (f"seed/{name}", value, seed)
        for name in dict.fromkeys(("throughput", job.objective.score))
        for seed, value in zip(runs.seeds, runs[name].tolist(), strict=False)
        if math.isfinite(value)
    ]


def job_content(command: CommandRecord, result: Result | Unfinished, stored: Runs) -> RunContent:
    """`stored` has those of the scheme's seeds that have ended."""
    job = result.job
    # The same file may lie elsewhere next time, and MLflow refuses to change a parameter.
    params = {key: value for key, value in job.params.items() if key != "arrival.path"}
    content = RunContent(
        params={
            **params,
            **units_of(job),
            "reference": job.reference,
            "capacity": job.capacity,
            "code": job.code[:6],
            "version": job.version,
        },
        tags={**provenance(command), **{f"trace.{k}": shown(v) for k, v in job.account.items()}},
        metrics=_seed_scores(job, stored),
        span=span_of(stored),
    )
    if result.status == "partial":
        content.status = "RUNNING"
        return content
    parts = (json.dumps({key: part}, default=str) for key, part in sorted(job.nested().items()))
    content.files["config.yaml"] = "".join(map(_as_yaml, parts))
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
    content.metrics += headline_metrics(result)
    content.metrics += [(name, value, 0) for name, value in summary.items() if value is not None]

    rows = result.seed_rows()
    content.metrics += [("seed/loss_pct", row["loss_pct"], row["seed"]) for row in rows]
    lines = [",".join(rows[0]), *(",".join(map(repr, row.values())) for row in rows)]
    content.files["seeds.csv"] = "\n".join(lines) + "\n"
    fault = result.fault and result.why_no_loss
    caveats = list(filter(None, [fault, *job.caveats]))
    if caveats:
        content.tags["warning"] = "; ".join(caveats)
    content.metrics += [*_curve_metrics(result), *_final_metrics(result.own)]
    content.metrics = [
        (name, 0.0 if name.endswith("_pct") and abs(value) < LEAST_PERCENT else value, step)
        for name, value, step in content.metrics
        if math.isfinite(value)
    ]
    return content


def _curve_metrics(result: Result) -> Iterator[Metric]:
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


def _final_metrics(runs: Runs) -> Iterator[Metric]:
    """What the scheme tracks, at the end of its learning, as a mean over the seeds."""
    final = runs.get("final")
    if final is not None:
        for name, value in zip(quantities_of(runs)[1:], final.mean(axis=0).tolist(), strict=True):
            yield f"final/{name}", value, 0
