"""Versions of a scheme's results in one scenario, for the changes that its key cannot show.

Which files a scheme reads is known only once it has run. They are noted here. When one has
changed, or `fresh=true` is given, a new version begins, and with it new keys.
"""

import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from harvestlab.hashing import digest
from harvestlab.sweep.own_code.inputs import current_digest, is_pattern
from harvestlab.sweep.store.files import read_json, write_json
from harvestlab.sweep.store.workspace import Workspace

MIXED = "mixed"  # in place of the digest of a file that changed while it was in use


class Version(NamedTuple):
    scope: str = ""  # the hash of the scheme's code and the scenario
    number: int = 1
    token: str = ""  # enters the keys


def changed_files(files: Mapping[str, str], workspace: Workspace) -> list[str]:
    """In a pack, the paths are from the workspace."""
    now = {path: current_digest(str(workspace.root / path)) for path in files}
    return [path for path, then in files.items() if now[path] != then]


class Versions:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._fresh = uuid.uuid4().hex
        self._new: set[Version] = set()
        self.changed: set[str] = set()  # files

    def _path(self, scope: str) -> Path:
        return self._workspace.root / "versions" / f"{scope}.json"

    def _stored(self, scope: str) -> dict[str, Any]:
        stored = read_json(self._path(scope))
        if stored is not None:
            return stored
        # If the note is damaged, nothing says that the stored results are current.
        return {
            "number": 1,
            "token": self._fresh if self._path(scope).exists() else "",
            "files": {},
        }

    def current(self, scope: str, fresh: bool) -> Version:
        """The version to run with: a new one if `fresh`, or if its files changed.

        Writes nothing.
        """
        stored = self._stored(scope)
        self.changed.update(changed := changed_files(stored["files"], self._workspace))
        version = Version(scope, stored["number"], stored["token"])
        if fresh or changed:
            token = self._fresh if fresh else digest(stored, list(map(current_digest, changed)))
            version = Version(scope, version.number + 1, token)
        if fresh or changed or version.token == self._fresh:
            self._new.add(version)
        return version

    def save(self) -> None:
        """Make the versions that have begun the current ones."""
        with self._workspace.lock("versions"):
            for scope, number, token in self._new:
                if (read_json(self._path(scope)) or {}).get("token") != token:
                    write_json(self._path(scope), {"number": number, "token": token, "files": {}})

    def note(self, version: Version, files: Mapping[str, str]) -> None:
        """A unit has read these. One that only a cluster's nodes have cannot be followed."""
        with self._workspace.lock("versions"):
            stored = self._stored(version.scope)
            known = dict(stored["files"])
            for path, found in files.items():
                if (Path(path).parent if is_pattern(path) else Path(path)).exists():
                    known[path] = found if known.get(path, found) == found else MIXED
            if stored["token"] == version.token and known != stored["files"]:
                write_json(self._path(version.scope), {**stored, "files": known})
