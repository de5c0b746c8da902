"""Builds a stored job's scenario and protocol again."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from harvestlab.config.building.components import users_part
from harvestlab.config.building.targets import Target
from harvestlab.errors import InputError
from harvestlab.model.scenario import PARTS, Scenario
from harvestlab.simulation.protocols import Continual, Protocol
from harvestlab.simulation.scoring.caveats import charge_caveat
from harvestlab.store.entries import stored_trace
from harvestlab.store.records import CODE, JobRecord
from harvestlab.store.workspace import Workspace


def _built(job: JobRecord, group: str, roots: Sequence[Path] = ()) -> Any:
    target = Target.of(group, {"_target_": job.targets[group], **job.settings(group)}, roots)
    if target.is_shipped:
        return target.build(group)
    part, code = users_part(target, group)
    if code != job.params[f"{group}.{CODE}"]:
        raise InputError(f"{target.path} has changed since it was run: run it again")
    return part


def protocol_of(job: JobRecord) -> Protocol:
    protocol: Protocol = _built(job, "protocol")
    if isinstance(protocol, Continual):  # it emptied the battery before it had the key
        return protocol.model_copy(update={"keep_charge": job.keeps_charge})
    return protocol


def scenario_of(
    workspace: Workspace, job: JobRecord, roots: Sequence[Path] = ()
) -> Scenario | None:
    """A stored job's scenario, or None if its trace is no longer in the store.

    A user's code is looked for in `roots`.
    """
    parts = {group: _built(job, group, roots) for group in ("channel", "env", "reward", "traffic")}
    parts["arrival"] = (
        stored_trace(workspace, job.trace, job.timeline)
        if job.trace
        else _built(job, "arrival", roots)
    )
    if parts["arrival"] is None:
        return None
    levels = {key: job.params[key] for key in ("nmcr", "nsnr_db", "nsnr_of")}
    levels["given_capacity"] = job.params["capacity"]
    return Scenario(**parts, **levels, service_target=job.service_target if job.is_node else None)


def charge_caveat_of(workspace: Workspace, job: JobRecord) -> str | None:
    if job.trace and not job.is_node and (job.keeps_charge or job.account.get("episodes") == 1):
        return None  # which spares loading the trace
    if any(f"{group}.{CODE}" in job.params for group in PARTS):
        return None  # it is among the job's own caveats
    scenario = scenario_of(workspace, job)
    return charge_caveat(scenario, protocol_of(job)) if scenario else None
