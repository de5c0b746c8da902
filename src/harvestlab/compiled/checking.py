"""Users' functions, made again: compiled with their indices checked, or as plain Python.

Numba checks no index unless told to, and a slip then overwrites the next field. The option holds
for one function only, so each helper that a function names is made again too. The user's own
objects are left as they are.
"""

import dis
import functools
import inspect
import re
import types
from collections.abc import Callable, Collection, Hashable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

from harvestlab.errors import suggestion
from harvestlab.folders import is_library, is_library_file

Finish = Callable[[Any, Any], Any]  # from a function or dispatcher, and its new Python function
Place = tuple[str, Any]  # a file and a line
IN_PYTHON = ContextVar("in_python", default=False)  # users' compiled code, for a debugger


def names_in(code: types.CodeType) -> Iterator[str]:
    """The globals and attributes that some code may refer to."""
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from names_in(inner)


def python_of(function: Any) -> Any:
    return getattr(function, "py_func", function)


def _is_users(thing: Any) -> bool:
    return is_jitted(thing) and not thing.py_func.__module__.startswith("harvestlab.")


class _Remaker:
    def __init__(self, finish: Finish) -> None:
        self._finish = finish
        self.made = dict[Any, Any]()

    def function(self, given: Any) -> Any:
        if given in self.made:  # it may call itself
            return self.made[given]
        old = python_of(given)
        names = set(names_in(old.__code__))
        scope = dict(old.__globals__)
        cells = tuple(types.CellType() for _ in old.__closure__ or ())
        new = types.FunctionType(old.__code__, scope, old.__name__, old.__defaults__, cells)
        self.made[given] = self._finish(given, new)
        for name in sorted(names & scope.keys()):
            scope[name] = self._value(scope[name], names)
        for cell, filled in zip(cells, old.__closure__ or (), strict=True):
            cell.cell_contents = self._value(filled.cell_contents, names)
        return self.made[given]

    def _value(self, thing: Any, names: set[str]) -> Any:
        if _is_users(thing):
            return self.function(thing)
        if not isinstance(thing, types.ModuleType) or is_library(thing):
            return thing
        return self._holder(thing, sorted(names & vars(thing).keys()), names)

    def _holder(self, thing: Any, members: list[str], names: set[str]) -> types.ModuleType:
        """For a call such as helpers.clip(x)."""
        module = types.ModuleType(thing.__name__)
        vars(module).update(vars(thing))
        for name in members:
            setattr(module, name, self._value(getattr(thing, name), names - {name}))
        return module


class _PlainRemaker(_Remaker):
    """It takes undecorated helpers too, and the static methods of a class."""

    def __init__(self, finish: Finish, package: str) -> None:
        super().__init__(finish)
        self._package = package  # the user's own, even if it is installed
        self.constants: list[Hashable] = []  # all that compiling fixes for good

    def function(self, given: Any) -> Any:
        self.constants.append((python_of(given).__code__, repr(python_of(given).__defaults__)))
        return super().function(given)

    def _value(self, thing: Any, names: set[str]) -> Any:
        if isinstance(thing, types.FunctionType):
            is_own = thing.__module__.partition(".")[0] == self._package != "harvestlab"
            if is_own or not is_library_file(thing.__code__.co_filename):
                return self.function(thing)
        if isinstance(thing, type):
            found = ((name, inspect.getattr_static(thing, name, None)) for name in sorted(names))
            statics = {name: own.__func__ for name, own in found if isinstance(own, staticmethod)}
            if statics:
                module = types.ModuleType(thing.__name__)
                vars(module).update({name: self.function(own) for name, own in statics.items()})
                return module
        if isinstance(thing, types.ModuleType) and thing.__name__ == "harvestlab":
            return self._holder(thing, sorted(names.intersection(dir(thing))), names)
        if isinstance(thing, np.ndarray):
            self.constants.append((thing.tobytes(), thing.shape, thing.dtype))
        elif not is_jitted(thing):
            self.constants.append(repr(thing))
        return super()._value(thing, names)


def _with_checks(given: Any, function: Any) -> Any:
    options = {**getattr(given, "targetoptions", {}), "boundscheck": True}
    options.pop("parallel", None)  # such a loop cannot raise, and a worker has one thread
    return numba.jit(locals=getattr(given, "locals", {}), **options)(function)


def _as_it_is(given: Any, function: Any) -> Any:
    return function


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
    return _Remaker(_as_it_is).function(function) if _is_users(function) else function


class PlainFunction:
    """An undecorated function of a user's, with all that it calls.

    Two are equal if they compile to the same. In a notebook, a global may have changed.
    """

    def __init__(self, function: Any) -> None:
        self.given = python_of(function)
        self._package = self.given.__module__.partition(".")[0]
        remaker = _PlainRemaker(_as_it_is, self._package)
        self.in_python = remaker.function(function)
        self._constants = tuple(remaker.constants)
        self._codes = [python_of(own).__code__ for own in remaker.made]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PlainFunction) and self._constants == other._constants

    def __hash__(self) -> int:
        return hash(self._constants)

    @functools.cached_property
    def compiled(self) -> Any:
        """With index checks."""
        return _PlainRemaker(_with_checks, self._package).function(self.given)

    def _place_of(self, attribute: str) -> Place | None:
        """Where it, or a helper, first reads an attribute of that name."""
        for code in self._codes:
            for instruction in dis.get_instructions(code):
                if instruction.opname == "LOAD_ATTR" and instruction.argval == attribute:
                    return code.co_filename, instruction.positions and instruction.positions.lineno
        return None

    def _reason(self, error: Exception, fields: Collection[str]) -> tuple[str, Place | None]:
        """The heart of one of Numba's long messages, and the innermost place of the user's."""
        if isinstance(error, KeyError):  # that is all that it says of a record's absent field
            name = str(error.args[0])
            return f"s has no {name}{suggestion(name, fields)}", self._place_of(name)
        text = re.sub(r"\x1b\[\d*m", "", str(error))
        files = {Path(code.co_filename).name for code in self._codes}
        found = re.findall(r'([^\s"/\\]+)(?:", line | \()(\d+)', text)
        lines = (line.partition(". Raised from")[0].strip() for line in text.splitlines())
        reason = next((line for line in lines if line and "Failed in " not in line), "")
        return reason[:200].rstrip(":."), next((own for own in found if own[0] in files), None)

    def fault(self, arguments: tuple[Any, ...]) -> str | None:
        """Why it cannot be compiled to give a number, and where. Its first argument is a record."""
        place = None
        try:
            self.compiled.compile(arguments)
        except Exception as error:  # not all of Numba's have one base
            reason, place = self._reason(error, arguments[0].fields)
        else:
            result = self.compiled.overloads[arguments].signature.return_type
            if isinstance(result, numba.types.Float | numba.types.Integer):
                return None
            reason = "it must return one number, whichever way it takes"
        file, line = place or (self._codes[0].co_filename, self._codes[0].co_firstlineno)
        return f"{reason} ({Path(file).name}, line {line})"


def with_replaced(module: types.ModuleType, **replacements: Any) -> Any:
    """The kernels of one of our modules, compiled again to call these in place of their own.

    Unlike kernels, they may raise.
    """
    scope = dict(vars(module))
    for name, thing in vars(module).items():
        if is_jitted(thing) and thing.py_func.__module__ == module.__name__:
            function = types.FunctionType(thing.py_func.__code__, scope, name)
            scope[name] = numba.njit(function, error_model="numpy", forceinline=True)
    scope.update(replacements)
    return types.SimpleNamespace(**scope)
