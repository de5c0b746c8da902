"""Solving and evaluating in the calling process, without Ray, MLflow or a workspace."""

import functools
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import harvestlab
from harvestlab import extensions
from harvestlab.errors import InputError
from harvestlab.model.observation import (
    CHANNEL_LOOKAHEAD,
    CLOCK,
    ENERGY_LOOKAHEAD,
    FIELDS,
    TRAFFIC_STATE,
)
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats, require_flag, require_whole
from harvestlab.optimum import solver
from harvestlab.optimum.bellman import OpenBracketError, Solution, is_closed
from harvestlab.schemes.base import may_hold_anything, sight
from harvestlab.schemes.optimal import Optimum, optimum_that_sees, reference_for
from harvestlab.simulation.caveats import caveats_of, may_beat, optimum_caveats, why_no_optimum
from harvestlab.simulation.chunks import FIRST_TUNING_SEED
from harvestlab.simulation.comparison import NO_REFERENCE, Comparison, Score
from harvestlab.simulation.environment import AgentScheme, overlap_caveat
from harvestlab.simulation.players import Player, observations
from harvestlab.simulation.protocols import Continual, Online, Protocol
from harvestlab.simulation.reference import Promise, optima_for, reference_fault
from harvestlab.simulation.runner import batches, fitted, player_for, protocol_for, simulate
from harvestlab.simulation.runs import Runs
from harvestlab.simulation.shared_state import SharedState
from harvestlab.sweep.config.catalogue import Catalogue
from harvestlab.sweep.config.compose import Composer
from harvestlab.sweep.own_code.targets import Target


def _checked(name: str, given: ArrayLike, who: str = "this policy") -> Floats:
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        values = np.array(math.nan)
    if not (np.isfinite(values) & (values >= 0)).all():
        raise InputError(f"{who} needs {name}, as finite numbers from 0 up")
    return values


def _require_within(levels: Floats, capacity: float) -> None:
    most = levels.max(initial=0)
    if most > capacity * (1 + 1e-9):
        raise InputError(f"battery={most:g} is above the capacity, {capacity:g}")


class Policy:
    """A frozen policy. Energies are usable energy, from 0 to `capacity`."""

    def __init__(self, player: Player) -> None:
        self._player = player
        self.capacity = player.battery.capacity

    def __call__(
        self,
        battery: ArrayLike,
        gain: ArrayLike,
        *,
        energy_lookahead: ArrayLike = math.nan,
        channel_lookahead: ArrayLike = math.nan,
        last_arrival: ArrayLike = math.nan,
        time_of_day: ArrayLike = math.nan,
        traffic: ArrayLike = math.nan,
    ) -> Any:
        """The energy to spend: a float, or an array of the shape to which arrays broadcast.

        Give whatever the scheme sees; the rest is ignored.
        """
        given = (battery, gain, energy_lookahead, channel_lookahead, last_arrival, time_of_day)
        sees = self._player.needs.sees
        needed = {"battery", "gain", *("time_of_day" if name == CLOCK else name for name in sees)}
        seen = {
            name: _checked(name, values)
            for name, values in zip(FIELDS, (*given, traffic), strict=True)
            if name in needed
        }
        _require_within(seen["battery"], self.capacity)
        if TRAFFIC_STATE in seen:
            self._player.world.require_states(seen[TRAFFIC_STATE])
        try:
            points = np.broadcast(*seen.values())
        except ValueError:
            shapes = ", ".join(f"{name} {values.shape}" for name, values in seen.items())
            raise InputError(f"these shapes do not broadcast together: {shapes}") from None
        columns = {name: np.broadcast_to(own, points.shape).ravel() for name, own in seen.items()}
        each = observations(points.size, columns)
        spent = self._player.decide_afresh(each)[:, 0].reshape(points.shape)
        return spent if points.shape else float(spent)


def scheme(name: str, *, config_dir: str | Path | None = None, **settings: Any) -> Any:
    """The scheme that `scheme=name` selects, with some settings changed."""
    catalogue = Catalogue([config_dir] if config_dir else [])
    catalogue.find("scheme", name)
    (job,) = Composer([f"scheme={name}"], False, catalogue).jobs()
    return Target.of("scheme", job.scheme_with(settings), catalogue.code_roots()).build()


NO_TRAINING = Online(train_steps=0)


@functools.lru_cache(maxsize=8)  # several schemes meet in one scenario
def _solved(scenario: Scenario, sees: frozenset[str]) -> Solution:
    return solver.solve(scenario, sees)


@dataclass(frozen=True)
class Optimal:
    """With traffic, `bracket` and `grid_error` are those of `cost`."""

    throughput: float  # the mean reward of a slot, in the long run; NaN with traffic
    bracket: tuple[float, float]  # holds the discretised model's exact value
    grid_error: float  # estimated effect of all discretisation
    policy: Policy = field(repr=False)
    cost: float = math.nan  # the least mean cost of a slot; NaN without traffic
    _value: Floats | None = field(default=None, repr=False, compare=False)

    def value(self, battery: ArrayLike) -> Any:
        """The relative value of a battery level: a mean over the gains, and zero when empty."""
        if self._value is None:
            raise InputError("with traffic or a daily cycle, a level alone has no relative value")
        levels = _checked("battery", battery, "value")
        _require_within(levels, self.policy.capacity)
        values = np.interp(levels, *self._value)
        return values if levels.shape else float(values)


