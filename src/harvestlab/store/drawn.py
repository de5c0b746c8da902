"""How each figure in <out>/paper was drawn, so that a pack can hold all that it needs."""

from pathlib import Path
from typing import NamedTuple

from harvestlab.redaction import redact
from harvestlab.store.files import read_json, write_json
from harvestlab.store.workspace import Workspace


class Drawn(NamedTuple):
    words: list[str]  # of the command line
    jobs: list[str]  # keys


def _path(workspace: Workspace) -> Path:
    return workspace.root / "commands" / "drawn.json"


def drawn(workspace: Workspace) -> dict[str, Drawn]:
    """By name. A figure whose files were deleted is left out."""
    noted = (read_json(_path(workspace)) or {}).get("figures", {})
    paper = workspace.root / "paper"
    return {name: Drawn(**own) for name, own in noted.items() if any(paper.glob(f"{name}.*"))}


def note_drawn(workspace: Workspace, name: str, how: Drawn) -> None:
    with workspace.lock("report"):
        figures = drawn(workspace) | {name: how._replace(words=list(map(redact, how.words)))}
        write_json(_path(workspace), {"figures": {k: v._asdict() for k, v in figures.items()}})
