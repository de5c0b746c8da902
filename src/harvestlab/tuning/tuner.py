"""Runs studies side by side, wave by wave, and keeps their trials in Optuna's storage.

A wave is stored only when it is over. So the storage never holds a running trial, and an
interrupted wave is proposed again and finds its finished units in the store.
"""

import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import optuna
from optuna.storages import RDBStorage
from optuna.trial import FrozenTrial, TrialState
from sqlalchemy.exc import SQLAlchemyError

from harvestlab.config.schema import TuneConfig
from harvestlab.errors import HarvestlabError, describe_error
from harvestlab.jobs.execute import Executor, Goal
from harvestlab.store.databases import (
    create_if_absent,
    exclusive,
    require_driver,
    require_writable,
    sqlite_url,
)
from harvestlab.store.workspace import Workspace
from harvestlab.tuning.space import distributions
from harvestlab.tuning.study import Attempt, Study

# A stored study's attributes: the harvestlab that last ran it, and the name that it stands in for.
CODE, CONTINUED = "code", "continued_as"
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
    version, known = storage.get_current_version(), storage.get_all_versions()
    storage.engine.dispose()
    if version in known and version != storage.get_head_version():
        shutil.copy(database, database.with_suffix(f".{version}.db"))
        storage = opened(draft := Path(shutil.copy(database, database.with_suffix(".partial"))))
        storage.upgrade()
        storage.engine.dispose()
        draft.replace(database)


def _code(study: Study) -> str:
    return study.arenas[0].job.simulations[0].code


def _mark(trial: FrozenTrial) -> tuple[int, bool]:
    return trial.user_attrs["number"], trial.user_attrs["outcome"] == "failed"


def _by_number(trials: Sequence[FrozenTrial]) -> dict[tuple[int, bool], FrozenTrial]:
    return {_mark(trial): trial for trial in trials if "outcome" in trial.user_attrs}


def _counted(held: Mapping[tuple[int, bool], FrozenTrial]) -> list[FrozenTrial]:
    """A failed trial spends no budget: it is tried again by the next command."""
    return [held[number, failed] for number, failed in sorted(held) if not failed]


class Tuner:
    def __init__(self, workspace: Workspace, config: TuneConfig) -> None:
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self.workspace, self.config = workspace, config
        self._storage: Any = None
        require_driver(config.storage, "tune.storage")

    def _open(self) -> Any:
        database = self.workspace.root / "optuna.db"
        if self.config.storage is None:
            create_if_absent(database, RDBStorage)
            require_writable(database)
            _upgrade(database)
        return RDBStorage(self.config.storage or sqlite_url(database))

    @contextmanager
    def _opened(self) -> Iterator[RDBStorage]:
        try:
            with self.workspace.lock("optuna"), exclusive(self.config.storage, "optuna"):
                self._storage = self._storage or self._open()
                yield self._storage
        except STORAGE_FAULTS as error:
            where = "tune.storage" if self.config.storage else self.workspace.root / "optuna.db"
            raise HarvestlabError(f"{where} cannot be used: {describe_error(error)}") from None

    def _exchange(self, study: Study, new: Sequence[FrozenTrial] = ()) -> None:
        """Store new trials, unless another command just did, and take over all that count."""
        with self._opened() as storage:
            stored = optuna.create_study(
                storage=storage,
                study_name=study.name,
                direction=study.direction,
                load_if_exists=True,
            )
            if not stored.user_attrs.get(CODE):
                stored.set_user_attr(CODE, _code(study))
            held = _by_number(stored.trials)
            for trial in new:
                if (mark := _mark(trial)) not in held:
                    stored.add_trial(held.setdefault(mark, trial))
        study.finished = _counted(held)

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

    def _take_up(self, executor: Executor, study: Study) -> None:
        """Continue a study of another harvestlab, if today's code gives each trial its score."""
        with self._opened() as storage:
            names = [n for n in optuna.get_all_study_names(storage) if n.startswith(study.stem)]
            if study.name in names:
                return
            alike = [optuna.load_study(study_name=name, storage=storage) for name in names[::-1]]
            found = [(s.study_name, s.user_attrs, _counted(_by_number(s.trials))) for s in alike]
        for name, attributes, _ in found:
            if attributes.get(CONTINUED) == study.name:
                study.name = name
                return
        if any(arena.job.version.token for arena in study.arenas):  # as after fresh=true
            return
        for name, attributes, trials in found:
            if attributes.get(CODE) == _code(study) or not any(t.value for t in trials):
                continue
            is_alike = trials[0].distributions == distributions(study.space)
            if is_alike and all(self._reproduces(executor, study, t) for t in (trials[:1], trials)):
                with self._opened() as storage:
                    stored = optuna.load_study(study_name=name, storage=storage)
                    stored.set_user_attr(CODE, _code(study))
                    stored.set_user_attr(CONTINUED, study.name)
                study.name = name
                return

    def run(
        self, executor: Executor, studies: Sequence[Study], advance: Callable[[int], None]
    ) -> None:
        """Bring every study to its budget, or to its first failure. `advance` counts trials."""

        def count() -> None:
            advance(sum(self.config.trials if s.is_over else len(s.finished) for s in studies))

        for study in studies:
            self._take_up(executor, study)
            self._exchange(study)
        while going := [study for study in studies if not study.is_over]:
            count()
            waves = {study: study.propose() for study in going}
            for early_only in (True, False):
                self._score(executor, [a for wave in waves.values() for a in wave], early_only)
            for study, wave in waves.items():
                bug = next((i for i, a in enumerate(wave) if a.outcome == "failed"), None)
                trials = [attempt.frozen() for attempt in wave[: None if bug is None else bug + 1]]
                self._exchange(study, trials)
                if bug is not None:
                    study.error, study.failed = wave[bug].message, trials[-1:]
        count()
