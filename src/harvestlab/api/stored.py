"""Loads results and trained policies back from a workspace, and draws them."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from harvestlab.api.evaluating import Policy
from harvestlab.errors import InputError
from harvestlab.model.settings import require_flag
from harvestlab.redaction import is_mask, masked, named_texts
from harvestlab.sweep.config.catalogue import Catalogue
from harvestlab.sweep.config.compose import Composer
from harvestlab.sweep.config.schema import OPEN_GROUPS, FigureConfig, typed
from harvestlab.sweep.store.describing import varied_keys
from harvestlab.sweep.store.rebuild import Trust, trained_player
from harvestlab.sweep.store.records import JobRecord, commands
from harvestlab.sweep.store.selection import Matcher, Wanted, selection
from harvestlab.sweep.store.workspace import Workspace

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def _find(workspace: Workspace, seed: int | None, keys: dict[str, Any]) -> JobRecord:
    """The job of the newest command that has a match."""
    stored = list(commands(workspace))
    every_job = [job for command in stored for job in command.jobs]
    matches = Matcher(every_job, {key: [value] for key, value in keys.items()})
    for command in stored:
        found = [
            job
            for job in command.jobs
            if job.error is None
            and all(matches.has(job, key, value) for key, value in keys.items())
            and (seed is None or seed in job.seeds)
        ]
        if len(found) > 1:
            raise InputError(f"{len(found)} jobs match; choose by {', '.join(varied_keys(found))}")
        if found:
            return found[0]
    sought = masked(keys) if seed is None else f"{masked(keys)} and seed {seed}"
    raise InputError(f"no job in {workspace.root} has {sought}")


def _texts_for_masks(job: JobRecord, catalogue: Catalogue) -> set[str]:
    """The texts in the job's YAML files, which a mask may stand for."""
    if not any(is_mask(text) for _, text in named_texts(job.params)):
        return set()
    options = [f"{group}={job.params[group]}" for group in OPEN_GROUPS]
    with suppress(InputError):  # a value that the file lacks must be passed
        (composed,) = Composer(options, False, catalogue).jobs()
        return {text for _, text in named_texts([composed.tree[group] for group in OPEN_GROUPS])}
    return set()


def load_policy(
    out: str | Path, *, seed: int | None = None, config_dir: str | Path | None = None, **keys: Any
) -> Policy:
    """The trained policy of one seed (by default the first) of the job that `keys` single out.

    Keys are the summary's, with `__` for a dot: `scheme="rca_rl", scheme__eta3=0.01`. Any code but
    harvestlab's own is run only if you give a `config_dir`, and must be as it was.
    """
    workspace = Workspace(out)
    job = _find(workspace, seed, {key.replace("__", "."): value for key, value in keys.items()})
    seed = job.params["seed"] if seed is None else seed
    trust = None
    if config_dir:
        catalogue = Catalogue([config_dir])
        secrets = {text for _, text in named_texts(keys)} | _texts_for_masks(job, catalogue)
        trust = Trust(catalogue.code_roots(), secrets)
    return Policy(trained_player(workspace, job, seed, trust))


def load_results(out: str | Path, per_seed: bool = False) -> "pd.DataFrame":
    """Every job that the workspace holds, with the columns of summary.csv or of seeds.csv."""
    import pandas as pd

    from harvestlab.report import summary
    from harvestlab.report.findings import Findings

    require_flag(per_seed=per_seed)
    workspace = Workspace(out)
    findings = Findings(workspace, selection(workspace, None, {}, ""), pools=False)
    rows = summary.seeds(findings) if per_seed else summary.summary(findings)
    return pd.DataFrame(rows.to_numpy().tolist(), columns=rows.columns)  # each with its own type


def plot(
    out: str | Path,
    x: str,
    y: str | None = None,
    ax: "Axes | None" = None,
    *,
    lines: str | None = None,
    labels: dict[str, str] | None = None,
    math: bool = False,
    sweep: str | None = None,
    **keys: Any,
) -> "Axes":
    """Draw the loss, or a column of the summary, against a key. Returns the axes.

    Each scheme gets a line, or one for each value of the key `lines`. `keys` select stored jobs,
    with `__` for a dot and a list for several values: `scheme=["mine", "opt"], env__leakage=0`.
    Without any, the last command is drawn.
    """
    from harvestlab.report.drawing import Painter  # these import Matplotlib and pandas
    from harvestlab.report.paper.choosing import Chooser
    from harvestlab.report.paper.figure import chart_of

    def spell(more: Wanted) -> str:
        added = (f"{key.replace('.', '__')}={list(values)!r}" for key, values in more.items())
        return f"plot(..., {', '.join(added)})"

    options = {"x": x, "y": y, "lines": lines, "labels": labels or {}, "math": math}
    asked = typed(FigureConfig, options)
    wanted = {
        key.replace("__", "."): list(value) if isinstance(value, list | tuple) else [value]
        for key, value in keys.items()
    }
    workspace = Workspace(out)
    record = Chooser(workspace, asked, sweep, spell).chosen(wanted, None)
    chart = chart_of(workspace, record, asked, wanted)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    earlier, _ = ax.get_legend_handles_labels()
    handles = Painter(chart).panel(
        ax, chart.panels[0], ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi
    )
    if earlier or handles:
        ax.legend(handles=[*earlier, *handles])
    return ax
