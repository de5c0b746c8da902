"""Builds a stored job's scenario and protocol again."""

from typing import Any

from harvestlab.config.targets import Target
from harvestlab.model.scenario import Scenario
from harvestlab.simulation.caveats import charge_caveat
from harvestlab.simulation.protocols import Continual, Protocol
from harvestlab.store.entries import stored_trace
from harvestlab.store.records import JobRecord
from harvestlab.store.workspace import Workspace


def _built(job: JobRecord, group: str) -> Any:
    return Target(job.targets[group], job.settings(group)).build(group)


def protocol_of(job: JobRecord) -> Protocol:
    protocol: Protocol = _built(job, "protocol")
    if isinstance(protocol, Continual):  # it emptied the battery before it had the key
        return protocol.model_copy(update={"keep_charge": job.keeps_charge})
    return protocol


def scenario_of(workspace: Workspace, job: JobRecord) -> Scenario | None:
    """None if its trace is no longer in the store."""
    arrival = (
        stored_trace(workspace, job.trace, job.timeline) if job.trace else _built(job, "arrival")
    )
    if arrival is None:
        return None
    parts = {"arrival": arrival, "channel": _built(job, "channel"), "env": _built(job, "env")}
    return Scenario(**parts, **{key: job.params[key] for key in ("nmcr", "nsnr_db", "nsnr_of")})


def charge_caveat_of(workspace: Workspace, job: JobRecord) -> str | None:
    if job.trace and (job.keeps_charge or job.account.get("episodes") == 1):
        return None  # which spares loading the trace
    scenario = scenario_of(workspace, job)
    return charge_caveat(scenario, protocol_of(job)) if scenario else None
