"""Warnings about results that were computed correctly and could still mislead."""

from collections.abc import Iterator

from harvestlab.optimum.solver import GRID_TOLERANCE
from harvestlab.report.findings import Findings, grouped
from harvestlab.report.words.precision import missed_precision
from harvestlab.store.comparison import NO_REFERENCE
from harvestlab.store.rebuild import charge_caveat_of
from harvestlab.store.records import CODE
from harvestlab.store.results import Result

MOST = 4  # of one kind


def _rough_optima(findings: Findings) -> Iterator[str]:
    for result in findings.results:
        if (error := result.reference_error) > 5 * GRID_TOLERANCE and not result.fault:
            yield f"at {findings.scenario(result.job)}, the optimum is accurate only to {error:.2%}"


def _without_loss(findings: Findings) -> Iterator[str]:
    for result in findings.results:
        # A node may earn nothing, and a job without a reference has a caveat of its own.
        is_explained = result.job.is_node or result.against == NO_REFERENCE
        whose = f"for {result.job.label} " if "the scheme" in (result.fault or "") else ""
        if result.fault or not (result.has_loss or is_explained):
            yield f"{whose}at {findings.scenario(result.job)}, {result.why_no_loss}"
        if (fault := result.ceilings_fault) and not result.fault:
            yield f"for {result.job.label} at {findings.scenario(result.job)}, {fault}"


def _charges(findings: Findings) -> Iterator[str]:
    def setting(result: Result) -> str:
        job = result.job
        return repr([findings.scenario(job, without=["nsnr_db"]), job.settings("protocol")])

    for result, *_ in grouped(findings.results, setting).values():
        if caveat := charge_caveat_of(findings.workspace, result.job):
            yield f"at {findings.scenario(result.job, without=['nsnr_db'])}, {caveat}"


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
    """One that several schemes have is given once."""
    schemes: dict[tuple[str, str], dict[str, None]] = {}
    for job in findings.command.jobs:
        for caveat in job.caveats:
            where = job.account.get("file", job.params["arrival"])
            schemes.setdefault((where, caveat), {})[job.label] = None
    for (where, caveat), labels in schemes.items():
        yield f"for {', '.join(labels)} on {where}, {caveat}"


def cautions(findings: Findings) -> list[str]:
    found = []
    for kind in (
        _without_loss,
        missed_precision,
        _early_results,
        _trace_warnings,
        _own_caveats,
        _charges,
        _rough_optima,
    ):
        messages = list(dict.fromkeys(kind(findings)))
        if len(messages) > MOST:
            messages[MOST - 1] += f" (and {len(messages) - MOST} more like it)"
        found += messages[:MOST]
    return found
