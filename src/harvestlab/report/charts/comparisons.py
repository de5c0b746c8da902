"""Figures that compare jobs: losses, OMF against SNR, and throughput against a setting."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from harvestlab.report.charts.chart import (
    AXES,
    MAX_LINES,
    MAX_PANELS,
    Chart,
    Line,
    Panel,
    axis_label,
    by_panel,
    guide,
    in_words,
    scheme_of,
    score_label,
)
from harvestlab.report.claims import Basis, Measure, average, share_of_online, shortfalls
from harvestlab.report.findings import Findings
from harvestlab.report.formats import counted
from harvestlab.report.standings import Standings, mean_shortfall, rank
from harvestlab.simulation.statistics import across_seeds
from harvestlab.sweep.store.describing import is_wide
from harvestlab.sweep.store.records import grouped
from harvestlab.sweep.store.results import Result

FEW_SCENARIOS = 4  # each gets a panel of losses


def _across(
    findings: Findings, results: Sequence[Result], key: str, measure: Callable[[Result], Any]
) -> list[Line]:
    lines = []
    for name, own in grouped(results, lambda r: findings.contender(r.job, [key])).items():
        own.sort(key=lambda result: result.job.params[key])
        y, low, high = zip(*(across_seeds(measure(result))[:3] for result in own), strict=True)
        lines.append(Line(name, scheme_of(own[0]), [r.job.params[key] for r in own], y, low, high))
    return lines[:MAX_LINES]


def _dot(name: str, results: Sequence[Result], measure: Measure) -> tuple[Line, Basis]:
    claim = average(results, measure)
    mean, low, high, _ = claim.estimate
    return Line(name, scheme_of(results[0]), [name], [mean], [low], [high], "dots"), claim.basis


def _bars(bases: Iterable[Basis]) -> str:
    kinds = "; or ".join(basis.value for basis in dict.fromkeys(bases))
    return f"Lower is better. Bars are 95% intervals {kinds}."


def losses(findings: Findings) -> Iterator[Chart]:
    scenarios = grouped(findings.results, lambda result: findings.scenario(result.job))
    if len(scenarios) > FEW_SCENARIOS or not 1 < max(map(len, scenarios.values())) <= MAX_LINES:
        return
    panels = []
    bases = []
    for title, results in scenarios.items():
        lines = []
        for result in sorted(results, key=lambda result: rank([result])):
            line, basis = _dot(findings.contender(result.job), [result], lambda r: r.losses)
            lines.append(replace(line, seeds=result.seed_losses.tolist()))
            bases.append(basis)
        against = {result.against for result in results}
        name = against.pop() if len(against) == 1 else "its own optimum"
        panels.append(Panel(title, "", f"Loss against {name} (%)", lines))
    yield Chart(
        "loss", "Loss of each scheme", f"{_bars(bases)} Faint dots are single seeds.", panels
    )


def ranking(standings: Standings) -> Iterator[Chart]:
    """A chart of the mean losses, where there are too many schemes or scenarios for `losses`."""
    count = len(standings.scenarios)
    ranked = list(standings.ranked.items())
    if len(ranked) < 2 or not standings.has_losses:
        return
    if count <= FEW_SCENARIOS and len(ranked) <= MAX_LINES:
        return
    dots = [_dot(name, results, shortfalls) for name, results in ranked[:MAX_LINES]]
    title = f"Average over {counted(count, 'scenario')}"
    if len(ranked) > MAX_LINES:
        title += f"; the best {MAX_LINES} of {len(ranked)}"
    against = ", ".join(dict.fromkeys(result.online_reference for result in ranked[0][1]))
    panel = Panel(title, "", f"Loss against {against} (%)", [line for line, _ in dots])
    yield Chart("ranking", "The ranking", _bars(basis for _, basis in dots), [panel])


def omf(findings: Findings) -> Iterator[Chart]:
    saturated = [result for result in findings.results if result.objective.sign > 0]
    if "nsnr_db" not in findings.varied or not saturated:
        return
    # One poor scheme would squeeze all the others against the top.
    contenders = grouped(saturated, lambda result: findings.contender(result.job))
    means = {name: mean_shortfall(results) for name, results in contenders.items()}
    far = {name for name, mean in means.items() if mean > min(means.values()) + 15}
    for apart, results in grouped(saturated, lambda r: findings.contender(r.job) in far).items():
        groups = list(grouped(results, lambda r: findings.scenario(r.job, ["nsnr_db"])).items())
        for page, start in enumerate(range(0, min(len(groups), 3 * MAX_PANELS), MAX_PANELS)):
            panels = [
                Panel(
                    title,
                    AXES["nsnr_db"],
                    "OMF (ratio)",
                    _across(findings, own, "nsnr_db", share_of_online),
                )
                for title, own in groups[start : start + MAX_PANELS]
            ]
            name = "omf"
            heading = "Online multiplicative factor"
            if apart:
                name = "omf_far"
                heading = f"{heading} of the schemes far behind"
            yield Chart(
                f"{name}_{page + 1}" if page else name,
                heading,
                "Throughput over the optimum without lookahead, from paired paths, with 95% "
                "intervals across seeds. "
                f"Panels {start + 1} to {start + len(panels)} of {len(groups)}.",
                panels,
            )


def _optimum_across(results: Sequence[Result], key: str, drawn: Sequence[Line]) -> Iterator[Line]:
    for reference, own in grouped(results, lambda result: result.against).items():
        if not any(line.label == reference for line in drawn):
            optima = dict(sorted((r.job.params[key], r.optimum) for r in own))
            yield guide(reference, list(optima), list(optima.values()))


def settings(findings: Findings) -> Iterator[Chart]:
    for score, results in grouped(findings.results, lambda result: result.objective.score).items():
        yield from _by_each_key(findings, results, score)


def _by_each_key(findings: Findings, judged: Sequence[Result], score: str) -> Iterator[Chart]:
    shown_by_omf = ["nsnr_db"] if score == "throughput" else []
    for key in findings.varied:
        if key in (*shown_by_omf, "seed", "seeds", "version"):
            continue
        results = [r for r in judged if type(r.job.params.get(key)) in (int, float)]
        if key.startswith(("protocol.", "nmcr")):  # unless given, these follow from other keys
            results = [result for result in results if key in result.job.overridden]
        groups, remark = by_panel(results, lambda r, key=key: findings.scenario(r.job, [key]))  # type: ignore[misc]
        panels = []
        label = axis_label(key, (result.job for result in results))
        for title, own in groups.items():
            lines = _across(findings, own, key, lambda result: result.adjusted)
            lines = [line for line in lines if len(line.x) > 1]
            if lines:
                x = sorted({value for line in lines for value in line.x})
                if key == "env.lookahead_noise":  # without a forecast, its noise is of no account
                    lines = [line for line in lines if line.scheme not in ("opt", "iid_opt")]
                    level = [own[0].online_optimum] * len(x)
                    lines.append(guide(own[0].online_reference, x, level))
                shown = [result for result in own if result.job.params[key] in x]
                lines += list(_optimum_across(shown, key, lines))
                panels.append(Panel(title, label, score_label(own), lines, is_wide(x)))
        if panels:
            caption = f"Estimated from paired paths; bars are 95% intervals across seeds.{remark}"
            heading = f"{score.capitalize()} against {in_words(label)}"
            yield Chart(f"{score}_by_{key}", heading, caption, panels)
