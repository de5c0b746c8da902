"""Which figures a command's results call for, as plain data. `drawing` turns them into pictures."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from harvestlab.experiment.records import StudyRecord, shown
from harvestlab.experiment.results import Detail, Result, stored_detail
from harvestlab.report.findings import Findings, grouped, share_of_online
from harvestlab.simulation.runner import PROBE_GAINS, PROBE_LEVELS
from harvestlab.simulation.score import interval

MAX_PANELS, MAX_LINES, MAX_VARIANTS = 9, 16, 4
THROUGHPUT = "Throughput (nats/s/Hz)"
AXES = {
    "nmcr": "NMCR (mean arrival / capacity)",
    "nsnr_db": "NSNR (dB)",
    "eta3": "Learning rate η₃ (per slot)",
    "lr": "Learning rate (per update)",
    "hidden": "Hidden width (units)",
    "env.lookahead_noise": "Forecast noise (standard deviation / capacity)",
    "env.max_charge": "Charge limit (fraction of capacity)",
    "env.max_discharge": "Discharge limit (fraction of capacity)",
    "protocol.train_steps": "Training (slots)",
    "p": "p (share of free room)",
    "q": "q (share of battery)",
    "gamma_hat": "γ̂ (mean gains)",
    "e": "e (energy units)",
}


@dataclass(frozen=True)
class Line:
    label: str
    scheme: str
    x: Sequence[Any]
    y: Sequence[float]
    low: Sequence[float] | None = None
    high: Sequence[float] | None = None
    # points: joined, with error bars. curve: with a band. guide: an optimum. dots: not joined.
    kind: Literal["points", "curve", "guide", "dots", "crosses"] = "points"


@dataclass(frozen=True)
class Panel:
    title: str
    x_label: str
    y_label: str
    lines: Sequence[Line]
    log_x: bool = False


@dataclass(frozen=True)
class Chart:
    name: str
    title: str
    caption: str
    panels: Sequence[Panel] = field(repr=False)
    same_scale: bool = False  # the panels show one scenario, so they share their vertical axis


def _axis(key: str) -> str:
    return AXES.get(key.removeprefix("scheme."), key)


def _scheme(result: Result) -> str:
    return str(result.job.params["scheme"])


def _guide(reference: str, x: Sequence[Any], y: Sequence[float]) -> Line:
    return Line(reference, reference.lower().replace("-", "_"), x, y, kind="guide")


def _is_wide(values: Sequence[float]) -> bool:
    return min(values) > 0 and max(values) / min(values) >= 50


def _panels(
    results: Sequence[Result], title: Callable[[Result], str]
) -> tuple[dict[str, Any], str]:
    """Results by panel, and a remark if some had to be left out."""
    every = chosen = grouped(results, title)
    if len(every) > MAX_PANELS:
        near = min((r.job.params["nsnr_db"] for r in results), key=lambda db: abs(db - 10))
        typical = [t for t, rs in every.items() if any(r.job.params["nsnr_db"] == near for r in rs)]
        chosen = {name: every[name] for name in typical[:MAX_PANELS]}
    remark = f" {len(chosen)} of {len(every)} panels are shown." * (len(chosen) < len(every))
    return chosen, remark


def _across(
    findings: Findings, results: Sequence[Result], key: str, measure: Callable[[Result], Any]
) -> list[Line]:
    lines = []
    for name, own in grouped(results, lambda r: findings.contender(r.job, [key])).items():
        own.sort(key=lambda result: result.job.params[key])
        y, low, high = zip(*(interval(measure(result)) for result in own), strict=True)
        lines.append(Line(name, _scheme(own[0]), [r.job.params[key] for r in own], y, low, high))
    return lines[:MAX_LINES]


def losses(findings: Findings) -> Iterator[Chart]:
    scenarios = grouped(findings.results, lambda result: findings.scenario(result.job))
    if len(scenarios) > 4 or not 1 < max(map(len, scenarios.values()), default=0) <= MAX_LINES:
        return
    panels = []
    for title, results in scenarios.items():
        lines = []
        for name, (result, *_) in findings.ranked(results).items():
            loss, low, high = interval(result.losses)
            lines.append(Line(name, _scheme(result), [name], [loss], [low], [high], "dots"))
        panels.append(Panel(title, "", "Loss against its optimum (%)", lines))
    yield Chart("loss", "Distance from the optimum", "Bars are 95% intervals across seeds.", panels)


def omf(findings: Findings) -> Iterator[Chart]:
    if "nsnr_db" not in findings.varied:
        return
    # One poor scheme would squeeze all the others against the top.
    means = {
        name: np.mean([share_of_online(result).mean() for result in results])
        for name, results in findings.ranked(findings.results).items()
    }
    far = {name for name, mean in means.items() if mean < max(means.values()) - 0.15}
    for apart, results in grouped(
        findings.results, lambda r: findings.contender(r.job) in far
    ).items():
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
            yield Chart(
                "omf" + "_far" * apart + f"_{page + 1}" * bool(page),
                "Online multiplicative factor" + " of the schemes far behind" * apart,
                "Throughput over the optimum without lookahead, from paired paths, with 95% "
                f"intervals. Panels {start + 1} to {start + len(panels)} of {len(groups)}.",
                panels,
            )


def _optimum_across(results: Sequence[Result], key: str, drawn: Sequence[Line]) -> Iterator[Line]:
    for reference, own in grouped(results, lambda result: result.job.reference).items():
        if not any(line.label == reference for line in drawn):
            optima = dict(sorted((r.job.params[key], r.score.opt_throughput) for r in own))
            yield _guide(reference, list(optima), list(optima.values()))


def settings(findings: Findings) -> Iterator[Chart]:
    for key in (key for key in findings.varied if key not in ("nsnr_db", "seed", "seeds")):
        results = [r for r in findings.results if type(r.job.params.get(key)) in (int, float)]
        groups, remark = _panels(results, lambda r, key=key: findings.scenario(r.job, [key]))  # type: ignore[misc]
        panels = []
        for title, own in groups.items():
            lines = _across(findings, own, key, lambda result: result.adjusted)
            if any(len(line.x) > 1 for line in lines):
                x = sorted({result.job.params[key] for result in own})
                if key == "env.lookahead_noise":  # without a forecast, its noise is of no account
                    lines = [line for line in lines if line.scheme != "opt"]
                    lines.append(
                        _guide(
                            "IID-OPT" if own[0].correlated else "OPT",
                            x,
                            [own[0].online_optimum] * len(x),
                        )
                    )
                lines += list(_optimum_across(own, key, lines))
                panels.append(Panel(title, _axis(key), THROUGHPUT, lines, _is_wide(x)))
        if panels:
            caption = f"Estimated from paired paths; bars are 95% intervals across seeds.{remark}"
            yield Chart(f"throughput_by_{key}", f"Throughput against {key}", caption, panels)


def _band(label: str, scheme: str, x: Any, values: Any, middle: Callable[..., Any]) -> Line:
    quartiles = np.percentile(values, [25, 75], axis=0) if len(values) > 1 else (None, None)
    return Line(label, scheme, x, middle(values, axis=0), quartiles[0], quartiles[1], "curve")


class _Runs:
    """The jobs whose curves and policies are shown, by panel."""

    def __init__(self, findings: Findings) -> None:
        self.findings, self._details = findings, dict[str, Detail]()
        results = [r for r in findings.results if not r.job.policy] or findings.results
        rivals = grouped(results, lambda r: (_scheme(r), findings.scenario(r.job)))

        def title(result: Result) -> str:
            scenario = findings.scenario(result.job)
            crowded = len(rivals[_scheme(result), scenario]) > MAX_VARIANTS
            return f"{findings.variant(result.job)}; {scenario}" if crowded else scenario

        groups, self.remark = _panels(results, title)
        self.groups = {name: own[:MAX_LINES] for name, own in groups.items()}

    def detail(self, keys: list[str]) -> Detail:
        if (name := "".join(keys)) not in self._details:
            self._details[name] = stored_detail(self.findings.workspace, keys)
        return self._details[name]

    def label(self, result: Result, title: str) -> str:
        in_title = title.startswith(f"{self.findings.variant(result.job)}; ")
        return result.job.label if in_title else self.findings.contender(result.job)

    def _curves(self, title: str, quantity: str) -> Iterator[Line]:
        shown_for = []
        for result in self.groups[title]:
            ends, curves, _ = self.detail(result.job.units)
            if quantity in curves and len(ends):
                middle = np.mean if quantity == "throughput" else np.median
                yield _band(
                    self.label(result, title), _scheme(result), ends, curves[quantity], middle
                )
                shown_for.append((result, ends))
        if quantity != "throughput":
            return
        end = max((ends[-1] for _, ends in shown_for), default=0)
        for result in {result.job.reference: result for result, _ in shown_for}.values():
            if result.job.trace:  # the best that can be had moves with the weather
                ends, curves, _ = self.detail(result.job.reference_units)
                yield _guide(result.job.reference, list(ends), curves[quantity].mean(axis=0))
            else:
                yield _guide(result.job.reference, [0, end], [result.score.opt_throughput] * 2)

    def over_time(self) -> Iterator[Chart]:
        details = [self.detail(r.job.units) for own in self.groups.values() for r in own]
        for quantity in dict.fromkeys(name for detail in details for name in detail.curves):
            rate = quantity == "throughput"
            panels = [
                Panel(
                    title,
                    "Time (slots)",
                    THROUGHPUT if rate else _axis(quantity),
                    lines,
                )
                for title in self.groups
                if (lines := list(self._curves(title, quantity)))
            ]
            caption = (
                f"{'Mean' if rate else 'Median'} over seeds of each window's average, with the "
                f"interquartile band.{self.remark}"
            )
            name, heading = (
                ("learning", "Learning curves")
                if rate
                else (f"{quantity}_over_time", f"{quantity} over time")
            )
            if panels:
                yield Chart(name, heading, caption, panels, not self.findings.scenario_keys)

    def policies(self) -> Iterator[Chart]:
        panels = []
        for title, results in list(self.groups.items())[:3]:
            probes = [(r, self.detail(r.job.units).probe) for r in results]
            probes = [(r, probe) for r, probe in probes if np.isfinite(probe).all()]
            optima = {
                r.job.reference: self.detail(r.job.reference_units[:1]).probe for r, _ in probes
            }
            for i, gain in enumerate(PROBE_GAINS if probes else ()):
                lines = [
                    _band(self.label(r, title), _scheme(r), PROBE_LEVELS, probe[:, i], np.median)
                    for r, probe in probes
                ]
                lines += [_guide(name, list(PROBE_LEVELS), p[0, i]) for name, p in optima.items()]
                axes = "Battery level (fraction of capacity)", "Spent (fraction of capacity)"
                panels.append(Panel(f"{title}; gain {gain:g}", *axes, lines))
        caption = (
            "The trained policy: median over seeds with the interquartile band. Any lookahead or "
            "last arrival is held at its mean. At most three scenarios are shown."
        )
        if panels:
            yield Chart("policy", "Policies beside the optimal one", caption, panels)


def _trials(study: StudyRecord, x: Callable[[dict[str, Any]], Any]) -> list[Line]:
    kinds: dict[str, Any] = {"complete": "dots", "pruned": "crosses"}
    return [
        Line(
            f"{study.label}, {outcome}",
            study.params["scheme"],
            list(map(x, trials)),
            [t["value"] for t in trials],
            kind=kinds[outcome],
        )
        for outcome, trials in grouped(study.trials, lambda trial: trial["outcome"]).items()
        if outcome in kinds
    ]


def tuning(findings: Findings) -> Iterator[Chart]:
    history, by_value = [], []
    for study in findings.command.studies[:MAX_PANELS]:
        title = f"{study.label}; {study.params['arrival']}, NMCR {study.params['nmcr']:g}"
        if not (lines := _trials(study, lambda trial: trial["number"])):
            continue
        values = [t["value"] if t["outcome"] == "complete" else math.nan for t in study.trials]
        best = Line(
            "Best so far",
            "opt",
            range(len(values)),
            np.fmax.accumulate(values).tolist(),
            kind="guide",
        )
        history.append(Panel(title, "Trial (number)", THROUGHPUT, [*lines, best]))
        for name, space in study.space.items():
            form: Callable[[Any], Any] = shown if isinstance(space, list) else float
            lines = _trials(study, lambda trial, n=name, f=form: f(trial["params"][n]))  # type: ignore[misc]
            log = isinstance(space, dict) and space["log"]
            by_value.append(Panel(title, _axis(name), THROUGHPUT, lines, log))
    caption = "On the tuning seeds. A pruned trial is shown at its score on the first few of them."
    if history:
        yield Chart("tuning_history", "Tuning history", caption, history)
        yield Chart("tuning_values", "Trials by setting", caption, by_value[: 2 * MAX_PANELS])


def charts(findings: Findings) -> Iterator[Chart]:
    yield from tuning(findings)
    if findings.results:
        runs = _Runs(findings)
        for make in (losses, omf, settings):
            yield from make(findings)
        yield from runs.over_time()
        yield from runs.policies()
