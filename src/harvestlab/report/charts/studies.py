"""Figures of tuning."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from harvestlab.report.charts.chart import MAX_PANELS, Chart, Line, Panel, axis_label
from harvestlab.report.findings import Findings
from harvestlab.report.formats import counted
from harvestlab.sweep.store.describing import shown
from harvestlab.sweep.store.records import StudyRecord, by_study, grouped


def _trials(study: StudyRecord, x: Callable[[dict[str, Any]], Any]) -> list[Line]:
    kinds: dict[str, Any] = {"complete": "dots", "pruned": "crosses"}
    return [
        Line(
            f"{study.label}, {outcome}",
            study.params["scheme"],
            list(map(x, trials)),
            [t["value"] for t in trials],
            kind=kinds[outcome],
        )
        for outcome, trials in grouped(study.trials, lambda trial: trial["outcome"]).items()
        if outcome in kinds
    ]


def tuning(findings: Findings) -> Iterator[Chart]:
    history = []
    by_value = []
    shares = []
    for study, *others in by_study(findings.command.studies)[:MAX_PANELS]:
        job = findings.job(study.default_job)
        searched = [f"scheme.{name}" for name in study.space]
        title = f"{findings.contender(job, searched)}; {findings.scenario(job)}"
        is_score = study.figure == job.objective.score
        y_label = job.objective.axis(job) if is_score else study.figure.capitalize()
        better = np.fmin if study.is_lower_better else np.fmax
        if study.objective:
            title = f"{study.label}; {counted(1 + len(others), 'scenario')}"
            y_label = f"{study.objective.capitalize()} loss (%)"
        if study.importances:
            dots = [
                Line(name, study.params["scheme"], [name], [share], kind="dots")
                for name, share in study.importances.items()
            ]
            shares.append(Panel(title, "", "Importance (share)", dots))
        lines = _trials(study, lambda trial: trial["number"])
        if not lines:
            continue
        values = [t["value"] if t["outcome"] == "complete" else math.nan for t in study.trials]
        best = Line(
            "Best so far",
            "opt",
            range(len(values)),
            better.accumulate(values).tolist(),
            kind="guide",
        )
        history.append(Panel(title, "Trial (number)", y_label, [*lines, best]))
        for name, space in study.space.items():
            form: Callable[[Any], Any] = shown if isinstance(space, list) else float
            lines = _trials(study, lambda trial, n=name, f=form: f(trial["params"][n]))  # type: ignore[misc]
            log = isinstance(space, dict) and space["log"]
            by_value.append(Panel(title, axis_label(f"scheme.{name}", [job]), y_label, lines, log))
    caption = "On the tuning seeds. A pruned trial is shown at its score on the first few of them."
    if history:
        yield Chart("tuning_history", "Tuning history", caption, history)
        yield Chart("tuning_values", "Trials by setting", caption, by_value[: 2 * MAX_PANELS])
    if shares:
        caption = "Optuna's fANOVA: each setting's share of the score's variation over the space."
        yield Chart("tuning_importance", "Which settings matter", caption, shares)
