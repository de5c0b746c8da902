"""The global generators of Python, NumPy, torch and Numba, on which users' code may draw."""

import random
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import Any

import numpy as np

from harvestlab.compiled.jit import jit
from harvestlab.schemes.base import BatchedScheme, CompiledScheme, is_users
from harvestlab.schemes.optimal import Offline
from harvestlab.simulation.isolation.importing import around_import
from harvestlab.simulation.isolation.stages import Stage
from harvestlab.simulation.streams import Stream, generator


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
    is_ours = (is_native or isinstance(scheme, CompiledScheme | Offline)) and not is_users(scheme)
    return nullcontext() if is_ours else seeded(seed, Stage.RUN)
