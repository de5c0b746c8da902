"""Warnings about results that were computed correctly and could still mislead."""

from collections.abc import Iterator

from harvestlab.optimum.solver import GRID_TOLERANCE
from harvestlab.report.findings import Findings
from harvestlab.report.words.precision import missed_precision
from harvestlab.simulation.comparison import NO_REFERENCE

MOST = 4  # of one kind


def _rough_optima(findings: Findings) -> Iterator[str]:
    for result in findings.results:
        error = result.reference_error
        if error > 5 * GRID_TOLERANCE and not result.fault:
            yield f"at {findings.scenario(result.job)}, the optimum is accurate only to {error:.2%}"


def _without_loss(findings: Findings) -> Iterator[str]:
    for result in findings.results:
        # Other objectives rank without a loss, and a job without a reference has its own caveat.
        is_explained = not result.objective.is_long_run or result.against == NO_REFERENCE
        whose = f"for {result.job.label} " if "the scheme" in (result.fault or "") else ""
        if result.fault or not (result.has_loss or is_explained):
            yield f"{whose}at {findings.scenario(result.job)}, {result.why_no_loss}"
        fault = result.against_ceiling and result.against_ceiling.fault
        if fault and not result.fault:
            yield f"for {result.job.label} at {findings.scenario(result.job)}, {fault}"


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
    kinds = [
        _without_loss(findings),
        missed_precision(findings),
        *(section.warnings() for section in findings.sections),
        _own_caveats(findings),
        _rough_optima(findings),
    ]
    found = []
    for kind in kinds:
        messages = list(dict.fromkeys(kind))
        if len(messages) > MOST:
            messages[MOST - 1] += f" (and {len(messages) - MOST} more like it)"
        found += messages[:MOST]
    return found
