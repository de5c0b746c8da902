"""A study: one scheme, in one scenario or across several, and its trials so far."""

import itertools
import math
import random
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import optuna
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from harvestlab.errors import InputError
from harvestlab.hashing import digest
from harvestlab.names import name_of
from harvestlab.simulation.chunks import FIRST_TUNING_SEED
from harvestlab.sweep.cluster.worker import Failure
from harvestlab.sweep.config.schema import TuneConfig
from harvestlab.sweep.config.trees import value_at
from harvestlab.sweep.jobs.plan import Job
from harvestlab.sweep.jobs.units import Simulation
from harvestlab.sweep.own_code.targets import Target
from harvestlab.sweep.store.describing import shown
from harvestlab.sweep.store.records import LOWER_IS_BETTER, TRIALS_A_SETTING, StudyRecord, now
from harvestlab.sweep.store.results import span_of, stored_runs
from harvestlab.sweep.store.workspace import Workspace
from harvestlab.sweep.tuning.space import (
    Space,
    as_stored,
    contains,
    for_optuna,
    from_optuna,
    points,
    search_space,
    size,
    spread,
)
from harvestlab.sweep.tuning.winners import context_of, fixed_settings
from harvestlab.timing import Span

# The next trials of a study, from its finished ones alone.
#
# Trials go in batches. Each batch is proposed by a sampler seeded with its position, so it comes
# out the same however the study is interrupted or spread over workers.

SPREAD_TRIALS = 8  # or two for each setting; they come before the sampler uses what it has seen
FEWEST_RIVALS = 4  # earlier trials with a score, before any is pruned
SURVIVING = 0.75  # a trial is hopeless if this share of all so far did better
REPEATS = 10  # proposals of what was tried, after which an untried point is drawn at random


def point_of(space: Space, params: Mapping[str, Any]) -> tuple[Any, ...]:
    return tuple(map(for_optuna, from_optuna(space, params).values()))


def _as_lesson(trial: FrozenTrial) -> FrozenTrial:
    """Samplers ignore a failed trial, but rank a pruned one without a score below all others."""
    if trial.state != TrialState.FAIL:
        return trial
    return optuna.trial.create_trial(
        state=TrialState.PRUNED, params=trial.params, distributions=trial.distributions
    )


def _suggested(study: optuna.Study, space: Space, tried: Collection[Any]) -> dict[str, Any]:
    """The sampler's next point that has not been tried."""
    for repeat in itertools.count():
        if repeat == REPEATS and math.isfinite(size(space)):
            left = (point for point in points(space) if point_of(space, point) not in tried)
            study.enqueue_trial(random.Random(len(tried)).choice([*itertools.islice(left, 1000)]))
        trial = study.ask(space)
        if point_of(space, trial.params) not in tried:
            break
        study.tell(trial, state=TrialState.FAIL)
    return trial.params


def batch(
    space: Space,
    direction: StudyDirection,
    earlier: Sequence[FrozenTrial],
    defaults: Mapping[str, Any],
) -> Iterator[dict[str, Any]]:
    """Points that have not been tried, until there are none. The first of all is the default."""
    sampler = optuna.samplers.TPESampler(
        seed=len(earlier), n_startup_trials=FEWEST_RIVALS, constant_liar=True
    )
    study = optuna.create_study(direction=direction, sampler=sampler)
    study.add_trials(map(_as_lesson, earlier))
    tried = {point_of(space, trial.params) for trial in earlier}
    count = max(SPREAD_TRIALS, 2 * len(space))
    first = spread(space, count, defaults) if len(earlier) < count else []
    while len(tried) < size(space):
        params = next((point for point in first if point_of(space, point) not in tried), None)
        params = params or _suggested(study, space, tried)
        tried.add(point_of(space, params))
        yield params


def is_hopeless(score: float, rivals: Sequence[float], direction: StudyDirection) -> bool:
    """Whether it lies in the worst quarter of these scores and itself.

    Optuna's own pruner ignores the pruned rivals, so its bar would rise with each of them.
    """
    sign = -1 if direction == StudyDirection.MINIMIZE else 1
    better = sum(sign * rival > sign * score for rival in rivals)
    return len(rivals) >= FEWEST_RIVALS and better >= SURVIVING * (len(rivals) + 1)


