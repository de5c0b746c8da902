"""Sweeps over a scheme's settings: which to use, and how much that choice matters.

The best setting, its loss and the verdicts on it are the ranking's. Only the gain from a setting
for each scenario is new. The first half of the seeds chooses for that, and the second half scores,
since a choice looks too good on the seeds that made it.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from harvestlab.model.units import sizes_of
from harvestlab.report.charts import Chart, Line, Panel, Shades, along, guide, line_chart
from harvestlab.report.comparisons import bars, loss_label, numbered, with_one_interval
from harvestlab.report.findings import as_table
from harvestlab.report.formats import POINTS, Column, ReportTable, counted
from harvestlab.report.naming import axis_label, in_words, rising
from harvestlab.report.standings import Standings
from harvestlab.sweep.store.claims import Claim, average, common_seeds, corrected, lead, losses
from harvestlab.sweep.store.describing import is_set_by, shown, varied_keys
from harvestlab.sweep.store.records import JobRecord, grouped

FEWEST_CELLS = 3  # two are simply rivals
FEWEST_SEEDS = 4  # to split into those that choose and those that score
LISTED = 12  # values in a sentence
NEAR = 0.2  # points of loss
STEPS = (
    0,
    0.05,
    0.1,
    0.2,
    0.5,
    1,
    2,
    5,
    10,
)  # points above the best, at which a map's colour turns


@dataclass
class Grid:
    """Every combination of some settings of one scheme."""

    standings: Standings
    rows: pd.DataFrame  # of the ranking, so the best is first; a cell that failed has none
    values: dict[str, list[Any]]  # by key

    @cached_property
    def best(self) -> "pd.Series[Any]":
        return self.rows.iloc[0]

    def named(self, row: "pd.Series[Any]", without: str = "") -> str:
        keys = (key for key in self.values if key != without)
        return ", ".join(f"{key.removeprefix('scheme.')}={shown(row[key])}" for key in keys)

    @property
    def ties(self) -> pd.DataFrame:
        """The rows that cannot be told from the best."""
        others = self.rows.iloc[1:]
        leads = [self.standings.leads[self.best["contender"], name] for name in others.index]
        is_level = np.array([not claim.is_certain for claim in leads], bool)
        return others[is_level & (others["shortfall"] <= self.best["shortfall"])]

    def along(self, key: str) -> pd.DataFrame:
        """The rows that differ from the best in one key only, as its values rise."""
        held = self.named(self.best, key)
        rows = {
            shown(row[key]): row for _, row in self.rows.iterrows() if self.named(row, key) == held
        }
        return as_table(rows[text] for text in map(shown, self.values[key]) if text in rows)

    def advice(self) -> Iterator[str]:
        """Which values are nearly as good, and whether a better one may lie beyond the grid."""
        near = []
        beyond = []
        for key, values in self.values.items():
            name = key.removeprefix("scheme.")
            rows = self.along(key)
            good = rows.loc[rows["mean_loss"] <= self.best["mean_loss"] + NEAR, key]
            if len(good) > 1:
                listed = f"{name}={','.join(map(shown, good))}"
                counted = f"{len(good):,} of the {len(values):,} values of {name}"
                near.append(listed if len(good) <= LISTED else counted)
            edges = {shown(values[0]): "smaller", shown(values[-1]): "larger"}
            if len(good) < len(values) and sizes_of(values) and shown(self.best[key]) in edges:
                beyond.append(f"a {edges[shown(self.best[key])]} {name}")
        if near:
            yield f"Within {NEAR:g} points of the best: {'; '.join(near)}."
        if beyond:
            yield f"The best lies at the grid's edge, so try {' and '.join(beyond)}."

    @cached_property
    def gain(self) -> Claim | None:
        """From a setting for each scenario, over the best for all. None with too few of either."""
        rows = as_table(row for own in self.rows["rows"] for row in own)
        seeds = common_seeds(rows["result"])
        is_by_loss = rows["result"].iloc[0].objective.is_long_run
        if len(self.standings.scenarios) < 2 or len(seeds) < FEWEST_SEEDS or not is_by_loss:
            return None
        choosing = seeds[: len(seeds) // 2]
        rows["tried"] = [average([own], seeds=choosing).estimate.mean for own in rows["result"]]
        for_all = self.standings.finished[self.best["contender"]]
        each = rows.loc[rows.groupby("scenario")["tried"].idxmin()]
        rivals = [for_all[scenario]["result"] for scenario in each["scenario"]]
        pairs = list(zip(each["result"], rivals, strict=True))
        return lead(pairs, losses, seeds[len(seeds) // 2 :])


def _grid(standings: Standings, jobs: Sequence[JobRecord]) -> Grid | None:
    """That of one scheme's jobs, if each cell is once in each scenario, on equal terms."""
    findings = standings.findings
    given = {key for job in jobs for key in job.overridden if key.startswith("scheme.")}
    keys = [key for key in varied_keys(jobs) if is_set_by(key, given)]
    if not all(key in job.params for job in jobs for key in keys):
        return None
    values = {key: rising(job.params[key] for job in jobs) for key in keys}
    cells = math.prod(map(len, values.values()))
    rivals = grouped(jobs, findings.names.scenario).values()
    is_full = all(len({job.named(keys) for job in own}) == len(own) == cells for own in rivals)
    # Longer training in one cell, or another optimum, would pass for the effect of its settings.
    is_fair = all(len({job.reference for job in own}) == 1 for own in rivals)
    is_fair &= not findings.unlike_protocols(jobs)
    rows = standings.ranking.loc[standings.racing]
    rows = rows[rows["label"] == findings.names.label(jobs[0])]
    is_alone = set(rows.index) <= set(map(findings.names.contender, jobs))  # no tuned rival
    if cells < FEWEST_CELLS or rows.empty or not (is_full and is_fair and is_alone):
        return None
    return Grid(standings, rows, values)


