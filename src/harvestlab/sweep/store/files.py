"""Files that appear whole or not at all, and carry a format version."""

import json
import logging
import os
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from harvestlab.errors import HarvestlabError, InputError

FORMAT = 5
log = logging.getLogger(__name__)


class WorkspaceError(HarvestlabError):
    """The workspace cannot be written to."""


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


def check_format(content: Any, path: Path) -> None:
    if content["format"] > FORMAT:
        raise InputError(
            f"out: {path} has format {content['format']}, but this harvestlab reads up to "
            f"{FORMAT}: upgrade harvestlab, or choose another folder"
        )


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    write_file(path, json.dumps({**content, "format": FORMAT}, default=str) + "\n")


def read_json(path: Path) -> dict[str, Any] | None:
    """A JSON file's content. None if the file is absent or, with a warning, damaged."""
    try:
        content = json.loads(path.read_bytes())
        check_format(content, path)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except InputError:
        raise
    except (ValueError, KeyError, TypeError):
        log.warning("%s is damaged and is ignored", path)
        return None
    return dict(content)
