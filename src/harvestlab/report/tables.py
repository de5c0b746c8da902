"""The tables of the ranking and of the jobs."""

import itertools
import math
import statistics
from collections.abc import Sequence

import pandas as pd

from harvestlab.report.findings import Findings, as_table
from harvestlab.report.formats import POINTS, Column, ReportTable
from harvestlab.report.naming import in_words
from harvestlab.report.standings import Standings, by_scenario, references
from harvestlab.simulation.comparison import CEILING, YARDSTICK
from harvestlab.sweep.store.claims import Basis
from harvestlab.sweep.store.records import by_study
from harvestlab.sweep.store.results import Result

# Columns that are shown only if some row has another above zero.
CAUSES = {"forced_spill_pct": "forced_spill_pct", "down_pct": "env.base_load"}
LEAD = ("lead", "lead_ci", "verdict", "p")


def measured(rows: pd.DataFrame) -> str:
    """Sentences that say what the rows' scores are."""
    costs = {in_words(job.objective.axis(job)) for job in rows["job"] if job.objective.sign < 0}
    words = f"Throughput is in {' or '.join(rows['unit'].unique())}."
    if costs - {"cost"}:
        words += f" The cost is the {' or the '.join(sorted(costs))}."
    return words


def _learnt(results: Sequence[Result]) -> str:
    slots = sorted({result.score.learnt_slots for result in results} - {None})
    text = " to ".join(f"{count:,}" for count in dict.fromkeys(slots[:1] + slots[-1:]))
    return f"{text}, then adapting" if results[0].job.params.get("scheme.adapt") else text


def ranking(standings: Standings) -> ReportTable:
    rows = standings.ranking
    added = {k: v for own in standings.findings.sections for k, v in own.ranking_columns.items()}
    ranks = [1]
    verdicts = []
    shortfalls = rows["shortfall"].to_dict()
    for place, pair in enumerate(itertools.pairwise(rows.index), 2):
        claim = standings.leads.get(pair)
        serves_better = shortfalls[pair[0]] < shortfalls[pair[1]]
        verdicts.append("it serves better" if serves_better else claim.verdict if claim else "")
        ranks.append(ranks[-1] if verdicts[-1] == "a tie" else place)
    rows = rows.assign(next_verdict=[*verdicts, ""], learnt=list(map(_learnt, rows["results"])))
    if standings.has_losses or not rows.columns.intersection(list(added)).empty:
        rows["rank"] = ranks
    objectives = [result.objective for result in standings.rows["result"]]
    scores = list(dict.fromkeys(objective.score for objective in objectives))
    losses = [*scores, "loss_pct", "mean_loss_ci"]
    if len(standings.scenarios) > 1:
        losses = ["scenarios", "mean_loss", "mean_loss_ci", "worst_loss"]
    order = (
        f"Ranked by {' or '.join(scores)} over {standings.yardstick}, on the scenarios that all "
        "of these finished."
    )
    basis = max((claim.basis for claim in rows["claim"]), key=list(Basis).index)
    note = (
        f"{next(filter(None, (objective.order for objective in objectives)), order)} A loss is "
        "against the named optimum, replayed on the same arrivals and gains. Intervals are "
        f"{basis.value}. {measured(standings.rows)}"
    )
    if YARDSTICK in references(standings.rows):
        note += " IID-OPT ignores the correlation of arrivals, so a loss can be negative."
    if CEILING in references(standings.rows):
        note += " The ceiling stands in for the optimum. It knows the future: none can reach it."
    columns = ["rank", "marked", added, *losses, "next_verdict", "against", "learnt"]
    return ReportTable.of("ranking", "Schemes ranked", rows, columns, note)


def leaders(standings: Standings) -> ReportTable:
    note = "Each scenario's best scheme, and its paired lead over the second best there."
    columns = ["scenario", "contender", "rival", *LEAD]
    return ReportTable.of("leaders", "Who leads where", standings.leaders, columns, note)


def apart(standings: Standings) -> ReportTable:
    rows = []
    leader = next(iter(standings.racing), "")
    for name in standings.apart:
        finished = standings.finished.get(name)
        claim = standings.leads.get((leader, name))
        rows.append(
            {"contender": name, "reason": standings.why_apart(name)}
            | ({} if finished is None else standings.averaged(list(finished.values())))
            | (claim.cells("lead") if claim else {})
        )
    note = (
        "An average over other scenarios cannot be set beside the ranking's. The distance from the "
        "ranking's first scheme is paired, on the scenarios that both finished."
    )
    behind = {"lead": Column("Behind the first (points)", POINTS)}
    why = {"reason": Column("Why")}
    columns = ["contender", why, "scenarios", "mean_loss", "against", behind, "lead_ci"]
    return ReportTable.of("apart", "Not ranked", as_table(rows), columns, note)