def grids_of(standings: Standings) -> list[Grid]:
    """The best scheme's comes first."""
    jobs = [job for job in standings.findings.jobs if not job.params["tuned"]]
    schemes = grouped(jobs, standings.findings.names.label).values()
    grids = filter(None, (_grid(standings, own) for own in schemes if standings.leads))
    return sorted(grids, key=lambda grid: standings.racing.index(grid.best["contender"]))


def robustness(grids: Sequence[Grid]) -> pd.DataFrame:
    """A row for each scheme: its default, its best single setting, and the gain from tuning."""
    gains = [(grid, grid.gain) for grid in grids if grid.gain]
    rows = []
    for (grid, _), gain in zip(gains, corrected([gain for _, gain in gains]), strict=True):
        row = {**grid.best, **gain.cells("gain_pct"), "setting": grid.named(grid.best)}
        row["each_loss"] = row["mean_loss"] - row["gain_pct"]
        for _, other in grid.rows.iterrows():
            if not set(grid.values) & set(other["job"].overridden):
                row |= {"default": grid.named(other), "default_loss": other["mean_loss"]}
                row["default_contender"] = other["contender"]
        rows.append(row)
    return as_table(rows)


def robustness_table(rows: pd.DataFrame) -> ReportTable:
    columns = {
        "default": Column("Default"),
        "default_loss": Column("Its loss %", POINTS),
        "setting": Column("Best single setting"),
        "mean_loss": Column("Loss %", POINTS),
        "worst_loss": Column("In its worst scenario", POINTS),
        "each_loss": Column("Loss % tuned for each", POINTS),
    }
    note = (
        "Losses are the ranking's averages. The first half of the seeds chose a setting for each "
        "scenario, and the second half scored their gain over the best single one. The loss tuned "
        "for each is the single setting's, less that gain."
    )
    listed = ["label", columns, "gain_pct", "gain_ci", "verdict", "against"]
    return ReportTable.of("robustness", "One setting, or one for each scenario", rows, listed, note)


