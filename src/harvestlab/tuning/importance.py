"""Which of a study's settings its score depends on."""

from collections.abc import Mapping, Sequence
from typing import Any

import optuna
from optuna.trial import FrozenTrial

from harvestlab.store.records import TRIALS_A_SETTING


def importances(space: Mapping[str, Any], trials: Sequence[FrozenTrial]) -> dict[str, float] | None:
    """Shares that sum to 1, the largest first. None for one setting, or too few trials.

    Pruned trials say most about what matters, so all count by their score on the first seeds.
    """
    scores = [(trial, trial.intermediate_values.get(0, trial.value)) for trial in trials]
    scored = [
        optuna.trial.create_trial(value=value, params=t.params, distributions=t.distributions)
        for t, value in scores
        if value is not None
    ]
    if len(space) < 2 or len(scored) < TRIALS_A_SETTING * len(space):
        return None
    if len({trial.value for trial in scored}) == 1:
        return dict.fromkeys(space, 0.0)
    study = optuna.create_study()
    study.add_trials(scored)
    evaluator = optuna.importance.FanovaImportanceEvaluator(seed=0)  # steadiest on few trials
    found = optuna.importance.get_param_importances(study, evaluator=evaluator)
    return {name: float(share) for name, share in found.items()}
