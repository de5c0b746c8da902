"""The brief runs of a map: one scheme on a node with each of many panels and storages."""

import itertools
from contextlib import suppress

from harvestlab.config.building.targets import Target
from harvestlab.config.schema import typed
from harvestlab.errors import InputError
from harvestlab.jobs.plan import Job
from harvestlab.jobs.units import Simulation
from harvestlab.model.scenario import Scenario
from harvestlab.node.hardware import Node
from harvestlab.node.sizes import sizes_for
from harvestlab.store.records import MapRecord


def map_of(job: Job, target: Target, keys: dict[str, object]) -> tuple[MapRecord, list[Simulation]]:
    """The sizing map of a job's node for the scheme `target`, and the simulations that it needs.

    `keys` are those with which a command would run that scheme.
    """
    assert job.site is not None
    node, arrival = job.site
    panels, storages = sizes_for(node, job.scenario)
    units: list[list[str]] = []
    simulations = []
    for storage, panel in itertools.product(storages.values, panels.values):
        units.append([])
        with suppress(InputError):  # as it would be, if it were run alone
            changed = typed(Node, {**node.fields(), panels.key: panel, storages.key: storage})
            scenario = job.protocol.applied_to(
                typed(Scenario, {"node": changed, "arrival": arrival})
            )
            where = scenario, job.protocol, job.seeds, job.version
            simulations.append(Simulation.of(target, *where).brief())
            units[-1] = simulations[-1].keys
    axes = f"node.{panels.key}", panels.values, storages.values
    return MapRecord(job.record.key, keys, *axes, units), simulations
