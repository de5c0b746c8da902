"""Figures that look inside jobs: curves over time, and the trained policies."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from harvestlab.model.objective import Objective
from harvestlab.model.settings import Floats
from harvestlab.report.charts.chart import (
    MAX_LINES,
    Chart,
    Line,
    Panel,
    axis_label,
    by_panel,
    guide,
    scheme_of,
    score_label,
)
from harvestlab.report.findings import Findings
from harvestlab.simulation.comparison import CEILING
from harvestlab.simulation.probe import PROBE_GAINS, PROBE_LEVELS
from harvestlab.simulation.runs import Runs
from harvestlab.simulation.statistics import across_seeds
from harvestlab.sweep.store.results import Result, curves_of

MAX_POINTS = 300
NAMES = {  # of what the shipped schemes track
    "gamma_hat": "the effective gain",
    "e": "the expected arrival",
    "mean_duty": "the mean duty cycle",
    "harvest": "the harvest's estimate",
}


def band(label: str, scheme: str, x: Any, values: Any, middle: Callable[..., Any]) -> Line:
    quartiles = np.percentile(values, [25, 75], axis=0) if len(values) > 1 else (None, None)
    return Line(label, scheme, x, middle(values, axis=0), quartiles[0], quartiles[1], "curve")


def merged_windows(
    ends: Sequence[int], values: Floats, end: float, most: int = MAX_POINTS
) -> tuple[Any, Any]:
    """Window ends and values[seed, window], merged if more than `most` would span `end`."""
    widths = np.diff(ends, prepend=0)
    firsts = np.arange(0, len(ends), math.ceil(end / widths[0] / most))
    if len(firsts) > 1 and 2 * widths[firsts[-1] :].sum() < widths[: firsts[1]].sum():
        firsts = firsts[:-1]  # a sliver at the end would show as a spike
    merged = np.add.reduceat(widths, firsts)
    return np.cumsum(merged), np.add.reduceat(values * widths, firsts, 1) / merged


def _points(runs: Runs, quantity: str, end: float) -> tuple[Any, Any]:
    return merged_windows(runs.fact("window_ends"), curves_of(runs)[quantity], end)


class Behaviour:
    """The jobs whose curves and policies are shown, by panel."""

    def __init__(self, findings: Findings) -> None:
        self.findings = findings
        results = [r for r in findings.results if not r.job.policy] or findings.results
        groups, self.remark = by_panel(results, lambda result: findings.scenario(result.job))
        self.groups = {name: own[:MAX_LINES] for name, own in groups.items()}
        if max(map(len, groups.values())) > MAX_LINES:
            self.remark += f" A panel shows its first {MAX_LINES} jobs."

    def label(self, result: Result) -> str:
        return self.findings.contender(result.job)

    def learning(self) -> Iterator[Chart]:
        panels = []
        for title, results in self.groups.items():
            lines = []
            for result in results:
                curve = result.loss_curve
                if curve and not result.job.is_bound:
                    middles = (curve.edges[1:] + curve.edges[:-1]) / 2
                    mean, low, high, _ = zip(*map(across_seeds, curve.losses.T), strict=True)
                    name = self.label(result)
                    scheme = scheme_of(result)
                    lines.append(Line(name, scheme, middles.tolist(), mean, low, high, "curve"))
            if lines:
                ends = [min(line.x[0] for line in lines), max(line.x[-1] for line in lines)]
                lines.append(Line("1% from the optimum", "opt", ends, [1, 1], kind="guide"))
                axes = "Time (slots)", "Loss against the optimum (%)"
                panels.append(Panel(title, *axes, lines, log_x=True, log_y_above=1))
        caption = (
            "Against the optimal policy on the same arrivals and gains, in windows that widen with "
            "time. Mean over seeds with its 95% interval; the scale is linear below 1%."
        )
        if panels:
            yield Chart(
                "learning_loss", "How fast each scheme learns", caption + self.remark, panels
            )

    def _curves(self, title: str, quantity: str) -> Iterator[Line]:
        results = [
            r
            for r in self.groups[title]
            if r.own.fact("window_ends") and quantity in curves_of(r.own)
        ]
        end = max((result.own.fact("window_ends")[-1] for result in results), default=0)
        is_score = any(quantity == result.objective.score for result in results)
        for result in results:
            points = _points(result.own, quantity, end)
            yield band(
                self.label(result), scheme_of(result), *points, np.mean if is_score else np.median
            )
        for name, result in {
            r.against: r for r in results if is_score and r.shown_reference
        }.items():
            if result.job.trace:  # the best that can be had moves with the weather
                ends, values = _points(result.shown_reference, quantity, end)
                yield guide(name, list(ends), values.mean(axis=0))
            else:
                yield guide(name, [0, end], [result.optimum] * 2)

    def over_time(self) -> Iterator[Chart]:
        results = [result for own in self.groups.values() for result in own]
        quantities = dict.fromkeys(q for r in results for q in curves_of(r.own))
        scores = {result.objective.score for result in results}
        # The paper draws the raw throughput for its online runs only.
        is_online = any(result.job.targets["protocol"] == "harvestlab.Online" for result in results)
        for quantity in (name for name in quantities if is_online or name not in scores):
            tracking = [r.job for r in results if quantity in curves_of(r.own)]
            are_shipped = all(job.is_shipped for job in tracking)
            words = NAMES.get(quantity, quantity) if are_shipped else quantity
            name = f"{quantity}_over_time"
            heading = f"How {words} settles"
            middle = "Median"
            y_labels = dict.fromkeys(self.groups, axis_label(f"scheme.{quantity}", tracking))
            if quantity in scores:
                name = "learning" if quantity == "throughput" else name
                heading = f"{quantity.capitalize()} over time"
                middle = "Mean"
                y_labels = {title: score_label(own) for title, own in self.groups.items()}
            panels = [
                Panel(title, "Time (slots)", y_labels[title], lines)
                for title in self.groups
                if (lines := list(self._curves(title, quantity)))
            ]
            caption = (
                f"{middle} over seeds of each window's average, with the interquartile band."
                f"{self.remark}"
            )
            if panels:
                yield Chart(name, heading, caption, panels, not self.findings.scenario_keys)

    def policies(self) -> Iterator[Chart]:
        panels = []
        # Other objectives have charts of their own.
        plain = [item for item in self.groups.items() if type(item[1][0].objective) is Objective]
        for title, results in plain[:3]:
            probes = [(r, r.own["probe"]) for r in results if np.isfinite(r.own["probe"]).all()]
            optima = {
                r.against: r.reference["probe"]
                for r, _ in probes
                if r.against != CEILING and r.reference
            }
            for i, gain in enumerate(PROBE_GAINS if probes else ()):
                lines = [
                    band(self.label(r), scheme_of(r), PROBE_LEVELS, probe[:, i], np.median)
                    for r, probe in probes
                ]
                lines += [guide(name, list(PROBE_LEVELS), p[0, i]) for name, p in optima.items()]
                axes = "Battery level (fraction of capacity)", "Spent (fraction of capacity)"
                panels.append(Panel(f"{title}; gain {gain:g}", *axes, lines))
        caption = (
            "The trained policy: median over seeds with the interquartile band. Any lookahead or "
            "last arrival is held at its mean. Arrivals with a clock are probed at noon, after a "
            "morning with each hour's mean harvest. At most three scenarios are shown."
        )
        if panels:
            has_optimum = any(line.kind == "guide" for panel in panels for line in panel.lines)
            title = "Policies beside the optimal one" if has_optimum else "Trained policies"
            yield Chart("policy", title, caption, panels)
