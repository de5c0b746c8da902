"""Where the package, the folders that ship with it, and its cache are."""

import functools
import os
import sys
from pathlib import Path
from types import ModuleType

PACKAGE = Path(__file__).resolve().parent
STANDARD = Path(os.__file__).parent


def shipped(name: str) -> Path:
    """Inside the package in a wheel, and beside src in a checkout."""
    return PACKAGE / name if (PACKAGE / name).is_dir() else PACKAGE.parents[1] / name


@functools.cache
def package_sources() -> dict[Path, bytes]:
    """Read once, so that all hashes in a process are of the same code, even if it is edited."""
    return {path: path.read_bytes() for path in sorted(PACKAGE.rglob("*.py"))}


def cache_root() -> Path:
    """The folder for compiled code. It is outside the installation, which may be read-only."""
    if chosen := os.environ.get("HARVESTLAB_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "harvestlab"


def is_library_file(path: str) -> bool:
    """Whether it is ours, Python's or an installed package's, and so no code of the user's own."""
    return path.startswith((f"{PACKAGE}{os.sep}", str(STANDARD), "<frozen")) or "-packages" in path


def is_library(module: ModuleType) -> bool:
    if path := getattr(module, "__file__", None):
        return is_library_file(path)
    return module.__name__.partition(".")[0] in sys.stdlib_module_names
