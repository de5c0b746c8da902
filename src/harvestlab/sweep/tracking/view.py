"""The ready-made tables and charts that the links from task=ui open."""

import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any
from urllib.parse import urlencode

from harvestlab.folders import shipped
from harvestlab.sweep.store.claims import interval_of
from harvestlab.sweep.store.describing import distinct, is_wide, shown
from harvestlab.sweep.store.records import JobRecord
from harvestlab.sweep.tracking.backend import COMMAND, Experiment
from harvestlab.sweep.tracking.overview import Overview
from harvestlab.sweep.tracking.runs import headline_names, key_name, run_name, unit_key, units_of
from harvestlab.sweep.tracking.studies import PLACE, SETTINGS, world_keys

SHARED = "mlflow.sharedViewState."  # an experiment's tags hold its views
ALL_RUNS = SHARED + "harvestlab"
LAST_COMMAND = SHARED + "harvestlab-last"
NAME_COLUMN = "attributes.`Run Name`"
NESTING_COLUMN = "runDateAndNestInfo"
ROOM, LETTER = 600, 7  # pixels: beside MLflow's side panels in a window of 1,300, and of one letter
NARROWEST_NAME = 170
Columns = dict[str, int]  # their widths, by MLflow's names for them


def _link(address: str, experiment: Experiment, *views: str) -> str:
    """With the first of these views that it has. Formats 1 to 4 had fewer."""
    query = {"workflowType": "machine_learning"}
    for view in filter(experiment.tags.__contains__, views):
        query.setdefault("viewStateShareKey", view.removeprefix(SHARED))
    return f"{address}/#/experiments/{experiment.id}/runs?{urlencode(query)}"


def links(address: str, jobs: Experiment | None, tuning: Experiment | None) -> dict[str, str]:
    found = {"MLflow": f"{address}/#/experiments?workflowType=machine_learning"}
    if jobs:
        found["MLflow"] = _link(address, jobs, LAST_COMMAND, ALL_RUNS)
        found["Charts"] = found["MLflow"] + "&compareRunsMode=CHART"
        found["All runs"] = _link(address, jobs, ALL_RUNS)
    if tuning:
        found["Tuning"] = _link(address, tuning, ALL_RUNS)
    return found


def _template(name: str) -> Any:
    return json.loads((shipped("mlruns_template") / name).read_bytes())


def _column(kind: str, name: str, values: Iterable[Any] = ()) -> Columns:
    """A column that is wide enough for its heading and these values, up to a limit."""
    longest = max([len(name) + 2, *(len(shown(value)) for value in values)])
    return {f"{kind}.`{key_name(name)}`": 24 + LETTER * min(max(longest, 8), 26)}


def _params(jobs: Sequence[JobRecord], keys: Sequence[str]) -> Columns:
    columns: Columns = {}
    for key in keys:
        values = distinct([job.params.get(key, "") for job in jobs])
        columns |= _column("params", key, values)
    return columns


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


def _with_units(jobs: Sequence[JobRecord], names: Sequence[str]) -> Columns:
    """Figures, with what a score measures beside it. A throughput that has one unit goes alone."""
    units = [units_of(job) for job in jobs]
    columns: Columns = {}
    for name in names:
        measures = {own.get(unit_key(name), "") for own in units}
        if len(measures) > 1 or (any(measures) and name != "throughput"):
            columns |= _column("params", unit_key(name), measures)
        columns |= _metrics([name])
    return columns


def views_of(overview: Overview) -> dict[str, str]:
    """By their tags."""
    command = overview.latest
    alone = overview if len(overview.jobs) == len(command.jobs) else Overview(command, [])
    own_runs = f"tags.`{COMMAND}` = '{command.name}'"
    return {
        ALL_RUNS: _view_of("harvestlab: all runs", overview, ""),
        LAST_COMMAND: _view_of("harvestlab: last command", alone, own_runs),
    }


def _view_of(name: str, overview: Overview, search: str) -> str:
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
    varied = overview.latest_varied
    own_keys = [key for key in overview.varied if key in varied]
    leading |= _params(jobs, own_keys)
    has_several_units = len({job.unit for job in jobs}) > 1
    leading |= _with_units(jobs, figures[:1])
    others = _params(jobs, overview.varied)
    references = {job.reference for job in jobs}
    if len(references) > 1:
        others |= _column("params", "reference", references)
    others |= _with_units(jobs, [*figures, order])
    sizes = by_merit.described_groups if by_merit else ("nmcr", "nsnr_db")
    others |= _params(jobs, ["scheme", "arrival", *sizes])
    return _saved(
        name,
        leading,
        others,
        max((len(run_name(job, varied)) for job in latest), default=0),
        searchFilter=search,
        orderByKey=f"metrics.`{order}`",
        orderByAsc=not by_merit,
        compareRunSections=_sections(has_several_units),
        compareRunCharts=list(_charts(overview, first)),
    )


def tuning_views(overview: Overview) -> dict[str, str]:
    """The view of the studies: all winners, then each study's trials in order.

    MLflow nests runs only when they are sorted by date, and then loads the first 100 of them.
    """
    commands = [overview.latest, *overview.tunings]
    studies = [study for command in commands for study in command.studies]
    jobs = [job for command in commands for job in command.jobs]
    scores = [job.objective.score for job in jobs]
    searched = [f"search/{study.figure}" for study in studies]
    settings = ["".join(f"{name}=0.000123 " for name in study.space) for study in studies]
    leading = _params(jobs, world_keys(jobs)) | _metrics(["gain_pct"])
    leading |= _with_units(jobs, list(dict.fromkeys(scores))) | _column("tags", SETTINGS, settings)
    others = _metrics([*interval_of("gain_pct"), "trial", *searched]) | _column("tags", "outcome")
    others |= _params(jobs, ["scheme", "arrival", "nmcr", "nsnr_db"])
    longest = max((len(study.name) for study in studies), default=0)
    order = {"orderByKey": f"tags.`{PLACE}`", "orderByAsc": True}
    return {ALL_RUNS: _saved("harvestlab: studies", leading, others, longest, **order)}
