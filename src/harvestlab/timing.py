"""Where a command's time goes."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

# Importing, compiling and drawing make many objects; the default of 700 has them scanned too often.
GARBAGE_THRESHOLD = 50_000


class Stopwatch:
    """Seconds by activity. One inside another is taken out of it, unless that is timed `whole`."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self._active: list[tuple[str, bool]] = []

    @contextmanager
    def timing(self, activity: str, whole: bool = False) -> Iterator[None]:
        if self._active and self._active[-1][1]:
            yield
            return
        start = time.perf_counter()
        self._active.append((activity, whole))
        try:
            yield
        finally:
            elapsed = time.perf_counter() - start
            self._active.pop()
            self.seconds[activity] += elapsed
            if self._active:
                self.seconds[self._active[-1][0]] -= elapsed
