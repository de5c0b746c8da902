"""What the core can do without: each folder here may be deleted, with those that build on it.

The core imports none of them. It meets an extension in these ways:

- Its `__init__.py` imports nothing, and lists in `HOMES` the classes that YAML files may name.
  Those derive from the core's `Arrival`, `Scenario`, `Objective` or a scheme, and override them.
- Its `report` module adds to the report of a command whose jobs name one of those classes.
- Its `task` module runs the task that has the extension's name.
- Its `selecting` module helps to choose stored jobs, and its `sizing` module adds to a run.
"""

import importlib
import importlib.util
import pkgutil
from collections.abc import Iterator
from types import ModuleType


def each() -> Iterator[ModuleType]:
    for found in pkgutil.iter_modules(__path__):
        yield importlib.import_module(f"{__name__}.{found.name}")


def module(extension: str, name: str) -> ModuleType | None:
    """One of an extension's modules, if it has that."""
    package = f"{__name__}.{extension}"
    if importlib.util.find_spec(package) and importlib.util.find_spec(f"{package}.{name}"):
        return importlib.import_module(f"{package}.{name}")
    return None
