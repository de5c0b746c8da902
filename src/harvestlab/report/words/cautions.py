"""Warnings about results that were computed correctly and could still mislead."""

from collections.abc import Iterator

from harvestlab.optimum.solver import GRID_TOLERANCE
from harvestlab.report.findings import Findings, grouped
from harvestlab.report.words.precision import missed_precision
from harvestlab.simulation.scoring.statistics import far_above
from harvestlab.store.comparison import beaten_bounds
from harvestlab.store.rebuild import charge_caveat_of
from harvestlab.store.records import CODE
from harvestlab.store.results import Result

MOST = 4  # of one kind
# A few seeds carry a mean if they raise it by this much, in points and as a share of it.
CARRIED_POINTS, CARRIED_SHARE = 0.1, 0.1
FEWEST_SEEDS, FEW = 5, 1 / 3


def _rough_optima(findings: Findings) -> Iterator[str]:
    for result in findings.results:
        if (error := result.reference_error) > 5 * GRID_TOLERANCE and not result.fault:
            yield f"at {findings.scenario(result.job)}, the optimum is accurate only to {error:.2%}"


def _without_loss(findings: Findings) -> Iterator[str]:
    for result in findings.results:
        if result.fault or not (result.has_loss or result.job.is_node):  # a node may earn nothing
            yield f"at {findings.scenario(result.job)}, {result.why_no_loss}"


def _charges(findings: Findings) -> Iterator[str]:
    def setting(result: Result) -> str:
        job = result.job
        return repr([findings.scenario(job, without=["nsnr_db"]), job.settings("protocol")])

    for result, *_ in grouped(findings.results, setting).values():
        if caveat := charge_caveat_of(findings.workspace, result.job):
            yield f"at {findings.scenario(result.job, without=['nsnr_db'])}, {caveat}"


def _binding_caps(findings: Findings) -> Iterator[str]:
    for result in findings.results:
        if warning := result.cap_warning:
            job, is_own = result.job, result.tallied["capped_pct"] > result.reference_capped_pct
            whose = findings.contender(job) if is_own else job.reference
            yield f"for {whose} at {findings.scenario(job)}, {warning}"


def _beaten_bounds(findings: Findings) -> Iterator[str]:
    schemes = [
        result for result in findings.done if not (result.job.is_bound or result.job.may_beat)
    ]
    for result, words in beaten_bounds(schemes):
        yield f"at {findings.scenario(result.job)}, {findings.contender(result.job)} {words}"


def _carried(findings: Findings, result: Result) -> Iterator[tuple[float, str]]:
    """The points by which a few seeds raise a mean loss, if that is much, and that in words."""
    losses, score = result.losses, result.score
    if len(losses) < FEWEST_SEEDS or not 0 < (is_far := far_above(losses)).mean() <= FEW:
        return
    others = float(losses[~is_far].mean())
    words = (
        f"at {findings.scenario(result.job)}, a few seeds carry the mean loss of "
        f"{findings.contender(result.job)}: it is {score.loss_pct:.2f}%, and {others:.2f}% "
        f"without the worst {is_far.sum()} of {len(losses)}. The median is "
        f"{score.loss_median_pct:.2f}% and the worst {score.loss_worst_pct:.2f}%"
    )
    if score.loss_pct - others > max(CARRIED_POINTS, CARRIED_SHARE * abs(score.loss_pct)):
        yield score.loss_pct - others, words


def _carried_means(findings: Findings) -> Iterator[str]:
    """A sweep may have many, and then it gets the worst alone."""
    found = [each for result in findings.results for each in _carried(findings, result)]
    if len(found) > 2:
        yield f"{max(found)[1]}. {len(found) - 1} more jobs are like it"
    else:
        yield from (words for _, words in found)


def _trace_warnings(findings: Findings) -> Iterator[str]:
    for job in findings.command.jobs:
        for key, warning in job.account.items():
            if key.startswith("WARNING"):
                yield f"in {job.account['file']}, {warning}"


def _early_results(findings: Findings) -> Iterator[str]:
    for result in findings.results:
        if result.job.trace and result.own.is_early:
            yield (
                f"the results on {result.job.account['file']} are from an earlier release, whose "
                "ceiling had a free starting charge and whose time blocks could be too short: run "
                "the command again to correct them"
            )
        has_users_parts = any(key.endswith(CODE) for key in result.job.params)
        if has_users_parts and result.optima and "swing" not in result.optima["reference"]:
            yield (
                f"the results at {findings.scenario(result.job)} are from an earlier release, "
                "which could get the reference of your own model wrong: run the command again"
            )


def _own_caveats(findings: Findings) -> Iterator[str]:
    for job in findings.command.jobs:
        for caveat in job.caveats:
            where = job.account.get("file", job.params["arrival"])
            yield f"for {job.label} on {where}, {caveat}"


def cautions(findings: Findings) -> list[str]:
    found = []
    for kind in (
        _without_loss,
        missed_precision,
        _early_results,
        _trace_warnings,
        _own_caveats,
        _binding_caps,
        _charges,
        _beaten_bounds,
        _rough_optima,
        _carried_means,
    ):
        messages = list(dict.fromkeys(kind(findings)))
        if len(messages) > MOST:
            messages[MOST - 1] += f" (and {len(messages) - MOST} more like it)"
        found += messages[:MOST]
    return found
