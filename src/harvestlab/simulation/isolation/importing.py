"""Runs something around a module's import, whenever that may come."""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

Around = Callable[[], AbstractContextManager[None]]


class _Finder(MetaPathFinder):
    def __init__(self, name: str, around: Around) -> None:
        self._name, self._around = name, around

    def find_spec(self, name: str, *arguments: Any, **options: Any) -> ModuleSpec | None:
        if name != self._name:
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            if (spec := finder.find_spec(name, *arguments, **options)) is not None:
                spec.loader = self._wrapped(spec.loader)
                return spec
        return None

    def _wrapped(self, loader: Any) -> Any:
        execute = loader.exec_module

        def exec_module(module: ModuleType) -> None:
            loader.exec_module = execute
            with self._around():
                execute(module)

        loader.exec_module = exec_module
        return loader


@contextmanager
def around_import(name: str, around: Around) -> Iterator[None]:
    """If the module is first imported within this block, that happens inside `around()`."""
    sys.meta_path.insert(0, finder := _Finder(name, around))
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
