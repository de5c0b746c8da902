"""Where a trial is scored: one scenario, on the tuning seeds and without a trace's scored slots."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from harvestlab.config.building.names import name_of
from harvestlab.config.building.targets import Target
from harvestlab.errors import InputError
from harvestlab.jobs.plan import Job
from harvestlab.jobs.units import Simulation
from harvestlab.model.arrivals import Measured
from harvestlab.model.scenario import Scenario
from harvestlab.optimum.ceiling import has_ceiling
from harvestlab.store.results import stored_merit, stored_scores
from harvestlab.store.workspace import Workspace


def _on_own_harvest(scenario: Scenario, part: Measured) -> dict[str, Any]:
    """A trace is scaled to its mean, but a node must get the joules that the part really has."""
    if scenario.service_target is None:
        return {}
    assert isinstance(scenario.arrival, Measured)
    ratio = float(part.readings.mean() / scenario.arrival.readings.mean())
    if (base_load := scenario.env.base_load / ratio) >= 1 and not scenario.starting_charge:
        raise InputError(
            "task=tune: in the training slots the node harvests less than it sleeps and leaks; "
            "give it more of them with protocol.warmup"
        )
    return {
        "nmcr": ratio * scenario.nmcr,
        "nsnr_db": scenario.nsnr_db + 10 * math.log10(ratio),
        "env": scenario.env.model_copy(update={"base_load": base_load}),
    }


class Objective:
    def __init__(self, job: Job) -> None:
        self.job, self.scenario, self.protocol = job, job.scenario, job.protocol
        if isinstance(arrival := job.scenario.arrival, Measured):
            part = arrival.training_part()
            changed = {"arrival": part, **_on_own_harvest(job.scenario, part)}
            self.scenario = Scenario(**{**job.scenario.fields(), **changed})
            self.protocol = job.protocol.within(part)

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
        """A trial's throughput; with traffic its cost, and on a node its merit."""
        if target := self.scenario.service_target:
            return stored_merit(workspace, trial.keys, target)
        return self._mean(workspace, trial)

    def _mean(self, workspace: Workspace, simulation: Simulation) -> float:
        return float(
            stored_scores(workspace, simulation.keys, self.scenario.criterion.value).mean()
        )

    def loss(self, workspace: Workspace, trial: Simulation) -> float:
        """A trial's loss in percent, against what the report would take, on the same paths.

        A trial that serves a node badly has a negative merit, and so loses over 100%.
        """
        value = self.value(workspace, trial)
        if references := self.references(trial.seeds):
            best = self._mean(workspace, references[0])
        elif has_ceiling(self.scenario):
            best = float(stored_scores(workspace, trial.keys, "ceiling_throughput").mean())
        else:
            raise InputError("tune.across needs each node's optimum or ceiling: tune each alone")
        worse_by = self.scenario.criterion.sign * (best - value)
        return 100 * worse_by / (abs(best) or 1)  # a user's reward may be negative
