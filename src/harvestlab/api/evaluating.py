"""Solving and evaluating in the calling process, without Ray, MLflow or a workspace."""

import functools
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from harvestlab.api.policy import Policy
from harvestlab.errors import InputError
from harvestlab.model.observation import CHANNEL_LOOKAHEAD, ENERGY_LOOKAHEAD
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats, require_flag, require_whole
from harvestlab.optimum import solver
from harvestlab.optimum.bellman import OpenBracketError, Solution, is_closed
from harvestlab.schemes.base import may_hold_anything, sight
from harvestlab.schemes.optimal import Optimum, Solved, optimum_that_sees, reference_for
from harvestlab.simulation.environment import AgentScheme
from harvestlab.simulation.grid_search import best_candidate
from harvestlab.simulation.isolation.shared_state import SharedState
from harvestlab.simulation.players.choosing import player_for
from harvestlab.simulation.protocols import Continual, Online, Protocol, is_for_continual
from harvestlab.simulation.runner import Run, batches, fitted, protocol_for, simulate
from harvestlab.simulation.scoring.caveats import (
    caveats_of,
    may_beat,
    optimum_caveats,
    why_no_optimum,
)
from harvestlab.simulation.scoring.overlap import overlap_caveat
from harvestlab.simulation.scoring.reference import Promise, reference_fault
from harvestlab.simulation.scoring.score import Score
from harvestlab.simulation.streams import FIRST_TUNING_SEED
from harvestlab.store.comparison import NO_REFERENCE, Comparison, Terms
from harvestlab.store.entries import run_entry
from harvestlab.store.workspace import Entry


@functools.lru_cache(maxsize=8)  # several schemes meet in one scenario
def _solved(scenario: Scenario, sees: frozenset[str]) -> Solution:
    return solver.solve_or_bracket(scenario, sees)


@dataclass(frozen=True)
class Optimal:
    """With traffic, `bracket` and `grid_error` are those of `cost`."""

    throughput: float  # the mean reward of a slot, in the long run; NaN with traffic
    bracket: tuple[float, float]  # holds the discretised model's exact value
    grid_error: float  # estimated effect of all discretisation
    policy: Policy = field(repr=False)
    cost: float = math.nan  # the least mean cost of a slot; NaN without traffic


def solve(
    scenario: Scenario, *, energy_lookahead: bool = False, channel_lookahead: bool = False
) -> Optimal:
    """The best long-run throughput or cost, and its policy. Raises if it does not converge."""
    given = {ENERGY_LOOKAHEAD: energy_lookahead, CHANNEL_LOOKAHEAD: channel_lookahead}
    require_flag(**given)
    optimum = optimum_that_sees({name for name, is_given in given.items() if is_given})
    scenario = scenario.renewed()
    optimum = fitted(optimum, scenario)
    found = _solved(scenario, sight(optimum))
    if not is_closed(*found.bracket):
        raise OpenBracketError("the steps that it may take", found)
    caveats = [reference_fault(Promise.of(found), [], scenario.criterion)]
    caveats += [caveat.text for caveat in optimum_caveats(scenario)]
    for caveat in filter(None, caveats):
        warnings.warn(caveat, stacklevel=2)
    policy = Policy(player_for(Solved(found.table, optimum.sees), scenario, 0, [0]))
    if not scenario.has_traffic:
        return Optimal(found.throughput, found.bracket, found.grid_error, policy)
    low, high = found.bracket
    return Optimal(math.nan, (-high, -low), found.grid_error, policy, cost=-found.throughput)


@dataclass(frozen=True)
class Evaluation(Score):
    reference: str
    throughputs: Floats = field(repr=False)  # for each seed
    learnt_slots: int
    slots_to_1pct: int | None
    spilled_pct: float
    empty_pct: float
    offline_throughput: float  # NaN, unless the arrivals are a trace
    offline_loss_pct: float
    forced_spill_pct: float
    down_pct: float
    readings_per_day: float  # this and the rest are NaN without a node
    worst_day_readings: float
    longest_silence_h: float
    on_time_pct: float
    harvest_readings_pct: float
    harvest_sleep_pct: float
    harvest_leakage_pct: float
    harvest_converter_pct: float
    harvest_spill_pct: float
    airtime_s_per_day: float
    end_charge_pct: float
    mean_delay: float  # this and the next are a queue's
    dropped_pct: float
    capped_pct: float  # with an age
    costs: Floats | None = field(repr=False)  # for each seed, with traffic


def _entries(runs: Sequence[Run], seeds: Sequence[int]) -> list[Entry]:
    """An entry for each seed, as a command would store it."""
    rows = [(run, row) for run in runs for row in range(len(run.earned.throughputs))]
    return [run_entry(run, row, seed) for (run, row), seed in zip(rows, seeds, strict=True)]


def _require_no_leak(shared: SharedState, first: Run, again: Callable[[], Run]) -> None:
    """A log or a cache changes too, so the first seed is played again to see whether it matters.

    Unlike a worker's, the caller's own variables are not put back: it may want to read them.
    """
    if not (changed := shared.changed()):
        return
    with shared.copied():
        if np.array_equal(again().earned.scores, first.earned.scores):
            return
    raise InputError(
        f"state leaks from seed to seed through {', '.join(changed)}, so a seed's result depends "
        "on what ran before it: keep that state in the scheme's object, and set it up in start()"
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
    scenario = scenario.renewed()
    is_agent = isinstance(scheme, AgentScheme)  # it has trained on a trace's training part
    is_continual = scenario.service_target or (is_for_continual(scenario.arrival) and not is_agent)
    plan = (protocol or (Continual() if is_continual else Online())).fitted_to(scenario)
    scheme = best_candidate(fitted(scheme, scenario), scenario, plan)
    reference, chosen = reference_for(scheme, scenario), range(seed, seed + seeds)
    overlap = overlap_caveat(scenario, plan, chosen) if may_hold_anything(scheme) else None
    if overlap and is_agent:  # any other may never have been trained there
        raise InputError(overlap)
    solution = None if scenario.beyond_solver else _solved(scenario, sight(reference))

    def runs(player: Any, solution: Solution | None, most: int | None = None) -> list[Run]:
        return [
            simulate(player, scenario, protocol_for(player, plan), batch, solution)
            for batch in batches(player, chosen)[:most]
        ]

    shared = SharedState(scheme) if may_hold_anything(scheme) else None
    followed = _solved(scenario, sight(scheme)) if isinstance(scheme, Optimum) else None
    own = runs(scheme, followed)
    if shared:
        _require_no_leak(shared, own[0], lambda: runs(scheme, None, 1)[0])
    optima = {"reference": Promise.of(solution)._asdict()} if solution else {}
    entries = _entries(own, chosen), _entries(runs(reference, solution), chosen) if solution else []
    against = reference.label if solution else NO_REFERENCE
    is_free = followed is not None or may_beat(scheme, scenario)
    compared = Comparison.of(
        *entries, Terms(against, is_free, why_no_optimum(scenario, plan)), optima
    )

    caveats = [overlap, compared.ceilings_fault]
    caveats += [caveat.text for caveat in caveats_of(scheme, scenario, plan)]
    if solution and not compared.has_loss:
        caveats.append(compared.why_no_loss)
    for caveat in filter(None, caveats):
        warnings.warn(caveat, stacklevel=2)
    figures = compared.figures()
    del figures["markov_opt_throughput"]
    by_seed: Any = {"throughputs": compared.own.throughputs, "costs": compared.own.costs}
    return Evaluation(**figures, reference=against, **by_seed)
