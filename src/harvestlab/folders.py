"""Where the package, the folders that ship with it, and its cache are."""

import functools
import os
import site
import sys
from pathlib import Path
from types import ModuleType

PACKAGE = Path(__file__).resolve().parent
STANDARD = Path(os.__file__).parent
INSTALLED_IN = ("site-packages", "dist-packages")


def shipped(name: str) -> Path:
    """Inside the package in a wheel, and beside src in a checkout."""
    return PACKAGE / name if (PACKAGE / name).is_dir() else PACKAGE.parents[1] / name


@functools.cache
def package_sources() -> dict[Path, bytes]:
    """Read once, so that all hashes in a process are of the same code, even if it is edited."""
    return {path: path.read_bytes() for path in sorted(PACKAGE.rglob("*.py"))}


def cache_root() -> Path:
    """The folder for compiled code. It is outside the installation, which may be read-only."""
    chosen = os.environ.get("HARVESTLAB_CACHE_DIR")
    if chosen:
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "harvestlab"


@functools.cache
def _library_folders() -> tuple[str, ...]:
    """A cluster's modules and some installers put their packages on the path instead."""
    on_path = [Path(entry) for entry in sys.path if Path(entry).name in INSTALLED_IN]
    folders = [PACKAGE, STANDARD, *map(Path, [*site.getsitepackages(), site.getusersitepackages()])]
    folders += [folder for folder in on_path if any(folder.glob("*.dist-info"))]
    spellings = (own for folder in folders for own in (folder, os.path.realpath(folder)))
    return tuple({f"{own}{os.sep}" for own in spellings})


def is_library_file(path: str | Path) -> bool:
    """Whether it is ours, Python's or an installed package's, and so no code of the user's own."""
    return f"{path}{os.sep}".startswith(("<frozen", *_library_folders()))


def is_library(module: ModuleType) -> bool:
    path = getattr(module, "__file__", None)
    if path:
        return is_library_file(path)
    return module.__name__.partition(".")[0] in sys.stdlib_module_names
