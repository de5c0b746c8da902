"""All the grids of a command, and whether they are what it asks about."""

from collections.abc import Iterator

from harvestlab.report.findings import Findings
from harvestlab.report.settings.grid import grids_of
from harvestlab.report.settings.robustness import robustness_of, robustness_sentences
from harvestlab.report.settings.sensitivity import sensitivity

NAMED = 2  # at most this many grids get sentences beside a ranking


class Swept:
    def __init__(self, findings: Findings) -> None:
        self.grids = grids_of(findings)
        # A node's answer names its best setting. Sentences on the loss would leave service out.
        self._worded = [grid for grid in self.grids if grid.jobs[0].objective.is_long_run]
        self.robust = robustness_of(self._worded)
        answered = [own.grid for own in self.robust] if len(self.robust) > 1 else self.grids[:1]
        covered = {job.key for grid in answered for job in grid.jobs}
        # Otherwise there are rival schemes, and their ranking comes first.
        self.is_the_question = all(j.key in covered or j.is_bound for j in findings.command.jobs)
        self.is_the_question &= bool(self.grids)

    def sentences(self) -> Iterator[str]:
        if len(self.robust) > 1:
            yield from robustness_sentences(self.robust)
        elif len(self._worded) <= NAMED:
            for grid in self._worded:
                yield from sensitivity(grid)
