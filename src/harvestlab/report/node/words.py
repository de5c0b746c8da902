"""The answer for a node's owner, in words and physical units."""

import math
from collections.abc import Iterator, Sequence

from harvestlab.model.service_target import ON_TIME
from harvestlab.model.units import split
from harvestlab.report.findings import Findings
from harvestlab.report.node.frontier import Map, Pair, maps_of
from harvestlab.report.node.trials import Trial
from harvestlab.simulation.scoring.caveats import HINDSIGHT
from harvestlab.simulation.tallies.service import Daily
from harvestlab.store.results import Result

NAMED = 4  # nodes that get a sentence each


def count(readings: float) -> str:
    return (
        "" if math.isnan(readings) else f"{readings:,.0f}" if readings >= 100 else f"{readings:.3g}"
    )


def percent(share: float) -> str:
    """Rounded down, so that no miss reads as 99 or 100."""
    return "" if math.isnan(share) else f"{math.floor(10 * share + 1e-9) / 10:.1f}"


def duration(hours: float) -> str:
    for length, unit in ((24, "days"), (1, "h"), (1 / 60, "min")):
        if hours >= 2 * length:
            return f"{hours / length:.3g} {unit}"
    return f"{3600 * hours:.3g} s"


def scheme_of(findings: Findings, result: Result) -> str:
    name, every = findings.contender(result.job), result.job.params.get("scheme.every")
    return f"{name} (every {every})" if every and "every=" not in name else name


def _verdict(trial: Trial, node: str) -> str:
    job, figures = trial.best.job, trial.best.tallied
    harvest = "this log" if job.trace else "this synthetic sunlight"
    if math.isnan(on_time := figures["on_time_pct"]):
        return f"{node} cannot be judged: {harvest} is shorter than node.interval."
    share = figures["down_pct"]
    down = f"down {share:.{2 if share < 99 else 4}g}% of the time" if share else "never down"
    outcome = "survives" if on_time >= ON_TIME else "does not survive"
    return (
        f"{node} {outcome} {harvest}: with {scheme_of(trial.findings, trial.best)} it is on time "
        f"in {percent(on_time)}% of its intervals of {job.params['node.interval']}, and {down}."
    )


def _best(trial: Trial) -> Iterator[str]:
    figures, fixed = trial.best.tallied, trial.fixed
    sent, against = figures["readings_per_day"], ""
    if fixed and fixed is not trial.best and (usual := fixed.tallied["readings_per_day"]):
        against = (
            f", {sent / usual:.3g} times the {count(usual)} of {scheme_of(trial.findings, fixed)}, "
            f"which is {percent(fixed.tallied['on_time_pct'])}% on time"
        )
    whose = "That is the best scheme here, and" if len(trial.results) > 1 else "It"
    yield f"{whose} sends {count(sent)} readings a day{against}."
    if HINDSIGHT in trial.best.job.marks:
        yield "Its settings were chosen on this same harvest, so it may do worse on another."
    yield f"Its longest silence is {duration(figures['longest_silence_h'])}."
    if (light := trial.light) and not trial.best.is_light:
        yield (
            f"The best that a small node could run is {scheme_of(trial.findings, light)}, with "
            f"{count(light.tallied['readings_per_day'])} a day and "
            f"{percent(light.tallied['on_time_pct'])}% on time."
        )
    if len(months := trial.months(trial.best)) > 1:
        worst = min(months)
        yield (
            f"The worst month is {worst.name}, with {count(worst.readings_per_day)} readings a day "
            f"and {percent(worst.on_time_pct)}% on time."
        )


def _pair(own: Map, pair: Pair) -> str:
    is_scaled = own.record.panel_key == "node.scale"
    return f"{pair.panel}{' times the logged harvest' * is_scaled} with {pair.storage}"


def _parts(maps: Sequence[Map]) -> Iterator[str]:
    for own in maps:
        if not (pairs := own.frontier()):
            largest = Pair(own.record.panels[-1], own.record.storages[-1], 0, 0)
            yield f"For {own.name}, no pair up to {_pair(own, largest)} is on time."
            continue
        shown = dict.fromkeys([pairs[0], pairs[len(pairs) // 2], pairs[-1]])
        yield (
            f"For {own.name}, the smallest panel and storage that are {ON_TIME:g}% on time are "
            f"{', or '.join(_pair(own, pair) for pair in shown)}."
        )
    leakage = maps[0].job.params["node.leakage"] if maps else None
    if leakage and split(leakage)[1].endswith("A"):
        yield f"Each of those storages is taken to leak {leakage}."


def _covered(trial: Trial) -> str:
    if not trial.best.job.trace:
        return (
            "Synthetic sunlight has no seasons, so it cannot size a winter: give it a year's log."
        )
    days = trial.by_day(trial.best)[0, Daily.SLOTS].sum() / trial.slots_a_day
    months = [month.name for month in trial.months(trial.best)]
    if len(months) == 12:
        return f"The {days:,.0f} scored days cover every month, but another year may be darker."
    where = f", with a week or more only in {', '.join(months)}" if months else ""
    return (
        f"Only {duration(24 * days)} are scored{where}. That says nothing of other seasons: one "
        "summer cannot size a winter."
    )


def node_sentences(trials: Sequence[Trial]) -> Iterator[str]:
    if len(trials) == 1:
        (trial,) = trials
        params = trial.best.job.params
        panel = f"a panel of {params['node.panel']} and " if params["node.panel"] else ""
        yield _verdict(trial, f"The node, with {panel}{params['node.storage']},")
        yield from _best(trial)
        yield from _parts(maps_of(trial.findings))
    else:
        alive = sum(trial.best.tallied["on_time_pct"] >= ON_TIME for trial in trials)
        yield f"The node is {ON_TIME:g}% on time in {alive} of these {len(trials)} cases."
        yield from (_verdict(trial, f"At {trial.name}, it") for trial in trials[:NAMED])
    yield from dict.fromkeys(map(_covered, trials[:NAMED]))
