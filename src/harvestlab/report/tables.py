"""The tables of the report and the terminal. A row is a dict from column to text."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from harvestlab.report.claims import Basis, Claim, average, references
from harvestlab.report.findings import Findings, Section, units_of
from harvestlab.report.formats import ReportTable, brief, number, span
from harvestlab.report.output.summary import tuning_rows
from harvestlab.report.standings import Standings, rank, with_marks
from harvestlab.report.words.tuned import tuning_gains
from harvestlab.simulation.comparison import CEILING
from harvestlab.sweep.store.records import StudyRecord, by_study, grouped
from harvestlab.sweep.store.results import Result

ALWAYS_SHOWN = (
    "95% interval",
    "Loss %",
    "Loss interval",
    "Slots learnt on",
)  # of the jobs' columns


def _interval(claim: Claim) -> str:
    return span(claim.estimate.low, claim.estimate.high, 3)


def _mean_loss(results: list[Result]) -> str:
    return number(float(np.mean([result.score.loss_pct for result in results])), 3)


def _learnt(results: list[Result]) -> str:
    slots = sorted(
        {result.score.learnt_slots for result in results if result.score.learnt_slots is not None}
    )
    text = " to ".join(f"{count:,}" for count in dict.fromkeys(slots[:1] + slots[-1:]))
    return f"{text}, then adapting" if results[0].job.params.get("scheme.adapt") else text


def ranking(standings: Standings, sections: Sequence[Section]) -> ReportTable:
    rows = []
    bases = set()
    names = list(standings.ranked)
    for place, (name, behind) in enumerate(itertools.zip_longest(names, names[1:]), 1):
        results = standings.ranked[name]
        loss = average(results)
        bases.add(loss.basis)
        cells = {k: v for own in sections for k, v in own.ranking_cells(results).items()}
        is_ranked = standings.has_losses or bool(cells)
        row = {"Rank": str(place) * is_ranked, "Scheme": standings.marked(name), **cells}
        if len(results) > 1:
            row["Scenarios"] = str(len(results))
            row["Average loss %"] = _mean_loss(results)
            row["95% interval"] = _interval(loss)
            row["Maximum loss %"] = number(max(result.score.loss_pct for result in results), 3)
        else:
            row[results[0].objective.score.capitalize()] = number(results[0].scores.mean(), 4)
            row["Loss %"] = _mean_loss(results)
            row["95% interval"] = _interval(loss)
        row["Against"] = references(results)
        claim = standings.leads.get((name, behind))
        row["Lead over next significant"] = claim.verdict if claim else ""
        if behind and rank(results)[0] < rank(standings.ranked[behind])[0]:
            row["Lead over next significant"] = "it serves better"
        row["Slots learnt on"] = _learnt(results)
        rows.append(row)
    criteria = dict.fromkeys(r.objective.score for own in standings.ranked.values() for r in own)
    order = (
        f"Ranked by {' or '.join(criteria)} over {standings.yardstick}, on the scenarios that all "
        "of these finished."
    )
    orders = (result.objective.order for own in standings.ranked.values() for result in own)
    order = next(filter(None, orders), order)
    note = (
        f"{order} A loss is against the named "
        "optimum, replayed on the same arrivals and "
        f"gains. Intervals are {max(bases, key=list(Basis).index, default=Basis.SEEDS).value}."
    )
    if len(standings.scenarios) == 1 and "throughput" in criteria:
        note += f" Throughput is in {units_of(standings.ranked[names[0]])}."
    against = {result.against for results in standings.ranked.values() for result in results}
    if "IID-OPT" in against:
        note += " IID-OPT ignores the correlation of arrivals, so a loss can be negative."
    if CEILING in against:
        note += " The ceiling stands in for the optimum. It knows the future: none can reach it."
    return ReportTable.of("ranking", "Schemes ranked", rows, note)


def apart(standings: Standings) -> ReportTable:
    rows = []
    leader = next(iter(standings.racing), "")
    for name in standings.apart if leader else standings.untrained:
        results = list(standings.finished.get(name, {}).values())
        claim = standings.leads.get((leader, name))
        rows.append(
            {
                "Scheme": name,
                "Why": standings.why_apart(name),
                "Scenarios": str(len(results)),
                "Average loss %": _mean_loss(results) if results else "",
                "Against": references(results),
                "Behind the first (points)": number(claim.estimate.mean, 3) if claim else "",
                "95% interval": _interval(claim) if claim else "",
            }
        )
    note = (
        "An average over other scenarios cannot be set beside the ranking's. The distance from the "
        "ranking's first scheme is paired, on the scenarios that both finished."
    )
    return ReportTable.of("apart", "Not ranked", rows, note)


def differences(standings: Standings) -> ReportTable:
    rows = [
        {
            "Scheme": ahead,
            "Compared with": behind,
            "Lead (points)": number(claim.estimate.mean, 3),
            "95% interval": _interval(claim),
            "Significant": claim.verdict,
            "p (Holm)": "" if np.isnan(claim.p) else f"{claim.p:.2g}",
            "Scenarios": str(len(standings.shared(ahead, behind))),
            "Interval is": claim.basis.value,
        }
        for (ahead, behind), claim in standings.leads.items()
    ]
    note = (
        f"Paired. A point is 1% of {standings.yardstick}. Each interval stands alone, but the "
        f"verdicts share a 5% chance of error among all {standings.comparisons:,} comparisons. So "
        "an interval may exclude zero where the lead is not significant."
    )
    return ReportTable.of("differences", "Paired differences", rows, note)


def _job_row(findings: Findings, result: Result, only_ceiling: bool, units: str) -> dict[str, str]:
    score = result.score
    optimum = result.against
    ceiling = {
        "Ceiling": number(result.score.offline_throughput, 4),
        "Below ceiling %": number(result.score.offline_loss_pct, 3),
    }
    reference = {
        "Optimum": f"{number(result.optimum, 4)} {optimum}",
        "Exact optimum": number(score.markov_opt_throughput, 4) * result.lacks_optimum,
        "Loss %": number(score.loss_pct, 3),
    }
    intervals = {
        "Loss interval": span(score.loss_ci_low, score.loss_ci_high, 3),
        "Over time blocks": span(score.loss_block_ci_low, score.loss_block_ci_high, 3),
    }
    throughput = {
        "Throughput": number(score.throughput, 4),
        "95% interval": span(score.throughput_ci_low, score.throughput_ci_high, 4),
        "Unit": result.job.unit if result.job.unit != units else "",
    }
    row = {
        "Scenario": findings.scenario(result.job),
        "Scheme": with_marks(findings.contender(result.job), [result]),
        **throughput,
        **{k: v for own in findings.sections for k, v in own.job_cells(result).items()},
    }
    # The intervals follow the loss that they belong to.
    if only_ceiling:
        row |= ceiling | intervals
    else:
        row |= reference | intervals | ceiling
    if len(result.job.seeds) > 1:
        row["Median loss %"] = number(score.loss_median_pct, 3)
        row["Median interval"] = span(score.loss_median_ci_low, score.loss_median_ci_high, 3)
        row["Worst loss %"] = number(score.loss_worst_pct, 3)
    else:
        row["Median loss %"] = row["Median interval"] = row["Worst loss %"] = ""
    row["Seeds"] = f"{len(result.job.seeds):,}" if "seeds" in findings.varied else ""
    row["Spilled %"] = number(result.score.spilled_pct, 1)
    row["Forced %"] = number(score.forced_spill_pct, 1) if score.forced_spill_pct else ""
    row["Empty %"] = number(result.score.empty_pct, 1)
    has_load = result.job.params.get("env.base_load")
    row["Down %"] = number(result.score.down_pct, 1) if has_load else ""
    row["Slots learnt on"] = _learnt([result])
    row["Slots until within 1%"] = ""
    if result.loss_curve and not result.job.is_bound:
        slots = result.score.slots_to_1pct
        row["Slots until within 1%"] = "not reached" if slots is None else f"{slots:,}"
    return row


def jobs(findings: Findings) -> ReportTable:
    only_ceiling = references(findings.results) == CEILING
    units = units_of(findings.results)
    rows = [
        _job_row(findings, result, only_ceiling, units)
        for results in grouped(findings.results, lambda r: findings.scenario(r.job)).values()
        for result in sorted(results, key=lambda result: rank([result]))
    ]
    note = (
        f"Throughput is in {units}. Intervals are across seeds, unless over "
        "time blocks, and the median and the worst loss are of single seeds. Spilled is the share "
        "of the harvest that met a full battery, and forced the share that came in slots too large "
        "for an empty one. Empty is the share of slots that began below 1% of the capacity."
    )
    if any(result.objective.sign < 0 for result in findings.results):
        note += " For a cost, the loss is the excess over the least. A delay is in slots."
    if any(row["Down %"] for row in rows):
        note += " Down is the share in which the node was off for lack of its base load."
    table = ReportTable.of("jobs", "Every job", rows, note)
    unused = [column for column in table.columns if not any(row.get(column) for row in rows)]
    return table.without(set(unused) - set(ALWAYS_SHOWN))


def unfinished(findings: Findings) -> ReportTable:
    rows = [
        [findings.contender(u.job), findings.scenario(u.job), u.status, u.reason]
        for u in findings.unfinished
    ]
    studies = (study for study, *_ in by_study(findings.command.studies))
    rows += [[s.label, s.name, "failed", s.error] for s in studies if s.error]
    columns = ["Scheme", "Scenario", "Status", "Reason"]
    return ReportTable(
        "unfinished", "Unfinished jobs", columns, rows, "They are in no table or figure."
    )


def _importance(study: StudyRecord, setting: str) -> str:
    if study.importances:
        return f"{study.importances[setting]:.0%}"
    return "too few trials" if len(study.space) > 1 else ""


def _kept(study: StudyRecord) -> str:
    return "the winner fell short" if study.refused_job else "the default won"


def tuning(findings: Findings) -> ReportTable:
    gains = tuning_gains(findings)
    rows = []
    for row in tuning_rows(findings):
        study = row["record"]
        gain = gains.get(row["record"].key)
        outcomes = Counter(trial["outcome"] for trial in study.trials)
        verdict = gain.verdict if gain else ""
        rows.append(
            {
                "Scheme": study.label,
                "Scenario": findings.scenario(findings.job(study.default_job)),
                "Setting": row["parameter"],
                "Best": brief(row["best_value"]),
                "Throughput": number(row["throughput"], 4),
                "Cost": number(row.get("cost", math.nan), 4),
                "Default": brief(row["default_value"]),
                "Its throughput": number(row["default_throughput"], 4),
                "Its cost": number(row.get("default_cost", math.nan), 4),
                "Trials": ", ".join(f"{count} {kind}" for kind, count in outcomes.items()),
                "Gain (points)": number(row["gain_pct"], 3),
                "95% interval": span(row["gain_ci_low"], row["gain_ci_high"], 3),
                "Significant": _kept(study) if study.kept_default else verdict,
                "Importance": _importance(study, row["parameter"]),
            }
        )
    note = (
        "The gain is the winner's lead over the default, in points; a point is 1% of the optimum. "
        "It is paired on the reporting seeds, which tuning never used. Verdicts allow for the "
        "number of studies and scenarios."
    )
    unused = [c for c in ("Importance", "Cost", "Its cost") if not any(row[c] for row in rows)]
    return ReportTable.of("tuning", "Tuning", rows, note).without(unused)
