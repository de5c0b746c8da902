"""The tables of the report and the terminal. A row is a dict from column to text."""

import itertools
from collections import Counter

import numpy as np

from harvestlab.report.claims import Basis, Claim, average, references
from harvestlab.report.findings import Findings, grouped, units_of
from harvestlab.report.formats import Table, brief, number, span
from harvestlab.report.node.formats import duration, percent
from harvestlab.report.node.tables import ORDER, standing
from harvestlab.report.output.summary import tuning_rows
from harvestlab.report.standings import Standings, rank, with_marks
from harvestlab.report.words.tuned import tuning_gains
from harvestlab.store.comparison import CEILING
from harvestlab.store.records import StudyRecord, accounts, by_study, shown
from harvestlab.store.results import Result

OPTIONAL = (
    *("Cost", "Cost interval", "Mean delay", "Dropped %"),
    *("Exact optimum", "Over time blocks", "Ceiling", "Below ceiling %"),
    *("Median loss %", "Median interval", "Worst loss %", "Seeds"),
    *("Spilled %", "Forced %", "Empty %", "Down %", "Unit", "Slots until within 1%"),
)


def _interval(claim: Claim) -> str:
    return span(claim.estimate.low, claim.estimate.high, 3)


def _mean_loss(results: list[Result]) -> str:
    return number(float(np.mean([result.score.loss_pct for result in results])), 3)


def _learnt(results: list[Result]) -> str:
    slots = sorted({result.learnt_slots for result in results if result.learnt_slots is not None})
    text = " to ".join(f"{count:,}" for count in dict.fromkeys(slots[:1] + slots[-1:]))
    return f"{text}, then adapting" if results[0].job.params.get("scheme.adapt") else text


def _service(results: list[Result]) -> dict[str, str]:
    worst = max(results, key=lambda result: result.service_lost)
    return {
        "Service": standing(worst),
        "On time %": percent(min(result.tallied["on_time_pct"] for result in results)),
        "Longest silence": duration(max(r.served.longest_silence_h.max() for r in results)),
    }


def ranking(standings: Standings) -> Table:
    rows, bases = [], set()
    names = list(standings.ranked)
    for place, (name, behind) in enumerate(itertools.zip_longest(names, names[1:]), 1):
        results = standings.ranked[name]
        loss = average(results)
        bases.add(loss.basis)
        is_node = all(result.job.is_node for result in results)
        row = {
            "Rank": str(place) * (standings.has_losses or is_node),
            "Scheme": standings.marked(name),
        }
        row |= _service(results) if is_node else {}
        if len(results) > 1:
            row["Scenarios"] = str(len(results))
            row["Average loss %"] = _mean_loss(results)
            row["95% interval"] = _interval(loss)
            row["Maximum loss %"] = number(max(result.score.loss_pct for result in results), 3)
        else:
            row[results[0].criterion.value.capitalize()] = number(results[0].judged.mean, 4)
            row["Loss %"] = _mean_loss(results)
            row["95% interval"] = _interval(loss)
        row["Against"] = references(results)
        claim = standings.leads.get((name, behind))
        row["Lead over next significant"] = claim.verdict if claim else ""
        if behind and rank(results)[0] < rank(standings.ranked[behind])[0]:
            row["Lead over next significant"] = "it serves better"
        row["Slots learnt on"] = _learnt(results)
        rows.append(row)
    criteria = dict.fromkeys(r.criterion.value for own in standings.ranked.values() for r in own)
    order = (
        f"Ranked by {' or '.join(criteria)} over {standings.yardstick}, on the scenarios that all "
        "of these finished."
    )
    note = (
        f"{ORDER if any('Service' in row for row in rows) else order} A loss is against the named "
        "optimum, replayed on the same arrivals and "
        f"gains. Intervals are {max(bases, key=list(Basis).index, default=Basis.SEEDS).value}."
    )
    if len(standings.scenarios) == 1 and "throughput" in criteria:
        note += f" Throughput is in {units_of(standings.ranked[names[0]])}."
    against = {result.job.reference for results in standings.ranked.values() for result in results}
    if "IID-OPT" in against:
        note += " IID-OPT ignores the correlation of arrivals, so a loss can be negative."
    if CEILING in against:
        note += " The ceiling stands in for the optimum. It knows the future: none can reach it."
    return Table.of("ranking", "Schemes ranked", rows, note)


