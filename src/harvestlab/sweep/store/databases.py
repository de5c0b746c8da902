"""The databases of MLflow and Optuna: SQLite files in the workspace, or a user's own server."""

import os
import re
import stat
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from harvestlab.errors import InputError
from harvestlab.sweep.store.files import WorkspaceError


def sqlite_url(path: Path) -> str:
    """Optuna would take braces for a template."""
    return "sqlite:///" + re.sub(r"[%?{}]", lambda mark: f"%{ord(mark[0]):X}", str(path.resolve()))


def require_driver(url: str | None, key: str) -> None:
    if url and url.startswith("postgresql"):
        from sqlalchemy import create_engine
        from sqlalchemy.exc import ArgumentError

        try:
            create_engine(url)
        except ImportError as error:
            raise InputError(
                f"{key} needs the driver {error.name}: pip install -e '.[postgres]' in the "
                "checkout gives the one for postgresql://"
            ) from None
        except (ArgumentError, ValueError):
            raise InputError(f"{key} is no valid URL of a database") from None


@contextmanager
def exclusive(url: str | None, purpose: str) -> Iterator[None]:
    """On PostgreSQL, keep out the commands of other workspaces, which share no file lock.

    Neither library can make its schema, or find-or-create a run, beside another process.
    """
    if not (url and url.startswith("postgresql")):
        yield
        return
    from sqlalchemy import NullPool, create_engine, func, select

    with create_engine(url, poolclass=NullPool, isolation_level="AUTOCOMMIT").connect() as session:
        session.execute(select(func.pg_advisory_lock(zlib.crc32(f"harvestlab {purpose}".encode()))))
        yield  # the lock ends with the session


def require_writable(path: Path) -> None:
    """SQLite's own message would blame the database."""
    if path.exists() and not os.access(path, os.W_OK):
        raise WorkspaceError(
            f"you have no permission to write to {path} (mode "
            f"{stat.S_IMODE(path.stat().st_mode):o}): its owner can allow that with chmod g+w"
        )


def create_if_absent(path: Path, open_storage: Callable[[str], Any]) -> None:
    """Build the file aside and rename it, since a half-made schema could never be opened.

    `open_storage` takes a URL, makes the schema and returns an object with an SQLAlchemy `engine`.
    """
    if path.exists():
        return
    draft = path.with_suffix(".partial")
    for leftover in draft.parent.glob(f"{draft.name}*"):
        leftover.unlink()
    draft.touch()  # SQLite would give it mode 644, whatever the umask allows a group
    open_storage(sqlite_url(draft)).engine.dispose()
    draft.replace(path)
