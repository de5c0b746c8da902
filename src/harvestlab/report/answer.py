"""The outcome in words: a headline, the lead, and what they cover.

Each number and verdict is read from a row that a table shows too.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from harvestlab.errors import listed
from harvestlab.report.findings import where
from harvestlab.report.formats import POINTS, counted
from harvestlab.report.grids import Grid
from harvestlab.report.naming import in_words, with_marks
from harvestlab.report.standings import Standings
from harvestlab.report.studies import Studies
from harvestlab.report.tables import measured
from harvestlab.simulation.comparison import YARDSTICK
from harvestlab.sweep.store.claims import Basis, Claim, average

NAMED = 4  # schemes, settings or scenarios; more are only counted
SLIGHT = 0.05  # percent; a larger loss is given as it is, even if its interval includes zero
COVERED = {
    Basis.SEEDS: "Intervals cover arrivals, channel and training.",
    Basis.BLOCKS: "Intervals are over time blocks too, so they cover this recording's changing "
    "weather as well as the channel and the training.",
    Basis.RECORDING: "There are too few time blocks to judge other weather, so intervals hold on "
    "this recording only.",
}


def placed(row: "pd.Series[Any]") -> str:
    """Where a row of the ranking lies, such as "0.518% below OPT". Noise is not called a lead."""
    results = row["results"]
    loss = row["mean_loss"]
    estimate = row["claim"].estimate
    can_be_beaten = any(
        (r.job.may_beat and not r.job.is_optimum) or r.against == YARDSTICK for r in results
    )
    error = 100 * max(result.reference_error for result in results)
    is_noise = estimate.low <= 0 <= estimate.high and loss < SLIGHT
    is_noise |= loss < 0 and not can_be_beaten and (-loss <= error or row["claim"].seeds < 2)
    if is_noise or not round(loss, 3):
        return f"level with {row['against']}"
    costs = {in_words(r.objective.axis(r.job)) for r in results if r.objective.sign < 0}
    side = "above" if loss < 0 else "below"
    if all(result.objective.sign < 0 for result in results):
        side = "below" if loss < 0 else "above"
        return f"{abs(loss):{POINTS}}% {side} {row['against']} in {' or '.join(sorted(costs))}"
    if costs:
        side = "ahead of" if loss < 0 else "behind"
    return f"{abs(loss):{POINTS}}% {side} {row['against']}"


def _lead(claim: Claim, rival: str) -> str:
    size = f"{abs(claim.estimate.mean):{POINTS}} points"
    if claim.estimate.mean < 0:
        return f"On the seeds that both ran it trails {rival} by {size}, which {claim.judged}."
    return f"Its lead of {size} over {rival} {claim.judged}."


def _headline(standings: Standings, grid: Grid | None) -> str:
    name, *rivals = standings.racing
    row = standings.ranking.loc[name]
    place = placed(row)
    everywhere = standings.findings.table["scenario"].nunique()
    if everywhere > row["scenarios"]:
        share = f"{row['scenarios']} of the {everywhere} scenarios"
        place += f" on the {share} that the ranked schemes have in common"
    elif everywhere > 1:
        place += f" on average over {everywhere} scenarios"
    if not rivals:
        return f"{row['marked']} is {place}."
    if standings.leads[name, rivals[0]].is_tie:
        return f"{row['marked']} shares first place, {place}."
    if grid and len(standings.by_scheme) == 1:
        label = with_marks(row["label"], (result.job for result in row["results"]))
        return f"Use {grid.named(row)}: {label} is then {place}."
    among = " among the schemes" if len(standings.racing) < len(standings.ranking) else ""
    return f"{row['marked']} ranks first{among}, {place}."


def _who_leads_where(standings: Standings) -> Iterator[str]:
    leaders = standings.leaders
    if leaders.empty:
        return
    leaders = leaders[[not claim.is_tie for claim in leaders["claim"]]]
    if set(leaders["contender"]) <= {standings.racing[0]}:
        return
    parts = []
    names = leaders["contender"].value_counts().index
    for name in names[:NAMED]:
        own = leaders[leaders["contender"] == name]
        certain = sum(claim.is_significant for claim in own["claim"])
        if len(standings.scenarios) > NAMED:
            count = counted(len(own), "scenario")
            parts.append(f"{name} leads in {count} ({certain or 'none'} significantly)")
            continue
        places = [
            standings.findings.names.differing(job) + " (not significant)" * (not claim.is_certain)
            for job, claim in zip(own["job"], own["claim"], strict=True)
        ]
        parts.append(f"{name} leads at {' and at '.join(places)}")
    if len(names) > NAMED:
        parts.append(f"{len(names) - NAMED} more in the others")
    yield f"The leader changes with the scenario: {'; '.join(parts)}."


def _apart(standings: Standings) -> Iterator[str]:
    leader = standings.racing[0]

    def advantage(name: str) -> float:
        claim = standings.leads.get((leader, name))
        is_racer = claim and not any(
            row["job"].is_bound for row in standings.finished[name].values()
        )
        return -claim.estimate.mean if claim and is_racer else 0.0

    for name in sorted(standings.apart, key=advantage, reverse=True)[:NAMED]:
        yield f"{name} is listed apart: {standings.why_apart(name)}."
        if round(advantage(name), 3) > 0:
            yield f"Where both ran, it is {advantage(name):{POINTS}} points ahead of {leader}."
    if len(standings.apart) > NAMED:
        yield f"So are {len(standings.apart) - NAMED} more."


def _ranked(standings: Standings, grids: Sequence[Grid]) -> Iterator[str]:
    if not standings.has_losses:
        faulty = where(standings.rows, lambda result: result.fault)
        cause = "a scenario has no known optimum above zero"
        if not faulty.empty:
            cause = f"at {faulty['scenario'].iloc[0]}, the reference does not hold"
        yield f"Schemes are not ranked: {cause}."
        return
    leader = standings.racing[0]
    grid = next((grid for grid in grids if grid.best["contender"] == leader), None)
    yield _headline(standings, grid)
    # The second may be the same scheme with another setting, so the next scheme counts too.
    rivals = standings.racing[1:2] + [best for best, *_ in standings.by_scheme[1:2]]
    leads = {name: standings.leads.get((leader, name)) for name in standings.racing}
    ties = [name for name, claim in leads.items() if claim and claim.is_tie]
    if ties:
        yield f"It ties with {listed(ties, NAMED)}."
    for rival in dict.fromkeys(name for name in rivals if name not in ties):
        yield _lead(standings.leads[leader, rival], rival)
    yield from _who_leads_where(standings)
    yield from grid.advice() if grid else ()
    yield from _apart(standings)


def answer(standings: Standings, grids: Sequence[Grid], studies: Studies) -> list[list[str]]:
    """Paragraphs of sentences, of which the very first is the headline."""
    findings = standings.findings
    if standings.racing:
        tuned = studies.answer()
        usual = [list(_ranked(standings, grids))]
        if tuned and len({study.params["scheme"] for study in findings.command.studies}) == 1:
            usual = []  # its default is its only rival
        for section in findings.sections:
            usual = section.answer(standings, usual)
        paragraphs = [paragraph for paragraph in tuned + usual if paragraph]
    elif standings.untrained:
        paragraphs = [[f"Nothing is ranked, since {', '.join(standings.untrained)} never trained."]]
    else:
        paragraphs = [["There is no result to show."]]
    if findings.unfinished:
        missing = f"{len(findings.unfinished)} of {len(findings.jobs)} jobs did not finish."
        paragraphs[0].insert(0, missing)
    return paragraphs


def coverage(standings: Standings) -> Iterator[str]:
    """What the answer rests on."""
    if not standings.racing:
        return
    findings = standings.findings
    rows = standings.rows[standings.rows["contender"].isin(standings.racing)]
    claim = average(rows["result"])
    scenarios = counted(len(standings.scenarios), "scenario")
    if len(standings.scenarios) == 1:
        (scenarios,) = standings.scenarios
    yield f"Covers {scenarios}; {counted(claim.seeds, 'seed')} in common."
    if rows["seeds"].nunique() > 1:
        yield f"Jobs have {rows['seeds'].min()} to {rows['seeds'].max()} seeds."
    if findings.left_out:
        yield (
            f"In scenarios that not all of these schemes have, {findings.left_out:,} more are only "
            "in summary.csv and seeds.csv."
        )
    if any(job.objective.order for job in rows["job"]):
        return  # its answer says what it rests on
    yield COVERED[claim.basis]
    if any(result.objective.sign < 0 for result in rows["result"]):
        yield measured(rows)
    if standings.leads:
        yield f"A point is 1% of {standings.yardstick}."
    unlike = findings.unlike_protocols(rows["job"])
    if unlike:
        yield f"The jobs differ in {', '.join(unlike)}."
    learnt = where(rows, lambda result: result.score.learnt_slots)
    if not learnt.empty and learnt.groupby("scenario")["learnt_slots"].nunique().max() > 1:
        slots = learnt["learnt_slots"]
        yield f"The schemes learnt on {slots.min():,} to {slots.max():,} slots."
