"""Users' Numba functions, made again: with their indices checked, or as plain Python.

Numba checks no index unless told to, and a slip then overwrites the next field. The option holds
for one function only, so each helper that a function names is made again too. The user's own
objects are left as they are.
"""

import functools
import types
from collections.abc import Callable, Iterator
from typing import Any

import numba
from numba.extending import is_jitted

from harvestlab.folders import is_library

Finish = Callable[[Any, Any], Any]  # from a dispatcher and its new Python function


def names_in(code: types.CodeType) -> Iterator[str]:
    """The globals and attributes that some code may refer to."""
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from names_in(inner)


def _is_users(thing: Any) -> bool:
    return is_jitted(thing) and not thing.py_func.__module__.startswith("harvestlab.")


class _Remaker:
    def __init__(self, finish: Finish) -> None:
        self._finish = finish
        self.made = dict[Any, Any]()

    def function(self, dispatcher: Any) -> Any:
        if dispatcher in self.made:  # it may call itself
            return self.made[dispatcher]
        old = dispatcher.py_func
        names = set(names_in(dispatcher.py_func.__code__))
        scope = dict(old.__globals__)
        cells = tuple(types.CellType() for _ in old.__closure__ or ())
        new = types.FunctionType(old.__code__, scope, old.__name__, old.__defaults__, cells)
        self.made[dispatcher] = self._finish(dispatcher, new)
        scope.update({name: self._value(scope[name], names) for name in names & scope.keys()})
        for cell, filled in zip(cells, old.__closure__ or (), strict=True):
            cell.cell_contents = self._value(filled.cell_contents, names)
        return self.made[dispatcher]

    def _value(self, thing: Any, names: set[str]) -> Any:
        if _is_users(thing):
            return self.function(thing)
        if not isinstance(thing, types.ModuleType) or is_library(thing):
            return thing
        module = types.ModuleType(thing.__name__)  # for a call such as helpers.clip(x)
        vars(module).update(vars(thing))
        for name in names & vars(thing).keys():
            setattr(module, name, self._value(getattr(thing, name), names - {name}))
        return module


def _with_checks(dispatcher: Any, function: Any) -> Any:
    options = {**dispatcher.targetoptions, "boundscheck": True}
    options.pop("parallel", None)  # such a loop cannot raise, and a worker has one thread
    return numba.jit(locals=dispatcher.locals, **options)(function)


@functools.lru_cache(maxsize=64)
def checked(function: Any) -> Any:
    """Recompile a user's function to raise IndexError on a bad index. Ours stay as they are."""
    if not _is_users(function):
        return function
    remaker = _Remaker(_with_checks)
    new = remaker.function(function)
    for old, made in reversed(remaker.made.items()):
        if not old._can_compile:  # it declares its signatures, to which arguments are cast
            for signature in old.nopython_signatures:
                made.compile(signature)
            made.disable_compile()
    return new


@functools.lru_cache(maxsize=64)
def interpreted(function: Any) -> Any:
    """A user's function as plain Python, which has tracebacks and breakpoints."""
    return _Remaker(lambda _, plain: plain).function(function) if _is_users(function) else function
