"""The hashes from which keys are made."""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from harvestlab.folders import cache_root


def digest(*parts: Any) -> str:
    """A short hash of plain data."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:24]


def file_digest(path: str | Path) -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def remembered(key: str, compute: Callable[[], str]) -> str:
    """A hash that is slow to compute, through the cache folder. That may be damaged or missing."""
    with suppress(OSError, RuntimeError, ValueError):
        found, check = (cache_root() / "hashes" / key).read_text().split()
        if check == digest(key, found):
            return found
    found = compute()
    with suppress(OSError, RuntimeError):
        (cache_root() / "hashes").mkdir(parents=True, exist_ok=True)
        (cache_root() / "hashes" / key).write_text(f"{found} {digest(key, found)}")
    return found
