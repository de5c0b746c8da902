"""Draws stored results on a user's own axes."""

from pathlib import Path
from typing import Any

from matplotlib.axes import Axes

from harvestlab.config.schema import FigureConfig, typed
from harvestlab.report.findings import Findings
from harvestlab.report.paper.choosing import chosen
from harvestlab.report.paper.lines import chart_of
from harvestlab.report.paper.printing import draw_panel, looks_of
from harvestlab.store.workspace import Workspace


def plot(
    out: str | Path,
    x: str,
    y: str = "loss_pct",
    ax: Axes | None = None,
    *,
    labels: dict[str, str] | None = None,
    sweep: str | None = None,
    **keys: Any,
) -> Axes:
    """Draw a column of the summary against a key, with a line for each scheme. Returns the axes.

    `keys` select stored jobs, with `__` for a dot and a list for several values:
    `scheme=["mine", "opt"], env__leakage=0`. Without any, the last command is drawn.
    """
    asked = typed(FigureConfig, {"x": x, "y": y, "labels": labels or {}})
    wanted = {
        key.replace("__", "."): list(value) if isinstance(value, list | tuple) else [value]
        for key, value in keys.items()
    }
    workspace = Workspace(out)
    (panel,) = chart_of(Findings(workspace, chosen(workspace, wanted, sweep, None)), asked).panels
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    earlier, _ = ax.get_legend_handles_labels()
    ax.legend(handles=[*earlier, *draw_panel(ax, panel, looks_of(panel.lines))])
    return ax
