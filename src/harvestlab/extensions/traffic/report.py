"""What a report says of traffic: its costs, and where each scheme sends."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np
import pandas as pd

from harvestlab.extensions.traffic.scenario import Cost
from harvestlab.report.charts import MAX_PANELS, Chart, Line, Panel, Shades
from harvestlab.report.comparisons import numbered
from harvestlab.report.findings import Section, where
from harvestlab.report.formats import COLUMNS, SCORE, Column

STATE_AXES = {"harvestlab.Age": "Age (slots)", "harvestlab.Queue": "Queue (packets)"}
SENDING = Shades("Share of slots in which it sends", np.linspace(0, 1, 11).tolist(), "Blues")
MOST_SCENARIOS = 5
FEWEST_STATES = 10
CAPTION = (
    "The trained policy: the share of ten typical gains at which it sends a packet that is of use, "
    "averaged over the seeds. States far above any that the optimum meets are left out, and any "
    f"last arrival is held at its mean. At most {MOST_SCENARIOS} scenarios are shown, each with "
    f"{MAX_PANELS} policies at most."
)


def _panels(rows: pd.DataFrame) -> Iterator[Panel]:
    first = rows["result"].iloc[0]
    shown = {first.against: first.reference}
    shown |= {name: result.own for name, result in rows[["contender", "result"]].to_numpy()}
    maps = {name: runs for name, runs in shown.items() if np.isfinite(runs["sending"]).all()}
    state_axis = STATE_AXES.get(first.job.targets["traffic"], "State of the traffic")
    for name, runs in maps.items():
        highest = max(1.5 * next(iter(maps.values()))["reached"].max(), FEWEST_STATES)
        cells = [
            Line(f"{state:g}", "", runs.fact("levels"), row, kind="cells")
            for state, row in zip(runs.fact("states"), runs["sending"].mean(axis=0), strict=True)
            if state <= highest
        ]
        yield Panel(name, "Battery level (energy units)", state_axis, cells)


class TrafficSection(Section):
    job_columns: ClassVar[dict[str, Column]] = {
        "mean_delay": Column("Mean delay", ".3f"),
        "dropped_pct": Column("Dropped %", ".3f"),
        "cost": COLUMNS["cost"],
        "cost_ci": Column("Cost interval", SCORE),
    }

    def charts(self) -> Iterator[Chart]:
        """One for each scenario. The first is `policy`, unless other jobs need that name."""
        rows = where(self.findings.table, lambda result: isinstance(result.objective, Cost))
        scenarios = list(rows.groupby("scenario", sort=False))[:MOST_SCENARIOS]
        for count, (scenario, own) in enumerate(scenarios, len(rows) < len(self.findings.table)):
            title = f"Where each scheme sends: {scenario}"
            panels = list(_panels(own))[:MAX_PANELS]
            yield Chart(numbered("policy", count), title, CAPTION, panels, shades=SENDING)


SECTION = TrafficSection