def solve(
    scenario: Scenario, *, energy_lookahead: bool = False, channel_lookahead: bool = False
) -> Optimal:
    """The best long-run throughput or cost, and its policy. Raises if it does not converge.

    It is the reference: that of the world after any shift, seen without errors.
    """
    given = {ENERGY_LOOKAHEAD: energy_lookahead, CHANNEL_LOOKAHEAD: channel_lookahead}
    require_flag(**given)
    optimum = optimum_that_sees({name for name, is_given in given.items() if is_given})
    scenario = scenario.renewed().for_reference.as_known
    optimum = fitted(optimum, scenario)
    found = _solved(scenario, sight(optimum))
    if not is_closed(*found.bracket):
        raise OpenBracketError("the steps that it may take", found)
    promise = Promise.of(found)
    objective = scenario.objective
    caveats = [reference_fault(promise, [], objective)]
    caveats += [caveat.text for caveat in optimum_caveats(scenario)]
    for caveat in filter(None, caveats):
        warnings.warn(caveat, stacklevel=2)
    policy = Policy(player_for(optimum.solved(scenario, found), scenario, NO_TRAINING, [0]))
    scores = {"throughput": math.nan, objective.score: promise.as_judged(objective).mean}
    low, high = sorted(objective.sign * end for end in found.bracket)
    return Optimal(
        bracket=(low, high),
        grid_error=found.grid_error,
        policy=policy,
        _value=found.value,
        **scores,
    )


class Evaluation(Score):
    """The figures of a row of summary.csv, the `reference`'s name, and each seed's scores."""

    costs = None  # unless there is traffic

    def __getattr__(self, name: str) -> float:
        """A figure that only another objective has is NaN."""
        for extension in extensions.each():
            kind = getattr(extension, "OBJECTIVE", "Objective")
            if name in getattr(harvestlab, kind).columns:
                return math.nan
        raise AttributeError(f"an evaluation has no figure {name!r}")


def _require_no_leak(shared: SharedState, first: Runs, again: Callable[[], Runs]) -> None:
    """A log or a cache changes too, so the first seeds are played again to see whether it matters.

    Unlike a worker's, the caller's own variables are not put back: it may want to read them.
    """
    changed = shared.changed()
    if not changed:
        return
    with shared.copied():
        second = again()
    score = first.fact("quantities")[0]
    if not np.array_equal(second[score], first[score][: len(second)]):
        raise InputError(
            f"state leaks from seed to seed through {', '.join(changed)}, so a seed's result "
            "depends on what ran before it: keep that state in the scheme's object, and set it up "
            "in start()"
        )


def evaluate(
    scheme: Any,
    scenario: Scenario,
    protocol: Protocol | None = None,
    *,
    seeds: int = 10,
    seed: int = 0,
) -> Evaluation:
    """Run a scheme in a scenario, and return the same figures as a row of summary.csv."""
    require_whole(seeds=seeds, seed=seed)
    if seeds < 1 or not 0 <= seed <= FIRST_TUNING_SEED - seeds:
        raise InputError(f"seeds={seeds}, seed={seed}: need one seed or more, from 0 to 2**32 - 1")
    chosen = range(seed, seed + seeds)
    scenario = scenario.renewed()
    is_agent = isinstance(scheme, AgentScheme)  # it has trained on a trace's training part
    is_whole = scenario.arrival.is_scored_whole and not is_agent
    usual = Continual() if is_whole or not scenario.objective.is_long_run else Online()
    plan = (protocol or usual).fitted_to(scenario)
    scheme = scenario.chosen(fitted(scheme, scenario), plan)
    overlap = overlap_caveat(scenario, plan, chosen) if may_hold_anything(scheme) else None
    if overlap and is_agent:  # any other may never have been trained there
        raise InputError(overlap)

    def runs(played: Any, most: int | None = None, world: Scenario = scenario) -> Runs:
        solution = _solved(world.as_known, sight(played)) if isinstance(played, Optimum) else None
        entries = []
        for batch in batches(played, chosen)[:most]:
            entries += simulate(played, world, protocol_for(played, plan), batch, solution)
        return Runs(entries)

    shared = SharedState(scheme) if may_hold_anything(scheme) else None
    own = runs(scheme)
    if shared:
        _require_no_leak(shared, own, lambda: runs(scheme, 1))
    reference = reference_for(scheme, scenario)
    is_solved = not scenario.beyond_solver
    # Only a report needs the other optima, and solving them takes time.
    roles = [role for role, own in optima_for(reference, scenario).items() if own is reference]
    informed = scenario.for_reference
    optima = {role: Promise.of(_solved(informed.as_known, sight(reference))) for role in roles}
    compared = Comparison(
        objective=scenario.objective,
        own=own,
        reference=runs(reference, world=informed) if is_solved else Runs([]),
        against=reference.label if is_solved else NO_REFERENCE,
        optima=optima,
        may_beat=may_beat(scheme, scenario),
        no_loss=why_no_optimum(scenario, plan),
    )

    caveats = [overlap, compared.against_ceiling and compared.against_ceiling.fault]
    caveats += [caveat.text for caveat in caveats_of(scheme, scenario, plan)]
    if is_solved and not compared.has_loss:
        caveats.append(compared.why_no_loss)
    for caveat in filter(None, caveats):
        warnings.warn(str(caveat), stacklevel=2)
    by_seed = {f"{name}s": own[name] for name in ("throughput", scenario.objective.score)}
    return Evaluation(**vars(compared.score), reference=compared.against, **by_seed)
