"""summary.csv and seeds.csv, whose columns programs rely on. They have each job as it is stored."""

from collections.abc import Iterable, Sequence

import pandas as pd

from harvestlab.report.findings import Findings, as_table, row_of
from harvestlab.simulation.comparison import METRICS
from harvestlab.sweep.config.schema import USUAL_SIZING
from harvestlab.sweep.store.describing import varied_keys
from harvestlab.sweep.store.records import JOB_KEYS, PAPERS_UNIT, JobRecord

OF_SHARED_ARRIVALS = ("offline_throughput", "offline_loss_pct", "forced_spill_pct")


def _with_keys(jobs: Sequence[JobRecord], listed: Iterable[str]) -> list[str]:
    """Adds the keys that vary or are not as in the paper.

    A nested setting has a column as a whole, and one for each part that varied.
    """
    varied = varied_keys(jobs)
    wholes = (".".join(key.split(".")[:2]) for key in varied)
    sizing = [k for k, usual in USUAL_SIZING.items() if any(job.params[k] != usual for job in jobs)]
    departures = (key for job in jobs for key in job.departures())
    return list(dict.fromkeys([*JOB_KEYS, *listed, *wholes, *varied, *sizing, *departures]))


def scores_of(jobs: Sequence[JobRecord]) -> list[str]:
    return list(dict.fromkeys(["throughput", *(job.objective.score for job in jobs)]))


def summary_columns(jobs: Sequence[JobRecord]) -> list[str]:
    is_present = {
        "reference": any(job.reference != "OPT" for job in jobs),
        "unit": any(job.unit != PAPERS_UNIT for job in jobs),
        "markov_opt_throughput": any("markov" in job.optima for job in jobs),
        **dict.fromkeys(OF_SHARED_ARRIVALS, any(job.shares_arrivals for job in jobs)),
    }
    columns = _with_keys(jobs, ["seeds", "status", *METRICS, "reference", "unit"])
    for job in jobs:
        groups = job.objective.described_groups
        columns += [*job.objective.columns, *(k for k in job.params if k.split(".")[0] in groups)]
    return [column for column in dict.fromkeys(columns) if is_present.get(column, True)]


def summary(findings: Findings) -> pd.DataFrame:
    columns = summary_columns(findings.command.jobs)
    return as_table(map(row_of, findings.outcomes)).reindex(columns=columns)


def seeds(findings: Findings) -> pd.DataFrame:
    jobs = findings.command.jobs
    scores = [prefix + name for name in scores_of(jobs) for prefix in ("", "reference_")]
    rows = as_table(
        {**result.job.params, "reference": result.against, **row}
        for result in findings.done
        for row in result.seed_rows()
    )
    return rows.reindex(columns=_with_keys(jobs, ["seed", *scores, "loss_pct", "reference"]))
