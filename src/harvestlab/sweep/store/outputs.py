"""The one way in which files are written for the user: reports, figures, exports and packs.

A folder keeps the digests of what was written there. A file with any other content is its user's,
and is neither replaced nor removed.
"""

import hashlib
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from harvestlab.errors import InputError
from harvestlab.sweep.store.files import read_json, write_file, write_json
from harvestlab.sweep.store.upgrading import written_files
from harvestlab.sweep.store.workspace import Workspace

LISTING = ".written.json"
# Which figures and tables a report has is known only once its jobs have run, so all are reserved.
_FIGURES = (
    r"loss(_by_.+|_map.*)?|(throughput|cost)_by_.+|.+_over_time|learning(_loss|_lead)?"
    r"|tuning_(history|values|importance)|(omf|omf_far|policy|parts)(_\d+)?"
    r"|ranking|robustness|value|trace|days|charge|readings"
)
_TABLES = (
    "apart|ceiling|cost|differences|jobs|leaders|node|parts|published|ranking|robustness|traces"
    "|trials|tuning|unfinished|years"
)
REPORT_FILE = re.compile(
    rf"report\.html|(summary|seeds|tuning|purchase)\.csv"
    rf"|figures/({_FIGURES})\.(csv|png|pdf)|tables/({_TABLES})\.(csv|md|tex)"
)
REPORT_FOLDERS = ("figures", "tables")


def _digest(content: bytes) -> str:
    """Git or an editor may change the line ends alone."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()


class Outputs:
    """Those at the top of a workspace, or in a command's own `folder`. Names are relative to it."""

    def __init__(self, workspace: Workspace, folder: Path | None = None) -> None:
        self._workspace = workspace
        self.folder = folder or workspace.root

    def report_files(self) -> list[str]:
        """The names that a report may have and that are in use, whoever wrote them."""
        paths = [path for own in ("", *REPORT_FOLDERS) for path in (self.folder / own).glob("*")]
        names = (path.relative_to(self.folder).as_posix() for path in paths)
        return sorted(filter(REPORT_FILE.fullmatch, names))

    def _digests(self, names: Iterable[str]) -> dict[str, str | None]:
        """Of the names that are in use. None for a folder or a broken link."""
        found: dict[str, str | None] = {}
        for name in names:
            try:
                found[name] = _digest((self.folder / name).read_bytes())
            except OSError:
                if os.path.lexists(self.folder / name):
                    found[name] = None
        return found

    def _listing(self) -> dict[str, list[str | None]]:
        """For each name, the digests that show a file to be ours."""
        listing = read_json(self.folder / LISTING)
        if listing:
            return dict(listing.get("files", {}))
        names = self.report_files()
        if self.folder == self._workspace.root:
            names = written_files(self.folder, names, _digest)
        return {name: [found] for name, found in self._digests(names).items() if found}

    def _are_ours(self, names: Iterable[str]) -> dict[str, bool]:
        # The listing is read last, since another command extends it before it writes a file.
        digests = self._digests(names)
        listing = self._listing()
        return {name: found in listing.get(name, ()) for name, found in digests.items()}

    def ours(self, names: Iterable[str]) -> list[str]:
        """Those of these files that are as we wrote them."""
        return [name for name, is_ours in self._are_ours(names).items() if is_ours]

    def require_free(self, names: Iterable[str], other_key: str = "out") -> None:
        """Refuse if writing these would replace a file of the user's."""
        taken = [name for name, is_ours in self._are_ours(names).items() if not is_ours]
        if taken:
            more = f" (and so for {', '.join(taken[1:])})" if taken[1:] else ""
            raise InputError(
                f"{self.folder / taken[0]} has been edited, or is not harvestlab's, and would be "
                f"replaced{more}: move or delete it, or choose another {other_key}"
            )

    def require_room_for_report(self) -> None:
        blocked = [name for name in REPORT_FOLDERS if not (self.folder / name).is_dir()]
        self.require_free([*self.report_files(), *blocked])

    def write(self, files: Mapping[str, bytes | str], outdated: Iterable[str] = ()) -> None:
        """Write the files, and remove those of the `outdated` ones that are ours."""
        contents = {
            name: content.encode(errors="replace") if isinstance(content, str) else content
            for name, content in files.items()
        }
        with self._workspace.lock("outputs"):
            self.require_free(contents)
            removed = self.ours(name for name in outdated if name not in contents)
            # The present digests stay listed, so that an interruption is not taken for an edit.
            listing = self._listing()
            present = self._digests(contents)
            for name, content in contents.items():
                listing[name] = list(filter(None, [present.get(name), _digest(content)]))
            write_json(self.folder / LISTING, {"files": listing})
            for name, content in contents.items():
                write_file(self.folder / name, content)
            for name in removed:
                (self.folder / name).unlink()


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
