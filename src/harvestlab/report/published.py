"""Our figures beside published ones, for the sweeps that repeat a paper's table."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from harvestlab.report.findings import Findings
from harvestlab.report.formats import ReportTable, number, span
from harvestlab.sweep.store.describing import shown
from harvestlab.sweep.store.records import grouped
from harvestlab.sweep.store.results import Result


def _loss_rows(findings: Findings, paper: dict[str, Any]) -> Iterator[list[str]]:
    printed = {row["scheme"]: row for row in paper["loss"]}
    for name, results in grouped(findings.results, lambda r: findings.contender(r.job)).items():
        job = results[0].job
        if job.policy:  # an optimum loses nothing
            continue
        row = printed.get(job.params["scheme"], {})
        count = f"{len(results)} of {row.get('scenarios', paper['scenarios'])}"
        losses = {results[0].against: [result.score.loss_pct for result in results]}
        if "against" in row and all("energy" in result.optima for result in results):
            losses[row["against"]] = [
                100 * (1 - r.adjusted.mean() / r.optima["energy"].throughput) for r in results
            ]
        for against, values in losses.items():
            comparable = row and against == row.get("against", against)
            average, maximum = row["published"] if comparable else (None, None)
            ours = number(float(np.mean(values)), 3), number(max(values), 3)
            yield [name, against, count, ours[0], number(average, 2), ours[1], number(maximum, 2)]


def _throughput_row(findings: Findings, paper: dict[str, Any], result: Result) -> list[str]:
    def applies(row: dict[str, Any]) -> bool:
        keys = {**paper["scenario"], **row}
        return all(result.job.params.get(k) == v for k, v in keys.items() if k != "published")

    theirs = next((row["published"] for row in paper["throughput"] if applies(row)), None)
    score = result.score
    return [
        findings.contender(result.job),
        f"{result.job.params['nmcr']:g}",
        number(score.throughput, 3),
        span(score.throughput_ci_low, score.throughput_ci_high, 3),
        number(theirs, 3),
        number(None if theirs is None else score.throughput - theirs, 3),
    ]


def _least_ages(findings: Findings, paper: dict[str, Any]) -> ReportTable:
    rows = []
    for results in grouped(findings.results, lambda r: findings.scenario(r.job)).values():
        job = results[0].job
        least = results[0].optimum
        if any(job.params.get(key) != value for key, value in paper["scenario"].items()):
            continue
        p = job.params["arrival.probabilities"][1]
        rows.append(
            {
                "Capacity": f"{job.capacity:g}",
                "p": f"{p:g}",
                "Least age": number(least, 3),
                "p x (age - 1/2)": number(p * (least - 0.5), 3),
                "Published limit": shown(paper["least_age"].get(job.capacity, "")),
            }
        )
    note = (
        "A quantum arrives with probability p. The published limit is the least age in continuous "
        "time, with Poisson arrivals of rate 1, to which ours tends as p falls."
    )
    return ReportTable.of("published", "Beside the published limits", rows, note)


def beside_published(findings: Findings) -> ReportTable:
    papers = yaml.safe_load(Path(__file__).with_suffix(".yaml").read_bytes())
    paper = papers.get(findings.command.sweep, {})
    rows = []
    if "least_age" in paper:
        return _least_ages(findings, paper)
    if "loss" in paper:
        columns = ["Scheme", "Against", "Scenarios", "Average loss %", "Published average"]
        columns += ["Maximum loss %", "Published maximum"]
        rows = list(_loss_rows(findings, paper))
    else:
        columns = ["Scheme", "NMCR", "Throughput", "95% interval", "Published", "Difference"]
        ordered = sorted(
            findings.results, key=lambda r: (-r.job.params["nmcr"], -r.score.throughput)
        )
        rows = [_throughput_row(findings, paper, result) for result in ordered] if paper else []
    note = "Published figures are for the whole sweep as shipped; overrides change only ours."
    return ReportTable("published", "Beside the paper", columns, rows, note)
