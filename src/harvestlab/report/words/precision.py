"""Warnings for a command whose intervals are wider than its `precision` asked."""

from collections.abc import Iterator, Sequence

from harvestlab.report.findings import Findings
from harvestlab.report.formats import counted
from harvestlab.simulation.statistics import half_width
from harvestlab.sweep.store.results import Result

LISTED = 20  # jobs in one warning


def _listed(findings: Findings, results: Sequence[Result]) -> str:
    named = [
        f"{findings.contender(r.job)} at {findings.scenario(r.job)} (±{half_width(r.losses):.2g})"
        for r in results[:LISTED]
    ]
    return "; ".join(named + [f"and {len(results) - LISTED} more"] * (len(results) > LISTED))


def missed_precision(findings: Findings) -> Iterator[str]:
    """One warning for each cause: a stopped command, `max_seeds`, or a trace's weather."""
    precision = findings.command.precision
    most = findings.command.max_seeds
    if precision is None:
        return
    asked = f"precision={precision:g}"
    wide = [result for result in findings.results if not half_width(result.losses) <= precision]
    capped = [result for result in wide if most is None or len(result.job.seeds) >= most]
    stopped = len(wide) - len(capped) + sum(u.status == "partial" for u in findings.unfinished)
    if stopped:
        yield (
            f"{asked} was not reached in {counted(stopped, 'job')}, because the command was "
            "stopped: run it again"
        )
    if capped:
        jobs = counted(len(capped), "job")
        yield f"{jobs} met max_seeds before {asked}: {_listed(findings, capped)}"
    scores = [result.score for result in findings.results]
    over_time = [(score.loss_block_ci_high - score.loss_block_ci_low) / 2 for score in scores]
    wider = [width for width in over_time if width > precision]
    if wider:
        yield (
            f"{asked} holds across seeds only. Over time blocks the intervals reach "
            f"±{max(wider):.2g} points, and no number of seeds removes the weather's share"
        )
