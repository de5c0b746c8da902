"""The workspace on disk, and the entries that it holds by key."""

import io
import json
import logging
import os
import pickle
import threading
import zipfile
import zlib
from collections import UserDict
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import cachetools
import numpy as np
from filelock import FileLock

from harvestlab.errors import InputError
from harvestlab.simulation.runs import Entry
from harvestlab.sweep.store.files import FORMAT, check_format, write_file, write_json
from harvestlab.sweep.store.upgrading import upgraded_entry

MARKER = "workspace.json"
# What a workspace keeps for itself. A folder that has any of these for another purpose is refused.
RESERVED = (
    *(MARKER, "store", "commands", "studies", "versions", "locks"),
    *("mlflow.db", "mlartifacts", "optuna.db"),
)
log = logging.getLogger(__name__)
RECALLED_BYTES = 2**28
POLICIES = {"state", "table"}  # arrays that no report needs


class _Arrays(UserDict[str, Any]):
    """From the members of a .npz file."""

    def __init__(self, members: Mapping[str, bytes]) -> None:
        self.data = {name.removesuffix(".npy"): content for name, content in members.items()}

    def __getitem__(self, name: str) -> Any:
        return np.load(io.BytesIO(self.data[name]))


def _size(entry: Entry) -> int:
    """The facts take about 3,000 bytes."""
    return min(3000 + sum(array.nbytes for array in entry.arrays.values()), RECALLED_BYTES)


def _facts_text(key: str, entry: Entry) -> str:
    return json.dumps({"format": FORMAT, "key": key, "arrays": list(entry.arrays), **entry.facts})


def _archived(key: str, entry: Entry) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("facts.json", _facts_text(key, entry))
        for name, array in entry.arrays.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, array, allow_pickle=False)
    return buffer.getvalue()


def _unarchived(key: str, content: bytes, path: Path) -> Entry:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}  # checks CRCs
    facts = json.loads(members.pop("facts.json"))
    check_format(facts, path)
    if facts["key"] != key or len(members) != len(facts["arrays"]):
        raise KeyError(key)
    return upgraded_entry(Entry(facts, _Arrays(members)))


def _without_policy(entry: Entry) -> Entry:
    return Entry(entry.facts, {name: entry.arrays[name] for name in entry.arrays.keys() - POLICIES})


class Parcel(NamedTuple):
    """An entry that a worker has made ready, so that the driver only has to write it."""

    file: bytes
    recalled: bytes  # pickled by us: Ray would lend out arrays in memory that ends with its pool

    @classmethod
    def of(cls, key: str, entry: Entry) -> "Parcel":
        arrays = {name: np.asarray(array) for name, array in entry.arrays.items()}
        as_read = upgraded_entry(Entry(json.loads(_facts_text(key, entry)), arrays))
        return cls(_archived(key, entry), pickle.dumps(_without_policy(as_read)))

    def opened(self) -> Entry:
        entry: Entry = pickle.loads(self.recalled)
        return entry


class Workspace:
    def __init__(self, root: str | Path) -> None:
        self.root = Path(root).expanduser()
        self._warned: set[str] = set()
        self._recalled: cachetools.Cache[str, Entry] = cachetools.LRUCache(RECALLED_BYTES, _size)
        self._memory = threading.Lock()  # tracking recalls entries from its own thread
        if self.root.exists() and not self.root.is_dir():
            raise InputError(f"out={root} is a file, not a folder")
        self._is_marked()  # which refuses a newer format

    def _is_marked(self) -> bool:
        try:
            marker = json.loads((self.root / MARKER).read_bytes())
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError):
            return False
        if not (isinstance(marker, dict) and type(marker.get("format")) is int):
            return False
        check_format(marker, self.root / MARKER)
        return len(marker) == 1

    def create(self) -> None:
        """Mark the folder as a workspace, which also proves that it can be written to."""
        taken = [name for name in RESERVED if os.path.lexists(self.root / name)]
        has_lost_marker = MARKER not in taken and any(self.root.glob("commands/*/command.json"))
        if taken and not (self._is_marked() or has_lost_marker):
            raise InputError(
                f"{self.root / taken[0]} is not harvestlab's, and a workspace needs that name: "
                "move it, or choose another out"
            )
        write_json(self.root / MARKER, {})

    def lock(self, name: str) -> FileLock:
        """A lock between commands. The system releases it if its holder dies."""
        (self.root / "locks").mkdir(exist_ok=True)
        return FileLock(self.root / "locks" / name)

    def _path(self, key: str) -> Path:
        return self.root.joinpath("store", key[:2], f"{key}.npz")

    def put(self, key: str, entry: Entry) -> None:
        write_file(self._path(key), _archived(key, entry))
        with self._memory:
            self._recalled.pop(key, None)

    def put_parcel(self, key: str, parcel: Parcel) -> None:
        write_file(self._path(key), parcel.file)
        with self._memory:
            self._recalled[key] = parcel.opened()

    def get(self, key: str) -> Entry | None:
        """None if it is absent, or damaged (it warns). Its arrays are decoded as they are read."""
        if not key.isalnum():  # a stranger's record could name any path
            return None
        path = self._path(key)
        try:
            return _unarchived(key, path.read_bytes(), path)
        except FileNotFoundError:
            return None
        except InputError:
            raise
        except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, EOFError, RuntimeError):
            if key not in self._warned:
                self._warned.add(key)
                log.warning("%s is damaged; it is recomputed when a run needs it", path)
            return None

    def has(self, key: str) -> bool:
        """Whether it holds all of an entry. A pack may have only what reports need."""
        entry = self.recall(key)
        return entry is not None and not entry.facts.get("is_abridged")

    def recall(self, key: str) -> Entry | None:
        """Like `get`, without a policy, and from memory if it can. It must not be changed."""
        with self._memory:
            if key not in self._recalled and (entry := self.get(key)):
                self._recalled[key] = _without_policy(entry)
            return self._recalled.get(key)
