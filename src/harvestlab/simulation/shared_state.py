"""State that a scheme's seeds would share, although each has its own object.

That is whatever its code keeps in class attributes, closures, default arguments and globals. Those
places are found by following the user's own classes, functions and modules from the scheme.
"""

import copy
import hashlib
import io
import pickle
import random
import sys
import threading
import types
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np
from numba.extending import is_jitted

from harvestlab.compiled.checking import names_in
from harvestlab.errors import InputError, describe_error
from harvestlab.folders import is_library

ABSENT = object()
CODE = (types.FunctionType, type, types.ModuleType)


class _Attribute(NamedTuple):
    owner: Any  # a class, a function, a closure's cell, or a module's dict
    key: str
    name: str  # for messages

    def get(self) -> Any:
        if isinstance(self.owner, dict):
            return self.owner.get(self.key, ABSENT)
        if isinstance(self.owner, type):
            return vars(self.owner).get(self.key, ABSENT)
        with suppress(ValueError):  # an empty cell
            return getattr(self.owner, self.key, ABSENT)
        return ABSENT

    def set(self, value: Any) -> None:
        if value is self.get():
            return
        if isinstance(self.owner, dict) and value is ABSENT:
            del self.owner[self.key]
        elif isinstance(self.owner, dict):
            self.owner[self.key] = value
        elif value is ABSENT:
            delattr(self.owner, self.key)
        else:
            setattr(self.owner, self.key, value)


def _pickled(thing: Any) -> tuple[bytes, list[Any]]:
    """A digest of what it holds, as far as that can be pickled, and the code that it refers to."""
    code: list[Any] = []

    class Writer(pickle.Pickler):
        def persistent_id(self, part: Any) -> int | None:
            if isinstance(part, staticmethod | classmethod):
                code.append(getattr(part.__func__, "py_func", part.__func__))
            elif isinstance(part, property):
                code.append(part.fget)
            elif is_jitted(part) or isinstance(part, CODE):
                code.append(part.py_func if is_jitted(part) else part)
            elif not isinstance(part, UNCOPIED) and part is not ABSENT:
                return None
            return id(part)

    buffer = io.BytesIO()
    with suppress(Exception):
        Writer(buffer).dump(thing)
    return hashlib.sha256(buffer.getbuffer()).digest(), code


def _of_function(function: types.FunctionType) -> Iterator[_Attribute]:
    code = function.__code__
    yield from (_Attribute(function.__globals__, name, name) for name in names_in(code))
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        yield _Attribute(cell, "cell_contents", name)
    for key in ("__defaults__", "__kwdefaults__", *vars(function)):
        yield _Attribute(function, key, f"{function.__qualname__}.{key}")


class SharedState:
    def __init__(self, scheme: Any) -> None:
        """Find the state that copies of `scheme` would share. It is an object or its class."""
        self._package = (scheme if isinstance(scheme, CODE) else type(scheme)).__module__
        self._digests: dict[tuple[int, str], tuple[_Attribute, bytes]] = {}
        waiting = _pickled(scheme)[1]
        holders = list[Any]()
        seen = set[int]()
        names: set[str] = set()
        while waiting:
            found: list[_Attribute] = []
            while waiting:
                if id(code := waiting.pop()) in seen or not self._is_users(code):
                    continue
                seen.add(id(code))
                if isinstance(code, types.FunctionType):
                    names.update(names_in(code.__code__))
                    found += _of_function(code)
                    continue
                holders.append(code)
                if isinstance(code, type):
                    methods = list(filter(_is_descriptor, vars(code).values()))
                    waiting += [*code.__bases__, *(c for m in methods for c in _pickled(m)[1])]
            for holder in holders:
                owner = holder if isinstance(holder, type) else vars(holder)
                own = (name for name in names if not name.startswith("__"))
                found += [_Attribute(owner, name, f"{holder.__name__}.{name}") for name in own]
            for place in found:
                key = (id(place.owner), place.key)
                if key not in self._digests:
                    digest, more = _pickled(place.get())
                    self._digests[key] = place, digest
                    waiting += more

    def _is_users(self, code: Any) -> bool:
        """The scheme's own package counts, even if it is installed."""
        if not isinstance(code, CODE):
            return False
        name = code.__name__ if isinstance(code, types.ModuleType) else code.__module__ or ""
        top = name.partition(".")[0]
        if top == self._package.partition(".")[0]:
            return top != "harvestlab"
        return name not in sys.modules or not is_library(sys.modules[name])

    def changed(self) -> list[str]:
        """The names of what has changed since it was found."""
        places = self._digests.values()
        return sorted({place.name for place, then in places if _pickled(place.get())[0] != then})

    @contextmanager
    def copied(self) -> Iterator[None]:
        """The code works on copies, and afterwards finds everything as it was."""
        originals = [(place, place.get()) for place, _ in self._digests.values()]
        data = [(place, value) for place, value in originals if _is_data(value)]
        try:
            for (place, _), own in zip(data, _copies([value for _, value in data]), strict=True):
                place.set(own)
            yield
        finally:
            for place, value in originals:
                place.set(value)


def _is_descriptor(value: Any) -> bool:
    """Its type is asked, because asking a lazy object, as pydantic's are, can change its class."""
    return hasattr(type(value), "__get__")


def _is_data(value: Any) -> bool:
    return value is not ABSENT and not isinstance(value, CODE) and not _is_descriptor(value)


def _copies(values: list[Any]) -> list[Any]:
    """Together if possible, so that two names for one object stay so."""
    try:
        return list(copy_of(values))
    except InputError:
        return values if len(values) == 1 else [_copies([value])[0] for value in values]


UNCOPIED = (
    *(io.IOBase, types.ModuleType, types.FunctionType, type),
    *(type(threading.Lock()), type(threading.RLock())),
)


def _global_generators() -> dict[int, Any]:
    """The global generators, by id.

    `from random import choice` holds one, and a copy of it would miss its seeding.
    """
    generators = [random.choice.__self__, np.random.rand.__self__]  # type: ignore[attr-defined]
    torch = sys.modules.get("torch")
    if torch:
        generators.append(torch.default_generator)
    return {id(generator): generator for generator in generators}


def _through_pickle(thing: Any) -> Any:
    """A copy made by pickling.

    Unlike `deepcopy`, that copes with a logger's stream and with tensors inside a graph.
    """
    shared = _global_generators()

    class Writer(pickle.Pickler):
        def persistent_id(self, part: Any) -> int | None:
            if not isinstance(part, UNCOPIED) and id(part) not in shared:
                return None
            shared[id(part)] = part
            return id(part)

    class Reader(pickle.Unpickler):
        def persistent_load(self, number: int) -> Any:
            return shared[number]

    Writer(buffer := io.BytesIO()).dump(thing)
    return Reader(io.BytesIO(buffer.getvalue())).load()


def copy_of(scheme: Any) -> Any:
    try:
        return copy.deepcopy(scheme, _global_generators())
    except (TypeError, RuntimeError, pickle.PicklingError):
        pass
    try:
        return _through_pickle(scheme)
    except Exception as error:
        raise InputError(
            f"scheme: each seed needs its own copy of {type(scheme).__name__}, which failed "
            f"({describe_error(error)}): make that part in start(), or define __deepcopy__"
        ) from None
