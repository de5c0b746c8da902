"""The answer for a node's owner: what to buy, how the node fares, and what was assumed."""

import math
from collections.abc import Iterable, Iterator, Sequence

from harvestlab.model.durations import written
from harvestlab.model.service_target import Served
from harvestlab.report.formats import counted, paragraphs
from harvestlab.report.node.assumptions import NOT_COVERED, assumptions, seasons, shortness
from harvestlab.report.node.formats import count, duration, percent, scheme_of
from harvestlab.report.node.purchase import purchase_sentences, target_words
from harvestlab.report.node.trials import Trial
from harvestlab.simulation.scoring.caveats import HINDSIGHT, NO_MARGIN
from harvestlab.simulation.scoring.statistics import across_seeds

NAMED = 4  # nodes that get a sentence each
FEWEST_SEEDS = 10  # of synthetic light, for a verdict that the node survives


def _timer_is_better(trial: Trial) -> bool:
    """Whether no scheme of the command serves as well as the plain timer."""
    best = trial.best
    is_measured = not math.isnan(best.timer.longest_silence_h[0])
    return (
        is_measured
        and best.job.service_target.merit(0.0, best.timer, best.timer) > best.merit + 1e-6
    )


def _survives(trial: Trial) -> bool:
    return bool(trial.best.job.service_target.is_met(trial.best.served).all())


def _outcome(trial: Trial, served: Served) -> str:
    met = trial.best.job.service_target.is_met(served)
    if trial.best.job.trace:
        return f"{'survives' if met.all() else 'does not survive'} this log"
    years = counted(len(met), "seed")
    if not met.any():
        return f"does not survive this synthetic sunlight, on {years}"
    if not met.all():
        return f"meets its target on only {met.sum()} of {years} of this synthetic sunlight"
    if len(met) < FEWEST_SEEDS:
        return f"meets its target on {years}, too few for a verdict (set seeds={2 * FEWEST_SEEDS})"
    return f"survives this synthetic sunlight, on all {years}"


def _on_time(served: Served) -> str:
    on_time, spread = across_seeds(served.on_time_pct), ""
    if math.isfinite(on_time.low):
        low, high = percent(max(on_time.low, 0)), percent(min(on_time.high, 100))
        spread = f" (95% interval {low} to {high})"
    return f"on time in {percent(on_time.mean)}%{spread}"


def _verdict(trial: Trial, node: str) -> Iterator[str]:
    best, job = trial.best, trial.best.job
    if math.isnan(best.tallied["on_time_pct"]):
        harvest = "this log" if job.trace else "this synthetic sunlight"
        yield f"{node} cannot be judged: {harvest} is shorter than node.interval."
        return
    share, interval = best.tallied["down_pct"], job.params["node.interval"]
    down = f"down {share:.3g}% of the time" if share else "never down"
    yield (
        f"{node} {_outcome(trial, best.served)}: with {scheme_of(trial.findings, best)} it is "
        f"{_on_time(best.served)} of its intervals of {interval}, and {down}."
    )
    yield f"Its longest silence is {duration(best.served.longest_silence_h.max())}."
    if _timer_is_better(trial):
        wait = written(job.service_target.timer_seconds)
        yield (
            f"Run a plain timer instead (scheme=fixed_interval scheme.every={wait}). With that "
            f"it {_outcome(trial, best.timer)}: it is {_on_time(best.timer)}, and "
            f"its longest silence is {duration(best.timer.longest_silence_h.max())}."
        )


def _best(trial: Trial) -> Iterator[str]:
    best = trial.best
    if not _survives(trial):
        yield f"The target is {target_words(best.job)}."
    if _timer_is_better(trial):
        return
    if _survives(trial) and NO_MARGIN in best.job.marks:
        yield (
            f"With {best.job.params['node.margin']:.0%} less harvest and storage it misses the "
            "target, so no firmware is recommended: a darker year needs larger parts."
        )
        return
    whose = "That is the best scheme here, and" if len(trial.results) > 1 else "It"
    hindsight = "; its settings were chosen on this same log" * (HINDSIGHT in best.job.marks)
    yield f"{whose} sends {count(best.tallied['readings_per_day'])} readings a day{hindsight}."


def _worst_month(trial: Trial) -> Iterator[str]:
    months = trial.months(trial.best)
    if len({(percent(month.on_time_pct), count(month.readings_per_day)) for month in months}) > 1:
        month = min(months)
        yield (
            f"The worst month is {month.name}, with {count(month.readings_per_day)} readings a day "
            f"and {percent(month.on_time_pct)}% on time."
        )


def _charge(trial: Trial) -> Iterator[str]:
    """For a storage that started charged, and ends lower."""
    start, end = trial.best.job.service_target.start, trial.best.tallied["end_charge_pct"]
    if start and math.isfinite(lasts := trial.best.served.lasts_days.min()):
        name = scheme_of(trial.findings, trial.best)
        yield f"With {name} the charge is falling, and runs out after {duration(24 * lasts)}."
    elif start and 1 < end < 100 * start - 0.05:
        yield f"Its charge ends at {percent(end)}%, but is settling: it does not run out."


def _own_node(trial: Trial) -> Iterator[str]:
    params = trial.best.job.params
    panel = f"a panel of {params['node.panel']} and " if params["node.panel"] else ""
    yield from _verdict(trial, f"Your node, with {panel}{params['node.storage']},")
    yield from _best(trial)
    yield from _charge(trial)
    if not _timer_is_better(trial):
        yield from _worst_month(trial)


def _each_node(trials: Sequence[Trial]) -> Iterator[str]:
    alive = sum(map(_survives, trials))
    yield f"The node meets its target in {alive} of these {len(trials)} cases."
    for trial in trials[:NAMED]:
        yield from _verdict(trial, f"At {trial.name}, it")
        yield from _charge(trial)


def node_sentences(trials: Sequence[Trial]) -> list[str]:
    first = trials[0]
    parts: list[Iterable[str]] = [purchase_sentences(first.findings, shortness(first))]
    if len(trials) == 1:
        return paragraphs(*parts, _own_node(first), assumptions(first))
    covered = [*dict.fromkeys(map(seasons, trials[:NAMED])), NOT_COVERED]
    return paragraphs(*parts, _each_node(trials), covered)
