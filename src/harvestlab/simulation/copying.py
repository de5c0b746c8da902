"""A copy of a user's scheme for each seed, even if it holds a trained model."""

import copy
import io
import pickle
import threading
import types
from typing import Any

from harvestlab.errors import InputError, describe_error

UNCOPIED = (
    *(io.IOBase, types.ModuleType, types.FunctionType, type),
    *(type(threading.Lock()), type(threading.RLock())),
)


def _through_pickle(thing: Any) -> Any:
    """Unlike `deepcopy`, it copes with a logger's stream and with tensors inside a graph."""
    shared: dict[int, Any] = {}

    class Writer(pickle.Pickler):
        def persistent_id(self, part: Any) -> int | None:
            if not isinstance(part, UNCOPIED):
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
        return copy.deepcopy(scheme)
    except (TypeError, RuntimeError, pickle.PicklingError):
        pass
    try:
        return _through_pickle(scheme)
    except Exception as error:
        raise InputError(
            f"scheme: each seed needs its own copy of {type(scheme).__name__}, which failed "
            f"({describe_error(error)}): make that part in start(), or define __deepcopy__"
        ) from None
