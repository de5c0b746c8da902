"""The answer for a node's owner: what to buy, how the node fares, and what was assumed."""

import math
from collections.abc import Iterable, Iterator, Sequence

from harvestlab.model.service_target import Served
from harvestlab.report.formats import counted, paragraphs
from harvestlab.report.node.assumptions import NOT_COVERED, assumptions, seasons, shortness
from harvestlab.report.node.formats import count, duration, percent, scheme_of, year_name
from harvestlab.report.node.purchase import purchase_sentences, target_words
from harvestlab.report.node.trials import Trial
from harvestlab.simulation.scoring.caveats import HINDSIGHT
from harvestlab.simulation.scoring.statistics import across_seeds
from harvestlab.simulation.tallies.service import Yearly

NAMED = 4  # nodes that get a sentence each
SURE_SEEDS = 10  # of synthetic light, for a verdict that the node survives


def _timer_is_better(trial: Trial) -> bool:
    """Whether no scheme of the command serves as well as the plain timer."""
    best = trial.best
    is_measured = not math.isnan(best.timer.longest_silence_h[0])
    return (
        is_measured
        and best.job.service_target.merit(0.0, best.timer, best.timer) > best.merit + 1e-6
    )


def _advised(trial: Trial) -> tuple[str, Served]:
    if _timer_is_better(trial):
        return "a plain timer", trial.best.timer
    return scheme_of(trial.findings, trial.best), trial.best.served


def _survives(trial: Trial) -> bool:
    return bool(trial.best.job.service_target.is_met(_advised(trial)[1]).all())


def _outcome(trial: Trial, served: Served) -> str:
    met = trial.best.job.service_target.is_met(served)
    if trial.best.job.trace:
        return f"{'survives' if met.all() else 'does not survive'} this log"
    years = counted(len(met), "seed")
    if not met.any():
        return f"does not survive this synthetic sunlight, on {years}"
    if not met.all():
        return f"meets its target on only {met.sum()} of {years} of this synthetic sunlight"
    if len(met) < SURE_SEEDS:
        return f"meets its target on {years}, too few for a verdict (set seeds={2 * SURE_SEEDS})"
    return f"survives this synthetic sunlight, on all {years}"


def _service(served: Served, interval: str, with_interval: bool) -> str:
    on_time, spread = across_seeds(served.on_time_pct), ""
    if with_interval and math.isfinite(on_time.low):
        low, high = percent(max(on_time.low, 0)), percent(min(on_time.high, 100))
        spread = f" (95% interval {low} to {high})"
    elif with_interval and len(served.on_time_pct) > 1:
        spread = " (the same on each seed)"
    return (
        f"on time in {percent(on_time.mean)}%{spread} of its intervals of {interval}, and its "
        f"longest silence is {duration(served.longest_silence_h.max())}"
    )


def _verdict(trial: Trial, node: str) -> str:
    job, (name, served) = trial.best.job, _advised(trial)
    if math.isnan(served.on_time_pct[0]):
        harvest = "this log" if job.trace else "this synthetic sunlight"
        return f"{node} cannot be judged: {harvest} is shorter than node.interval."
    service = _service(served, job.params["node.interval"], with_interval=not job.trace)
    return f"{node} {_outcome(trial, served)}: with {name} it is {service}."


def _best(trial: Trial) -> Iterator[str]:
    best, name = trial.best, scheme_of(trial.findings, trial.best)
    sent, interval = count(best.tallied["readings_per_day"]), best.job.params["node.interval"]
    if not _survives(trial):
        yield f"The target is {target_words(best.job)}."
    if _timer_is_better(trial):
        yield (
            f"That is scheme=fixed_interval scheme.every={interval}. {name} sends {sent} readings "
            f"a day, but costs service: it is {_service(best.served, interval, False)}."
        )
        return
    whose = "That is the best scheme here, and" if len(trial.results) > 1 else "It"
    hindsight = "; its settings were chosen on this same log" * (HINDSIGHT in best.job.marks)
    yield f"{whose} sends {sent} readings a day{hindsight}."
    if (light := trial.light) and not best.is_light:
        yield (
            f"The best that a small node could run is {scheme_of(trial.findings, light)}, with "
            f"{count(light.tallied['readings_per_day'])} a day and "
            f"{percent(light.tallied['on_time_pct'])}% on time."
        )


def _worst_times(trial: Trial) -> Iterator[str]:
    if years := trial.years(trial.best):
        number, worst = min(enumerate(years, 1), key=lambda each: each[1][Yearly.ON_TIME_PCT])
        name = year_name(worst[Yearly.FIRST_DAY], number, trial.has_years)
        if (on_time := worst[Yearly.ON_TIME_PCT]) < 100:
            yield f"The worst of {len(years)} years is {name}, with {percent(on_time)}% on time."
    if len(months := trial.months(trial.best)) > 1:
        month = min(months)
        yield (
            f"The worst month is {month.name}, with {count(month.readings_per_day)} readings a day "
            f"and {percent(month.on_time_pct)}% on time."
        )


def _charge(trial: Trial) -> Iterator[str]:
    """For a storage that started charged, and ends lower."""
    start, end = trial.best.job.service_target.start, trial.best.tallied["end_charge_pct"]
    lasts = float(_advised(trial)[1].lasts_days.min())
    if start and math.isfinite(lasts):
        yield f"Its charge is falling, and at this rate runs out after {duration(24 * lasts)}."
    elif start and 1 < end < 100 * start - 0.05 and not _timer_is_better(trial):
        yield f"Its charge ends at {percent(end)}%, but has settled: it does not run out."


def _own_node(trial: Trial) -> Iterator[str]:
    params = trial.best.job.params
    panel = f"a panel of {params['node.panel']} and " if params["node.panel"] else ""
    yield _verdict(trial, f"Your node, with {panel}{params['node.storage']},")
    yield from _best(trial)
    yield from _charge(trial)
    if not _timer_is_better(trial):
        yield from _worst_times(trial)


def _each_node(trials: Sequence[Trial]) -> Iterator[str]:
    alive = sum(map(_survives, trials))
    yield f"The node meets its target in {alive} of these {len(trials)} cases."
    for trial in trials[:NAMED]:
        yield _verdict(trial, f"At {trial.name}, it")
        yield from _charge(trial)


def node_sentences(trials: Sequence[Trial]) -> list[str]:
    first = trials[0]
    parts: list[Iterable[str]] = [purchase_sentences(first.findings, shortness(first))]
    if len(trials) == 1:
        return paragraphs(*parts, _own_node(first), assumptions(first))
    covered = [*dict.fromkeys(map(seasons, trials[:NAMED])), NOT_COVERED]
    return paragraphs(*parts, _each_node(trials), covered)