class Arena:
    """Where a trial is scored: one scenario, on the tuning seeds and without any scored slots."""

    def __init__(self, job: Job) -> None:
        self.job = job
        protocol = job.scenario.arrival.adapted(job.protocol)
        self.scenario, self.protocol = protocol.for_tuning(job.scenario)

    def trial(self, settings: Mapping[str, Any], seeds: Sequence[int]) -> Simulation:
        """The simulation of one trial. Raises `InputError` if the scheme refuses the settings."""
        target = self.job.with_settings(settings).targets["scheme"]
        return Simulation.of(target, self.scenario, self.protocol, seeds, self.job.version)

    def references(self, seeds: Sequence[int]) -> list[Simulation]:
        """What `loss` needs besides the trial. A ceiling comes with the trial's own units."""
        if self.job.record.is_against_ceiling or self.scenario.beyond_solver:
            return []
        target = Target(name_of(self.job.reference), {})
        return [Simulation.of(target, self.scenario.for_reference, self.protocol, seeds)]

    def value(self, workspace: Workspace, trial: Simulation) -> float:
        """What its objective is `tuned_for`."""
        objective = self.scenario.objective
        return float(objective.sign * objective.merit(stored_runs(workspace, trial.keys)))

    def loss(self, workspace: Workspace, trial: Simulation) -> float:
        """A trial's loss in percent, against what the report would take, on the same paths.

        A trial that falls short of a requirement has a negative merit, and so loses over 100%.
        """
        objective = self.scenario.objective
        best = stored_runs(workspace, trial.keys).beside("ceiling_")
        for reference in self.references(trial.seeds):
            best = stored_runs(workspace, reference.keys)
        if math.isnan(score := float(best[objective.score].mean())):
            raise InputError(
                "tune.across needs each scenario's optimum or ceiling: tune each alone"
            )
        worse_by = objective.sign * (score - self.value(workspace, trial))
        return float(100 * worse_by / (abs(score) or 1))  # a user's reward may be negative


STATES = {"complete": TrialState.COMPLETE, "pruned": TrialState.PRUNED}


def _stem(jobs: Sequence[Job], config: TuneConfig) -> str:
    job = jobs[0]
    where = f"{job.choices['arrival']}-nmcr{job.scenario.nmcr:g}-{job.scenario.nsnr_db:g}dB"
    capacity = job.scenario.given_capacity
    if capacity:
        where = f"{job.choices['arrival']}-capacity{capacity:g}"
    if config.across:
        where = f"across{len(jobs)}-{config.objective}"
    return re.sub(r"[^\w.+-]", "_", f"{job.choices['scheme']}-{where}-")


class Study:
    """A search for settings.

    In one scenario it follows the objective. Across several it lowers a loss.
    """

    def __init__(self, jobs: Sequence[Job], config: TuneConfig) -> None:
        if any(job.config.tuned for job in jobs):
            raise InputError("tuned cannot be set with task=tune, which finds the winner")
        job = jobs[0]
        self.config = config
        self.arenas = list(map(Arena, jobs))
        self.space = search_space(job)
        self.aggregate = config.objective if config.across else None
        self.figure = "loss_pct" if config.across else job.scenario.objective.tuned_for
        lowers = self.figure in LOWER_IS_BETTER
        self.direction = StudyDirection.MINIMIZE if lowers else StudyDirection.MAXIMIZE
        defaults = {name: value_at(job.simulations[0].target.settings, name) for name in self.space}
        self.defaults = {k: v for k, v in defaults.items() if contains(self.space[k], v)}
        self._terms = [(context_of(j), fixed_settings(j, self.space)) for j in jobs]
        worlds = sorted(
            digest(terms, own.version.token, *filter(None, [own.simulations[0].libraries]))
            for terms, own in zip(self._terms, jobs, strict=True)
        )
        method = config.model_dump(exclude={"trials", "storage"})
        self.stem = _stem(jobs, config)
        self.code = job.simulations[0].code.digest
        self.name = self.stem + digest(worlds, as_stored(self.space), self.defaults, method)[:10]
        self.finished: list[FrozenTrial] = []
        self.failed: list[FrozenTrial] = []  # the trial that stopped it, if one did
        self.error: str | None = None

    @property
    def is_exhausted(self) -> bool:
        tried = {point_of(self.space, trial.params) for trial in self.finished}
        return len(tried) >= size(self.space)

    @property
    def is_over(self) -> bool:
        return bool(self.error) or len(self.finished) >= self.config.trials or self.is_exhausted

    def propose(self) -> list["Attempt"]:
        """What is left of the current batch."""
        first = len(self.finished) // self.config.parallel * self.config.parallel
        end = min(first + self.config.parallel, self.config.trials)
        tried = {point_of(self.space, trial.params) for trial in self.finished}
        earlier = self.finished[:first]
        rivals = [score for trial in earlier for score in trial.intermediate_values.values()]
        proposed = batch(self.space, self.direction, earlier, self.defaults)
        new = (params for params in proposed if point_of(self.space, params) not in tried)
        numbered = zip(range(len(self.finished), end), new, strict=False)
        return [Attempt(self, number, params, rivals) for number, params in numbered]

    def so_far(self) -> list[StudyRecord]:
        """The study's records, one for each scenario, without any conclusion."""
        trials = [_summary(trial, self.space) for trial in (*self.finished, *self.failed)]
        return [
            StudyRecord(
                self.name,
                arena.job.label,
                arena.job.record.params,
                *terms,
                as_stored(self.space),
                trials,
                default_job=arena.job.record.key,
                objective=self.aggregate,
                figure=self.figure,
            )
            for arena, terms in zip(self.arenas, self._terms, strict=True)
        ]

    def records(self) -> list[StudyRecord]:
        """Those of a study that is over."""
        records = self.so_far()
        winner = records[0].winner
        error = self.error
        if not (winner or error):
            reason = records[0].trials[0]["message"]
            error = f"no trial was complete, so change the search space ({reason})"
        conclusion: dict[str, Any] = {
            "best": winner["params"] if winner and not error else None,
            "error": error,
            "finished": now(),
            "importances": importances(self.space, self.finished),
            "is_exhausted": self.is_exhausted,
        }
        return [replace(record, **conclusion) for record in records]


