"""Keeps MLflow up to date while a command runs, from a thread of its own.

The loop that hands out tasks only notes which jobs and studies have news. Once a second, the thread
sends what the store then holds of them. So a slow server delays no task.
"""

import threading
from collections.abc import Collection, Sequence
from contextlib import ExitStack
from typing import Self

from harvestlab import local
from harvestlab.sweep.store.records import CommandRecord, JobRecord
from harvestlab.sweep.tracking.studies import Records
from harvestlab.sweep.tracking.tracker import Tracker

PERIOD = 1.0  # seconds
PARTING_SECONDS = 5  # for MLflow after an interruption; the next command settles the rest


class Feed:
    def __init__(self, tracker: Tracker, command: CommandRecord) -> None:
        self._tracker = tracker
        self._command = command
        self._owners: dict[str, list[JobRecord]] = {}  # by the key of a scheme's own unit
        self._jobs: dict[str, JobRecord] = {}  # those with news
        self._studies: dict[str, Records] = {}
        self._news = threading.Lock()
        self._closing = threading.Event()
        self._is_interrupted = False
        self._thread = threading.Thread(target=self._keep_sending, daemon=True)
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        # MLflow reads its settings from the environment, which only one thread may change.
        self._stack.enter_context(local.environment(self._tracker.store.variables))
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        self._is_interrupted = kind is not None
        self._closing.set()
        with self._stack:
            if self._thread.is_alive():
                self._thread.join(PARTING_SECONDS if self._is_interrupted else None)

    def follow(self, jobs: Sequence[JobRecord]) -> None:
        """Each gets its run when the first of its scheme's units begins."""
        for job in jobs:
            for key in job.units:
                self._owners.setdefault(key, []).append(job)

    def units(self, keys: Collection[str]) -> None:
        self.jobs([job for key in keys for job in self._owners.get(key, ())])

    def jobs(self, jobs: Sequence[JobRecord]) -> None:
        with self._news:
            self._jobs.update((job.key, job) for job in jobs)
        if self._thread.ident is None:
            # Opening the store may import MLflow, which is unsafe beside another thread's imports.
            self._tracker.views(self._command, is_tuning=bool(self._studies))
            self._thread.start()

    def study(self, records: Records) -> None:
        with self._news:
            self._studies[records[0].name] = records

    def _keep_sending(self) -> None:
        is_last = False
        while not is_last:
            is_last = self._closing.wait(PERIOD)
            with self._news:
                jobs = list(self._jobs.values())
                studies = list(self._studies.values())
                self._jobs.clear()
                self._studies.clear()
            self._tracker.studies(self._command, studies, is_going=True)
            self._tracker.jobs(self._command, jobs)
        if self._is_interrupted:
            self._tracker.abandon(self._command)
