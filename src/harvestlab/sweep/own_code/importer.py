"""Imports users' modules from memory, so that what runs is what was hashed, on any machine."""

import importlib.util
import sys
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path
from typing import Any

from harvestlab.errors import InputError
from harvestlab.sweep.own_code.sources import Module, UserCode


class _Loader(SourceFileLoader):
    """Loads a module from source that was sent along.

    In all else it is an ordinary file's loader, so resources and submodules are found beside it.
    """

    def __init__(self, name: str, module: Module) -> None:
        super().__init__(name, module.path)
        self._source = module.source

    def get_data(self, path: str) -> bytes:
        return self._source if path == self.path else super().get_data(path)

    def path_stats(self, path: str) -> Any:
        raise OSError("bytecode on disk may be of other source")


class _Finder:
    def __init__(self) -> None:
        self.modules: dict[str, Module] = {}

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        module = self.modules.get(fullname)
        if module is None:
            return None
        return importlib.util.spec_from_file_location(
            fullname,
            module.path,
            loader=_Loader(fullname, module),
            submodule_search_locations=[str(Path(module.path).parent)]
            if module.is_package
            else None,
        )


_finder = _Finder()


def forget(code: UserCode) -> None:
    """The next import starts these modules afresh. Objects that exist keep the present ones."""
    for name in code.modules:
        sys.modules.pop(name, None)


def install(code: UserCode) -> None:
    sys.path += [folder for folder in code.folders if folder not in sys.path]
    if all(_finder.modules.get(name) == module for name, module in code.modules.items()):
        return
    if _finder not in sys.meta_path:
        sys.meta_path.insert(0, _finder)
    for name, module in code.modules.items():
        loaded = getattr(sys.modules.get(name), "__file__", None)
        is_same = loaded is None or Path(loaded).resolve() == Path(module.path).resolve()
        if name not in _finder.modules and not is_same:
            raise InputError(f"{module.path} has the name of an installed module: rename it")
        sys.modules.pop(name, None)
    _finder.modules.update(code.modules)