def differences(standings: Standings) -> ReportTable:
    rows = as_table(
        {"contender": ahead, "rival": behind, "scenarios": len(standings.shared(ahead, behind))}
        | claim.cells("lead")
        for (ahead, behind), claim in standings.leads.items()
    )
    note = (
        f"Paired. A point is 1% of {standings.yardstick}. Each interval stands alone, but the "
        f"verdicts share a 5% chance of error among all {standings.comparisons:,} comparisons. So "
        "an interval may exclude zero where the lead is not significant."
    )
    columns = ["contender", "rival", *LEAD, "scenarios", "basis"]
    return ReportTable.of("differences", "Paired differences", rows, columns, note)


def _slots_to_1pct(result: Result) -> float:
    """Infinite for a learner that never gets there, and NaN for a job without a learning curve."""
    if result.job.is_bound or not result.loss_curve:
        return math.nan
    return math.inf if result.score.slots_to_1pct is None else int(result.score.slots_to_1pct)


def jobs(findings: Findings) -> ReportTable:
    rows = by_scenario(findings.table)
    rows["learnt"] = [_learnt([result]) for result in rows["result"]]
    rows["slots_to_1pct"] = pd.Series(map(_slots_to_1pct, rows["result"]), rows.index, object)
    loss, bounds = "loss_pct", ["result", "offline_throughput", "offline_loss_pct"]
    if references(rows) == CEILING:
        loss, bounds = "offline_loss_pct", ["offline_throughput"]
    if any(result.lacks_optimum for result in rows["result"]):
        bounds.append("markov_opt_throughput")
    spread = ["loss_median_pct", "loss_median_ci", "loss_worst_pct"] * int(rows["seeds"].max() > 1)
    columns = [
        *("scenario", "marked", loss, "loss_ci", "loss_block_ci"),
        *(section.job_columns for section in findings.sections),
        *("throughput", "throughput_ci", *bounds, *spread),
        *(name for name in ("unit", "seeds") if rows[name].nunique() > 1),
        *("spilled_pct", "empty_pct"),
        *(name for name, cause in CAUSES.items() if cause in rows and (rows[cause] > 0).any()),
        *("learnt", "slots_to_1pct"),
    ]
    note = (
        f"{measured(rows)} Intervals are across seeds, unless over time blocks. Spilled is the "
        "share of the harvest that met a full battery, and forced the share that came in slots "
        "too large for an empty one. Empty is the share of slots that began below 1% of the "
        "capacity, and down the share in which the node lacked its base load. A delay is in slots."
    )
    table = ReportTable.of("jobs", "Every job", rows, columns, note)
    return table.printed_without(
        *("95% interval", "Cost interval", "Slots until within 1%", "Slots learnt on"),
        *("Spilled %", "Forced %", "Empty %"),
        "Loss interval" * ("Over time blocks" in table.texts),
    )


def cost(standings: Standings) -> ReportTable:
    """Medians, since a process's first seed also pays for imports."""

    def median(results: Sequence[Result], name: str) -> float:
        values = [value for result in results for value in result.own[name].tolist()]
        return statistics.median([value for value in values if not math.isnan(value)] or [math.nan])

    rows = []
    for name, own in standings.finished.items():
        results = [row["result"] for row in own.values()]
        counts = {result.score.parameters for result in results} - {None}
        rows.append(
            {
                "contender": name,
                "parameters": max(counts, default=math.nan),
                "training_seconds": median(results, "training_seconds"),
                "decision_ns": 1e9 * median(results, "decision_seconds"),
                "batch": median(results, "batch"),
            }
        )
    note = (
        "Parameters are the numbers that a scheme learns, without optimiser state, targets or "
        "memories; the most in any scenario. Times are the processor's, as medians over seeds and "
        "scenarios, from when each was computed. Training includes the simulator's steps. A "
        "batch's time is shared among its seeds. A scheme that is not compiled pays for Python too."
    )
    frame = as_table(rows).dropna(subset="batch")  # older formats kept no times
    return ReportTable.of("cost", "What each scheme costs", frame, list(frame), note)


def unfinished(findings: Findings) -> ReportTable:
    names = findings.names
    rows = [
        (names.contender(outcome.job), names.scenario(outcome.job), outcome.status, outcome.reason)
        for outcome in findings.unfinished
    ]
    studies = (study for study, *_ in by_study(findings.command.studies))
    rows += [(study.label, study.name, "failed", study.error) for study in studies if study.error]
    columns = ["contender", "scenario", "status", "reason"]
    note = "They are in no table or figure."
    frame = pd.DataFrame(rows, columns=columns)
    return ReportTable.of("unfinished", "Unfinished jobs", frame, columns, note)
