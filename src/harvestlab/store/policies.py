"""Brings a stored job's trained policy back to life."""

import itertools
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from harvestlab.config.building.targets import Target
from harvestlab.errors import InputError
from harvestlab.schemes.optimal import Offline, Solved
from harvestlab.simulation.isolation.global_random import seeded_for
from harvestlab.simulation.isolation.shared_state import SharedState
from harvestlab.simulation.players.base import Player
from harvestlab.simulation.players.choosing import player_for
from harvestlab.store.entries import stored_solution, stored_state
from harvestlab.store.rebuild import protocol_of, scenario_of
from harvestlab.store.records import JobRecord
from harvestlab.store.versions import changed_files
from harvestlab.store.workspace import Workspace


def _stored(thing: Any) -> Any:
    if thing is None:
        raise InputError("that job is not wholly stored: run its command again")
    return thing


def trained_player(
    workspace: Workspace, job: JobRecord, seed: int, roots: Sequence[Path]
) -> Player:
    """A player with a stored policy.

    A user's code is looked for in `roots`, and must be unchanged.
    """
    target = Target.of(
        "scheme", {"_target_": job.targets["scheme"], **job.settings("scheme")}, roots
    )
    if job.user_code not in (target.user_digest(), target.user_digest(nested=False)):
        raise InputError(f"{job.targets['scheme']} has changed since it was run: run it again")
    for entry in filter(None, map(workspace.get, job.units)):
        if changed := changed_files(entry.facts.get("files", {})):
            raise InputError(f"{changed[0]} has changed since it was run: run it again")
    shared = SharedState(target.maker()) if target.code else None
    scheme, protocol = target.build(seed=seed), protocol_of(job)
    scenario = _stored(scenario_of(workspace, job, roots))

    if isinstance(scheme, Offline):
        raise InputError("scheme=offline plans with the whole future known, and has no policy")
    if job.policy:
        solution = _stored(stored_solution(workspace, job.policy))
        return player_for(Solved(solution.table, scheme.sees), scenario, 0, [seed])
    with seeded_for(scheme, seed):
        player = player_for(scheme, scenario, protocol.training, [seed])
        state = _stored(stored_state(workspace, job.units, seed, scheme, player.system))
        if len(state):
            player.restore(state)
        else:  # a plain Python object is not stored, but its seed reproduces its training
            chunks = protocol.chunks(scenario, player.needs)
            training = itertools.takewhile(lambda s: s.learning or not s.scored, chunks)
            for _ in player.run(training):
                pass
    if shared and (changed := shared.changed()):
        warnings.warn(
            f"loading this policy changed {', '.join(changed)}, which all that is loaded in this "
            "process shares: keep that state in the scheme's object, and set it up in start()",
            stacklevel=3,
        )
    return player
