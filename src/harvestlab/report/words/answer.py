"""The outcome in words, and what it covers."""

import math
from collections.abc import Iterator, Sequence

from harvestlab.report.claims import Basis, Claim, average, lead_sentence, placed
from harvestlab.report.findings import Findings
from harvestlab.report.formats import counted, paragraphs
from harvestlab.report.settings.swept import Swept
from harvestlab.report.standings import Standings
from harvestlab.report.words.precision import missed_precision
from harvestlab.report.words.tuned import tuning_sentences
from harvestlab.sweep.store.records import grouped
from harvestlab.sweep.store.results import Result

NAMED = 4  # at most this many schemes apart get a sentence each


def _unranked(findings: Findings) -> Iterator[str]:
    results = [result for result in findings.results if not result.has_loss]
    faulty = [result for result in results if result.fault]
    if faulty:
        where = findings.scenario(faulty[0].job)
        yield f"Schemes are not ranked: at {where}, the reference does not hold."
    else:
        yield "Schemes are not ranked: a scenario has no known optimum above zero."


def _leader(standings: Standings) -> Iterator[str]:
    name, *rivals = standings.racing
    results = standings.ranked[name]
    place = placed(results)
    everywhere = {where for own in standings.finished.values() for where in own}
    if everywhere != standings.scenarios:
        share = f"{len(results)} of the {len(everywhere)} scenarios"
        place += f" on the {share} that the ranked schemes have in common"
    elif len(results) > 1:
        place += f" on average over {len(results)} scenarios"
    if not rivals:
        yield f"{standings.marked(name)} is {place}."
        return
    among = " among the schemes" if len(standings.racing) < len(standings.ranked) else ""
    yield f"{standings.marked(name)} ranks first{among}, {place}."
    yield lead_sentence(standings.leads[name, rivals[0]], rivals[0])


def _apart(standings: Standings) -> Iterator[str]:
    leader = standings.racing[0]

    def advantage(name: str) -> float:
        claim = standings.leads.get((leader, name))
        is_racer = claim and not standings.shared(leader, name)[0][1].job.is_bound
        return -claim.estimate.mean if claim and is_racer else -math.inf

    for name in sorted(standings.apart, key=advantage, reverse=True)[:NAMED]:
        yield f"{name} is listed apart: {standings.why_apart(name)}."
        if advantage(name) > 0:
            yield f"Where both ran, it is {advantage(name):.3f} points ahead of {leader}."
    if len(standings.apart) > NAMED:
        yield f"So are {len(standings.apart) - NAMED} more."


def answer(findings: Findings, standings: Standings, swept: Swept) -> list[str]:
    """Sentences, of which the first is the headline."""
    said = list(tuning_sentences(findings))
    is_one_tuned = len({study.params["scheme"] for study in findings.command.studies}) == 1
    if not standings.racing:
        untrained = f"Nothing is ranked, since {', '.join(standings.untrained)} never trained."
        said = [untrained if standings.untrained else "There is no result to show."]
    elif own := [sentence for section in findings.sections for sentence in section.answer()]:
        said = paragraphs(said, own)
    elif not standings.has_losses:
        said += _unranked(findings)
    elif not (is_one_tuned or swept.is_the_question):
        advice = (words for section in findings.sections for words in section.advice(standings))
        overall = [*_leader(standings), *advice, *_apart(standings)]
        if said:  # the studies' sentences are each about one scheme
            overall[0] = f"Over all schemes, {overall[0]}"
        said = paragraphs(said, overall)
    said = [*said, *swept.sentences()] or list(_leader(standings))  # a failed study says nothing
    missing = len(findings.unfinished)
    if missing:
        said.insert(0, f"{missing} of {len(findings.outcomes)} jobs did not finish.")
    return said


def _randomness(claim: Claim) -> str:
    if claim.basis is Basis.BLOCKS:
        return (
            f"Intervals and verdicts are paired over {claim.blocks} time blocks of the scored "
            "slots and across seeds, so they cover this recording's changing weather as well as "
            "the channel and the training."
        )
    if claim.basis is Basis.RECORDING:
        return (
            "There are too few time blocks to judge other weather, so intervals and verdicts hold "
            "on this recording only: they cover the channel and the training."
        )
    return "Intervals are across seeds: they cover arrivals, channel and training."


def _unlike_terms(findings: Findings, results: Sequence[Result]) -> Iterator[str]:
    """Sentences on schemes that met in one scenario on different terms."""
    slots: set[int] = set()
    for own in grouped(results, lambda result: findings.scenario(result.job)).values():
        if (
            len(
                learnt := {result.score.learnt_slots for result in own if result.score.learnt_slots}
            )
            > 1
        ):
            slots |= learnt
    unlike = findings.unlike_protocols(result.job for result in results)
    if unlike:
        yield f"The jobs differ in {', '.join(unlike)}."
    if slots:
        yield f"The schemes learnt on {min(slots):,} to {max(slots):,} slots."


def _seeds_added(findings: Findings, results: Sequence[Result]) -> str:
    counts = sorted({len(r.job.seeds) for r in results})
    precision = findings.command.precision
    seeds = " to ".join(map(str, dict.fromkeys([counts[0], counts[-1]])))
    if any(missed_precision(findings)):
        return f"Jobs have {seeds} seeds, and not all intervals are as narrow as was asked."
    return f"Jobs have {seeds} seeds, added to reach ±{precision:g} points."


def coverage(findings: Findings, standings: Standings) -> str:
    """What the answer rests on."""
    if not standings.racing:
        return ""
    results = [result for name in standings.racing for result in standings.ranked[name]]
    claim = average(results)
    where = counted(len(standings.scenarios), "scenario")
    if len(standings.scenarios) == 1:
        (where,) = standings.scenarios
    sentences = [f"Covers {where}; {counted(claim.seeds, 'seed')} in common.", _randomness(claim)]
    if findings.command.precision:
        sentences.append(_seeds_added(findings, results))
    if len(standings.ranked) > 1 and standings.has_losses:
        sentences.append(f"Leads are in points, and a point is 1% of {standings.yardstick}.")
    if standings.comparisons > 1:
        sentences.append(f"Verdicts allow for {standings.comparisons:,} comparisons (Holm).")
    return " ".join([*sentences, *_unlike_terms(findings, results)])
