"""summary.csv, seeds.csv and tuning.csv, whose columns programs rely on. New ones go last."""

import math
from collections.abc import Iterator
from typing import Any

from harvestlab.model.traffic import FIGURES as TRAFFIC_FIGURES
from harvestlab.report.findings import Findings
from harvestlab.report.words.tuned import tuning_gains
from harvestlab.simulation.runner import LATER_NODE_FIGURES, NODE_FIGURES, TALLIED
from harvestlab.simulation.scoring.score import COSTS
from harvestlab.simulation.scoring.statistics import Estimate
from harvestlab.store.records import LATER_KEYS, PAPERS_UNIT
from harvestlab.store.results import SEED_COSTS, Result

JOB_KEYS = ("scheme", "arrival", "nmcr", "nsnr_db")
THROUGHPUT = ("throughput", "throughput_ci_low", "throughput_ci_high")
FIGURES = (*THROUGHPUT, "opt_throughput", "omf", "loss_pct", "loss_ci_low", "loss_ci_high")
LATER_FIGURES = (
    *("loss_block_ci_low", "loss_block_ci_high", "learnt_slots", "slots_to_1pct"),
    *("spilled_pct", "empty_pct"),
)
SEED_FIGURES = ("seed", "throughput", "reference_throughput", "loss_pct")
TUNING_COLUMNS = (
    *("scheme", "nmcr", "parameter", "best_value", "throughput", "default_throughput"),
    *("throughput_ci_low", "throughput_ci_high"),
    *("default_throughput_ci_low", "default_throughput_ci_high"),
    *("default_value", "arrival", "nsnr_db", "study", "gain_pct", "gain_ci_low", "gain_ci_high"),
)


def _other_keys(findings: Findings, listed: tuple[str, ...]) -> list[str]:
    """A nested setting has a column as a whole, and one for each part that varied."""
    wholes = (".".join(key.split(".")[:2]) for key in findings.varied)
    keys = dict.fromkeys([*wholes, *findings.varied])
    return [key for key in keys if key not in (*listed, *LATER_KEYS)]


def _later_keys(findings: Findings) -> list[str]:
    jobs = findings.command.jobs
    return [k for k, usual in LATER_KEYS.items() if any(job.params[k] != usual for job in jobs)]


def _world_keys(findings: Findings) -> list[str]:
    """The keys that are the same for all jobs, but not as in the paper."""
    keys = dict.fromkeys(key for job in findings.command.jobs for key in job.departures())
    return [key for key in keys if key not in findings.varied]


def _has_traffic(findings: Findings) -> bool:
    return any(job.has_traffic for job in findings.command.jobs)


def summary_columns(findings: Findings) -> list[str]:
    jobs, keys = findings.command.jobs, (*JOB_KEYS, "seeds")
    columns = [*keys, "status", *FIGURES, *_other_keys(findings, keys)]
    if any(job.reference != "OPT" for job in jobs):
        columns.append("reference")
    if any("markov" in job.optima for job in jobs):
        columns.append("markov_opt_throughput")
    columns += LATER_FIGURES
    has_trace = any(job.trace for job in jobs)
    columns += ["offline_throughput", "offline_loss_pct"] if has_trace else []
    columns += _later_keys(findings)
    columns += ["forced_spill_pct"] if has_trace else []
    columns += ["loss_median_pct", "loss_worst_pct", "down_pct", *_world_keys(findings)]
    columns += ["unit"] if any(job.unit != PAPERS_UNIT for job in jobs) else []
    if nodes := [key for job in jobs for key in job.params if key.split(".")[0] == "node"]:
        columns += [*NODE_FIGURES, *(key for key in dict.fromkeys(nodes) if key not in columns)]
        columns += LATER_NODE_FIGURES
    placed = (*columns, *NODE_FIGURES, *LATER_NODE_FIGURES, *TRAFFIC_FIGURES, "forced_spill_pct")
    columns += [name for name in TALLIED if name not in placed]
    if _has_traffic(findings):
        settings = dict.fromkeys(
            f"traffic.{name}" for job in jobs for name in job.settings("traffic")
        )
        columns += [*COSTS, *TRAFFIC_FIGURES, *(key for key in settings if key not in columns)]
    return [*columns, "loss_median_ci_low", "loss_median_ci_high"]


def summary_rows(findings: Findings) -> Iterator[dict[str, Any]]:
    """A row for each job. It lacks the columns that do not apply to it."""
    for outcome in findings.outcomes:
        row = {**outcome.job.params, "reference": outcome.job.reference, "status": "failed"}
        row["unit"] = outcome.job.unit
        if isinstance(outcome, Result):
            row["status"] = "done"
            row.update({k: v for k, v in outcome.figures().items() if v is not None})
        yield row


def seed_columns(findings: Findings) -> list[str]:
    others = _other_keys(findings, (*JOB_KEYS, "seed"))
    return [
        *JOB_KEYS,
        *SEED_FIGURES,
        "reference",
        *others,
        *_later_keys(findings),
        *_world_keys(findings),
        *(SEED_COSTS if _has_traffic(findings) else ()),
    ]


def tuning_columns(findings: Findings) -> list[str]:
    costs = [prefix + name for prefix in ("", "default_") for name in COSTS[:3]]
    return [*TUNING_COLUMNS, *(costs if _has_traffic(findings) else ())]


def seed_rows(findings: Findings) -> Iterator[dict[str, Any]]:
    for result in findings.done:
        for row in result.seed_rows():
            yield {**result.job.params, "reference": result.job.reference, **row}


def tuning_rows(findings: Findings) -> Iterator[dict[str, Any]]:
    """A row for each study, scenario and searched setting, with scores on the reporting seeds."""
    scores = {result.job.key: result.score for result in findings.results}
    gains = {key: claim.estimate for key, claim in tuning_gains(findings).items()}
    for study in findings.command.studies:
        common = {key: study.params[key] for key in JOB_KEYS}
        for prefix, job in (("", study.best_job), ("default_", study.default_job)):
            for figure in (*THROUGHPUT, *COSTS[:3]):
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
