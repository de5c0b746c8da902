"""Runs a scheme through a protocol, and tallies what it does."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from harvestlab.errors import InputError
from harvestlab.model.channels import Static
from harvestlab.model.observation import CHANNEL_LOOKAHEAD, CLOCK, ENERGY_LOOKAHEAD
from harvestlab.model.scenario import NEEDS_TIMES, Scenario
from harvestlab.model.service_target import TIMER
from harvestlab.model.settings import Floats
from harvestlab.model.traffic import FIGURES as TRAFFIC_FIGURES
from harvestlab.optimum.bellman import Solution
from harvestlab.optimum.ceiling import PLANNING_ERROR, has_ceiling, require_room
from harvestlab.optimum.problem import fits
from harvestlab.schemes.base import Adaptable, learns, sight
from harvestlab.schemes.optimal import Offline, Optimum, Solved, too_large
from harvestlab.simulation.grid_search import Bench
from harvestlab.simulation.isolation.global_random import seeded_for
from harvestlab.simulation.players.choosing import player_for, seeds_per_player
from harvestlab.simulation.probe import SendingMap, probe, sending_map
from harvestlab.simulation.protocols import Protocol
from harvestlab.simulation.scoring.reference import Replay
from harvestlab.simulation.scoring.score import Earned
from harvestlab.simulation.tallies.base import Training, tally
from harvestlab.simulation.tallies.ledger import FATES, WASTE, Ledger
from harvestlab.simulation.tallies.service import SERVICE, Service
from harvestlab.simulation.tallies.sums import BatchMeans, Earnings, LearningCurves, TypicalDays
from harvestlab.simulation.tallies.traffic import Visits

NODE_FIGURES = (*SERVICE, *FATES)
LATER_NODE_FIGURES = ("airtime_s_per_day", "end_charge_pct")
# A job's figure is the mean of its seeds'.
TALLIED = (*WASTE, *NODE_FIGURES, *LATER_NODE_FIGURES, *TRAFFIC_FIGURES)


@dataclass(frozen=True)
class Run:
    """What some seeds did. Arrays have the seed as their first axis, but for `window_ends`."""

    earned: Earned
    tallied: dict[str, Floats]  # those in `TALLIED` that apply; on a node, `Served` too
    by_day: Floats | None  # this and the next are a real node's
    by_year: Floats | None
    by_month: Floats | None
    days: Floats | None
    learnt_slots: int
    is_light: bool
    window_ends: Floats  # the last slot of each window of the curves
    curves: Floats  # [seed, quantity, window]
    quantities: Sequence[str]  # "throughput" or "cost", then what the scheme tracks
    probe: Floats  # [seed, gain, level]: the trained policy's spending over the capacity
    sending: SendingMap | None  # with traffic
    state: Floats
    ceiling: Earned | None  # on a trace
    ceiling_by_month: Floats | None
    replay: Replay | None  # of an optimum, which is played one seed at a time


def _check_for_traffic(scheme: Any, scenario: Scenario) -> None:
    if isinstance(scheme, Offline):
        raise InputError("scheme=offline cannot take traffic, since no ceiling is solved for it")
    if sight(scheme) & {ENERGY_LOOKAHEAD, CHANNEL_LOOKAHEAD}:
        raise InputError(
            f"scheme: {type(scheme).__name__} looks ahead, and with traffic no optimum is solved "
            "for that"
        )
    if not fits(scenario, ()):
        raise InputError(too_large(scenario))


def fitted(scheme: Any, scenario: Scenario) -> Any:
    """The scheme, checked against the scenario and with its open settings filled in."""
    known = isinstance(scheme, Adaptable | Offline) or callable(getattr(scheme, "act", None))
    if not known or isinstance(scheme, type):
        raise InputError(f"scheme: {scheme!r} is not an object with an act method")
    scheme = scheme.fitted_to(scenario) if isinstance(scheme, Adaptable) else scheme
    if CLOCK in sight(scheme) and scenario.arrival.slot_seconds is None:
        raise InputError(
            f"scheme: {type(scheme).__name__} sees the clock, which needs {NEEDS_TIMES}"
        )
    if isinstance(scheme, Optimum | Offline) and (reason := scenario.beyond_solver):
        raise InputError(f"scheme: no optimum or ceiling can be computed, since {reason}")
    if scenario.has_traffic:
        _check_for_traffic(scheme, scenario)
        return scheme
    slots, needs_ceiling = scenario.arrival.recorded_slots, not scenario.service_target
    if slots and not scenario.is_papers_world and (needs_ceiling or isinstance(scheme, Offline)):
        require_room(slots)
    return scheme


def protocol_for(scheme: Any, protocol: Protocol) -> Protocol:
    """An optimum plays the training slots too, since learning curves are drawn against it."""
    fixed = isinstance(scheme, Offline) or not learns(scheme)
    return protocol.without_learning() if fixed else protocol


def batches(scheme: Any, seeds: Sequence[int]) -> list[tuple[int, ...]]:
    """Seeds that run together. The split changes no result."""
    size = seeds_per_player(scheme)
    return [tuple(seeds[i : i + size]) for i in range(0, len(seeds), size)]


def simulate(
    scheme: Any,
    scenario: Scenario,
    protocol: Protocol,
    seeds: Sequence[int],
    solution: Solution | None = None,
) -> Run:
    """Run one of `batches`. An optimum needs its `solution`."""
    if solution is not None:
        scheme = Solved(solution.table, scheme.sees)
    with seeded_for(scheme, seeds[0]):
        return _tallied(scheme, protocol.applied_to(scenario), protocol, seeds)


def _ceiling(
    scenario: Scenario, protocol: Protocol, seeds: Sequence[int], states: Floats, own: Earnings
) -> Earnings:
    """The best that the scored slots allow, from the `states` in which a scheme began them."""
    player = player_for(Offline(), scenario, protocol.training, seeds)
    scored = (chunk for chunk in protocol.chunks(scenario, player.needs) if chunk.scored)
    player.slot_states, first = states, next(scored)._replace(reset=None)
    ceiling = Earnings(scenario, len(seeds))
    tally(player.run(itertools.chain([first], scored)), ceiling)
    if not scenario.is_papers_world and isinstance(scenario.channel, Static):
        # Without chance, the scheme's own spending is a plan too. It may beat one made on a grid.
        ceiling.adopt_better(own, within=PLANNING_ERROR)
    return ceiling


def _tallied(scheme: Any, scenario: Scenario, protocol: Protocol, seeds: Sequence[int]) -> Run:
    player = player_for(scheme, scenario, protocol.training, seeds)
    curves = LearningCurves(protocol.curve_slots(scenario), len(seeds), len(player.tracked))
    training, earnings = Training(), Earnings(scenario, len(seeds))
    waste, days = Ledger(player.battery, len(seeds)), TypicalDays(scenario, len(seeds))
    service = Service(scenario, len(seeds)) if scenario.service_target else None
    noise = BatchMeans(*protocol.scored(scenario)) if isinstance(scheme, Solved) else None
    visits = Visits(scenario.world, len(seeds)) if scenario.has_traffic else None
    played = player.run(protocol.chunks(scenario, player.needs))
    tally(played, curves, training, earnings, waste, days, service, noise, visits)

    ceiling = None
    if has_ceiling(scenario):
        assert training.first_scored_states is not None
        ceiling = _ceiling(scenario, protocol, seeds, training.first_scored_states, earnings)
    earned, tallied, over_time = earnings.earned(), waste.figures(), curves.windows.means()
    over_time[:, 0] *= scenario.criterion.sign
    if visits:
        earned, tallied = (
            earned._replace(throughputs=visits.delivered()),
            tallied | visits.figures(),
        )
    if service:
        assert player.scenario.service_target is not None  # with this scheme's wakes
        tallied |= service.figures() | waste.fates(player.scenario.service_target)
        tallied["spilled_pct"] = tallied["harvest_spill_pct"]
        tallied["forced_spill_pct"] *= service.target.efficiency
        timer = Bench(scenario, protocol, seeds).timer.served()
        tallied |= {TIMER + name: values for name, values in timer._asdict().items()}
    player.rewind()
    return Run(
        earned=earned,
        tallied=tallied,
        by_day=service.by_day() if service else None,
        by_year=service.by_year() if service else None,
        by_month=None if visits else earnings.by_month(),
        days=days.series(),
        learnt_slots=player.slots_learnt(training.slots),
        is_light=player.is_light(),
        window_ends=curves.windows.ends.astype(float),
        curves=over_time,
        quantities=(scenario.criterion.value, *player.tracked),
        state=player.snapshot() if player.trained is None else player.trained,
        probe=probe(player, scenario),
        sending=sending_map(player, scenario, visits.highest_states()) if visits else None,
        ceiling=ceiling.earned() if ceiling else None,
        ceiling_by_month=ceiling.by_month() if ceiling else None,
        replay=noise.replay() if noise else None,
    )
