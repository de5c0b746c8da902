"""The folder of exported files, in which nothing that its user has changed is ever replaced."""

import hashlib
import os
from collections.abc import Mapping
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


def require_unedited(folder: Path) -> None:
    written = _written(folder)
    for path in (folder / name for name in NAMES):
        if os.path.lexists(path) and not (path.is_file() and _digest(path.read_bytes()) in written):
            raise InputError(
                f"{path} has been edited, and an export would replace it: move or delete it, or "
                "choose another out"
            )


def write_files(folder: Path, files: Mapping[str, str]) -> None:
    """Replace the exported files in a folder.

    Old and new files are both listed until all is written, so that an interruption is not taken for
    a user's edit.
    """
    require_unedited(folder)
    digests = [_digest(text.encode()) for text in files.values()]
    write_json(folder / LISTING, {"digests": _written(folder) + digests})
    for name, text in files.items():
        write_file(folder / name, text)
    write_json(folder / LISTING, {"digests": digests})
