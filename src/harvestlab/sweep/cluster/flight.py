"""The tasks that Ray has been given, and has not yet given back."""

import itertools
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class Flight(Generic[T]):
    """Each task reports its own end, so waiting costs the same however many there are."""

    def __init__(self, began: Callable[[T], None]) -> None:
        self._began = began
        self._queued: dict[Future[Any], T] = {}  # oldest first
        self._running: dict[Future[Any], T] = {}
        self._ended = SimpleQueue[Future[Any]]()

    def __len__(self) -> int:
        return len(self._queued) + len(self._running)

    def add(self, reference: Any, task: T) -> None:
        future = reference.future()
        self._queued[future] = task
        future.add_done_callback(self._ended.put)

    def fill(self, cores: int) -> None:
        """Ray does not say when a task begins, but it takes them in their order."""
        free = max(cores - len(self._running), 0)
        for future in list(itertools.islice(self._queued, free)):
            self._running[future] = self._queued.pop(future)
            self._began(self._running[future])

    def landed(self, timeout: float) -> list[tuple[T, Future[Any]]]:
        """All that have ended, after waiting for the first."""
        futures = []
        with suppress(Empty):
            futures.append(self._ended.get(timeout=timeout))
        futures += [self._ended.get() for _ in range(self._ended.qsize())]
        return [
            ((self._running if future in self._running else self._queued).pop(future), future)
            for future in futures
        ]
