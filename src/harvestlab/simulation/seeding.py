"""The global generators of Python, NumPy, torch and Numba, on which users' code may draw."""

import random
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

import numpy as np

from harvestlab.compiled.jit import jit
from harvestlab.schemes.base import BatchedScheme, CompiledScheme, is_users
from harvestlab.schemes.optimal import Bound
from harvestlab.simulation.chunks import Stream, generator
from harvestlab.simulation.stages import Stage


@jit
def _seed_numba(number: int) -> None:
    random.seed(number)
    np.random.seed(number)  # noqa: NPY002


@contextmanager
def _python_and_numpy_restored() -> Iterator[None]:
    python, numpy = random.getstate(), np.random.get_state()  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(python)
        np.random.set_state(numpy)  # noqa: NPY002


@contextmanager
def _torch_seeded(number: int) -> Iterator[None]:
    import torch

    devices = range(torch.cuda.device_count()) if torch.cuda.is_initialized() else []
    with torch.random.fork_rng(devices):
        torch.manual_seed(number)
        yield


@contextmanager
def seeded(seed: int, stage: Stage) -> Iterator[None]:
    """Afterwards they are as they were, except Numba's, whose state cannot be read."""
    number = int(generator(seed, Stream.GLOBAL, stage).integers(2**32))

    @contextmanager
    def late_import() -> Iterator[None]:
        with _python_and_numpy_restored():
            yield
            stack.enter_context(_torch_seeded(number))

    with _python_and_numpy_restored(), ExitStack() as stack:
        if "torch" in sys.modules:
            stack.enter_context(_torch_seeded(number))
        else:  # it takes seconds to import, and most schemes never do
            stack.enter_context(around_import("torch", late_import))
        random.seed(number)
        np.random.seed(number)  # noqa: NPY002
        if stage is Stage.RUN:
            _seed_numba(number)
        yield


def seeded_for(scheme: Any, seed: int) -> AbstractContextManager[None]:
    """Seed the global generators while a scheme runs, if it may draw on them.

    A user's code or agent may, and so may Stable-Baselines3.
    """
    is_native = isinstance(scheme, BatchedScheme) and not scheme.on_gym()
    is_ours = (is_native or isinstance(scheme, CompiledScheme | Bound)) and not is_users(scheme)
    return nullcontext() if is_ours else seeded(seed, Stage.RUN)


Around = Callable[[], AbstractContextManager[None]]


class _Finder(MetaPathFinder):
    def __init__(self, name: str, around: Around) -> None:
        self._name = name
        self._around = around

    def find_spec(self, name: str, *arguments: Any, **options: Any) -> ModuleSpec | None:
        if name != self._name:
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            spec = finder.find_spec(name, *arguments, **options)
            if spec is not None:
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
