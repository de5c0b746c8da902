"""Numba compilation with a disk cache that notices every edit.

Numba checks only the file that defines a function, so it would keep stale machine code after an
edit to a helper elsewhere. The cache folder is therefore named after all compiled sources.
"""

import functools
import hashlib
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching

from harvestlab.folders import cache_root, package_sources

F = TypeVar("F", bound=Callable[..., Any])


@functools.cache
def _cache_folder() -> str | None:
    # Environments share the cache, and one Numba cannot read what another wrote.
    digest = hashlib.sha256(f"{sys.version} {numba.__version__} {np.__version__}".encode())
    for path, source in package_sources().items():
        if path.parent.name in ("compiled", "model") or b"from harvestlab.compiled" in source:
            digest.update(source)
    try:
        folder = cache_root() / digest.hexdigest()[:16]
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return str(folder) if os.access(folder, os.W_OK) else None


class _Locator(caching._CacheLocator):
    """By content alone, so another checkout or installation of the same code compiles nothing."""

    def __init__(self, function: Any, file: str) -> None:
        self._function = function
        self._py_file = file

    def get_cache_path(self) -> str:
        return str(Path(_cache_folder() or "", self._function.__module__))

    def get_source_stamp(self) -> str:
        return "the folder's name"

    def get_disambiguator(self) -> str:
        return str(self._function.__code__.co_firstlineno)

    @classmethod
    def from_function(cls, function: Any, file: str) -> "_Locator":
        return cls(function, file)


class _Implementation(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class _OptionalCache(caching.FunctionCache):
    """A full disk or a damaged file costs only time."""

    _impl_class = _Implementation

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except OSError:
            return None
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()  # saving reads the index first, so it would fail for good
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(*arguments)


def jit(function: F, **options: Any) -> F:
    """Compile a function of this package. Division follows IEEE rules, so 1/0 is infinity."""
    options = {"fastmath": False, **options}  # if unset, the first caller's would be inherited
    compiled = numba.njit(error_model="numpy", **options)(function)
    if _cache_folder():
        compiled._cache = _OptionalCache(function)
    return cast(F, compiled)


class _CacheByName(_OptionalCache):
    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return signature, codegen.magic_tuple()


def around(closure: F, inner: Any) -> F:
    """Compile a closure whose one variable, `inner`, is a module-level kernel of this package.

    It is cached under that kernel's name: Numba's own key for a closure differs in each process.
    """
    closure.__qualname__ += f".{inner.__module__}.{inner.__qualname__}"
    compiled = numba.njit(error_model="numpy", _nrt=False)(closure)
    if _cache_folder():
        compiled._cache = _CacheByName(closure)
    return cast(F, compiled)


def kernel(function: F) -> F:
    """Compile a per-slot function that neither allocates nor raises, without reference counting."""
    return jit(function, _nrt=False, forceinline=True)


def routine(function: F) -> F:
    """Like `kernel`, for a function too large to be copied into each caller."""
    return jit(function, _nrt=False)


def summing(function: F) -> F:
    """A `kernel` that may add its terms in any order, and so several at once."""
    return jit(function, _nrt=False, forceinline=True, fastmath={"reassoc"})


@functools.cache
def entry_point(function: Any, signature: tuple[Any, ...]) -> Any:
    """A function that takes others by pointer, compiled for one signature.

    Without reference counting, Numba never frees 48 bytes for the generator of each call.
    """
    compiled: Any = jit(function, _nrt=False)
    return compiled.compile(signature)


@functools.lru_cache(maxsize=256)
def pointer(function: Any, signature: Any) -> Any:
    """Resolving it once saves 0.1 ms a call, but Numba then swallows the function's exceptions.

    So only kernels, which raise none, are resolved here.
    """
    if function.targetoptions.get("_nrt") is False:
        return numba.types.CompileResultWAP(function.get_compile_result(signature))
    return function
