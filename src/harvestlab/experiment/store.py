"""The workspace on disk. Files appear whole or not at all, and carry a format version."""

import io
import json
import logging
import os
import uuid
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from filelock import FileLock

from harvestlab.errors import HarvestlabError, InputError

FORMAT = 1
log = logging.getLogger(__name__)


class WorkspaceError(HarvestlabError):
    """The workspace cannot be written to."""


class Entry(NamedTuple):
    facts: dict[str, Any]
    arrays: Mapping[str, Any]


def write_file(path: Path, content: bytes | str) -> None:
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(
            content.encode(errors="replace") if isinstance(content, str) else content
        )
        partial.replace(path)
    except OSError as error:
        raise WorkspaceError(
            f"out: cannot write {path}: {error.strerror}. What was stored before is intact."
        ) from None
    finally:
        if os.path.lexists(partial):
            partial.unlink()


def _check_format(content: Any, path: Path) -> None:
    if content["format"] > FORMAT:
        raise InputError(
            f"out: {path} has format {content['format']}, but this harvestlab reads up to "
            f"{FORMAT}: upgrade harvestlab, or choose another folder"
        )


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    write_file(path, json.dumps({"format": FORMAT, **content}, default=str) + "\n")


def read_json(path: Path) -> dict[str, Any] | None:
    """None if the file is absent or, with a warning, damaged."""
    try:
        content = json.loads(path.read_bytes())
        _check_format(content, path)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except InputError:
        raise
    except (ValueError, KeyError, TypeError):
        log.warning("%s is damaged and is ignored", path)
        return None
    return {key: value for key, value in content.items() if key != "format"}


class Workspace:
    def __init__(self, root: str | Path) -> None:
        self.root = Path(root).expanduser()
        self._warned: set[str] = set()
        if self.root.exists() and not self.root.is_dir():
            raise InputError(f"out={root} is a file, not a folder")
        read_json(self.root / "workspace.json")

    def create(self) -> None:
        """Mark the folder as a workspace, which also proves that it can be written to."""
        write_json(self.root / "workspace.json", {})

    def lock(self, name: str) -> FileLock:
        """A lock between commands. The system releases it if its holder dies."""
        (self.root / "locks").mkdir(exist_ok=True)
        return FileLock(self.root / "locks" / name)

    def _path(self, key: str) -> Path:
        return self.root / "store" / key[:2] / f"{key}.npz"

    def put(self, key: str, entry: Entry) -> None:
        facts = {"format": FORMAT, "key": key, "arrays": list(entry.arrays), **entry.facts}
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:
            archive.writestr("facts.json", json.dumps(facts))
            for name, array in entry.arrays.items():
                with archive.open(f"{name}.npy", "w") as member:
                    np.save(member, array, allow_pickle=False)
        write_file(self._path(key), buffer.getvalue())

    def get(self, key: str, *arrays: str) -> Entry | None:
        """The facts and the named arrays. None if absent or, with a warning, damaged."""
        path = self._path(key)
        try:
            with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as archive:
                members = {name: archive.read(name) for name in archive.namelist()}  # checks CRCs
            facts = json.loads(members["facts.json"])
            _check_format(facts, path)
            if facts["key"] != key or len(members) != 1 + len(facts["arrays"]):
                raise KeyError(key)
            return Entry(facts, {a: np.load(io.BytesIO(members[f"{a}.npy"])) for a in arrays})
        except FileNotFoundError:
            return None
        except InputError:
            raise
        except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, EOFError, RuntimeError):
            if key not in self._warned:
                self._warned.add(key)
                log.warning("%s is damaged; it is recomputed when a run needs it", path)
            return None
