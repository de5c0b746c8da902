"""What runs in a Ray worker. It reads and writes no files of the workspace."""

import functools
import gc
import os
import time
import traceback
from typing import Any, NamedTuple, Protocol

from threadpoolctl import threadpool_limits

from harvestlab.errors import DivergedError, HarvestlabError, describe_error
from harvestlab.local import DRIVERS_OWN, ONE_THREAD, USERS_HOME
from harvestlab.timing import GARBAGE_THRESHOLD


class Work(Protocol):
    def compute(self) -> Any: ...


class Failure(NamedTuple):
    message: str
    diverged: bool = False
    details: str = ""  # the traceback of an unexpected exception


class Done(NamedTuple):
    result: Any
    seconds: float


@functools.cache
def _prepare() -> None:
    """Once in each worker, since a cluster's nodes were not started by us."""
    gc.set_threshold(GARBAGE_THRESHOLD)
    # Thread counts can change the last digits.
    os.environ.update({k: v for k, v in ONE_THREAD.items() if not k.startswith("NUMBA")})
    threadpool_limits(1)
    for name in os.environ.get(DRIVERS_OWN, "").split():
        os.environ.pop(name, None)


def greet() -> None:
    """Shows that a worker can start."""


def failure_of(error: BaseException) -> Failure:
    """Call it while the error is being handled."""
    diverged = isinstance(error, DivergedError | OverflowError | FloatingPointError)
    details = "" if isinstance(error, HarvestlabError) else traceback.format_exc()
    return Failure(describe_error(error), diverged, details)


def _attempt(task: Work) -> Done | Failure:
    start = time.perf_counter()
    try:
        return Done(task.compute(), time.perf_counter() - start)
    except (Exception, SystemExit) as error:
        return failure_of(error)


def work(task: Work) -> Done | Failure:
    _prepare()
    home = os.environ.get(USERS_HOME)
    if home:  # only Ray's own start needed another
        os.environ["HOME"] = home
    return _attempt(task)


def work_here(task: Work) -> Done | Failure:
    """Run a task in the driver, on one thread as a worker would."""
    import scipy.linalg  # noqa: F401  Only libraries that are already loaded can be limited.

    with threadpool_limits(1):
        return _attempt(task)
