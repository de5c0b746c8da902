"""Loads results and trained policies back from a workspace."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from harvestlab.api.policy import Policy
from harvestlab.config.composing.catalogue import Catalogue
from harvestlab.errors import InputError
from harvestlab.model.settings import require_flag
from harvestlab.report.findings import Findings
from harvestlab.report.output.summary import seed_columns, seed_rows, summary_columns, summary_rows
from harvestlab.store.policies import trained_player
from harvestlab.store.records import JobRecord, commands, varied_keys
from harvestlab.store.selection import is_value, selection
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
    return Policy(trained_player(workspace, job, seed, roots))


def load_results(out: str | Path, per_seed: bool = False) -> "pd.DataFrame":
    """Every job that the workspace holds, with the columns of summary.csv or of seeds.csv."""
    import pandas as pd

    require_flag(per_seed=per_seed)
    workspace = Workspace(out)
    findings = Findings(workspace, selection(workspace, None, {}, ""))
    if per_seed:
        return pd.DataFrame(seed_rows(findings), columns=seed_columns(findings))
    return pd.DataFrame(summary_rows(findings), columns=summary_columns(findings))
