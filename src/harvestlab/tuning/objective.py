"""Where a trial is scored: one scenario, on the tuning seeds and without a trace's scored slots."""

from collections.abc import Mapping, Sequence
from typing import Any

from harvestlab.config.building.names import name_of
from harvestlab.config.building.targets import Target
from harvestlab.jobs.plan import Job
from harvestlab.jobs.units import Simulation
from harvestlab.model.arrivals import Measured
from harvestlab.model.scenario import Scenario
from harvestlab.store.results import stored_throughputs
from harvestlab.store.workspace import Workspace


class Objective:
    def __init__(self, job: Job) -> None:
        self.job, self.scenario, self.protocol = job, job.scenario, job.protocol
        if isinstance(arrival := job.scenario.arrival, Measured):
            part = arrival.training_part()
            self.scenario = Scenario(**{**job.scenario.fields(), "arrival": part})
            self.protocol = job.protocol.within(part)

    def trial(self, settings: Mapping[str, Any], seeds: Sequence[int]) -> Simulation:
        """The simulation of one trial. Raises `InputError` if the scheme refuses the settings."""
        target = self.job.with_settings(settings).targets["scheme"]
        return Simulation.of(target, self.scenario, self.protocol, seeds, self.job.version)

    def references(self, seeds: Sequence[int]) -> list[Simulation]:
        """What `loss` needs besides the trial. A ceiling comes with the trial's own units."""
        if self.job.record.is_continual_trace:
            return []
        target = Target(name_of(self.job.reference), {})
        return [Simulation.of(target, self.scenario, self.protocol, seeds)]

    def loss(self, workspace: Workspace, trial: Simulation) -> float:
        """A trial's loss in percent, against what the report would take, on the same paths."""
        if references := self.references(trial.seeds):
            best = stored_throughputs(workspace, references[0].keys)
        else:
            best = stored_throughputs(workspace, trial.keys, "ceiling_")
        shortfall = best.mean() - stored_throughputs(workspace, trial.keys).mean()
        return float(100 * shortfall / (abs(best.mean()) or 1))  # a user's reward may be negative
