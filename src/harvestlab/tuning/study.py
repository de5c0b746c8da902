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

from harvestlab.cluster.worker import Failure
from harvestlab.config.composing.trees import value_at
from harvestlab.config.schema import TuneConfig
from harvestlab.errors import InputError
from harvestlab.hashing import digest
from harvestlab.jobs.plan import Job
from harvestlab.jobs.units import Simulation
from harvestlab.simulation.streams import FIRST_TUNING_SEED
from harvestlab.store.records import StudyRecord, now, shown
from harvestlab.store.workspace import Workspace
from harvestlab.tuning.importance import importances
from harvestlab.tuning.objective import Objective
from harvestlab.tuning.proposing import batch, point_of
from harvestlab.tuning.space import contains, distributions, from_optuna, search_space, size
from harvestlab.tuning.winners import context_of, fixed_settings

STATES = {"complete": TrialState.COMPLETE, "pruned": TrialState.PRUNED}


def _stem(jobs: Sequence[Job], config: TuneConfig) -> str:
    job = jobs[0]
    where = f"{job.choices['arrival']}-nmcr{job.scenario.nmcr:g}-{job.scenario.nsnr_db:g}dB"
    if capacity := job.scenario.given_capacity:
        where = f"{job.choices['arrival']}-capacity{capacity:g}"
    if config.across:
        where = f"across{len(jobs)}-{config.objective}"
    return re.sub(r"[^\w.+-]", "_", f"{job.choices['scheme']}-{where}-")


class Study:
    """A search for settings.

    In one scenario it raises throughput or a node's merit, or lowers the traffic's cost. Across
    several it lowers a loss.
    """

    def __init__(self, jobs: Sequence[Job], config: TuneConfig) -> None:
        if any(job.config.tuned for job in jobs):
            raise InputError("tuned cannot be set with task=tune, which finds the winner")
        job, self.config = jobs[0], config
        self.objectives, self.space = list(map(Objective, jobs)), search_space(job)
        self.aggregate = config.objective if config.across else None
        self._lowers = config.across or job.scenario.has_traffic
        self.direction = StudyDirection.MINIMIZE if self._lowers else StudyDirection.MAXIMIZE
        defaults = {name: value_at(job.simulations[0].target.settings, name) for name in self.space}
        self.defaults = {k: v for k, v in defaults.items() if contains(self.space[k], v)}
        self._terms = [(context_of(j, j.scenario), fixed_settings(j, self.space)) for j in jobs]
        worlds = sorted(
            digest(terms, own.version.token, *filter(None, [own.simulations[0].libraries]))
            for terms, own in zip(self._terms, jobs, strict=True)
        )
        method = config.model_dump(exclude={"trials", "storage"})
        self.stem, self.code = _stem(jobs, config), job.simulations[0].code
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
        best, error = None, self.error
        if not (complete or error):
            error = f"no trial was complete, so change the search space ({trials[0]['message']})"
        if not error:
            choose = min if self._lowers else max
            best = choose(complete, key=lambda trial: trial["value"])["params"]
        common = StudyRecord(
            *(self.name, self.objectives[0].job.label, {}, "", {}, self.space, trials, best, error),
            finished=now(),
            objective=self.aggregate,
            importances=importances(self.space, self.finished),
            is_exhausted=self.is_exhausted,
            is_node=self.objectives[0].job.record.is_node,
            has_traffic=self.objectives[0].scenario.has_traffic,
        )
        return [
            replace(common, params=objective.job.record.params, context=context, fixed=fixed)
            for objective, (context, fixed) in zip(self.objectives, self._terms, strict=True)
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
        self.outcome, self.message = outcome, f"trial with {values}: {reason}"

    def _trials(self, early_only: bool) -> list[Simulation]:
        config = self.study.config
        seeds = range(FIRST_TUNING_SEED, FIRST_TUNING_SEED + config.seeds)
        seeds = seeds[: config.prune_after or None] if early_only else seeds
        return [objective.trial(self.settings, seeds) for objective in self.study.objectives]

    def simulations(self, early_only: bool) -> list[Simulation]:
        """The simulations that its score needs; none if the scheme refuses its settings."""
        try:
            trials = self._trials(early_only)
        except InputError as error:
            self._end("refused", str(error))
            return []
        objectives = self.study.objectives if self.study.aggregate else []
        return [*trials, *itertools.chain(*(a.references(trials[0].seeds) for a in objectives))]

    def _score(self, workspace: Workspace, early_only: bool) -> float:
        study, trials = self.study, self._trials(early_only)
        if not study.aggregate:
            return study.objectives[0].value(workspace, trials[0])
        losses = [
            a.loss(workspace, trial) for a, trial in zip(study.objectives, trials, strict=True)
        ]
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
