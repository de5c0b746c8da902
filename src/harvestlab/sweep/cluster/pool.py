"""One Ray pool for a whole command, started only when there is enough to compute."""

import logging
import os
import shutil
import signal
import socket
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, Self, TypeVar

import psutil

from harvestlab import local
from harvestlab.errors import HarvestlabError, InputError, describe_error
from harvestlab.sweep.cluster.flight import Flight
from harvestlab.sweep.cluster.guardian import guarding
from harvestlab.sweep.cluster.watch import Watch, deadline
from harvestlab.sweep.cluster.worker import Done, Failure, Work, work, work_here
from harvestlab.sweep.config.schema import RayConfig
from harvestlab.timing import Stopwatch

SLURM_GRANTS = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE")  # Slurm may not enforce them


def usable_cores() -> int:
    """The number of cores to work on: at least one, even under a smaller quota."""
    import joblib  # it knows the affinity and the control group's quota

    granted = [int(text) for name in SLURM_GRANTS if (text := os.getenv(name, "")).isdecimal()]
    return max(min([joblib.cpu_count(), *granted]), 1)


T = TypeVar("T", bound=Work)
TASKS_PER_CPU = 4  # in flight: keeps workers busy, and shows an autoscaler that there is demand
RETRIES = 3  # of a task whose worker or node died
OBJECT_STORE_BYTES = 2**29
START_SECONDS = 60
STARTS = 3  # attempts; on a busy machine one of Ray's own processes may time out
HERE_SECONDS = 4  # of short work in the driver, after which Ray is started for the rest
UNUSED_SERVICES = ("_private/monitor.py", "dashboard/dashboard.py")
STUCK = "Ray did not finish starting within ray.patience. Can its nodes start workers?"
log = logging.getLogger(__name__)


class _FailedStartError(HarvestlabError):
    """It may work at another attempt."""


def _require_listener(address: str) -> None:
    """Ray would keep trying for minutes."""
    if address == "auto":
        return
    host, port = local.host_and_port(address)
    if not host or not port.isdecimal() or int(port) > 65535:
        raise InputError(f"ray.address={address} should be host:port, or auto")
    try:
        socket.create_connection((host, int(port)), timeout=10).close()
    except (OSError, UnicodeError) as error:
        raise InputError(f"ray.address={address}: no cluster answers there ({error})") from None


def _require_switches(ray: Any, address: str | None) -> None:
    """Ray has read them at its import, which may have come before the command began."""
    constants = ray._private.ray_constants
    is_open = constants.ENABLE_RAY_CLUSTER or constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV
    if is_open and local.stays_on_loopback(address):
        needed = " ".join(f"{k}={v}" for k, v in {**local.LOOPBACK_ONLY, **local.NO_UV}.items())
        raise HarvestlabError(
            "Ray was imported before this command began, so it cannot be held to this machine: "
            f"run the command in a process of its own, or set {needed} before that import"
        )


def _end_unused_services(home: str, left: set[str]) -> None:
    """Those that are ended are taken out of `left`."""
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            names = {name for name in left for word in child.cmdline() if word.endswith(name)}
            if names and child.environ().get("RAY_TMPDIR") == home:
                child.kill()
                child.wait()
                left -= names


@contextmanager
def _without_unused_services(home: str) -> Iterator[None]:
    """A Ray of one machine needs no autoscaler, and no dashboard process for usage reports.

    `ray.init` has no option to leave them out, and their imports would slow its start by a second.
    So they are ended as they appear.
    """
    left = set(UNUSED_SERVICES)
    has_started = threading.Event()

    def watch() -> None:
        while left and not has_started.wait(0.01):
            _end_unused_services(home, left)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield
    finally:
        has_started.set()
        watcher.join()
        _end_unused_services(home, left)


