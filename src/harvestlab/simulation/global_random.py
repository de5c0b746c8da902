"""The global generators of Python, NumPy, torch and Numba, on which users' code may draw."""

import random
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import numpy as np

from harvestlab.compiled.jit import jit
from harvestlab.schemes.base import BatchedScheme, CompiledScheme, is_users
from harvestlab.schemes.optimal import Offline
from harvestlab.simulation.stages import Stage
from harvestlab.simulation.streams import Stream, generator


@jit
def _seed_numba(number: int) -> None:
    random.seed(number)
    np.random.seed(number)  # noqa: NPY002


@contextmanager
def seeded(seed: int, stage: Stage) -> Iterator[None]:
    """Afterwards they are as they were, except Numba's, whose state cannot be read."""
    import torch  # even if the scheme has not yet: it may do so in `start`

    number = int(generator(seed, Stream.GLOBAL, stage).integers(2**32))
    python, numpy = random.getstate(), np.random.get_state()  # noqa: NPY002
    devices = range(torch.cuda.device_count()) if torch.cuda.is_initialized() else []
    try:
        with torch.random.fork_rng(devices):
            random.seed(number)
            np.random.seed(number)  # noqa: NPY002
            torch.manual_seed(number)
            if stage is Stage.RUN:
                _seed_numba(number)
            yield
    finally:
        random.setstate(python)
        np.random.set_state(numpy)  # noqa: NPY002


def seeded_for(scheme: Any, seed: int) -> AbstractContextManager[None]:
    """For a run of anything that may draw on them: a user's code or agent, or Stable-Baselines3."""
    is_native = isinstance(scheme, BatchedScheme) and not scheme.on_gym()
    is_ours = (is_native or isinstance(scheme, CompiledScheme | Offline)) and not is_users(scheme)
    return nullcontext() if is_ours else seeded(seed, Stage.RUN)