def _summary(trial: FrozenTrial, space: dict[str, Any]) -> dict[str, Any]:
    attributes = trial.user_attrs
    outcome = {key: attributes.get(key) for key in ("number", "outcome", "message")}
    value = trial.intermediate_values.get(0) if trial.value is None else trial.value
    assert trial.datetime_start and trial.duration is not None
    span = Span(trial.datetime_start.timestamp(), trial.duration.total_seconds())
    return {**outcome, "params": from_optuna(space, trial.params), "value": value, "span": span}


@dataclass
class Attempt:
    study: Study
    number: int
    params: Mapping[str, Any]  # as Optuna holds them
    rivals: Sequence[float] = ()  # the earlier batches' scores on the first seeds
    outcome: str = "complete"  # or pruned, diverged, refused or failed
    message: str | None = None
    early: float | None = None
    value: float | None = None
    span: Span = field(default_factory=lambda: Span.over([]))  # of its own units

    @property
    def settings(self) -> dict[str, Any]:
        return from_optuna(self.study.space, self.params)

    def _end(self, outcome: str, reason: str) -> None:
        values = ", ".join(f"{name}={shown(value)}" for name, value in self.settings.items())
        self.outcome = outcome
        self.message = f"trial with {values}: {reason}"

    def _trials(self, early_only: bool) -> list[Simulation]:
        config = self.study.config
        seeds = range(FIRST_TUNING_SEED, FIRST_TUNING_SEED + config.seeds)
        seeds = seeds[: config.prune_after or None] if early_only else seeds
        return [arena.trial(self.settings, seeds) for arena in self.study.arenas]

    def simulations(self, early_only: bool) -> list[Simulation]:
        """The simulations that its score needs; none if the scheme refuses its settings."""
        try:
            trials = self._trials(early_only)
        except InputError as error:
            self._end("refused", str(error))
            return []
        arenas = self.study.arenas if self.study.aggregate else []
        return [*trials, *itertools.chain(*(a.references(trials[0].seeds) for a in arenas))]

    def _score(self, workspace: Workspace, trials: Sequence[Simulation]) -> float:
        study = self.study
        if not study.aggregate:
            return study.arenas[0].value(workspace, trials[0])
        losses = [a.loss(workspace, trial) for a, trial in zip(study.arenas, trials, strict=True)]
        return float(np.mean(losses) if study.aggregate == "mean" else max(losses))

    def note(self, workspace: Workspace, failure: Failure | None, early_only: bool) -> None:
        """Take its score or its failure, once its simulations are stored or one has failed."""
        if self.outcome != "complete":
            return
        trials = self._trials(early_only)
        self.span = span_of(stored_runs(workspace, [key for own in trials for key in own.keys]))
        if failure:
            self._end("diverged" if failure.diverged else "failed", failure.message)
        elif not early_only:
            self.value = self._score(workspace, trials)
        elif 0 < self.study.config.prune_after < self.study.config.seeds:
            self.early = self._score(workspace, trials)
            if is_hopeless(self.early, self.rivals, self.study.direction):
                self.outcome = "pruned"

    def frozen(self) -> FrozenTrial:
        trial = optuna.trial.create_trial(
            state=STATES.get(self.outcome, TrialState.FAIL),
            value=self.value,
            params=dict(self.params),
            distributions=self.study.space,
            intermediate_values={} if self.early is None else {0: self.early},
            user_attrs={"number": self.number, "outcome": self.outcome, "message": self.message},
        )
        trial.datetime_start = datetime.fromtimestamp(self.span.start)
        trial.datetime_complete = trial.datetime_start + timedelta(seconds=self.span.seconds)
        return trial


def _require_common_settings(jobs: Sequence[Job]) -> None:
    """Refuse jobs whose settings differ as written.

    One that refers to the scenario is alike in all.
    """
    nodes = [{**job.composed.written["scheme"], "search": job.search} for job in jobs]
    for key in dict.fromkeys(key for node in nodes for key in node):
        if len({digest(node.get(key)) for node in nodes}) > 1:
            raise InputError(
                f"tune.across finds one setting of scheme={jobs[0].choices['scheme']} for all its "
                f"jobs, but they differ in scheme.{key}: give that one value, or search it"
            )


def studies_of(jobs: Sequence[Job], config: TuneConfig) -> list[Study]:
    if not config.across:
        if config.objective != "mean":
            raise InputError(f"tune.objective={config.objective} needs tune.across=true")
        return [Study([job], config) for job in jobs]
    schemes: dict[tuple[str, str], list[Job]] = {}
    for job in jobs:
        schemes.setdefault((job.choices["scheme"], job.label), []).append(job)
    for own in schemes.values():
        _require_common_settings(own)
        if len({context_of(job) for job in own}) < len(own):
            raise InputError("tune.across takes each scenario once: give seed and seeds one value")
    return [Study(own, config) for own in schemes.values()]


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
