"""The table of results, of which every sentence, table and figure is a view.

It has a row for each finished job, with the job's keys and the figures of summary.csv. Batches of
one job's seeds are one row, and a loss is against the reference that reports show. Besides:

- `contender` names the scheme with its settings, and `marked` adds its caveats.
- `scenario` names the scenario.
- `result` has each seed's numbers, and `job` its record.
- The columns of `RANKED_BY` say which of two rows is better.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from harvestlab.hashing import digest
from harvestlab.model.units import sizes_of
from harvestlab.report.charts import Chart
from harvestlab.report.formats import Column, ReportTable
from harvestlab.report.naming import Names, in_shared_scenarios, rising, with_marks
from harvestlab.simulation.runs import Runs
from harvestlab.sweep.store.claims import shortfalls
from harvestlab.sweep.store.describing import shown, varied_keys
from harvestlab.sweep.store.records import CommandRecord, JobRecord, grouped, modules_for
from harvestlab.sweep.store.results import Result, Unfinished, result_of
from harvestlab.sweep.store.workspace import Workspace

if TYPE_CHECKING:
    from harvestlab.report.standings import Standings


SAMPLING = ("seed", "seeds")  # they change an estimate's precision, but not what it estimates
# Lowest first: the shortfall from any requirement, the loss against the optimum without
# lookahead, and the score itself where there is no loss.
RANKED_BY = ["shortfall", "behind", "minus_reward"]
NAMED = ["result", "job", "scheme", "label", "contender", "marked", "scenario", *RANKED_BY]
Outcome = Result | Unfinished


def as_table(rows: Iterable[Any]) -> pd.DataFrame:
    """Of mappings. Values keep their types: None is a key's value, and NaN is its absence."""
    return pd.DataFrame(list(rows), dtype=object)


def places_of(values: "pd.Series[Any]") -> "pd.Series[int]":
    """The place of each of a key's values, as they rise. One that is absent comes last."""
    order = {shown(value): place for place, value in enumerate(rising(values.dropna()))}
    return pd.Series([order.get(shown(value), len(order)) for value in values], values.index)


def row_of(outcome: Outcome) -> dict[str, Any]:
    """A job's keys and figures, by their public names."""
    job = outcome.job
    row = {**job.params, "reference": job.reference, "unit": job.unit, "status": "failed"}
    if isinstance(outcome, Result):
        figures = {name: value for name, value in vars(outcome.score).items() if value is not None}
        row |= {"status": "done", **figures}
    return row


def _all_but_seeds(outcome: Outcome) -> str:
    job = outcome.job
    if isinstance(outcome, Unfinished) or len(job.units) < len(job.seeds):
        return job.key  # format 1 kept several seeds in one entry, so its batches may overlap
    params = {key: value for key, value in job.params.items() if key not in SAMPLING}
    return digest(params, job.label, job.code, job.version, job.trace)


def _pooled(batches: Sequence[Any]) -> Any:
    """Batches of one job's seeds as one result, with each seed once."""
    if len(batches) == 1:
        return batches[0]
    sides = {}
    for side in ("own", "reference", "offline"):
        entries = {e.facts["seeds"][0]: e for own in batches for e in getattr(own, side).entries}
        sides[side] = Runs([entries[seed] for seed in sorted(entries)])
    seeds = sides["own"].seeds
    job = batches[-1].job
    job = replace(job, params=job.params | {"seed": seeds[0], "seeds": len(seeds)})
    return replace(batches[-1], job=job, **sides)


