"""The next trials of a study, from its finished ones alone.

Trials go in batches. Each batch is proposed by a sampler seeded with its position, so it comes out
the same however the study is interrupted or spread over workers.
"""

import itertools
import math
import random
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import optuna
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from harvestlab.sweep.tuning.space import distributions, for_optuna, from_optuna, points, size

RANDOM_TRIALS = 8  # before the sampler uses what it has seen
STARTUP_TRIALS = 4  # complete ones, before any is pruned
SURVIVING_PERCENT = 75  # a trial is hopeless if this share of the complete ones did better
REPEATS = 10  # proposals of what was tried, after which an untried point is drawn at random
Space = Mapping[str, Any]


def point_of(space: Space, params: Mapping[str, Any]) -> tuple[Any, ...]:
    return tuple(map(for_optuna, from_optuna(space, params).values()))


def _as_lesson(trial: FrozenTrial) -> FrozenTrial:
    """Samplers ignore a failed trial, but rank a pruned one without a score below all others."""
    if trial.state != TrialState.FAIL:
        return trial
    return optuna.trial.create_trial(
        state=TrialState.PRUNED, params=trial.params, distributions=trial.distributions
    )


def _untried(study: optuna.Study, space: Space, tried: Collection[Any]) -> optuna.Trial:
    for repeat in itertools.count():
        if repeat == REPEATS and math.isfinite(size(space)):
            left = (point for point in points(space) if point_of(space, point) not in tried)
            study.enqueue_trial(random.Random(len(tried)).choice([*itertools.islice(left, 1000)]))
        trial = study.ask(distributions(space))
        if point_of(space, trial.params) not in tried:
            break
        study.tell(trial, state=TrialState.FAIL)
    return trial


def batch(
    space: Space,
    direction: StudyDirection,
    earlier: Sequence[FrozenTrial],
    defaults: Mapping[str, Any],
) -> Iterator[optuna.Trial]:
    """Trials that have not been tried, until there are none. The first of all is the default."""
    study = optuna.create_study(
        direction=direction,
        sampler=optuna.samplers.TPESampler(
            seed=len(earlier), n_startup_trials=RANDOM_TRIALS, constant_liar=True
        ),
        pruner=optuna.pruners.PercentilePruner(SURVIVING_PERCENT, STARTUP_TRIALS),
    )
    study.add_trials(map(_as_lesson, earlier))
    if not earlier:
        study.enqueue_trial({name: for_optuna(value) for name, value in defaults.items()})
    tried = {point_of(space, trial.params) for trial in earlier}
    while len(tried) < size(space):
        trial = _untried(study, space, tried)
        tried.add(point_of(space, trial.params))
        yield trial
