"""Runs studies side by side, batch by batch.

A batch is stored only when it is over. So the storage never holds a running trial, and an
interrupted batch is proposed again and finds its finished units in the store.
"""

import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import optuna
from optuna.storages import RDBStorage
from optuna.trial import FrozenTrial, TrialState
from sqlalchemy.exc import SQLAlchemyError

from harvestlab.errors import HarvestlabError, describe_error
from harvestlab.sweep.config.schema import TuneConfig
from harvestlab.sweep.jobs.execute import Executor, Goal
from harvestlab.sweep.store.databases import (
    create_if_absent,
    exclusive,
    require_driver,
    require_writable,
    sqlite_url,
)
from harvestlab.sweep.store.workspace import Workspace
from harvestlab.sweep.tuning.study import Attempt, Study

CODE, CONTINUED = "code", "continued_as"  # a stored study's attributes
# Optuna raises RuntimeError for a schema of another version, and says how to upgrade it.
STORAGE_FAULTS = (
    SQLAlchemyError,
    ImportError,
    ValueError,
    RuntimeError,
    optuna.exceptions.OptunaError,
)


def _upgrade(database: Path) -> None:
    """Bring the workspace's own file from an older Optuna up to date, and keep the old one."""

    def opened(path: Path) -> RDBStorage:
        return RDBStorage(sqlite_url(path), skip_compatibility_check=True, skip_table_creation=True)

    storage = opened(database)
    version = storage.get_current_version()
    known = storage.get_all_versions()
    storage.engine.dispose()
    if version in known and version != storage.get_head_version():
        shutil.copy(database, database.with_suffix(f".{version}.db"))
        storage = opened(draft := Path(shutil.copy(database, database.with_suffix(".partial"))))
        storage.upgrade()
        storage.engine.dispose()
        draft.replace(database)


def _mark(trial: FrozenTrial) -> tuple[int, bool]:
    return trial.user_attrs["number"], trial.user_attrs["outcome"] == "failed"


def _by_number(trials: Sequence[FrozenTrial]) -> dict[tuple[int, bool], FrozenTrial]:
    return {_mark(trial): trial for trial in trials if "outcome" in trial.user_attrs}


def _counted(held: Mapping[tuple[int, bool], FrozenTrial]) -> list[FrozenTrial]:
    """A failed trial spends no budget: it is tried again by the next command."""
    return [held[number, failed] for number, failed in sorted(held) if not failed]


class Stored(NamedTuple):
    name: str
    code: str | None  # of the harvestlab that last ran it; the first two releases did not say
    continued_as: str | None  # the name of the study that it stands in for
    trials: list[FrozenTrial]


class StudyStorage:
    def __init__(self, workspace: Workspace, url: str | None) -> None:
        self._workspace = workspace
        self._url = url
        self._database = workspace.root / "optuna.db"
        self._storage: RDBStorage | None = None
        require_driver(url, "tune.storage")

    def _open(self) -> RDBStorage:
        if self._url is None:
            create_if_absent(self._database, RDBStorage)
            require_writable(self._database)
            _upgrade(self._database)
        return RDBStorage(self._url or sqlite_url(self._database))

    @contextmanager
    def _opened(self) -> Iterator[RDBStorage]:
        try:
            with self._workspace.lock("optuna"), exclusive(self._url, "optuna"):
                self._storage = self._storage or self._open()
                yield self._storage
        except STORAGE_FAULTS as error:
            where = "tune.storage" if self._url else self._database
            raise HarvestlabError(f"{where} cannot be used: {describe_error(error)}") from None

    def exchange(self, study: Study, new: Sequence[FrozenTrial] = ()) -> None:
        """Store new trials, unless another command just did, and take over all that count."""
        with self._opened() as storage:
            stored = optuna.create_study(
                storage=storage,
                study_name=study.name,
                direction=study.direction,
                load_if_exists=True,
            )
            if stored.user_attrs.get(CODE) != study.code:
                stored.set_user_attr(CODE, study.code)
            held = _by_number(stored.trials)
            for trial in new:
                mark = _mark(trial)
                if mark not in held:
                    stored.add_trial(held.setdefault(mark, trial))
        study.finished = _counted(held)

    def namesakes(self, study: Study) -> list[Stored]:
        """The studies whose names begin as this one's does, newest first.

        Empty if it is stored itself.
        """
        with self._opened() as storage:
            names = [n for n in optuna.get_all_study_names(storage) if n.startswith(study.stem)]
            names = [] if study.name in names else names[::-1]
            found = [optuna.load_study(study_name=name, storage=storage) for name in names]
            return [
                Stored(
                    own.study_name,
                    own.user_attrs.get(CODE),
                    own.user_attrs.get(CONTINUED),
                    _counted(_by_number(own.trials)),
                )
                for own in found
            ]

    def continue_in(self, study: Study, earlier: Stored) -> None:
        with self._opened() as storage:
            stored = optuna.load_study(study_name=earlier.name, storage=storage)
            stored.set_user_attr(CONTINUED, study.name)
        study.name = earlier.name


