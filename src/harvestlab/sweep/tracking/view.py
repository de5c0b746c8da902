"""The ready-made tables and charts that the links from task=ui open."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from harvestlab.folders import shipped
from harvestlab.sweep.store.describing import is_wide, shown, varied_keys
from harvestlab.sweep.store.records import CommandRecord, JobRecord
from harvestlab.sweep.tracking.overview import Overview
from harvestlab.sweep.tracking.runs import (
    PLACE,
    SETTINGS,
    headline_names,
    key_name,
    run_name,
    varied_among_studies,
)

VIEW = "harvestlab"  # the key of the shared view
VIEW_TAG = f"mlflow.sharedViewState.{VIEW}"
NAME_COLUMN = "attributes.`Run Name`"
NESTING_COLUMN = "runDateAndNestInfo"
ROOM, LETTER = 600, 7  # pixels: beside MLflow's side panels in a window of 1,300, and of one letter
NARROWEST_NAME = 170
Columns = dict[str, int]  # their widths, by MLflow's names for them


def link(address: str, experiment_id: str, charts: bool = False) -> str:
    query = f"workflowType=machine_learning&viewStateShareKey={VIEW}"
    return (
        f"{address}/#/experiments/{experiment_id}/runs?{query}" + "&compareRunsMode=CHART" * charts
    )


def _template(name: str) -> Any:
    return json.loads((shipped("mlruns_template") / name).read_bytes())


def _column(kind: str, name: str, values: Sequence[Any] = ()) -> Columns:
    """A column that is wide enough for its heading and these values, up to a limit."""
    longest = max([len(name) + 2, *(len(shown(value)) for value in values)])
    return {f"{kind}.`{key_name(name)}`": 24 + LETTER * min(max(longest, 8), 26)}


def _params(jobs: Sequence[JobRecord], keys: Sequence[str]) -> Columns:
    known = [{**job.params, "unit": job.unit, "reference": job.reference} for job in jobs]
    columns = (_column("params", key, [own.get(key, "") for own in known]) for key in keys)
    return {name: width for column in columns for name, width in column.items()}


def _metrics(names: Sequence[str]) -> Columns:
    return {column: width for name in names for column, width in _column("metrics", name).items()}


def _saved(name: str, leading: Columns, others: Columns, longest: int, **state: Any) -> str:
    """A view as MLflow saves one. The runs' names get the room that the `leading` columns leave."""
    columns = leading | others
    room = max(ROOM - sum(leading.values()), NARROWEST_NAME)
    widths = {NAME_COLUMN: min(round(45 + 6.2 * longest), room), NESTING_COLUMN: 40, **columns}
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
    leading = _metrics(by_merit.headline()[:3] if by_merit else [first])
    own_keys = [key for key in overview.varied if key in varied_keys(latest)]
    leading |= _params(jobs, own_keys)
    has_several_units = len({job.unit for job in jobs}) > 1
    leading |= _params(jobs, ["unit"] * has_several_units) | _metrics(figures[:1])
    differing = ["reference"] * (len({job.reference for job in jobs}) > 1)
    others = _params(jobs, [*overview.varied, *differing]) | _metrics([*figures, order])
    sizes = by_merit.described_groups if by_merit else ("nmcr", "nsnr_db")
    others |= _params(jobs, ["scheme", "arrival", *sizes])
    varied = varied_keys(latest)
    return _saved(
        "harvestlab: losses",
        leading,
        others,
        max((len(run_name(job, varied)) for job in latest), default=0),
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
    settings = ["".join(f"{name}=0.000123 " for name in study.space) for study in studies]
    leading = _params(jobs, keys) | _metrics(["trial", *(study.figure for study in studies)])
    leading |= _column("tags", SETTINGS, settings)
    others = _column("tags", "outcome") | _params(jobs, ["scheme", "arrival", "nmcr", "nsnr_db"])
    longest = max(len(study.name) for study in studies)
    order = {"orderByKey": f"tags.`{PLACE}`", "orderByAsc": True}
    return _saved("harvestlab: studies", leading, others, longest, **order)
