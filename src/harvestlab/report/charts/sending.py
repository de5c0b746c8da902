"""The policy figure with traffic: where each scheme sends, over the battery and the state."""

from collections.abc import Iterator, Sequence

import numpy as np

from harvestlab.report.charts.chart import MAX_PANELS, Chart, Line, Panel
from harvestlab.report.findings import Findings, grouped
from harvestlab.store.results import Result, stored_sending

STATE_AXES = {"harvestlab.Age": "Age (slots)", "harvestlab.Queue": "Queue (packets)"}
MOST_SCENARIOS, FEWEST_STATES = 5, 10
CAPTION = (
    "The trained policy: the share of ten typical gains at which it sends a packet that is of use, "
    "averaged over the seeds. States far above any that the optimum meets are left out, and any "
    f"last arrival is held at its mean. At most {MOST_SCENARIOS} scenarios are shown, each with "
    f"{MAX_PANELS} policies at most."
)


def _panels(findings: Findings, results: Sequence[Result]) -> Iterator[Panel]:
    job = results[0].job
    units = {job.reference: job.reference_units}
    units |= {findings.contender(result.job): result.job.units for result in results}
    found = ((name, stored_sending(findings.workspace, keys)) for name, keys in units.items())
    maps = {name: own for name, own in found if own and np.isfinite(own.shares).all()}
    state_axis = STATE_AXES.get(job.targets["traffic"], "State of the traffic")
    for name, own in maps.items():
        highest = max(1.5 * next(iter(maps.values())).reached.max(), FEWEST_STATES)
        rows = [
            Line(f"{state:g}", name, own.levels.tolist(), row.tolist(), kind="shades")
            for state, row in zip(own.states, own.shares.mean(axis=0), strict=True)
            if state <= highest
        ]
        yield Panel(name, "Battery level (energy units)", state_axis, rows)


def sending(findings: Findings) -> Iterator[Chart]:
    """A chart for each scenario. The first is `policy`, unless other jobs need that name."""
    results = [result for result in findings.results if result.job.has_traffic]
    scenarios = list(grouped(results, lambda result: findings.scenario(result.job)).items())
    first = 1 if len(results) == len(findings.results) else 2
    for number, (scenario, own) in enumerate(scenarios[:MOST_SCENARIOS], first):
        panels = list(_panels(findings, own))[:MAX_PANELS]
        name = "policy" if number == 1 else f"policy_{number}"
        yield Chart(name, f"Where each scheme sends: {scenario}", CAPTION, panels)
