"""summary.csv, seeds.csv and tuning.csv, whose columns programs rely on."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from harvestlab.report.findings import Findings
from harvestlab.report.words.tuned import tuning_gains
from harvestlab.simulation.comparison import METRICS
from harvestlab.simulation.statistics import Estimate
from harvestlab.sweep.config.schema import USUAL_SIZING
from harvestlab.sweep.store.records import PAPERS_UNIT
from harvestlab.sweep.store.results import Result

JOB_KEYS = ("scheme", "arrival", "nmcr", "nsnr_db")
ENDS = ("", "_ci_low", "_ci_high")
OF_A_TRACE = ("offline_throughput", "offline_loss_pct", "forced_spill_pct")


def _keys(findings: Findings, listed: Sequence[str]) -> list[str]:
    """The keys that vary or are not as in the paper.

    A nested setting has a column as a whole, and one for each part that varied.
    """
    jobs = findings.command.jobs
    wholes = (".".join(key.split(".")[:2]) for key in findings.varied)
    sizing = [k for k, usual in USUAL_SIZING.items() if any(job.params[k] != usual for job in jobs)]
    departures = (key for job in jobs for key in job.departures())
    return list(
        dict.fromkeys([*JOB_KEYS, *listed, *wholes, *findings.varied, *sizing, *departures])
    )


def _scores(findings: Findings) -> list[str]:
    jobs = findings.command.jobs
    return list(dict.fromkeys(["throughput", *(job.objective.score for job in jobs)]))


def summary_columns(findings: Findings) -> list[str]:
    jobs = findings.command.jobs
    is_present = {
        "reference": any(job.reference != "OPT" for job in jobs),
        "unit": any(job.unit != PAPERS_UNIT for job in jobs),
        "markov_opt_throughput": any("markov" in job.optima for job in jobs),
        **dict.fromkeys(OF_A_TRACE, any(job.trace for job in jobs)),
    }
    columns = _keys(findings, ["seeds", "status", *METRICS, "reference", "unit"])
    for job in jobs:
        groups = job.objective.described_groups
        columns += [*job.objective.columns, *(k for k in job.params if k.split(".")[0] in groups)]
    return [column for column in dict.fromkeys(columns) if is_present.get(column, True)]


def summary_rows(findings: Findings) -> Iterator[dict[str, Any]]:
    """A row for each job. It lacks the columns that do not apply to it."""
    for outcome in findings.outcomes:
        row = {**outcome.job.params, "reference": outcome.job.reference, "status": "failed"}
        row["unit"] = outcome.job.unit
        if isinstance(outcome, Result):
            row["status"] = "done"
            row.update({k: v for k, v in vars(outcome.score).items() if v is not None})
        yield row


def seed_columns(findings: Findings) -> list[str]:
    scores = [prefix + name for name in _scores(findings) for prefix in ("", "reference_")]
    return _keys(findings, ["seed", *scores, "loss_pct", "reference"])


def tuning_columns(findings: Findings) -> list[str]:
    figures = [name + end for name in _scores(findings) for end in ENDS]
    return [
        *JOB_KEYS,
        *("study", "parameter", "best_value", "default_value"),
        *(prefix + figure for prefix in ("", "default_") for figure in figures),
        *("gain_pct", "gain_ci_low", "gain_ci_high"),
    ]


def seed_rows(findings: Findings) -> Iterator[dict[str, Any]]:
    for result in findings.done:
        for row in result.seed_rows():
            yield {**result.job.params, "reference": result.against, **row}


def tuning_rows(findings: Findings) -> Iterator[dict[str, Any]]:
    """A row for each study, scenario and searched setting, with scores on the reporting seeds."""
    scores = {result.job.key: result.score for result in findings.results}
    gains = {key: claim.estimate for key, claim in tuning_gains(findings).items()}
    for study in findings.command.studies:
        common = {key: study.params[key] for key in JOB_KEYS}
        for prefix, job in (("", study.best_job), ("default_", study.default_job)):
            for figure in (name + end for name in _scores(findings) for end in ENDS):
                common[prefix + figure] = getattr(scores.get(job or ""), figure, math.nan)
        gain = gains.get(study.key, Estimate(math.nan))
        common.update(gain_pct=gain.mean, gain_ci_low=gain.low, gain_ci_high=gain.high)
        for name in study.space:
            yield {
                **common,
                "parameter": name,
                "best_value": (study.best or {}).get(name, ""),
                "default_value": study.default(name),
                "study": study.name,
                "record": study,  # for the report's table
            }