def robustness_chart(rows: pd.DataFrame, standings: Standings) -> Iterator[Chart]:
    if rows.empty:
        return
    names = rows.reindex(columns=["default_contender", "contender"]).to_numpy().ravel()
    ranked = standings.ranking.loc[pd.Series(names).dropna().unique()]
    title = "Each scheme at its default, and at its best single setting"
    axes = along("contender", "mean_loss"), "", loss_label
    caption = bars(ranked["claim"].iloc[0].basis)
    ranked = ranked.assign(scenario=_covered(standings).capitalize())
    yield line_chart("robustness", title, caption, ranked, *axes, kind="dots")


def _covered(standings: Standings) -> str:
    count = len(standings.scenarios)
    return min(standings.scenarios) if count == 1 else f"average over {counted(count, 'scenario')}"


def _near(rows: pd.DataFrame, lines: list[Line]) -> Iterator[Line]:
    ends = [lines[0].x[0], lines[0].x[-1]]
    yield guide(f"{NEAR:g} points above the best", ends, [rows["mean_loss"].min() + NEAR] * 2)


def _profile(grid: Grid, key: str) -> pd.DataFrame:
    """The rows along one key, with its value as `x` and the other settings as `panel`."""
    rows = grid.along(key)
    is_numeric = all(type(value) in (int, float) for value in grid.values[key])
    return rows.assign(
        x=rows[key] if is_numeric else rows[key].map(shown),
        panel=", ".join(filter(None, [grid.best["label"], grid.named(grid.best, key)])),
    )


def profiles(grids: Sequence[Grid]) -> Iterator[Chart]:
    look: Any = {"panels": "panel", "log_x": None, "log_y_above": 1}
    for key in dict.fromkeys(key for grid in grids for key in grid.values):
        standings = grids[0].standings
        each = [_profile(grid, key) for grid in grids if key in grid.values]
        rows = pd.concat(each, ignore_index=True)
        rows["panel"] += f"; {_covered(standings)}"
        label = axis_label(key, rows["job"])
        title = f"Loss against {in_words(label)}"
        caption = f"Other settings are at their best. {bars(rows['claim'][0].basis)}"
        axes = along("x", "mean_loss"), label, loss_label
        yield line_chart(
            f"loss_by_{key}", title, caption, rows, *axes, lines="label", guides=_near, **look
        )
        for number, own in enumerate(each if len(standings.scenarios) > 1 else ()):
            cells = zip(own["rows"], own["x"], own["panel"], strict=True)
            rows = as_table(
                row | {"x": x, "panel": panel} for rows, x, panel in cells for row in rows
            )
            rows, basis = with_one_interval(rows)
            rows["contender"] = rows["job"].map(standings.findings.names.differing)
            name = numbered(f"loss_by_{key}_and_scenario", number)
            axes = along("x", "loss_pct"), label, loss_label
            yield line_chart(name, f"{title}, in each scenario", bars(basis), rows, *axes, **look)


def maps(grids: Sequence[Grid]) -> Iterator[Chart]:
    for number, grid in enumerate(grid for grid in grids if len(grid.values) == 2):
        across, up = sorted(grid.values, key=lambda key: -len(grid.values[key]))
        marks = dict.fromkeys(grid.ties.index, " ≈") | {grid.best["contender"]: " ★"}
        found = {(shown(row[across]), shown(row[up])): row for _, row in grid.rows.iterrows()}
        x = list(map(shown, grid.values[across]))
        lines = []
        for y in map(shown, grid.values[up]):
            cells = [found.get(cell) for cell in itertools.product(x, [y])]
            losses = [math.nan if row is None else row["mean_loss"] for row in cells]
            texts = [
                "failed" if row is None else f"{row['mean_loss']:z.2f}{marks.get(row.name, '')}"
                for row in cells
            ]
            lines.append(Line(y, "", x, losses, kind="cells", texts=texts))
        x_label, y_label = (axis_label(key, grid.rows["job"]) for key in (across, up))
        panel = Panel(_covered(grid.standings), x_label, y_label, lines)
        least = grid.rows["mean_loss"].min()
        shades = Shades(loss_label(grid.rows), [least + step for step in STEPS], "YlOrRd")
        caption = "★ is the best, and ≈ cannot be told from it. Paler is better."
        title = f"Map of the loss of {grid.best['label']}"
        yield Chart(numbered("loss_map", number), title, caption, [panel], shades=shades)
