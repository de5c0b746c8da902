"""Gives up on a Ray that does not start, has no cores, or cannot start a worker."""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from harvestlab.errors import HarvestlabError
from harvestlab.sweep.cluster.worker import greet

LOOK_EVERY = 2  # seconds


GREET_AFTER = 10  # seconds without a result


def _last_words(home: str | None) -> str:
    """What a local worker said as it failed to start."""
    logs = Path(home, "ray", "session_latest", "logs") if home else None
    for path in [*logs.glob("worker-*.err"), *logs.glob("raylet.err")] if logs else ():
        lines = path.read_text(errors="replace").splitlines()
        errors = [line for line in lines if "Error" in line and not line.startswith("[")]
        if errors:
            return errors[-1].strip()[:300]
    return "see raylet.err in the logs of its nodes"


@contextmanager
def deadline(seconds: float, message: str) -> Iterator[None]:
    """Ends the process: Ray's start can block where no exception reaches it."""

    def give_up() -> None:
        print(f"Error: {message}", file=sys.stderr, flush=True)
        os._exit(1)

    timer = threading.Timer(seconds, give_up)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


class Watch:
    def __init__(self, ray: Any, patience: float, home: str | None) -> None:
        self._ray = ray
        self._patience = patience
        self._home = home
        self._began = self._had_cores = time.monotonic()
        self._looked = -float("inf")
        self._cores = 0
        self._greeting: Any = None
        self.has_worked = False

    def cores(self) -> int:
        if (now := time.monotonic()) - self._looked > LOOK_EVERY:
            self._looked, self._cores = now, int(self._ray.cluster_resources().get("CPU", 0))
            self._had_cores = now if self._cores else self._had_cores
        return self._cores

    def check(self) -> None:
        """Call while waiting. A task may be long, or the cluster busy, so a greeting decides."""
        cores = self.cores()
        now = time.monotonic()
        after = f"after ray.patience={self._patience:g} seconds"
        if not cores and now - self._had_cores > self._patience:
            raise HarvestlabError(f"the Ray cluster has no node with a core, {after}")
        if self.has_worked or not cores or now - self._began < min(GREET_AFTER, self._patience / 2):
            return
        if self._greeting is None:
            self._greeting = self._ray.remote(num_cpus=0, max_retries=0)(greet).remote()
            self._greeted = now
        elif self._ray.wait([self._greeting], timeout=0)[0]:
            self.has_worked = True  # if it failed, so will the tasks, each with its reason
        elif now - self._greeted > self._patience:
            raise HarvestlabError(f"no Ray worker has started {after}: {_last_words(self._home)}")
