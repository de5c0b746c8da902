"""Loads results and trained policies back from a workspace."""

import itertools
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from harvestlab.api.policy import Policy
from harvestlab.config.catalogue import Catalogue
from harvestlab.config.targets import Target
from harvestlab.errors import InputError
from harvestlab.report.findings import Findings
from harvestlab.report.summary import seed_columns, seed_rows, summary_columns, summary_rows
from harvestlab.schemes.optimal import Offline, Solved
from harvestlab.simulation.global_random import seeded_for
from harvestlab.simulation.players import player_for
from harvestlab.simulation.shared_state import SharedState
from harvestlab.store.entries import stored_solution, stored_state
from harvestlab.store.rebuild import protocol_of, scenario_of
from harvestlab.store.records import JobRecord, commands, varied_keys
from harvestlab.store.selection import is_value, selection
from harvestlab.store.versions import changed_files
from harvestlab.store.workspace import Workspace

if TYPE_CHECKING:
    import pandas as pd


def _find(workspace: Workspace, seed: int | None, wanted: dict[str, Any]) -> JobRecord:
    """The job of the newest command that has a match."""
    for command in commands(workspace):
        found = [
            job
            for job in command.jobs
            if job.error is None
            and all(k in job.params and is_value(k, job.params[k], v) for k, v in wanted.items())
            and (seed is None or seed in job.seeds)
        ]
        if len(found) > 1:
            raise InputError(f"{len(found)} jobs match; choose by {', '.join(varied_keys(found))}")
        if found:
            return found[0]
    sought = wanted if seed is None else f"{wanted} and seed {seed}"
    raise InputError(f"no job in {workspace.root} has {sought}")


def _stored(thing: Any) -> Any:
    if thing is None:
        raise InputError("that job is not wholly stored: run its command again")
    return thing


def load_policy(
    out: str | Path, *, seed: int | None = None, config_dir: str | Path | None = None, **keys: Any
) -> Policy:
    """The trained policy of one seed (by default the first) of the job that `keys` single out.

    Keys are the summary's, with `__` for a dot: `scheme="rca_rl", scheme__eta3=0.01`. Code of
    your own needs its `config_dir`, and must be as it was.
    """
    workspace = Workspace(out)
    job = _find(workspace, seed, {key.replace("__", "."): value for key, value in keys.items()})
    seed = job.params["seed"] if seed is None else seed
    roots = Catalogue([config_dir] if config_dir else []).code_roots()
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
        return Policy(player_for(Solved(solution.table, scheme.sees), scenario, 0, [seed]))
    with seeded_for(scheme, seed):
        player = player_for(scheme, scenario, protocol.training, [seed])
        state = _stored(stored_state(workspace, job.units, seed, scheme, player.system))
        if len(state):
            player.restore(state)
        else:  # a plain Python object is not stored, but its seed reproduces its training
            stretches = protocol.stretches(scenario, player.needs)
            training = itertools.takewhile(lambda s: s.learning or not s.scored, stretches)
            for _ in player.run(training):
                pass
    if shared and (changed := shared.changed()):
        warnings.warn(
            f"loading this policy changed {', '.join(changed)}, which all that is loaded in this "
            "process shares: keep that state in the scheme's object, and set it up in start()",
            stacklevel=2,
        )
    return Policy(player)


def load_results(out: str | Path, per_seed: bool = False) -> "pd.DataFrame":
    """Every job that the workspace holds, with the columns of summary.csv or of seeds.csv."""
    import pandas as pd

    workspace = Workspace(out)
    findings = Findings(workspace, selection(workspace, None, {}, ""))
    if per_seed:
        return pd.DataFrame(seed_rows(findings), columns=seed_columns(findings))
    return pd.DataFrame(summary_rows(findings), columns=summary_columns(findings))
