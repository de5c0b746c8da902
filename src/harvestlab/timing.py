"""Where a command's time goes."""

import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

# Importing, compiling and drawing make many objects; the default of 700 has them scanned too often.
GARBAGE_THRESHOLD = 50_000


class Span(NamedTuple):
    """When some work began, in seconds since 1970, and for how long it was under way."""

    start: float
    seconds: float

    @classmethod
    def over(cls, parts: Iterable[Sequence[float] | None]) -> "Span":
        """Parts that overlap count once, and pauses between them not at all."""
        known = sorted(map(tuple, filter(None, parts))) or [(time.time(), 0.0)]
        first = reached = known[0][0]
        total = 0.0
        for start, seconds in known:
            total += max(start + seconds - max(start, reached), 0)
            reached = max(reached, start + seconds)
        return cls(first, total)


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
