"""What a report says of traffic: its costs, and where each scheme sends."""

from collections.abc import Iterator, Sequence

import numpy as np

from harvestlab.extensions.traffic.scenario import Cost
from harvestlab.report.charts.chart import MAX_PANELS, Chart, Line, Panel
from harvestlab.report.findings import Findings, Section
from harvestlab.report.formats import number, span
from harvestlab.sweep.store.records import grouped
from harvestlab.sweep.store.results import Result

STATE_AXES = {"harvestlab.Age": "Age (slots)", "harvestlab.Queue": "Queue (packets)"}
CELLS = ("Mean delay", "Dropped %", "Cost", "Cost interval")
MOST_SCENARIOS = 5
FEWEST_STATES = 10
CAPTION = (
    "The trained policy: the share of ten typical gains at which it sends a packet that is of use, "
    "averaged over the seeds. States far above any that the optimum meets are left out, and any "
    f"last arrival is held at its mean. At most {MOST_SCENARIOS} scenarios are shown, each with "
    f"{MAX_PANELS} policies at most."
)


def _panels(findings: Findings, results: Sequence[Result]) -> Iterator[Panel]:
    shown = {results[0].against: results[0].reference}
    shown |= {findings.contender(result.job): result.own for result in results}
    maps = {name: runs for name, runs in shown.items() if np.isfinite(runs["sending"]).all()}
    state_axis = STATE_AXES.get(results[0].job.targets["traffic"], "State of the traffic")
    for name, runs in maps.items():
        highest = max(1.5 * next(iter(maps.values()))["reached"].max(), FEWEST_STATES)
        rows = [
            Line(f"{state:g}", name, runs.fact("levels"), row.tolist(), kind="shades")
            for state, row in zip(runs.fact("states"), runs["sending"].mean(axis=0), strict=True)
            if state <= highest
        ]
        yield Panel(name, "Battery level (energy units)", state_axis, rows)


class TrafficSection(Section):
    def job_cells(self, result: Result) -> dict[str, str]:
        if not isinstance(result.objective, Cost):
            return dict.fromkeys(CELLS, "")  # so that the columns keep their place
        score = result.score
        cells = (
            number(score.mean_delay, 3),
            number(score.dropped_pct, 3),
            number(score.cost, 4),
            span(score.cost_ci_low, score.cost_ci_high, 4),
        )
        return dict(zip(CELLS, cells, strict=True))

    def charts(self) -> Iterator[Chart]:
        """One for each scenario. The first is `policy`, unless other jobs need that name."""
        findings = self.findings
        results = [result for result in findings.results if isinstance(result.objective, Cost)]
        scenarios = list(grouped(results, lambda result: findings.scenario(result.job)).items())
        first = 1 if len(results) == len(findings.results) else 2
        for count, (scenario, own) in enumerate(scenarios[:MOST_SCENARIOS], first):
            panels = list(_panels(findings, own))[:MAX_PANELS]
            name = "policy" if count == 1 else f"policy_{count}"
            yield Chart(name, f"Where each scheme sends: {scenario}", CAPTION, panels)


SECTION = TrafficSection
