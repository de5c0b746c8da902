"""Builds a stored job's scheme, scenario and protocol again.

A record is data, and may be a stranger's. Unless the caller vouches for it, only shipped classes
are built, and only from plain values.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from harvestlab.config.building.components import users_part
from harvestlab.config.building.names import IMPORT_PATHS
from harvestlab.config.building.targets import NO_SURROUNDINGS, Target, nested_targets
from harvestlab.config.schema import typed
from harvestlab.errors import InputError, abridged
from harvestlab.model.scenario import PARTS, Scenario
from harvestlab.node.hardware import Node
from harvestlab.node.inherited import without_unused
from harvestlab.redaction import is_mask, mask
from harvestlab.schemes.deep.named import classes_named
from harvestlab.simulation.protocols import Continual, Online, Protocol
from harvestlab.simulation.scoring.caveats import charge_caveat
from harvestlab.store.entries import stored_trace
from harvestlab.store.records import CODE, JobRecord
from harvestlab.store.workspace import Workspace


class Trust(NamedTuple):
    """What a caller gives to have a record's own code built."""

    roots: Sequence[Path]  # where that code is looked for
    secrets: Collection[str] = ()  # texts that its masks may stand for


def _unmasked(setting: Any, key: str, secrets: Collection[str]) -> Any:
    if isinstance(setting, Mapping):
        return {name: _unmasked(part, f"{key}.{name}", secrets) for name, part in setting.items()}
    if isinstance(setting, list):
        return [_unmasked(part, key, secrets) for part in setting]
    if not is_mask(setting):
        return setting
    secret = getattr(setting, "secret", None) or next(
        (s for s in secrets if mask(s) == setting), None
    )
    if secret is None:
        raise InputError(f"{key} is stored masked: pass its value as {key.replace('.', '__')}")
    return secret


def target_of(job: JobRecord, group: str, trust: Trust | None) -> Target:
    """Raises `InputError` if it needs trust and has none, or if its libraries have changed."""
    path, settings = job.targets[group], job.settings(group)
    named = [*nested_targets(settings), *classes_named(settings.get("keywords"))]
    if path not in IMPORT_PATHS:
        named.insert(0, path)
    if named and trust is None:
        raise InputError(
            f"the stored {group} names the code {abridged(named[0])}, which is not run unasked. If "
            "you trust these results, give load_policy a config_dir"
        )
    roots, secrets = trust or Trust(())
    target = Target.of(group, {**_unmasked(settings, group, secrets), "_target_": path}, roots)
    if job.libraries is None:  # its hashes were made without any surroundings
        return replace(target, surroundings=NO_SURROUNDINGS)
    then = job.libraries.get(group, {})
    if others := [
        name for name, now in target.surroundings.libraries.items() if then.get(name) != now
    ]:
        raise InputError(f"{others[0]} has changed since {path} was run: run it again")
    return target


def changed(target: Target) -> InputError:
    return InputError(
        f"{target.path} has changed since it was run, or a file or variable that it names has: run "
        "it again"
    )


def _built(job: JobRecord, group: str, trust: Trust | None = None) -> Any:
    target = target_of(job, group, trust)
    if target.is_shipped:
        return target.build(group)
    part, code, _ = users_part(target, group)
    if code != job.params[f"{group}.{CODE}"]:
        raise changed(target)
    return part


def protocol_of(job: JobRecord) -> Protocol:
    protocol = _built(job, "protocol")
    if not isinstance(protocol, Protocol):
        raise InputError(f"the stored protocol, {job.targets['protocol']}, is none")
    if isinstance(protocol, Online | Continual):  # it emptied the battery before it had the key
        return protocol.model_copy(update={"keep_charge": job.keeps_charge})
    return protocol


def scenario_of(
    workspace: Workspace, job: JobRecord, trust: Trust | None = None
) -> Scenario | None:
    """A stored job's scenario, or None if its trace is no longer in the store."""
    parts = {group: _built(job, group, trust) for group in ("channel", "env", "reward", "traffic")}
    parts["arrival"] = (
        stored_trace(workspace, job.trace, job.timeline)
        if job.trace
        else _built(job, "arrival", trust)
    )
    if parts["arrival"] is None:
        return None
    levels = {key: job.params[key] for key in ("nmcr", "nsnr_db", "nsnr_of")}
    levels["given_capacity"] = job.params["capacity"]
    target = job.service_target if job.is_node else None
    scenario = typed(Scenario, {**parts, **levels, "service_target": target})
    if job.age_cap:  # its policies were made for that one
        age = scenario.traffic.model_copy(update={"cap": job.age_cap})
        return scenario.model_copy(update={"traffic": age})
    return scenario


def charge_caveat_of(workspace: Workspace, job: JobRecord) -> str | None:
    """For a job of formats 1 to 4. A later one has it among its own caveats."""
    has_users_parts = any(f"{group}.{CODE}" in job.params for group in PARTS)
    if job.libraries is not None or has_users_parts or (job.trace and not job.is_node):
        return None
    scenario = scenario_of(workspace, job)
    return charge_caveat(scenario, protocol_of(job)) if scenario else None


def node_of(job: JobRecord) -> Node:
    return Node(**without_unused(job.settings("node")))
