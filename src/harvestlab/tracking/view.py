"""The ready-made table and charts that the link from task=ui opens."""

import json
from collections.abc import Sequence
from typing import Any

from harvestlab.folders import shipped
from harvestlab.store.records import CommandRecord, is_wide, varied_keys
from harvestlab.tracking.runs import run_name

VIEW = "harvestlab"  # the key of the shared view
VIEW_TAG = f"mlflow.sharedViewState.{VIEW}"
NAME_COLUMN = "attributes.`Run Name`"
NODE_COLUMNS = [f"metrics.`{name}`" for name in ("merit", "on_time_pct", "longest_silence_h")]
COST_METRICS = {"throughput": "cost", "opt_throughput": "opt_cost"}
CEILING_METRICS = {"loss_pct": "offline_loss_pct", "opt_throughput": "offline_throughput"}


def links(address: str, experiment_id: str) -> dict[str, str]:
    query = f"workflowType=machine_learning&viewStateShareKey={VIEW}"
    table = f"{address}/#/experiments/{experiment_id}/runs?{query}"
    return {"MLflow": table, "Charts": f"{table}&compareRunsMode=CHART"}


def _template(name: str) -> Any:
    return json.loads((shipped("mlruns_template") / name).read_bytes())


def _setting_charts(command: CommandRecord, varied: Sequence[str]) -> list[dict[str, Any]]:
    """Loss against each numeric key that the user or the sweep varied."""
    charts = []
    for key in varied:
        values = [
            job.params[key] for job in command.jobs if key in job.overridden and key in job.params
        ]
        if values and all(type(value) in (int, float) for value in values):
            axis = {"key": key, "type": "PARAM"}
            if is_wide(values):  # a scatter chart has no logarithmic axis
                axis = {"key": f"log10/{key}", "type": "METRIC"}
            own = {"uuid": f"loss-by-{key}", "xaxis": axis}
            charts.append({**_template("charts.json")["for_each_setting"], **own})
    return charts


def view_of(command: CommandRecord) -> str:
    view, charts = _template("view.json"), _template("charts.json")
    varied = varied_keys(command.jobs)
    longest = max((len(run_name(job, varied)) for job in command.jobs), default=0)
    widths = view["columnWidths"]
    # In pixels. The most leaves room for loss and throughput at 1,300, beside MLflow's side panels.
    widths[NAME_COLUMN] = min(max(round(45 + 6.2 * longest), widths[NAME_COLUMN]), 385)
    view["compareRunSections"] = charts["sections"]
    view["compareRunCharts"] = [*charts["charts"], *_setting_charts(command, varied)]
    if command.jobs and all(job.is_node for job in command.jobs):
        view |= {"orderByKey": NODE_COLUMNS[0], "orderByAsc": False}
        view["selectedColumns"] = [*NODE_COLUMNS, *view["selectedColumns"]]
        view["columnOrder"][2:2] = NODE_COLUMNS
        widths |= dict.fromkeys(NODE_COLUMNS, 100)
    text = json.dumps(view)
    replaced = {}
    if command.jobs and all(job.is_against_ceiling for job in command.jobs):
        replaced = CEILING_METRICS
    if command.jobs and all(job.has_traffic for job in command.jobs):
        replaced = COST_METRICS
    for usual, leading in replaced.items():
        text = text.replace(f"`{usual}`", f"`{leading}`").replace(f'"{usual}"', f'"{leading}"')
    return text