def apart(standings: Standings) -> Table:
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
    return Table.of("apart", "Not ranked", rows, note)


def differences(standings: Standings) -> Table:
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
    return Table.of("differences", "Paired differences", rows, note)


def _job_row(findings: Findings, result: Result, only_ceiling: bool, units: str) -> dict[str, str]:
    score, optimum = result.score, result.job.reference
    ceiling = {
        "Ceiling": number(result.offline_throughput, 4),
        "Below ceiling %": number(result.offline_loss_pct, 3),
    }
    reference = {
        "Optimum": f"{number(result.optimum, 4)} {optimum}",
        "Exact optimum": number(result.markov_optimum, 4) * result.correlated,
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
        "Mean delay": number(result.tallied["mean_delay"], 3),
        "Dropped %": number(result.tallied["dropped_pct"], 3),
        "Cost": number(score.cost, 4),
        "Cost interval": span(score.cost_ci_low, score.cost_ci_high, 4),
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
    forced = result.tallied["forced_spill_pct"]
    row["Spilled %"] = number(result.tallied["spilled_pct"], 1)
    row["Forced %"] = number(forced, 1) if result.job.trace and forced else ""
    row["Empty %"] = number(result.tallied["empty_pct"], 1)
    row["Down %"] = (
        number(result.tallied["down_pct"], 1) if result.job.params["env.base_load"] else ""
    )
    row["Slots learnt on"], row["Slots until within 1%"] = _learnt([result]), ""
    if result.loss_curve and not result.job.is_bound:
        slots = result.slots_to_1pct
        row["Slots until within 1%"] = "not reached" if slots is None else f"{slots:,}"
    return row


def jobs(findings: Findings) -> Table:
    only_ceiling, units = references(findings.results) == CEILING, units_of(findings.results)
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
    if any(row["Cost"] for row in rows):
        note += " With traffic, the optimum is the least cost, and the loss is the excess over it."
    if any(row["Mean delay"] for row in rows):
        note += " The delay is in slots."
    if any(row["Down %"] for row in rows):
        note += " Down is the share in which the node was off for lack of its base load."
    unused = [column for column in OPTIONAL if not any(row.get(column) for row in rows)]
    return Table.of("jobs", "Every job", rows, note).without(unused)


def unfinished(findings: Findings) -> Table:
    rows = [
        [findings.contender(u.job), findings.scenario(u.job), u.status, u.reason]
        for u in findings.unfinished
    ]
    studies = (study for study, *_ in by_study(findings.command.studies))
    rows += [[s.label, s.name, "failed", s.error] for s in studies if s.error]
    columns = ["Scheme", "Scenario", "Status", "Reason"]
    return Table("unfinished", "Unfinished jobs", columns, rows, "They are in no table or figure.")


def _importance(study: StudyRecord, setting: str) -> str:
    if study.importances:
        return f"{study.importances[setting]:.0%}"
    return "too few trials" if len(study.space) > 1 else ""


def _kept(study: StudyRecord) -> str:
    return "the winner cost service" if study.refused_job else "the default won"


def tuning(findings: Findings) -> Table:
    gains, rows = tuning_gains(findings), []
    for row in tuning_rows(findings):
        study, gain = row["record"], gains.get(row["record"].key)
        outcomes = Counter(trial["outcome"] for trial in study.trials)
        verdict = gain.verdict if gain else ""
        rows.append(
            {
                "Scheme": study.label,
                "Scenario": findings.scenario(findings.job(study.default_job)),
                "Setting": row["parameter"],
                "Best": brief(row["best_value"]),
                "Throughput": number(row["throughput"], 4),
                "Cost": number(row["cost"], 4),
                "Default": brief(row["default_value"]),
                "Its throughput": number(row["default_throughput"], 4),
                "Its cost": number(row["default_cost"], 4),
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
    return Table.of("tuning", "Tuning", rows, note).without(unused)


def traces(findings: Findings) -> Table:
    read = accounts(findings.command.jobs)
    rows = [[key, shown(value)] for account in read for key, value in account.items()]
    return Table("traces", "What was read", ["Item", "Value"], rows)