class Findings:
    """A command's results.

    `view` gives a result the reference that it is shown against. With `compares`, the table keeps
    to the scenarios that all schemes have. `outcomes` always has each job as it is stored.
    Results that are `known`, by their job's key, are not read again.
    """

    def __init__(
        self,
        workspace: Workspace,
        command: CommandRecord,
        view: Callable[[Result], Result] = Result.as_reported,
        pools: bool = True,
        compares: bool = False,
        known: Mapping[str, Result] = {},
    ) -> None:
        self.workspace = workspace
        self.command = command
        self.outcomes = [known.get(job.key) or result_of(workspace, job) for job in command.jobs]
        self.done = [outcome for outcome in self.outcomes if isinstance(outcome, Result)]
        jobs = in_shared_scenarios(command.jobs) if compares else command.jobs
        kept = {job.key for job in jobs}
        self.left_out = len(command.jobs) - len(jobs)
        listed = [outcome for outcome in self.outcomes if outcome.job.key in kept]
        if pools:
            listed = list(map(_pooled, grouped(listed, _all_but_seeds).values()))
        self.jobs = [outcome.job for outcome in listed]
        self.results = [view(outcome) for outcome in listed if isinstance(outcome, Result)]
        self.unfinished = [outcome for outcome in listed if isinstance(outcome, Unfinished)]

    @cached_property
    def names(self) -> Names:
        return Names(self.jobs, self.command.is_selection)

    def _row(self, result: Result) -> dict[str, Any]:
        job = result.job
        contender = self.names.contender(job)
        behind = float(shortfalls(result).mean())
        return row_of(result) | {
            "result": result,
            "job": job,
            "label": self.names.label(job),
            "contender": contender,
            "marked": with_marks(contender, [job]),
            "scenario": self.names.scenario(job),
            "against": result.against,
            "optimum": result.optimum,
            "shortfall": result.shortfall,
            "behind": math.inf if math.isnan(behind) else behind,
            "minus_reward": -result.objective.sign * float(result.scores.mean()),
        }

    def table_of(self, results: Sequence[Result]) -> pd.DataFrame:
        """In the order of their jobs, except that durations and quantities rise."""
        rows = as_table(map(self._row, results)) if results else pd.DataFrame(columns=NAMED)
        texts = [
            key for key in self.names.varied if key in rows and set(map(type, rows[key])) == {str}
        ]
        sizes = [key for key in texts if sizes_of(list(rows[key].unique()))]
        return rows.sort_values(sizes, key=places_of, kind="stable", ignore_index=True)

    @cached_property
    def table(self) -> pd.DataFrame:
        return self.table_of(self.results)

    @cached_property
    def places(self) -> dict[str, int]:
        """The order of scenarios, and of contenders, in which their keys' values rise."""
        keys = [key for key in self.names.varied if key in self.table]
        keys.sort(key=lambda key: key != "battery")  # the NMCR follows from it, and falls
        rows = self.table.sort_values(
            [k for k in keys if k in self.names.scenario_keys], key=places_of
        )
        by_name = self.table.sort_values(keys, key=places_of).sort_values("label", kind="stable")
        names = dict.fromkeys([*rows["scenario"], *by_name["contender"], *by_name["marked"]])
        return {name: place for place, name in enumerate(names)}

    def job(self, key: str | None) -> JobRecord:
        return next(job for job in self.command.jobs if job.key == key)

    def unlike_protocols(self, jobs: Iterable[JobRecord]) -> list[str]:
        """The protocol's keys in which those of these jobs differ that share a scenario."""
        rivals = grouped(jobs, self.names.scenario).values()
        keys = dict.fromkeys(key for own in rivals for key in varied_keys(own))
        return [key for key in keys if key.startswith("protocol")]

    @cached_property
    def sections(self) -> list["Section"]:
        return [module.SECTION(self) for module in modules_for(self.jobs, "report")]


class Section:
    """What an extension adds to a report. Its `report` module names its subclass `SECTION`."""

    job_columns: ClassVar[dict[str, Column]] = {}  # of the table, to show for every job
    ranking_columns: ClassVar[dict[str, Column]] = {}  # those of `ranking_cells`

    def __init__(self, findings: Findings) -> None:
        self.findings = findings

    @staticmethod
    def announcement(jobs: Sequence[JobRecord]) -> Iterable[str]:
        """Lines to print before anything is computed."""
        return ()

    def answer(self, standings: "Standings", usual: list[list[str]]) -> list[list[str]]:
        """Paragraphs of sentences, in place of the `usual` ones."""
        return usual

    def warnings(self) -> Iterable[str]:
        return ()

    def tables(self, standings: "Standings") -> list[ReportTable]:
        """Those that are `for_terminal` are shown there in place of the jobs."""
        return []

    def ranking_cells(self, rows: pd.DataFrame) -> dict[str, Any]:
        """What the ranking says of one contender's rows."""
        return {}

    def leading_charts(self) -> Iterable[Chart]:
        return ()

    def charts(self) -> Iterable[Chart]:
        return ()

    def files(self) -> dict[str, str]:
        """By name, those that stand beside summary.csv."""
        return {}


def where(rows: pd.DataFrame, test: Callable[[Result], Any]) -> pd.DataFrame:
    """The rows whose result passes a test."""
    return rows.loc[[bool(test(result)) for result in rows["result"]]]
