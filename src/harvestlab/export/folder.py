"""The folder of exported files, in which nothing that its user has changed is ever replaced."""

import hashlib
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from harvestlab.errors import InputError
from harvestlab.store.files import read_json, write_file, write_json

NAMES = ("policy.h", "policy.c", "selftest.c", "export.ino", "README.md")
LISTING = ".written.json"


def _digest(content: bytes) -> str:
    """Git or an editor may change the line ends alone."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()


def _written(folder: Path) -> list[str]:
    return list((read_json(folder / LISTING) or {}).get("digests", []))


def require_unedited(folder: Path, names: Iterable[str]) -> None:
    written = _written(folder)
    for path in (folder / name for name in names):
        if os.path.lexists(path) and not (path.is_file() and _digest(path.read_bytes()) in written):
            raise InputError(
                f"{path} has been edited, and an export would replace it: move or delete it, or "
                "choose another out"
            )


def write_files(folder: Path, files: Mapping[str, str]) -> None:
    """Replace the exported files in a folder.

    Earlier files stay listed, so that neither an interruption nor an export with another prefix is
    taken for a user's edit.
    """
    require_unedited(folder, files)
    digests = [_digest(text.encode()) for text in files.values()]
    write_json(folder / LISTING, {"digests": list(dict.fromkeys(_written(folder) + digests))})
    for name, text in files.items():
        write_file(folder / name, text)
