"""Runs studies side by side, wave by wave, and keeps their trials in Optuna's storage."""

import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import optuna
from optuna.storages import RDBStorage
from optuna.trial import FrozenTrial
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
from harvestlab.store.results import stored_throughputs
from harvestlab.store.workspace import Workspace
from harvestlab.tuning.study import Attempt, Study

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
    def _stored(self, study: Study) -> Iterator[optuna.Study]:
        try:
            with self.workspace.lock("optuna"), exclusive(self.config.storage, "optuna"):
                self._storage = self._storage or self._open()
                yield optuna.create_study(
                    storage=self._storage,
                    study_name=study.record.name,
                    direction="maximize",
                    load_if_exists=True,
                )
        except STORAGE_FAULTS as error:
            where = "tune.storage" if self.config.storage else self.workspace.root / "optuna.db"
            raise HarvestlabError(f"{where} cannot be used: {describe_error(error)}") from None

    def _exchange(self, study: Study, new: Sequence[FrozenTrial] = ()) -> None:
        """Store new trials, unless another command just did, and take over all that count."""

        def mark(trial: FrozenTrial) -> tuple[int, bool]:
            return trial.user_attrs["number"], trial.user_attrs["outcome"] == "failed"

        with self._stored(study) as stored:
            held = {mark(trial): trial for trial in stored.trials if "outcome" in trial.user_attrs}
            for trial in new:
                if mark(trial) not in held:
                    stored.add_trial(held.setdefault(mark(trial), trial))
        # A failed trial spends no budget: it is tried again by the next command.
        study.finished = [held[m] for m in sorted(held) if not m[1]][: self.config.trials]

    def _score(self, executor: Executor, attempts: Sequence[Attempt], early_only: bool) -> None:
        goals = [Goal(a, a.simulations(early_only)) for a in attempts if a.outcome == "complete"]
        for attempt, failure in executor.reach(goals):
            keys = [
                key for simulation in attempt.simulations(early_only) for key in simulation.keys
            ]
            mean = 0.0 if failure else float(stored_throughputs(self.workspace, keys).mean())
            attempt.note(failure, mean, early_only)

    def run(
        self, executor: Executor, studies: Sequence[Study], advance: Callable[[int], None]
    ) -> None:
        """Bring every study to its budget, or to its first failure. `advance` counts trials."""
        for study in studies:
            self._exchange(study)
        while going := [
            s for s in studies if s.record.error is None and len(s.finished) < self.config.trials
        ]:
            advance(sum(len(study.finished) for study in studies))
            waves = {study: study.propose() for study in going}
            for early_only in (True, False):
                self._score(executor, [a for wave in waves.values() for a in wave], early_only)
            for study, wave in waves.items():
                bug = next((i for i, a in enumerate(wave) if a.outcome == "failed"), None)
                trials = [attempt.frozen() for attempt in wave[: None if bug is None else bug + 1]]
                self._exchange(study, trials)
                if bug is not None:
                    study.record.error = f"trial with {trials[-1].params}: {wave[bug].message}"
                    study.conclude(trials[-1:])
        for study in studies:
            if study.record.error is None:
                study.conclude()
        advance(sum(len(study.finished) for study in studies))
