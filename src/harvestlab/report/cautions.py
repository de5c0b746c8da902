"""Warnings about results that were computed correctly and could still mislead."""

from collections.abc import Iterator

from harvestlab.optimum.solver import GRID_TOLERANCE
from harvestlab.report.findings import Findings
from harvestlab.report.formats import counted
from harvestlab.simulation.comparison import NO_REFERENCE
from harvestlab.simulation.statistics import half_width

MOST = 4  # of one kind
LISTED = 20  # jobs in one warning


def _rough_optima(findings: Findings) -> Iterator[str]:
    for result, scenario in findings.table[["result", "scenario"]].to_numpy():
        error = result.reference_error
        if error > 5 * GRID_TOLERANCE and not result.fault:
            yield f"at {scenario}, the optimum is accurate only to {error:.2%}"


def _without_loss(findings: Findings) -> Iterator[str]:
    for result, label, scenario in findings.table[["result", "label", "scenario"]].to_numpy():
        # Other objectives rank without a loss, and a job without a reference has its own caveat.
        is_explained = not result.objective.is_long_run or result.against == NO_REFERENCE
        whose = f"for {label} " if "the scheme" in (result.fault or "") else ""
        if result.fault or not (result.has_loss or is_explained):
            yield f"{whose}at {scenario}, {result.why_no_loss}"
        fault = result.against_ceiling and result.against_ceiling.fault
        if fault and not result.fault:
            yield f"for {label} at {scenario}, {fault}"


def _missed_precision(findings: Findings) -> Iterator[str]:
    """One warning for each cause: a stopped command, `max_seeds`, or a trace's weather."""
    precision = findings.command.precision
    if precision is None or not findings.results:
        return
    asked = f"precision={precision:g}"
    rows = findings.table.assign(width=[half_width(r.losses) for r in findings.table["result"]])
    wide = rows[~(rows["width"] <= precision)]
    capped = wide[wide["seeds"] >= (findings.command.max_seeds or 0)]
    stopped = len(wide) - len(capped) + sum(u.status == "partial" for u in findings.unfinished)
    if stopped:
        yield (
            f"{asked} was not reached in {counted(stopped, 'job')}, because the command was "
            "stopped: run it again"
        )
    if not capped.empty:
        jobs = capped[["contender", "scenario", "width"]].to_numpy()[:LISTED]
        listed = "; ".join(f"{name} at {where} (±{width:.2g})" for name, where, width in jobs)
        yield f"{counted(len(capped), 'job')} met max_seeds before {asked}: {listed}"
    widest = (rows["loss_block_ci_high"] - rows["loss_block_ci_low"]).astype(float).max() / 2
    if widest > precision:
        yield (
            f"{asked} holds across seeds only. Over time blocks the intervals reach "
            f"±{widest:.2g} points, and no number of seeds removes the weather's share"
        )


def _own_caveats(findings: Findings) -> Iterator[str]:
    """One that several schemes have is given once."""
    schemes: dict[tuple[str, str], dict[str, None]] = {}
    for job in findings.jobs:
        for caveat in job.caveats:
            schemes.setdefault((job.arrivals, caveat), {})[job.label] = None
    for (where, caveat), labels in schemes.items():
        yield f"for {', '.join(labels)} on {where}, {caveat}"


def cautions(findings: Findings) -> list[str]:
    kinds = [
        _without_loss(findings),
        _missed_precision(findings),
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
