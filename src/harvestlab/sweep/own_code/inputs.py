"""The files on which a user's scheme depends: those that its settings name, and those it reads.

A folder that it names or lists counts too, as a pattern such as `checkpoints/*`, since a new file
there may be the one to read next time.
"""

import functools
import os
import re
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from harvestlab.folders import cache_root, is_library_file
from harvestlab.hashing import digest, file_digest
from harvestlab.redaction import named_texts

HEARD = ("open", "os.listdir", "os.scandir")
IMPORTERS = re.compile("importlib|pkgutil|pkg_resources")  # they list all of sys.path


@dataclass
class _Use:
    opened: dict[str, bool] = field(default_factory=dict)  # whether each was written to
    listed: set[Path] = field(default_factory=set)


_listeners: list[_Use] = []


@functools.cache
def _digest(path: str, *state: int) -> str:
    return file_digest(path)


def is_pattern(path: str) -> bool:
    return Path(path).name.startswith("*")


def _listing(pattern: Path) -> Iterator[tuple[Any, ...]]:
    """The matching files' names, sizes and times, and the subfolders' names.

    Subfolders may be checkpoints. Files may be huge, and are not read.
    """
    for path in sorted(pattern.parent.iterdir()):
        if path.name.startswith((".", "__pycache__")):
            continue
        if path.is_dir():
            yield (path.name,)
        elif path.name.endswith(pattern.name[1:]) and path.exists():
            yield path.name, path.stat().st_size, path.stat().st_mtime_ns


def current_digest(path: str) -> str | None:
    try:
        if is_pattern(path):
            return digest(list(_listing(Path(path))))
        status = Path(path).stat()
        return _digest(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    except OSError:
        return None


def _texts(setting: Any) -> Iterator[str]:
    return (os.path.expanduser(text) for _, text in named_texts(setting))  # noqa: PTH111


def named_files(setting: Any) -> Iterator[str]:
    return filter(os.path.isfile, _texts(setting))


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in HEARD or not _listeners or isinstance(arguments[0], int):
        return
    path, use = os.path.abspath(os.fsdecode(arguments[0] or ".")), _listeners[-1]  # noqa: PTH100
    if event == "open":
        is_written = bool(arguments[2] & (os.O_WRONLY | os.O_RDWR))
        use.opened[path] = use.opened.get(path, False) or is_written
    elif not IMPORTERS.search(sys._getframe(1).f_code.co_filename):
        use.listed.add(Path(path))


@functools.cache
def _listen() -> None:
    sys.addaudithook(_hear)


def _is_data(name: str) -> bool:
    """Whether it is a file or folder that holds something of the user's."""
    path = Path(name)
    if "__pycache__" in path.parts or is_library_file(name):
        return False
    is_state = any(map(path.is_relative_to, ("/proc", "/sys", str(cache_root()))))
    return not is_state and (path.is_file() or path.is_dir())


def _patterns(use: _Use, named: Collection[Path]) -> Iterator[str]:
    """Patterns for the files in each folder that a user's code named or listed.

    In a folder that it writes to, only the kinds of file that it read count, or its own logs would
    be news.
    """
    written = [Path(path) for path, is_written in use.opened.items() if is_written]
    read = [Path(path) for path, is_written in use.opened.items() if not is_written]
    for folder in filter(_is_data, map(str, {*named, *use.listed})):
        kinds = {""}
        if any(path.is_relative_to(folder) for path in written):
            kinds = {p.suffix for p in read if p.is_relative_to(folder) and _is_data(str(p))}
        yield from (str(Path(folder, f"*{kind}")) for kind in kinds)


@contextmanager
def watching(
    files: dict[str, str | None], hashed: Collection[str], settings: Any
) -> Iterator[None]:
    """Adds to `files` the digest of each that Python code reads, or imports, and does not write.

    Libraries are left out, and so is the code in `hashed`.
    """
    _listen()
    before = set(sys.modules)
    _listeners.append(use := _Use())
    opened = use.opened
    try:
        yield
    finally:
        _listeners.pop()
        for name in sys.modules.keys() - before:
            if isinstance(path := getattr(sys.modules[name], "__dict__", {}).get("__file__"), str):
                opened.setdefault(path, False)
        for path, is_written in opened.items():
            if is_written:
                files[path] = None
            elif path not in files and path not in hashed and _is_data(path):
                files[path] = current_digest(path)
        named = [Path(text).absolute() for text in filter(os.path.isdir, _texts(settings))]
        for pattern in _patterns(use, named):
            files.setdefault(pattern, current_digest(pattern))
