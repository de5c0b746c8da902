"""Figures that look inside jobs: curves over time, and the trained policies."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from harvestlab.model.objective import Objective
from harvestlab.model.settings import Floats
from harvestlab.report.charts import Chart, Line, guide, line_chart, of_result
from harvestlab.report.comparisons import score_label
from harvestlab.report.findings import Findings, where
from harvestlab.report.naming import AXES, axis_label, in_words
from harvestlab.simulation.comparison import CEILING
from harvestlab.simulation.probe import PROBE_GAINS, PROBE_LEVELS
from harvestlab.simulation.runs import Runs
from harvestlab.simulation.statistics import across_seeds
from harvestlab.sweep.store.results import Result, curves_of

MAX_POINTS = 300
POLICY_SCENARIOS = 3


def band(x: Any, values: Floats, middle: Callable[..., Any]) -> Sequence[Any]:
    """The middle of values[seed, x], between their quartiles."""
    quartiles = np.percentile(values, [25, 75], axis=0) if len(values) > 1 else ()
    return [x, middle(values, axis=0), *quartiles]


def with_intervals(x: Any, values: Floats) -> Sequence[Any]:
    """The mean of values[seed, x], with its 95% interval."""
    return [x, *np.transpose(list(map(across_seeds, values.T)))[:3]]


def merged_windows(runs: Runs, values: Floats, most: int) -> tuple[Any, Any]:
    """The runs' window ends and some values[seed, window], merged into `most` windows or fewer."""
    widths = np.diff(runs.fact("window_ends"), prepend=0)
    firsts = np.arange(0, len(widths), math.ceil(widths.sum() / widths[0] / most))
    if len(firsts) > 1 and 2 * widths[firsts[-1] :].sum() < widths[: firsts[1]].sum():
        firsts = firsts[:-1]  # a sliver at the end would show as a spike
    merged = np.add.reduceat(widths, firsts)
    return np.cumsum(merged).tolist(), np.add.reduceat(values * widths, firsts, 1) / merged


def curves(result: Result) -> dict[str, Floats]:
    """None without training slots, or in a pack without its log."""
    return curves_of(result.own) if result.own.fact("window_ends") else {}


def learners(findings: Findings) -> pd.DataFrame:
    """The rows whose curves and policies are shown: the optima only if there are no others."""
    rows = where(findings.table, lambda result: not result.job.is_optimum)
    return findings.table if rows.empty else rows


def loss_time_label(rows: pd.DataFrame) -> str:
    """The horizontal axis of these rows' loss curves."""
    has_shift = any(result.shift_slot for result in rows["result"].dropna())
    return "Time since the shift (slots)" if has_shift else AXES["slot"]


def _learning(rows: pd.DataFrame) -> Chart:
    def points(result: Any) -> Sequence[Any]:
        edges, losses = result.loss_curve
        return with_intervals((edges[1:] + edges[:-1]) / 2, losses)

    def one_percent(rows: pd.DataFrame, lines: list[Line]) -> Iterator[Line]:
        ends = [min(line.x[0] for line in lines), max(line.x[-1] for line in lines)]
        yield guide("1% from the optimum", ends, [1, 1])

    return line_chart(
        "learning_loss",
        "How fast each scheme learns",
        "Against the optimal policy on the same arrivals and gains, in windows that widen with "
        "time. Mean over seeds with its 95% interval; the scale is linear below 1%.",
        where(rows, lambda result: result.loss_curve and not result.job.is_bound),
        *(of_result(points), loss_time_label, "Loss against the optimum (%)"),
        kind="curve",
        guides=one_percent,
        log_x=True,
        log_y_above=1,
    )


