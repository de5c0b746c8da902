"""Builds a stored job's scenario, protocol and trained policy again.

A record is data, and may be a stranger's. Unless the caller vouches for it, only shipped classes
are built, and only from plain values.
"""

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from harvestlab.compiled.records import pack, unpack
from harvestlab.errors import InputError, abridged
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats
from harvestlab.model.shift import Shift
from harvestlab.names import PREFIX
from harvestlab.optimum.bellman import Solution
from harvestlab.optimum.solver import Solver, solver_for
from harvestlab.redaction import is_mask, mask
from harvestlab.schemes.deep.schemes import classes_named
from harvestlab.simulation.players import Player
from harvestlab.simulation.protocols import Protocol
from harvestlab.simulation.runner import player_for
from harvestlab.simulation.seeding import seeded_for
from harvestlab.simulation.shared_state import SharedState
from harvestlab.sweep.config.schema import typed
from harvestlab.sweep.own_code.components import users_part
from harvestlab.sweep.own_code.importer import forget
from harvestlab.sweep.own_code.targets import NO_SURROUNDINGS, Target, nested_targets
from harvestlab.sweep.store.records import CODE, JobRecord
from harvestlab.sweep.store.results import stored_promise
from harvestlab.sweep.store.versions import changed_files
from harvestlab.sweep.store.workspace import Workspace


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
    path = job.targets[group]
    settings = job.settings(group)
    named = [*nested_targets(settings), *classes_named(settings.get("keywords"))]
    if not path.startswith(PREFIX):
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
    others = [name for name, now in target.surroundings.libraries.items() if then.get(name) != now]
    if others:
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


def _stored(thing: Any) -> Any:
    if thing is None:
        raise InputError("that job is not wholly stored: run its command again")
    return thing


def stored_solution(workspace: Workspace, key: str, solver: Solver) -> Solution | None:
    entry = workspace.get(key)
    if entry is None or "table" not in entry.arrays:
        return None
    flat = entry.arrays["table"]
    if entry.facts["format"] < 3:
        from harvestlab.sweep.store import older_policies  # it imports most schemes

        flat = pack(older_policies.policy_table(flat, entry.facts["format"]))
    promise = stored_promise(entry)._asdict()
    return Solution(table=unpack(solver.layout, flat), value=entry.arrays.get("value"), **promise)


def _stored_state(workspace: Workspace, keys: Sequence[str], player: Player) -> Floats | None:
    """What its scheme had learnt when scoring began. Empty for a plain Python scheme."""
    from harvestlab.sweep.store import older_policies

    for facts, arrays in filter(None, map(workspace.get, keys)):
        if "state" in arrays and player.seeds[0] in facts["seeds"]:
            state = arrays["state"][facts["seeds"].index(player.seeds[0])]
            return older_policies.scheme_state(state, facts["format"], player.scheme, player.system)
    return None


def world_of(
    workspace: Workspace, job: JobRecord, trust: Trust | None = None
) -> tuple[Scenario, Protocol]:
    """A stored job's scenario and protocol."""
    fields = {group: _built(job, group, trust) for group in ("channel", "env", "reward", "traffic")}
    if job.trace:
        reader = target_of(job, "arrival", trust).maker("arrival")
        fields["arrival"] = _stored(reader.restored(workspace, job))
    else:
        fields["arrival"] = _built(job, "arrival", trust)
    fields |= {key: job.params[key] for key in ("nmcr", "nsnr_db", "nsnr_of")}
    fields["shift"] = typed(Shift, job.settings("shift"), "shift.")
    scenario = typed(job.objective.scenario, fields | {"given_capacity": job.params["capacity"]})
    if not isinstance(protocol := _built(job, "protocol"), Protocol):
        raise InputError(f"the stored protocol, {job.targets['protocol']}, is none")
    return scenario, scenario.arrival.adapted(protocol)


def trained_player(workspace: Workspace, job: JobRecord, seed: int, trust: Trust | None) -> Player:
    """A player with a stored policy. A user's code must be unchanged."""
    target = target_of(job, "scheme", trust)
    if job.user_code not in (target.user_digest(), target.user_digest(nested=False)):
        raise changed(target)
    for entry in filter(None, map(workspace.get, job.units)):
        files = changed_files(entry.facts.get("files", {}), workspace)
        if files:
            raise InputError(f"{files[0]} has changed since it was run: run it again")
    shared = SharedState(target.maker()) if target.user_code else None
    scheme = target.build(seed=seed)
    scenario, protocol = world_of(workspace, job, trust)
    if job.policy:
        solution = _stored(
            stored_solution(workspace, job.policy, solver_for(scenario, scheme.sees))
        )
        return player_for(scheme.solved(scenario, solution), scenario, protocol, [seed])
    if job.is_bound:
        raise InputError("a ceiling plans with the whole future known, and has no policy")
    with seeded_for(scheme, seed):
        player = player_for(scheme, scenario, protocol, [seed])
        state = _stored(_stored_state(workspace, job.units, player))
        if len(state):
            player.restore(state)
        else:  # a plain Python object is not stored, but its seed reproduces its training
            player.play(itertools.takewhile(lambda c: c.learning or not c.scored, player.chunks()))
    if target.user_code and shared and (names := shared.changed()):
        if not target.user_code.modules:
            raise InputError(
                f"loading this policy changed {', '.join(names)}, which all that is loaded in this "
                "process shares: keep that state in the scheme's object, and set it up in start()"
            )
        forget(target.user_code)  # this policy keeps that state to itself
    return player
