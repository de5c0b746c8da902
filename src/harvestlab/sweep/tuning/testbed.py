"""Where a trial is scored: one scenario, on the tuning seeds and without any scored slots."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from harvestlab.errors import InputError
from harvestlab.names import name_of
from harvestlab.sweep.jobs.plan import Job
from harvestlab.sweep.jobs.units import Simulation
from harvestlab.sweep.own_code.targets import Target
from harvestlab.sweep.store.results import stored_runs
from harvestlab.sweep.store.workspace import Workspace


class Testbed:
    def __init__(self, job: Job) -> None:
        self.job = job
        protocol = job.scenario.arrival.adapted(job.protocol)
        self.scenario, self.protocol = protocol.for_tuning(job.scenario)

    def trial(self, settings: Mapping[str, Any], seeds: Sequence[int]) -> Simulation:
        """The simulation of one trial. Raises `InputError` if the scheme refuses the settings."""
        target = self.job.with_settings(settings).targets["scheme"]
        return Simulation.of(target, self.scenario, self.protocol, seeds, self.job.version)

    def references(self, seeds: Sequence[int]) -> list[Simulation]:
        """What `loss` needs besides the trial. A ceiling comes with the trial's own units."""
        if self.job.record.is_against_ceiling or self.scenario.beyond_solver:
            return []
        target = Target(name_of(self.job.reference), {})
        return [Simulation.of(target, self.scenario, self.protocol, seeds)]

    def value(self, workspace: Workspace, trial: Simulation) -> float:
        """What its objective is `tuned_for`."""
        objective = self.scenario.objective
        return float(objective.sign * objective.merit(stored_runs(workspace, trial.keys)))

    def loss(self, workspace: Workspace, trial: Simulation) -> float:
        """A trial's loss in percent, against what the report would take, on the same paths.

        A trial that falls short of a requirement has a negative merit, and so loses over 100%.
        """
        objective = self.scenario.objective
        best = stored_runs(workspace, trial.keys).beside("ceiling_")
        for reference in self.references(trial.seeds):
            best = stored_runs(workspace, reference.keys)
        if math.isnan(score := float(best[objective.score].mean())):
            raise InputError(
                "tune.across needs each scenario's optimum or ceiling: tune each alone"
            )
        worse_by = objective.sign * (score - self.value(workspace, trial))
        return float(100 * worse_by / (abs(score) or 1))  # a user's reward may be negative
