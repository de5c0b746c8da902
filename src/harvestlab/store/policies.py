"""Brings a stored job's trained policy back to life."""

import itertools
from typing import Any

from harvestlab.config.building.importer import forget
from harvestlab.errors import InputError
from harvestlab.schemes.optimal import Offline, Solved
from harvestlab.simulation.isolation.global_random import seeded_for
from harvestlab.simulation.isolation.shared_state import SharedState
from harvestlab.simulation.players.base import Player
from harvestlab.simulation.players.choosing import player_for
from harvestlab.store.entries import stored_solution, stored_state
from harvestlab.store.rebuild import Trust, changed, protocol_of, scenario_of, target_of
from harvestlab.store.records import JobRecord
from harvestlab.store.versions import changed_files
from harvestlab.store.workspace import Workspace


def _stored(thing: Any) -> Any:
    if thing is None:
        raise InputError("that job is not wholly stored: run its command again")
    return thing


def trained_player(workspace: Workspace, job: JobRecord, seed: int, trust: Trust | None) -> Player:
    """A player with a stored policy. A user's code must be unchanged."""
    target = target_of(job, "scheme", trust)
    if job.user_code not in (target.user_digest(), target.user_digest(nested=False)):
        raise changed(target)
    for entry in filter(None, map(workspace.get, job.units)):
        if files := changed_files(entry.facts.get("files", {}), workspace):
            raise InputError(f"{files[0]} has changed since it was run: run it again")
    shared = SharedState(target.maker()) if target.code else None
    scheme, protocol = target.build(seed=seed), protocol_of(job)
    scenario = _stored(scenario_of(workspace, job, trust))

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
    if target.code and shared and (names := shared.changed()):
        if not target.code.modules:
            raise InputError(
                f"loading this policy changed {', '.join(names)}, which all that is loaded in this "
                "process shares: keep that state in the scheme's object, and set it up in start()"
            )
        forget(target.code)  # this policy keeps that state to itself
    return player
