"""Runs studies side by side, batch by batch.

A batch is stored only when it is over. So the storage never holds a running trial, and an
interrupted batch is proposed again and finds its finished units in the store.
"""

from collections.abc import Callable, Sequence

import numpy as np
import optuna
from optuna.trial import FrozenTrial, TrialState

from harvestlab.sweep.config.schema import TuneConfig
from harvestlab.sweep.jobs.execute import Executor, Goal
from harvestlab.sweep.store.workspace import Workspace
from harvestlab.sweep.tuning.space import distributions
from harvestlab.sweep.tuning.storage import Storage, Stored
from harvestlab.sweep.tuning.study import Attempt, Study


class Tuner:
    def __init__(self, workspace: Workspace, config: TuneConfig) -> None:
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self.workspace = workspace
        self.config = config
        self._storage = Storage(workspace, config.storage)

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
        if any(testbed.job.version.token for testbed in study.testbeds):
            return None
        for stored in namesakes:
            if stored.code == study.code or not any(trial.value for trial in stored.trials):
                continue
            is_alike = stored.trials[0].distributions == distributions(study.space)
            parts = stored.trials[:1], stored.trials  # the first alone rules most out
            if is_alike and all(self._reproduces(executor, study, part) for part in parts):
                return stored
        return None

    def run(
        self, executor: Executor, studies: Sequence[Study], advance: Callable[[int], None]
    ) -> None:
        """Bring every study to its budget, or to its first failure. `advance` counts trials."""

        def count() -> None:
            advance(sum(self.config.trials if s.is_over else len(s.finished) for s in studies))

        for study in studies:
            earlier = self._earlier_study(executor, study)
            if earlier:
                self._storage.continue_in(study, earlier)
            self._storage.exchange(study)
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
        count()