class Tuner:
    def __init__(self, workspace: Workspace, config: TuneConfig) -> None:
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self.workspace = workspace
        self.config = config
        self._storage = StudyStorage(workspace, config.storage)

    def _score(self, executor: Executor, attempts: Sequence[Attempt], early_only: bool) -> None:
        goals = [Goal(a, a.simulations(early_only)) for a in attempts if a.outcome == "complete"]
        for attempt, failure in executor.reach(goals):
            attempt.note(self.workspace, failure, early_only)

    def _reproduces(self, executor: Executor, study: Study, trials: Sequence[FrozenTrial]) -> bool:
        pairs = [(Attempt(study, 0, trial.params), trial) for trial in trials]
        self._score(executor, [attempt for attempt, _ in pairs], early_only=True)
        whole = [attempt for attempt, trial in pairs if trial.state != TrialState.PRUNED]
        self._score(executor, whole, early_only=False)
        now = [[attempt.early, attempt.value] for attempt, _ in pairs]
        then = [[trial.intermediate_values.get(0), trial.value] for trial in trials]
        return np.allclose(np.array(now, float), np.array(then, float), 1e-9, 0, equal_nan=True)

    def _earlier_study(self, executor: Executor, study: Study) -> Stored | None:
        """The same study from another harvestlab, if today's code gives each trial its score."""
        namesakes = self._storage.namesakes(study)
        taken = [stored for stored in namesakes if stored.continued_as == study.name]
        if taken:
            return taken[0]
        # A version has a token after fresh=true, for one.
        if any(arena.job.version.token for arena in study.arenas):
            return None
        for stored in namesakes:
            if stored.code == study.code or not any(trial.value for trial in stored.trials):
                continue
            is_alike = stored.trials[0].distributions == study.space
            parts = stored.trials[:1], stored.trials  # the first alone rules most out
            if is_alike and all(self._reproduces(executor, study, part) for part in parts):
                return stored
        return None

    def run(
        self,
        executor: Executor,
        studies: Sequence[Study],
        advance: Callable[[int], None],
        show: Callable[[Study], None] = lambda study: None,
    ) -> None:
        """Bring every study to its budget, or to its first failure.

        `advance` counts trials. `show` is told of a study that begins, and after each batch.
        """

        def count() -> None:
            advance(sum(self.config.trials if s.is_over else len(s.finished) for s in studies))

        for study in studies:
            earlier = self._earlier_study(executor, study)
            if earlier:
                self._storage.continue_in(study, earlier)
            self._storage.exchange(study)
            if not study.is_over:
                show(study)
        while going := [study for study in studies if not study.is_over]:
            count()
            batches = {study: study.propose() for study in going}
            for early_only in (True, False):
                self._score(executor, [a for batch in batches.values() for a in batch], early_only)
            for study, batch in batches.items():
                bug = next((i for i, a in enumerate(batch) if a.outcome == "failed"), None)
                trials = [attempt.frozen() for attempt in batch[: None if bug is None else bug + 1]]
                self._storage.exchange(study, trials)
                if bug is not None:
                    study.error = batch[bug].message
                    study.failed = trials[-1:]
                show(study)
        count()
