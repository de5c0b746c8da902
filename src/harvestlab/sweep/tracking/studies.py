"""What the MLflow run of a study, or of one of its trials, holds.

A score on the search seeds flatters the winner, so its name begins with "search/". The plain names
mean what they mean in tuning.csv.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from harvestlab.sweep.store.claims import ends, interval_of, lead
from harvestlab.sweep.store.describing import shown
from harvestlab.sweep.store.records import CommandRecord, JobRecord, StudyRecord
from harvestlab.sweep.store.results import Result, result_of
from harvestlab.sweep.store.workspace import Workspace
from harvestlab.sweep.tracking.overview import naming_keys
from harvestlab.sweep.tracking.runs import RunContent, provenance, units_of
from harvestlab.timing import Span

SETTINGS = "settings"  # tags
PLACE = "place"
NO_PART_OF_A_STUDY = ("seed", "seeds", "tuned", "arrival.path")  # they may change, and it goes on
Records = Sequence[StudyRecord]  # of one study, in each of its scenarios


def world_of(command: CommandRecord, records: Records) -> dict[str, str]:
    """A study's keys, but for the searched ones. One that differs has all its values."""
    keys = {record.default_job for record in records}
    tuned = (job for job in command.jobs if job.key in keys)
    units: dict[str | None, dict[str, str]] = {job.key: units_of(job) for job in tuned}
    searched = {f"scheme.{name.partition('.')[0]}" for name in records[0].space}
    worlds = [record.params | units.get(record.default_job, {}) for record in records]
    found = {
        key: ", ".join(dict.fromkeys(shown(world.get(key)) for world in worlds))
        for world in worlds
        for key in world
        if key not in NO_PART_OF_A_STUDY and ".".join(key.split(".")[:2]) not in searched
    }
    objective = records[0].objective
    if objective:
        found.update(objective=f"{objective} loss", scenarios=str(len(records)))
    return found


def world_keys(jobs: Sequence[JobRecord]) -> list[str]:
    """The keys of the scenario that differ among some tuned jobs."""
    keys = naming_keys(jobs)
    return [key for key in keys if not key.startswith("scheme.") and key not in NO_PART_OF_A_STUDY]


def _in_brief(settings: dict[str, Any]) -> str:
    return " ".join(
        f"{name}={value:.3g}" if isinstance(value, float) else f"{name}={shown(value)}"
        for name, value in settings.items()
    )


def fresh_figures(
    workspace: Workspace, command: CommandRecord, records: Records
) -> dict[str, float]:
    """The winner and the default on the reporting seeds. Empty unless all of them finished."""
    jobs: dict[str | None, JobRecord] = {job.key: job for job in command.jobs}
    pairs = []
    for record in records:
        keys = record.best_job, record.default_job
        best, default = (result_of(workspace, jobs[key]) if key in jobs else None for key in keys)
        if not (isinstance(best, Result) and isinstance(default, Result)):
            return {}
        pairs.append((best.as_reported(), default.as_reported()))
    figures = ends("gain_pct", lead(pairs).estimate)
    overall = np.max if records[0].objective == "worst" else np.mean
    for prefix, results in zip(("", "default_"), zip(*pairs, strict=True), strict=True):
        figures[f"{prefix}loss_pct"] = float(overall([own.score.loss_pct for own in results]))
        if len(results) == 1:  # several scenarios have no score in common
            for score in dict.fromkeys(("throughput", results[0].objective.score)):
                for name in (score, *interval_of(score)):
                    figures[prefix + name] = getattr(results[0].score, name)
    return figures


def study_content(command: CommandRecord, records: Records, fresh: dict[str, float]) -> RunContent:
    study = records[0]
    scored = [trial for trial in study.trials if trial["outcome"] == "complete"]
    best = {f"best.{name}": shown(value) for name, value in (study.best or {}).items()}
    content = RunContent(
        status="FAILED" if study.error else "FINISHED",
        params={f"search.{name}": space for name, space in study.space.items()},
        tags={**provenance(command), **best, **({"error": study.error} if study.error else {})},
        metrics=[(f"trial/{study.figure}", trial["value"], trial["number"]) for trial in scored],
        span=Span.over(trial.get("span") for trial in study.trials),
    )
    content.tags[PLACE] = f"study {study.name}"
    last = {f"importance/{name}": share for name, share in (study.importances or {}).items()}
    winner = study.winner
    if winner:
        last |= {f"search/{study.figure}": winner["value"], "trial": winner["number"]}
    if study.best:
        is_kept = all(record.kept_default for record in records)
        content.tags[SETTINGS] = "default kept" if is_kept else _in_brief(study.best)
    content.revisable = [(name, value, len(study.trials)) for name, value in (last | fresh).items()]
    return content


def trial_content(study: StudyRecord, trial: dict[str, Any], parent: str) -> RunContent:
    """A pruned trial ended as it should, but its score is on fewer seeds."""
    is_pruned = trial["outcome"] == "pruned"
    error = {"error": trial["message"]} if trial["message"] else {}
    name = f"{'first_seeds' if is_pruned else 'search'}/{study.figure}"
    score = [] if trial["value"] is None else [(name, trial["value"], 0)]
    return RunContent(
        status="FINISHED" if is_pruned or trial["outcome"] == "complete" else "FAILED",
        params={f"scheme.{name}": value for name, value in trial["params"].items()},
        tags={
            "mlflow.parentRunId": parent,
            "outcome": trial["outcome"],
            SETTINGS: _in_brief(trial["params"]),
            PLACE: f"trial {study.name} {trial['number']:06}",
            **error,
        },
        metrics=[("trial", trial["number"], 0), *score],
        span=Span.over([trial.get("span")]),
    )