def _over_time(rows: pd.DataFrame, quantity: str, is_score: bool) -> Chart:
    def merged(runs: Runs) -> tuple[Any, Any]:
        return merged_windows(runs, curves_of(runs)[quantity], MAX_POINTS)

    def optima(rows: pd.DataFrame, lines: list[Line]) -> Iterator[Line]:
        for result in rows.drop_duplicates("against")["result"]:
            if not (is_score and result.shown_reference):
                continue
            if result.job.shares_arrivals:  # the optimum moves with the weather
                ends, values = merged(result.shown_reference)
                yield guide(result.against, ends, values.mean(axis=0))
            else:
                ends = [result.shift_slot, max(line.x[-1] for line in lines)]
                yield guide(result.against, ends, [result.optimum] * 2)

    rows = where(rows, lambda result: quantity in curves(result))
    label = axis_label(f"scheme.{quantity}", rows["job"])
    middle = np.mean if is_score else np.median
    return line_chart(
        "learning" if quantity == "throughput" else f"{quantity}_over_time",
        f"{quantity.capitalize()} over time" if is_score else f"How {in_words(label)} settles",
        f"The {middle.__name__} over seeds of each window's average, with the interquartile band.",
        rows,
        of_result(lambda result: band(*merged(result.own), middle)),
        *(AXES["slot"], score_label if is_score else label),
        kind="curve",
        guides=optima,
    )


def _policies(rows: pd.DataFrame) -> Chart:
    def spent(runs: Runs, rows: pd.DataFrame) -> Floats:
        return runs["probe"][:, rows["gain"].iloc[0]]

    def optima(rows: pd.DataFrame, lines: list[Line]) -> Iterator[Line]:
        for result in rows.drop_duplicates("against")["result"]:
            if result.against != CEILING and result.reference:
                yield guide(result.against, PROBE_LEVELS, spent(result.reference, rows)[0])

    # Other objectives have charts of their own.
    rows = where(
        rows, lambda r: type(r.objective) is Objective and np.isfinite(r.own["probe"]).all()
    )
    rows = rows[rows["scenario"].factorize()[0] < POLICY_SCENARIOS]
    rows = rows.merge(pd.DataFrame({"gain": range(len(PROBE_GAINS))}), how="cross")
    titles = zip(rows["scenario"], rows["gain"], strict=True)
    rows["scenario"] = [f"{scenario}; gain {PROBE_GAINS[i]:g}" for scenario, i in titles]
    return line_chart(
        "policy",
        "Trained policies",
        "Median over seeds with the interquartile band, beside any optimal policy. Any lookahead "
        "or last arrival is held at its mean. Arrivals with a clock are probed at noon, after a "
        "morning with each hour's mean harvest. At most three scenarios are shown.",
        rows,
        lambda own: band(PROBE_LEVELS, spent(own["result"].iloc[0].own, own), np.median),
        *("Battery level (fraction of capacity)", "Spent (fraction of capacity)"),
        kind="curve",
        guides=optima,
    )


def _values(rows: pd.DataFrame) -> Chart:
    def optima(rows: pd.DataFrame, lines: list[Line]) -> Iterator[Line]:
        for result in rows.drop_duplicates("against")["result"]:
            value = result.reference.get("value")
            if value is not None:
                yield guide(result.against, PROBE_LEVELS, value[0])

    def has_one(result: Result) -> bool:
        is_learnt = result.own.get("value") is not None and not result.job.policy
        return is_learnt and type(result.objective) is Objective

    return line_chart(
        "value",
        "Learnt value functions",
        "What a battery level is worth beyond an empty one, as a mean over the gains. Median over "
        "seeds with the interquartile band, beside the optimum's true relative value. For a "
        "scheme, any last arrival is held at its mean.",
        where(rows, has_one),
        of_result(lambda result: band(PROBE_LEVELS, result.own["value"], np.median)),
        *("Battery level (fraction of capacity)", "Relative value (total reward)"),
        kind="curve",
        guides=optima,
    )


def charts(findings: Findings) -> Iterator[Chart]:
    rows = learners(findings)
    yield _learning(rows)
    scores = {result.objective.score for result in rows["result"]}
    # The paper draws the raw throughput for its online runs only.
    is_online = any(job.targets["protocol"] == "harvestlab.Online" for job in rows["job"])
    has_shift = any(result.shift_slot for result in rows["result"])
    over_time = partial(_over_time, rows)
    for quantity in dict.fromkeys(name for result in rows["result"] for name in curves(result)):
        if is_online or has_shift or quantity not in scores:
            chart = over_time(quantity, quantity in scores)
            yield replace(chart, same_scale=not findings.names.scenario_keys)
    yield _policies(rows)
    yield _values(rows)
