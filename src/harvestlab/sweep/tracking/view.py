"""The ready-made tables and charts that the links from task=ui open."""

import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from harvestlab.folders import shipped
from harvestlab.sweep.store.describing import is_wide, varied_keys
from harvestlab.sweep.store.records import JOB_KEYS, CommandRecord
from harvestlab.sweep.tracking.overview import Overview
from harvestlab.sweep.tracking.runs import (
    PLACE,
    SETTINGS,
    headline_names,
    key_name,
    varied_among_studies,
)

VIEW = "harvestlab"  # the key of the shared view
VIEW_TAG = f"mlflow.sharedViewState.{VIEW}"
NAME_COLUMN = "attributes.`Run Name`"
NESTING_COLUMN = "runDateAndNestInfo"
# In pixels. A name and three other columns fit beside MLflow's side panels in a window of 1,300.
NAME_WIDTH = 250
COLUMN_WIDTH = 115


def link(address: str, experiment_id: str, charts: bool = False) -> str:
    query = f"workflowType=machine_learning&viewStateShareKey={VIEW}"
    return (
        f"{address}/#/experiments/{experiment_id}/runs?{query}" + "&compareRunsMode=CHART" * charts
    )


def _template(name: str) -> Any:
    return json.loads((shipped("mlruns_template") / name).read_bytes())


def _columns(kind: str, names: Iterable[str]) -> list[str]:
    return [f"{kind}.`{key_name(name)}`" for name in names]


def _saved(name: str, listed: Sequence[str], **state: Any) -> str:
    """A view as MLflow saves one."""
    columns = dict.fromkeys(listed, COLUMN_WIDTH)
    widths = {NAME_COLUMN: NAME_WIDTH, NESTING_COLUMN: 40, **columns}
    view = {
        **_template("view.json"),
        "selectedColumns": list(columns),
        "columnOrder": [*widths, "duration"],
        "columnWidths": widths,
        **state,
    }
    return json.dumps({"name": name, "createdAt": 0, "state": json.dumps(view)})


def _charts(overview: Overview, loss: str) -> Iterator[dict[str, Any]]:
    template = _template("charts.json")
    bars, learning = template["charts"]
    yield {**bars, "metricKey": loss}
    for key in overview.varied:
        values = [job.params[key] for job in overview.jobs if key in job.params]
        if all(type(value) in (int, float) for value in values):
            axis = {"key": key_name(key), "type": "PARAM"}
            if is_wide(values):
                axis = {"key": key_name(f"log10/{key}"), "type": "METRIC"}
            own = {
                "uuid": f"loss-by-{key}",
                "xaxis": axis,
                "yaxis": {"key": loss, "type": "METRIC"},
            }
            yield {**template["for_each_setting"], **own}
    yield learning


def _sections(has_several_units: bool) -> list[dict[str, Any]]:
    """MLflow draws each metric for all runs, so with several units those charts start folded."""
    results, *others = _template("charts.json")["sections"]
    if not has_several_units:
        return [results, *others]
    warning = {**results, "uuid": "units", "name": "Units differ below"}
    return [results, *({**own, "display": False} for own in (warning, *others))]


def view_of(overview: Overview) -> str:
    """The view of an experiment's jobs. Its figures are those of the latest command."""
    jobs = overview.jobs
    latest = overview.latest.jobs
    names = dict.fromkeys(
        name for job in latest for name in headline_names(job) if "_ci_" not in name
    )
    first, *figures = names or ["loss_pct"]
    # An objective with requirements is ordered by its merit, and needs more figures to be told.
    by_merit = next(
        (j.objective for j in latest if j.objective.tuned_for != j.objective.score), None
    )
    order = by_merit.tuned_for if by_merit else first
    has_several_units = len({job.unit for job in jobs}) > 1
    own_keys = [key for key in overview.varied if key in varied_keys(latest)]
    differing = ["reference"] * (len({job.reference for job in jobs}) > 1)
    sizes = by_merit.described_groups if by_merit else ("nmcr", "nsnr_db")
    columns = [
        *_columns("metrics", by_merit.headline()[:3] if by_merit else [first]),
        *_columns("params", own_keys + ["unit"] * has_several_units),
        *_columns("metrics", figures[:1]),
        *_columns("params", [*overview.varied, *differing]),
        *_columns("metrics", [*figures, order]),
        *_columns("params", ["scheme", "arrival", *sizes]),
    ]
    return _saved(
        "harvestlab: losses",
        columns,
        orderByKey=f"metrics.`{order}`",
        orderByAsc=not by_merit,
        compareRunSections=_sections(has_several_units),
        compareRunCharts=list(_charts(overview, first)),
    )


def tuning_view_of(commands: Sequence[CommandRecord]) -> str:
    """The view of these commands' studies: all winners, then each study's trials in order.

    MLflow nests runs only when they are sorted by date, and then loads the first 100 of them.
    """
    studies = [study for command in commands for study in command.studies]
    jobs = [job for command in commands for job in command.jobs]
    keys = [key for command in commands for key in varied_among_studies(command)]
    keys += ["unit"] * (len({job.unit for job in jobs}) > 1)
    columns = [
        *_columns("params", keys),
        *_columns("metrics", ["trial", *(study.figure for study in studies)]),
        *_columns("tags", [SETTINGS, "outcome"]),
        *_columns("params", JOB_KEYS),
    ]
    return _saved("harvestlab: studies", columns, orderByKey=f"tags.`{PLACE}`", orderByAsc=True)
