"""Our figures beside published ones, for the sweeps that repeat a paper's table."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from harvestlab.report.findings import Findings, as_table, where
from harvestlab.report.formats import POINTS, Column, ReportTable
from harvestlab.sweep.store.records import JobRecord

NOTE = "Published figures are for the whole sweep as shipped; overrides change only ours."
Paper = Mapping[str, Any]


def _has(job: JobRecord, keys: Paper) -> bool:
    return all(job.params.get(key) == value for key, value in keys.items() if key != "published")


def _loss_rows(rows: pd.DataFrame, paper: Paper) -> Iterator[dict[str, Any]]:
    printed = {row["scheme"]: row for row in paper["loss"]}
    rows = where(rows, lambda result: not result.job.is_optimum)  # an optimum loses nothing
    for name, own in rows.groupby("contender", sort=False):
        theirs = printed.get(own["scheme"].iloc[0], {})
        losses = {own["against"].iloc[0]: list(own["loss_pct"])}
        if "against" in theirs and all("energy" in result.optima for result in own["result"]):
            losses[theirs["against"]] = [
                100 * (1 - r.adjusted.mean() / r.optima["energy"].throughput) for r in own["result"]
            ]
        for against, values in losses.items():
            row = {"contender": name, "against": against}
            row["scenarios"] = f"{len(own)} of {theirs.get('scenarios', paper['scenarios'])}"
            row |= {"mean_loss": np.mean(values), "worst_loss": max(values)}
            if theirs and against == theirs.get("against", against):
                row["average"], row["maximum"] = theirs["published"]
            yield row


def _losses(rows: pd.DataFrame, paper: Paper) -> ReportTable:
    columns = [
        *("contender", "against", "scenarios"),
        *("mean_loss", {"average": Column("Published average", ".2f")}),
        *("worst_loss", {"maximum": Column("Published maximum", ".2f")}),
    ]
    losses = as_table(_loss_rows(rows, paper))
    return ReportTable.of("published", "Beside the paper", losses, columns, NOTE)


def _throughputs(rows: pd.DataFrame, paper: Paper) -> ReportTable:
    def published(job: JobRecord) -> float:
        fitting = (row for row in paper["throughput"] if _has(job, paper["scenario"] | row))
        return next((row["published"] for row in fitting), math.nan)

    rows = rows.sort_values(["nmcr", "throughput"], ascending=False)
    rows["published"] = rows["job"].map(published)
    rows["difference"] = rows["throughput"] - rows["published"]
    columns = {
        "nmcr": Column("NMCR", "g"),
        "throughput": Column("Throughput", POINTS),
        "throughput_ci": Column("95% interval", POINTS),
        "published": Column("Published", POINTS),
        "difference": Column("Difference", POINTS),
    }
    return ReportTable.of("published", "Beside the paper", rows, ["contender", columns], NOTE)


def _least_ages(rows: pd.DataFrame, paper: Paper) -> ReportTable:
    rows = where(
        rows.drop_duplicates("scenario"), lambda result: _has(result.job, paper["scenario"])
    )
    ages = []
    for result in rows["result"]:
        p = result.job.params["arrival.probabilities"][1]
        capacity = result.job.capacity
        limit = paper["least_age"].get(capacity, "")
        ages.append([capacity, p, result.optimum, p * (result.optimum - 0.5), limit])
    columns = {
        "capacity": Column("Capacity", "g"),
        "p": Column("p", "g"),
        "age": Column("Least age", POINTS),
        "scaled": Column("p x (age - 1/2)", POINTS),
        "limit": Column("Limit"),
    }
    note = (
        "A quantum arrives with probability p. The limit is the least age in continuous "
        "time, with Poisson arrivals of rate 1, to which ours tends as p falls."
    )
    frame = pd.DataFrame(ages, columns=list(columns))
    return ReportTable.of(
        "published", "Beside the limits in continuous time", frame, [columns], note
    )


def beside_published(findings: Findings) -> Iterator[ReportTable]:
    papers = yaml.safe_load(Path(__file__).with_suffix(".yaml").read_bytes())
    paper = papers.get(findings.command.sweep, {})
    makers = {"loss": _losses, "throughput": _throughputs, "least_age": _least_ages}
    return (make(findings.table, paper) for kind, make in makers.items() if kind in paper)
