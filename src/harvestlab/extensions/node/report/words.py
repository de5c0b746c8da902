"""The answer for a node's owner: what to buy, how the node fares, and what was assumed."""

import math
from collections.abc import Iterator, Sequence

from harvestlab.extensions.node.datasheet import without_unused
from harvestlab.extensions.node.hardware import Node
from harvestlab.extensions.node.report.purchase import purchase_sentences, target_words
from harvestlab.extensions.node.report.trials import Trial, count, duration, percent
from harvestlab.extensions.node.scenario import HINDSIGHT, NO_MARGIN, in_words
from harvestlab.extensions.node.service import Daily
from harvestlab.extensions.node.service_target import TIMER, Served, target_in
from harvestlab.model.durations import written
from harvestlab.report.formats import counted
from harvestlab.simulation.statistics import across_seeds
from harvestlab.sweep.store.records import JobRecord

NAMED = 4  # nodes that get a sentence each
FEWEST_SEEDS = 10  # of synthetic light, for a verdict that the node survives


def _timer_is_better(trial: Trial) -> bool:
    """Whether no scheme of the command serves as well as the plain timer."""
    timer = Served.of(trial.best.own.beside(TIMER))
    is_measured = not math.isnan(timer.longest_silence_h[0])
    return is_measured and target_in(trial.best).merit_of(0, timer, timer) > trial.best.merit + 1e-6


def _survives(trial: Trial) -> bool:
    return bool(target_in(trial.best.job).is_met(Served.of(trial.best.own)).all())


def _outcome(trial: Trial, served: Served) -> str:
    met = target_in(trial.best.job).is_met(served)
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
    on_time = across_seeds(served.on_time_pct)
    spread = ""
    if math.isfinite(on_time.low):
        low = percent(max(on_time.low, 0))
        high = percent(min(on_time.high, 100))
        spread = f" (95% interval {low} to {high})"
    return f"on time in {percent(on_time.mean)}%{spread}"


def _verdict(trial: Trial, node: str) -> Iterator[str]:
    best = trial.best
    job = trial.best.job
    if math.isnan(best.score.on_time_pct):
        harvest = "this log" if job.trace else "this synthetic sunlight"
        yield f"{node} cannot be judged: {harvest} is shorter than node.interval."
        return
    served = Served.of(best.own)
    share = best.score.down_pct
    down = f"down {share:.3g}% of the time" if share else "never down"
    yield (
        f"{node} {_outcome(trial, served)}: with {trial.scheme(best)} it is "
        f"{_on_time(served)} of its intervals of {job.params['node.interval']}, and {down}."
    )
    yield f"Its longest silence is {duration(best.score.longest_silence_h)}."
    if _timer_is_better(trial):
        timer = Served.of(best.own.beside(TIMER))
        wait = written(target_in(job).timer_seconds)
        yield (
            f"Run a plain timer instead (scheme=fixed_interval scheme.every={wait}). With that "
            f"it {_outcome(trial, timer)}: it is {_on_time(timer)}, and its longest silence is "
            f"{duration(timer.longest_silence_h.max())}."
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
    yield f"{whose} sends {count(best.score.readings_per_day)} readings a day{hindsight}."


def _charge(trial: Trial) -> Iterator[str]:
    """For a storage that started charged, and ends lower."""
    start = target_in(trial.best.job).start
    end = trial.best.score.end_charge_pct
    if start and math.isfinite(lasts := Served.of(trial.best.own).lasts_days.min()):
        name = trial.scheme(trial.best)
        yield f"With {name} the charge is falling, and runs out after {duration(24 * lasts)}."
    elif start and 1 < end < 100 * start - 0.05:
        yield f"Its charge ends at {percent(end)}%, but is settling: it does not run out."


def _own_node(trial: Trial) -> Iterator[str]:
    params = trial.best.job.params
    panel = f"a panel of {params['node.panel']} and " if params["node.panel"] else ""
    yield from _verdict(trial, f"Your node, with {panel}{params['node.storage']},")
    yield from _best(trial)
    yield from _charge(trial)


def _each_node(trials: Sequence[Trial]) -> Iterator[str]:
    alive = sum(map(_survives, trials))
    yield f"The node meets its target in {alive} of these {len(trials)} cases."
    for trial in trials[:NAMED]:
        yield from _verdict(trial, f"At {trial.name}, it")
        yield from _charge(trial)


def node_answer(trials: Sequence[Trial]) -> list[list[str]]:
    first = trials[0]
    purchase = list(purchase_sentences(first.findings, shortness(first)))
    if len(trials) == 1:
        return [purchase, list(_own_node(first)), assumptions(first)]
    covered = [*dict.fromkeys(map(seasons, trials[:NAMED])), NOT_COVERED]
    return [purchase, list(_each_node(trials)), covered]


FAIR_USE = 30  # seconds on air in a day, on The Things Network
NOT_COVERED = (
    "Left out are the energy of a reboot and of a LoRaWAN join, the panel's tilt and shade, frost "
    "and ageing."
)


def _scored_days(trial: Trial) -> float:
    return float(trial.best.own["by_day"][0, Daily.SLOTS].sum() / trial.slots_a_day)


def shortness(trial: Trial) -> str:
    """Words for a harvest that lacks some seasons; none for one that has them all."""
    if not trial.best.job.trace:
        return "this synthetic sunlight"
    days = _scored_days(trial)
    return "" if days > 330 else f"the {duration(24 * days)} of this log"


def seasons(trial: Trial) -> str:
    if not trial.best.job.trace:
        return (
            "Synthetic sunlight has no seasons, so it cannot size a winter: give it a year's log."
        )
    days = _scored_days(trial)
    months = trial.months()
    if len(months) == 12 or (days >= 360 and not trial.has_dates):
        return f"The {days:,.0f} scored days cover every month, but another year may be darker."
    where = f", with a week or more only in {', '.join(months)}" if months else ""
    return f"Only {duration(24 * days)} are scored{where}, which says nothing of other seasons."


def assumptions(trial: Trial) -> list[str]:
    parts = node_of(trial.best.job).parts()
    cost = (
        f"A reading is taken to cost {in_words(parts.reading, 'J')}, of which "
        f"{in_words(parts.wake, 'J')} is for waking"
    )
    if parts.airtime:
        cost += (
            f", and {parts.airtime:.2g} s on air, so The Things Network's fair use allows "
            f"{FAIR_USE // parts.airtime:,.0f} a day"
        )
    return [f"{cost}.", seasons(trial), NOT_COVERED]


def node_of(job: JobRecord) -> Node:
    return Node(**without_unused(job.settings("node")))
