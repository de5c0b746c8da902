"""Processor time without Numba's, which a process spends once on compiling or loading its code."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event


class ProcessorTime(event.Listener):
    """Sums the calling thread's time inside `counting`."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._depth = 0  # the compiler takes its lock again and again

    @contextmanager
    def counting(self) -> Iterator[None]:
        with event.install_listener("numba:compiler_lock", self):
            self.seconds -= time.thread_time()
            try:
                yield
            finally:
                self.seconds += time.thread_time()

    def on_start(self, _: Any) -> None:
        if not self._depth:
            self.seconds += time.thread_time()
        self._depth += 1

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        if not self._depth:
            self.seconds -= time.thread_time()
