"""A study: one scheme, in one scenario or across several, and its trials so far."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import optuna
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from harvestlab.errors import InputError
from harvestlab.hashing import digest
from harvestlab.simulation.streams import FIRST_TUNING_SEED
from harvestlab.sweep.cluster.worker import Failure
from harvestlab.sweep.config.schema import TuneConfig
from harvestlab.sweep.config.trees import value_at
from harvestlab.sweep.jobs.plan import Job
from harvestlab.sweep.jobs.units import Simulation
from harvestlab.sweep.store.records import TRIALS_A_SETTING, StudyRecord, now, shown
from harvestlab.sweep.store.workspace import Workspace
from harvestlab.sweep.tuning.proposing import batch, point_of
from harvestlab.sweep.tuning.space import contains, distributions, from_optuna, search_space, size
from harvestlab.sweep.tuning.testbed import Testbed
from harvestlab.sweep.tuning.winners import context_of, fixed_settings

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
        self.testbeds = list(map(Testbed, jobs))
        self.space = search_space(job)
        self.aggregate = config.objective if config.across else None
        self._lowers = config.across or job.scenario.objective.sign < 0
        self.figure = "loss_pct" if config.across else job.scenario.objective.tuned_for
        self.direction = StudyDirection.MINIMIZE if self._lowers else StudyDirection.MAXIMIZE
        defaults = {name: value_at(job.simulations[0].target.settings, name) for name in self.space}
        self.defaults = {k: v for k, v in defaults.items() if contains(self.space[k], v)}
        self._terms = [(context_of(j, j.scenario), fixed_settings(j, self.space)) for j in jobs]
        worlds = sorted(
            digest(terms, own.version.token, *filter(None, [own.simulations[0].libraries]))
            for terms, own in zip(self._terms, jobs, strict=True)
        )
        method = config.model_dump(exclude={"trials", "storage"})
        self.stem = _stem(jobs, config)
        self.code = job.simulations[0].code.digest
        self.name = self.stem + digest(worlds, self.space, self.defaults, method)[:10]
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
        proposed = batch(self.space, self.direction, self.finished[:first], self.defaults)
        new = (trial for trial in proposed if point_of(self.space, trial.params) not in tried)
        numbered = zip(range(len(self.finished), end), new, strict=False)
        return [Attempt(self, number, trial.params, trial) for number, trial in numbered]

    def records(self) -> list[StudyRecord]:
        """The study's records, one for each scenario."""
        trials = [_summary(trial, self.space) for trial in (*self.finished, *self.failed)]
        complete = [trial for trial in trials if trial["outcome"] == "complete"]
        best = None
        error = self.error
        if not (complete or error):
            error = f"no trial was complete, so change the search space ({trials[0]['message']})"
        if not error:
            choose = min if self._lowers else max
            best = choose(complete, key=lambda trial: trial["value"])["params"]
        common = StudyRecord(
            *(self.name, self.testbeds[0].job.label, {}, "", {}, self.space, trials, best, error),
            finished=now(),
            objective=self.aggregate,
            importances=importances(self.space, self.finished),
            is_exhausted=self.is_exhausted,
            figure=self.figure,
        )
        return [
            replace(common, params=testbed.job.record.params, context=context, fixed=fixed)
            for testbed, (context, fixed) in zip(self.testbeds, self._terms, strict=True)
        ]


def _summary(trial: FrozenTrial, space: dict[str, Any]) -> dict[str, Any]:
    attributes = trial.user_attrs
    outcome = {key: attributes.get(key) for key in ("number", "outcome", "message")}
    value = trial.intermediate_values.get(0) if trial.value is None else trial.value
    return {**outcome, "params": from_optuna(space, trial.params), "value": value}


@dataclass
class Attempt:
    study: Study
    number: int
    params: Mapping[str, Any]  # as Optuna holds them
    trial: optuna.Trial | None = None  # without one it is never pruned
    outcome: str = "complete"  # or pruned, diverged, refused or failed
    message: str | None = None
    early: float | None = None
    value: float | None = None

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
        return [testbed.trial(self.settings, seeds) for testbed in self.study.testbeds]

    def simulations(self, early_only: bool) -> list[Simulation]:
        """The simulations that its score needs; none if the scheme refuses its settings."""
        try:
            trials = self._trials(early_only)
        except InputError as error:
            self._end("refused", str(error))
            return []
        testbeds = self.study.testbeds if self.study.aggregate else []
        return [*trials, *itertools.chain(*(a.references(trials[0].seeds) for a in testbeds))]

    def _score(self, workspace: Workspace, early_only: bool) -> float:
        study = self.study
        trials = self._trials(early_only)
        if not study.aggregate:
            return study.testbeds[0].value(workspace, trials[0])
        losses = [a.loss(workspace, trial) for a, trial in zip(study.testbeds, trials, strict=True)]
        return float(np.mean(losses) if study.aggregate == "mean" else max(losses))

    def note(self, workspace: Workspace, failure: Failure | None, early_only: bool) -> None:
        """Take its score or its failure, once its simulations are stored or one has failed."""
        if failure:
            self._end("diverged" if failure.diverged else "failed", failure.message)
        elif self.outcome != "complete":
            return
        elif not early_only:
            self.value = self._score(workspace, early_only)
        elif 0 < self.study.config.prune_after < self.study.config.seeds:
            self.early = self._score(workspace, early_only)
            if self.trial:
                self.trial.report(self.early, 0)
                self.outcome = "pruned" if self.trial.should_prune() else self.outcome

    def frozen(self) -> FrozenTrial:
        return optuna.trial.create_trial(
            state=STATES.get(self.outcome, TrialState.FAIL),
            value=self.value,
            params=dict(self.params),
            distributions=distributions(self.study.space),
            intermediate_values={} if self.early is None else {0: self.early},
            user_attrs={"number": self.number, "outcome": self.outcome, "message": self.message},
        )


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
        if len({context_of(job, job.scenario) for job in own}) < len(own):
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
