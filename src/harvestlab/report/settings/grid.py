"""A scheme's results on a full grid of its settings, in one scenario or several."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from harvestlab.model.units import sizes_of
from harvestlab.report.claims import Claim, corrected, lead
from harvestlab.report.findings import Findings
from harvestlab.sweep.store.describing import is_set_by, shown, varied_keys
from harvestlab.sweep.store.records import JobRecord, grouped
from harvestlab.sweep.store.results import Result

Cell = tuple[str, ...]  # each key's value, as it is shown
FEWEST_CELLS = 3  # two are simply rivals


class SettingsGrid:
    def __init__(self, findings: Findings, jobs: Sequence[JobRecord], keys: Sequence[str]) -> None:
        self.findings = findings
        self.jobs = jobs
        self.keys = keys
        self.label = jobs[0].label
        self.scheme = jobs[0].params["scheme"]
        self.names = [key.removeprefix("scheme.") for key in keys]
        self.scenarios = list(dict.fromkeys(map(findings.scenario, jobs)))
        self.values = [self._values(key) for key in keys]
        self.axes = [list(map(shown, values)) for values in self.values]
        own = {job.key for job in jobs}
        self.results = {
            (self.cell(result.job), findings.scenario(result.job)): result
            for result in findings.results
            if result.job.key in own
        }

    @cached_property
    def whole(self) -> dict[Cell, list[Result]]:
        """The cells that finished everywhere. Ask `is_full` first: a sparse grid may be vast."""
        return {
            cell: [self.results[cell, scenario] for scenario in self.scenarios]
            for cell in itertools.product(*self.axes)
            if all((cell, scenario) in self.results for scenario in self.scenarios)
        }

    def _values(self, key: str) -> list[Any]:
        values = list({shown(job.params[key]): job.params[key] for job in self.jobs}.values())
        sizes = sizes_of(values)
        return [values[i] for i in np.argsort(sizes, kind="stable")] if sizes else values

    def is_ordered(self, axis: int) -> bool:
        """Whether an axis runs from small to large, as one of numbers or durations does."""
        return sizes_of(self.values[axis]) is not None

    def cell(self, job: JobRecord) -> Cell:
        return tuple(shown(job.params[key]) for key in self.keys)

    def named(self, cell: Cell) -> str:
        return ", ".join(f"{name}={value}" for name, value in zip(self.names, cell, strict=True))

    @property
    def is_full(self) -> bool:
        """Whether each cell was asked for once in each scenario."""
        cells = math.prod(map(len, self.axes))
        asked = {(self.cell(job), self.findings.scenario(job)) for job in self.jobs}
        return cells >= FEWEST_CELLS and len(asked) == len(self.jobs) == cells * len(self.scenarios)

    @property
    def is_fair(self) -> bool:
        """Longer training in one cell, say, would pass for the effect of its settings."""
        rivals = grouped(self.jobs, self.findings.scenario).values()
        if any(len({job.reference for job in own}) > 1 for own in rivals):
            return False  # losses against different optima cannot be compared
        return not self.findings.unlike_protocols(self.jobs)

    @property
    def has_losses(self) -> bool:
        return all(result.has_loss for result in self.results.values())

    def loss(self, cell: Cell) -> float:
        """The mean over the scenarios; NaN if it did not finish in all."""
        return float(np.mean([r.score.loss_pct for r in self.whole.get(cell, [])] or math.nan))

    def _shortfall(self, cell: Cell) -> float:
        return sum(result.shortfall for result in self.whole[cell])

    @cached_property
    def best(self) -> Cell:
        return min(self.whole, key=lambda cell: (self._shortfall(cell), self.loss(cell)))

    def along(self, axis: int) -> list[Cell]:
        """The cells that differ from the best in one key."""
        return [(*self.best[:axis], value, *self.best[axis + 1 :]) for value in self.axes[axis]]

    def beyond(self, cell: Cell) -> dict[int, str]:
        """For each axis at whose end the cell lies, what to try next."""
        found = {}
        for axis, values in enumerate(self.axes):
            direction = {values[0]: "smaller", values[-1]: "larger"}.get(cell[axis])
            if direction and self.is_ordered(axis):
                found[axis] = f"a {direction} {self.names[axis]}"
        return found

    @cached_property
    def leads(self) -> dict[Cell, Claim]:
        """The best cell's lead over each other.

        The data chose it, so every pair counts as tested.
        """
        others = [cell for cell in self.whole if cell != self.best]
        best = self.whole[self.best]
        claims = [lead(list(zip(best, self.whole[cell], strict=True))) for cell in others]
        return dict(zip(others, corrected(claims, math.comb(len(self.whole), 2)), strict=True))

    @property
    def ties(self) -> list[Cell]:
        """The cells that cannot be told from the best."""
        level = [cell for cell, claim in self.leads.items() if not claim.is_certain]
        return [c for c in level if self._shortfall(c) <= self._shortfall(self.best)]


def _grids(findings: Findings) -> Iterator[SettingsGrid]:
    jobs = [job for job in findings.command.jobs if not job.params["tuned"]]
    for own in grouped(jobs, lambda job: (job.params["scheme"], job.label)).values():
        given = {key for job in own for key in job.overridden if key.startswith("scheme.")}
        keys = [key for key in varied_keys(own) if is_set_by(key, given)]
        if keys and all(key in job.params for job in own for key in keys):
            yield SettingsGrid(findings, own, keys)


def grids_of(findings: Findings) -> list[SettingsGrid]:
    usable = (grid for grid in _grids(findings) if grid.is_full and grid.is_fair)
    return [grid for grid in usable if grid.has_losses and grid.whole]
