"""How each figure in <out>/paper was drawn, so that a pack can hold all that it needs."""

from pathlib import Path
from typing import NamedTuple

from harvestlab.store.files import read_json, write_json
from harvestlab.store.outputs import Outputs
from harvestlab.store.workspace import Workspace


class Drawn(NamedTuple):
    words: list[str]  # of the command line
    jobs: list[str]  # keys


def _path(workspace: Workspace) -> Path:
    return workspace.root / "commands" / "drawn.json"


def files_of(name: str) -> list[str]:
    """A figure's files, relative to the workspace."""
    return [f"paper/{name}.{suffix}" for suffix in ("pdf", "png", "csv", "tex")]


def noted(workspace: Workspace) -> dict[str, Drawn]:
    """By name, whether or not its files are still there."""
    figures = (read_json(_path(workspace)) or {}).get("figures", {})
    return {name: Drawn(**own) for name, own in figures.items()}


def drawn(workspace: Workspace) -> dict[str, Drawn]:
    """Those of which a file is still as we wrote it."""
    outputs = Outputs(workspace)
    return {name: how for name, how in noted(workspace).items() if outputs.ours(files_of(name))}


def note_drawn(workspace: Workspace, name: str, how: Drawn) -> None:
    with workspace.lock("report"):
        figures = noted(workspace) | {name: how}
        write_json(_path(workspace), {"figures": {k: v._asdict() for k, v in figures.items()}})