class Pool:
    def __init__(self, config: RayConfig, stopwatch: Stopwatch) -> None:
        self._config = config
        self._stopwatch = stopwatch
        self._stack = ExitStack()
        self._ray: Any = None
        self._seconds_here = 0.0
        if config.address and config.num_cpus:
            raise InputError("ray.num_cpus cannot be set with ray.address: the cluster has its own")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        handlers = {n: signal.signal(n, signal.SIG_IGN) for n in (signal.SIGINT, signal.SIGTERM)}
        with self._stopwatch.timing("starting and stopping Ray"):
            self._stack.close()
        for number, handler in handlers.items():
            signal.signal(number, handler)

    def _start(self) -> None:
        options: dict[str, Any] = {"address": self._config.address or "local"}
        if self._config.address:
            _require_listener(self._config.address)
            variables = {}
        else:
            variables = self._stack.enter_context(local.ray_home())
            self._stack.enter_context(guarding(variables["HOME"]))
            options.update(num_cpus=self.cores(), object_store_memory=OBJECT_STORE_BYTES)
            shared = Path("/dev/shm")
            if shared.is_dir() and shutil.disk_usage(shared).free < 2 * OBJECT_STORE_BYTES:
                options["_plasma_directory"] = variables["HOME"]
        on_termination = signal.getsignal(signal.SIGTERM)
        with local.environment({**local.switches(self._config.address), **variables}):
            import ray

            _require_switches(ray, self._config.address)
            self._ray = ray
            self._stack.callback(ray.shutdown)
            # Ray files our command line with the job, and a URL in it may hold credentials.
            utils = ray._private.utils
            self._stack.callback(setattr, utils, "get_entrypoint_name", utils.get_entrypoint_name)
            utils.get_entrypoint_name = lambda: "harvestlab"
            lean = _without_unused_services(variables["HOME"]) if variables else nullcontext()
            try:
                with deadline(START_SECONDS + self._config.patience, STUCK), lean:
                    ray.init(include_dashboard=False, logging_level=logging.CRITICAL, **options)
            except SystemExit:  # how Ray's own handler reports SIGTERM
                raise KeyboardInterrupt(signal.SIGTERM) from None
            except Exception as error:
                key = f"ray.address={self._config.address}" if self._config.address else "Ray"
                raise _FailedStartError(f"{key} did not start: {describe_error(error)}") from None
        signal.signal(signal.SIGTERM, on_termination)  # Ray puts in its own
        self._work = ray.remote(num_cpus=1, max_retries=RETRIES)(work)
        self._watch = Watch(ray, self._config.patience, variables.get("HOME"))

    def _ensure_started(self) -> None:
        if self._ray is None:
            with self._stopwatch.timing("starting and stopping Ray"):
                self._start_patiently()

    def _start_patiently(self) -> None:
        for _ in range(0 if self._config.address else STARTS - 1):  # a cluster is already up
            try:
                return self._start()
            except _FailedStartError as error:
                log.warning("%s. Trying again", error)
                self._stack.close()
        self._start()

    @cached_property
    def _local_cores(self) -> int:
        return self._config.num_cpus or usable_cores()

    def cores(self) -> int:
        if not self._config.address:
            return self._local_cores
        self._ensure_started()
        return max(self._watch.cores(), 1)

    def local_workers(self) -> int:
        """How many this command has started on this machine."""
        return 0 if self._ray is None or self._config.address else self.cores()

    def _stays_here(self) -> bool:
        is_asked_for = self._config.address or self._config.num_cpus
        return not is_asked_for and self._ray is None and self._seconds_here < HERE_SECONDS

    def run(
        self,
        tasks: Iterable[T | None],
        is_short: bool = False,
        began: Callable[[T], None] = lambda task: None,
    ) -> Iterator[tuple[T, Done | Failure]]:
        """Outcomes as they come. Tasks are drawn only as places free up.

        None in place of a task says that the next one needs an outcome that is still to come.
        Work that `is_short` may be done in this process, which spares starting Ray. `began` is
        told of a task when a core is free for it.
        """
        flight = Flight(began)
        for task in tasks:
            if task is None:
                yield from self._ended(flight)
                continue
            if is_short and self._stays_here():
                began(task)
                with self._stopwatch.timing("waiting for workers"):
                    outcome = work_here(task)
                self._seconds_here += outcome.seconds if isinstance(outcome, Done) else 0
                yield task, outcome
                continue
            self._ensure_started()
            flight.add(self._work.remote(task), task)
            while len(flight) >= TASKS_PER_CPU * self.cores():  # nodes may join or leave
                yield from self._ended(flight)
        while flight:
            yield from self._ended(flight)

    def _ended(self, flight: Flight[T]) -> list[tuple[T, Done | Failure]]:
        """The tasks that have ended, if any does within a wait that lets signals through."""
        flight.fill(self.cores())
        with self._stopwatch.timing("waiting for workers"):
            ended = flight.landed(timeout=0.5)
        if ended:
            self._watch.has_worked = True
        else:
            self._watch.check()
        return [(task, self._outcome(future)) for task, future in ended]

    def _outcome(self, future: Future[Done | Failure]) -> Done | Failure:
        faults = self._ray.exceptions
        try:
            return future.result()
        except faults.OutOfMemoryError:
            return Failure("the machine ran out of memory each time: try a lower ray.num_cpus")
        except faults.RayTaskError as error:
            return Failure(f"a worker could not run it: {str(error).splitlines()[-1]}")
        except faults.RayError as error:
            return Failure(f"its worker died {RETRIES + 1} times ({type(error).__name__})")
