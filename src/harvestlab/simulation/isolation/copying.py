"""A copy of a user's scheme for each seed, even if it holds a trained model."""

import copy
import io
import pickle
import random
import sys
import threading
import types
from typing import Any

import numpy as np

from harvestlab.errors import InputError, describe_error

UNCOPIED = (
    *(io.IOBase, types.ModuleType, types.FunctionType, type),
    *(type(threading.Lock()), type(threading.RLock())),
)


def _global_generators() -> dict[int, Any]:
    """The global generators, by id.

    `from random import choice` holds one, and a copy of it would miss its seeding.
    """
    generators = [random.choice.__self__, np.random.rand.__self__]  # type: ignore[attr-defined]
    if torch := sys.modules.get("torch"):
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
