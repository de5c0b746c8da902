"""What tuning found: each winner's lead over its default, in words."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from harvestlab.report.claims import Claim, corrected, judged, lead
from harvestlab.report.findings import Findings
from harvestlab.report.formats import brief, counted, paragraphs
from harvestlab.sweep.store.records import TRIALS_A_SETTING, StudyRecord, by_study
from harvestlab.sweep.store.results import Result

NAMED = 4  # at most this many studies get sentences of their own


def _pairs(findings: Findings, records: Sequence[StudyRecord]) -> list[tuple[Result, Result]]:
    """The winner and the default in each scenario; none unless all of them finished."""
    results = {result.job.key: result for result in findings.results}
    keys = [(record.best_job or "", record.default_job or "") for record in records]
    is_whole = all(key in results for pair in keys for key in pair)
    return [(results[best], results[default]) for best, default in keys] if is_whole else []


def _leads(findings: Findings, groups: Sequence[Sequence[StudyRecord]]) -> list[Claim | None]:
    pairs = [_pairs(findings, records) for records in groups]
    claims = iter(corrected([lead(own) for own in pairs if own]))
    return [next(claims) if own else None for own in pairs]


def tuning_gains(findings: Findings) -> dict[tuple[str, str | None], Claim]:
    """Each study's gain over the default, by its record's key, where its jobs finished."""
    records = findings.command.studies
    claims = _leads(findings, [[record] for record in records])
    return {record.key: claim for record, claim in zip(records, claims, strict=True) if claim}


def _losses(findings: Findings, records: Sequence[StudyRecord]) -> str:
    """A sentence with the winner's loss and the default's, as the study's objective counts them."""
    losses = [
        [r.score.loss_pct for r in side] for side in zip(*_pairs(findings, records), strict=True)
    ]
    if records[0].objective == "worst":
        return f"Its worst loss is {max(losses[0]):.3f}%, and the default's {max(losses[1]):.3f}%."
    best, default = (sum(side) / len(side) for side in losses)
    return f"Its mean loss is {best:.3f}%, and the default's {default:.3f}%."


def _importance(study: StudyRecord) -> Iterator[str]:
    if study.importances:
        shares = ", ".join(f"{name} {share:.0%}" for name, share in study.importances.items())
        yield f"Optuna's importances are {shares}."
    elif len(study.space) > 1:
        needed = TRIALS_A_SETTING * len(study.space)
        yield f"There are too few trials to say which setting matters: that takes {needed} scored."


def _gain_sentence(name: str, best: str, gain: Claim, is_average: bool = False) -> str:
    change = "gains" if gain.estimate.mean >= 0 else "loses"
    size = f"{abs(gain.estimate.mean):.3f} points{' on average' * is_average}"
    return f"{name}: the tuned {best} {change} {size} against the default, which {judged(gain)}."


def _study(findings: Findings, records: Sequence[StudyRecord], gain: Claim) -> Iterator[str]:
    study = records[0]
    name = records[0].label
    if study.objective:
        name += f" over {counted(len(records), 'scenario')}"
    elif findings.scenario_keys:
        name += f" at {findings.scenario(findings.job(study.default_job))}"
    best = ", ".join(f"{key}={brief(value)}" for key, value in (study.best or {}).items())
    pairs = _pairs(findings, records)
    if study.refused_job:
        yield f"{name}: the default stays, since the best trial's settings would cost service."
    elif any(tuned.shortfall < default.shortfall - 1e-6 for tuned, default in pairs):
        yield f"{name}: the tuned {best} serves better than the default."
    elif all(record.kept_default for record in records):
        yield f"{name}: tuning found nothing better than the default."
    elif math.isnan(gain.estimate.mean):
        scores = [[r.scores.mean() for r in pair] for pair in pairs]
        tuned, default = np.mean(scores, axis=0)
        verb = "earns" if pairs[0][0].objective.sign > 0 else "costs"
        yield f"{name}: the tuned {best} {verb} {tuned:.4g}, and the default {default:.4g}."
    else:
        yield _gain_sentence(name, best, gain, is_average=bool(study.objective))
        if study.objective:
            yield _losses(findings, records)
    yield from _importance(study)


def tuning_sentences(findings: Findings) -> Iterator[str]:
    groups = by_study(findings.command.studies)
    gains = [(g, claim) for g, claim in zip(groups, _leads(findings, groups), strict=True) if claim]
    if len(gains) > NAMED:
        better = sum(gain.verdict.startswith("yes") for _, gain in gains)
        yield f"Tuning gains significantly over the default in {better} of {len(gains)} studies."
        return
    yield from paragraphs(*(_study(findings, records, gain) for records, gain in gains))
