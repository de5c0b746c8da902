"""Figures that compare jobs: losses, OMF against SNR, and the score against a setting."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from operator import attrgetter
from typing import Any

import pandas as pd

from harvestlab.report.charts import MAX_LINES, MAX_PANELS, Chart, Line, along, guide, line_chart
from harvestlab.report.findings import SAMPLING, Findings, where
from harvestlab.report.formats import counted
from harvestlab.report.naming import AXES, axis_label, in_words
from harvestlab.report.standings import Standings, by_scenario
from harvestlab.simulation.statistics import Estimate, across_seeds
from harvestlab.sweep.store.claims import (
    Basis,
    Measure,
    average,
    basis_of,
    ends,
    share_of_online,
    shortfalls,
)

FEW_SCENARIOS = 4  # each gets a panel of losses
FAR = 15  # points behind the best: such a scheme would squeeze all the others against the top


def loss_label(rows: pd.DataFrame) -> str:
    against = rows["against"].dropna().unique()
    return f"Loss against {against[0] if len(against) == 1 else 'its own reference'} (%)"


def score_label(rows: pd.DataFrame) -> str:
    """The axis of what the rows are judged by."""
    return " or ".join(dict.fromkeys(job.objective.axis(job) for job in rows["job"].dropna()))


def with_one_interval(rows: pd.DataFrame) -> tuple[pd.DataFrame, Basis]:
    """The rows, with their losses' intervals over time blocks if all of them have those."""
    if all(result.own.fact("blocks") for result in rows["result"]):
        low, high = rows["loss_block_ci_low"], rows["loss_block_ci_high"]
        return rows.assign(loss_ci_low=low, loss_ci_high=high), Basis.BLOCKS
    basis, _ = basis_of(rows["result"])
    return rows, basis if basis is Basis.SEEDS else Basis.RECORDING


def _with(rows: pd.DataFrame, column: str, estimates: Iterable[Estimate]) -> pd.DataFrame:
    return rows.join(pd.DataFrame([ends(column, own) for own in estimates], rows.index))


def across_key(findings: Findings, rows: pd.DataFrame, key: str) -> pd.DataFrame:
    """The rows, named as lines and panels of a figure that has this key on its axis."""
    return rows.assign(
        contender=[findings.names.contender(job, [key]) for job in rows["job"]],
        scenario=[findings.names.scenario(job, [key]) for job in rows["job"]],
    )


def _measured(findings: Findings, rows: pd.DataFrame, key: str, measure: Measure) -> pd.DataFrame:
    estimates = (across_seeds(measure(result)) for result in rows["result"])
    return _with(across_key(findings, rows, key), "y", estimates)


def bars(basis: Basis) -> str:
    return f"Lower is better. Bars are 95% intervals {basis.value}."


def losses(findings: Findings) -> Iterator[Chart]:
    sizes = findings.table.groupby("scenario").size()
    if len(sizes) > FEW_SCENARIOS or not 1 < sizes.max() <= MAX_LINES:
        return

    def dot(rows: pd.DataFrame) -> Sequence[Any]:
        return [*along("contender", "loss_pct")(rows), rows["result"].iloc[0].seed_losses]

    rows, basis = with_one_interval(by_scenario(findings.table))
    caption = f"{bars(basis)} Faint dots are single seeds."
    yield line_chart("loss", "Loss of each scheme", caption, rows, dot, "", loss_label, kind="dots")


def ranking(standings: Standings) -> Iterator[Chart]:
    """A chart of the mean losses, where there are too many schemes or scenarios for `losses`."""
    count = len(standings.scenarios)
    rows = standings.ranking
    is_many = count > FEW_SCENARIOS or len(rows) > MAX_LINES
    if len(rows) < 2 or not (is_many and standings.has_losses):
        return
    rows = _with(rows, "y", (average(own, shortfalls).estimate for own in rows["results"]))
    rows["scenario"] = f"Average over {counted(count, 'scenario')}"
    caption = bars(rows["claim"].iloc[0].basis)
    label = f"Loss against {standings.yardstick} (%)"
    points = along("contender", "y")
    yield line_chart("ranking", "The ranking", caption, rows, points, "", label, kind="dots")


def omf(findings: Findings) -> Iterator[Chart]:
    rows = where(findings.table, lambda result: result.objective.sign > 0)
    if "nsnr_db" not in findings.names.varied or rows.empty:
        return
    behind = rows.groupby("contender")["behind"].transform("mean")
    rows = _measured(findings, rows, "nsnr_db", share_of_online)
    caption = (
        "Throughput over the optimum without lookahead, from paired paths, with 95% intervals "
        "across seeds."
    )
    for is_far, own in rows.groupby(behind > behind.min() + FAR):
        name = "omf_far" if is_far else "omf"
        title = "Online multiplicative factor" + " of the schemes far behind" * bool(is_far)
        pages = own["scenario"].factorize()[0] // MAX_PANELS
        for page in range(min(pages.max() + 1, 3)):
            axes = along("nsnr_db", "y"), AXES["nsnr_db"], "OMF (ratio)"
            yield line_chart(numbered(name, page), title, caption, own[pages == page], *axes)


def numbered(name: str, index: int) -> str:
    return f"{name}_{index + 1}" if index else name


def _optima(key: str, rows: pd.DataFrame, drawn: list[Line]) -> Iterator[Line]:
    """Those that are not among the lines already."""
    labels = [line.label for line in drawn]
    if key == "env.lookahead_noise":  # without a forecast, its noise is of no account
        first = rows["result"].iloc[0]
        x = sorted(set(rows[key]))
        yield guide(first.online_reference, x, [first.online_optimum] * len(x))
        labels.append(first.online_reference)
    for against, own in rows.sort_values(key).groupby("against", sort=False):
        if against not in labels:
            optima = dict(zip(own[key], (result.optimum for result in own["result"]), strict=True))
            yield guide(str(against), list(optima), list(optima.values()))


def _by_key(findings: Findings, rows: pd.DataFrame, score: str, key: str) -> Chart:
    rows = where(rows, lambda result: type(result.job.params.get(key)) in (int, float))
    if key.startswith(("protocol.", "nmcr")):  # unless given, these follow from other keys
        rows = where(rows, lambda result: key in result.job.overridden)
    if key == "env.lookahead_noise":
        rows = rows[~rows["scheme"].isin(["opt", "iid_opt"])]
    rows = _measured(findings, rows, key, attrgetter("adjusted"))
    rows = rows[rows.duplicated(["scenario", "contender"], keep=False)]  # lines, not single points
    label = axis_label(key, rows["job"])
    return line_chart(
        f"{score}_by_{key}",
        f"{score.capitalize()} against {in_words(label)}",
        "Estimated from paired paths; bars are 95% intervals across seeds.",
        *(rows, along(key, "y"), label, score_label),
        guides=partial(_optima, key),
        log_x=None,
    )


def settings(findings: Findings) -> Iterator[Chart]:
    scores = [result.objective.score for result in findings.table["result"]]
    for score, rows in findings.table.groupby(pd.Index(scores), sort=False):
        unshown = [*SAMPLING, "version", "nsnr_db" * (score == "throughput")]  # see `omf`
        keys = (key for key in findings.names.varied if key not in unshown)
        yield from (_by_key(findings, rows, str(score), key) for key in keys)
