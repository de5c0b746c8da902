"""The ceiling: the best policy that knows the whole harvest in advance."""

import math
import sys
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import cachetools
import numpy as np
from numpy.typing import NDArray

from harvestlab.compiled.jit import jit, kernel
from harvestlab.compiled.records import pack
from harvestlab.errors import InputError
from harvestlab.extensions.sunlight.periodic import BackwardStep, slot_back
from harvestlab.model.battery import Battery, before_leakage
from harvestlab.model.channels import Channel
from harvestlab.model.curves import as_curves, curve_at
from harvestlab.model.distributions import DiscreteDistribution
from harvestlab.model.knots import between
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats
from harvestlab.model.slot import LEVEL, Draws, SlotState, record, starting_states, state_in, step
from harvestlab.model.tabulating import ROUGH
from harvestlab.model.world import World
from harvestlab.optimum.grid import Grid, likely_costs
from harvestlab.optimum.link import Link, link_of
from harvestlab.optimum.search import Future, best_spending, hulls_of
from harvestlab.schemes.optimal import Bound
from harvestlab.simulation.chunks import Chunk
from harvestlab.simulation.loop import rescore
from harvestlab.simulation.players import Player

# The paper's world with all arrivals and gains known: directional water-filling.
#
# At water level L a slot spends u(L) = clip(L - 1/gain, 0, max_spend). The optimal level is
# constant in time except that it rises after the battery runs empty and falls after it fills.
#
# A forward pass keeps F(L), the battery level if level L is wanted now and the past was optimal for
# that: F <- min(max(F - u(L), 0) + E, c). F is piecewise linear and decreasing, held as sorted
# breakpoints. Each slot notes the level above which it empties the battery and the one below which
# it overflows; a backward pass clamps the next slot's level between the two. Each breakpoint is
# added and removed once.


@jit
def _insert(at: Floats, bend: Floats, first: int, end: int, level: float, change: float) -> int:
    i = end
    while i > first and at[i - 1] > level:
        at[i] = at[i - 1]
        bend[i] = bend[i - 1]
        i -= 1
    at[i] = level
    bend[i] = change
    return end + 1


@jit
def water_levels(start: float, arrivals: Floats, gains: Floats, battery: Battery) -> Floats:
    """The optimal water level of each slot, from battery level `start`."""
    n = len(arrivals)
    empties = np.full(n, math.inf)
    overflows = np.zeros(n)
    at, bend = np.empty(2 * n + 2), np.empty(2 * n + 2)  # where the slope of F changes, by how much
    first = end = 0
    left = right = start  # F is flat on both sides of its breakpoints
    for t in range(n):
        if gains[t] > 1e-9 / battery.capacity:  # below, the slot is worthless and 1/gain too large
            end = _insert(at, bend, first, end, 1 / gains[t], -1.0)
            end = _insert(at, bend, first, end, 1 / gains[t] + battery.max_spend, 1.0)
            right -= battery.max_spend

        if right < 0:
            slope = 0.0
            while right < 0 and end - first > 1:
                end -= 1
                slope -= bend[end]
                right -= slope * (at[end] - at[end - 1])
            empties[t] = at[end - 1] - (right / slope if right > 0 else 0.0)
            at[end] = empties[t]
            bend[end] = -slope
            end += 1
            right = 0.0

        left += arrivals[t]
        right += arrivals[t]
        if right >= battery.capacity or (left > battery.capacity and end - first < 2):
            overflows[t] = math.inf
            first = end = 0
            left = right = battery.capacity
        elif left > battery.capacity:
            slope = 0.0
            while left > battery.capacity and end - first > 1:
                slope += bend[first]
                left += slope * (at[first + 1] - at[first])
                first += 1
            short = battery.capacity - left
            overflows[t] = at[first] + (short / slope if short > 0 else 0.0)
            first -= 1
            at[first] = overflows[t]
            bend[first] = slope
            left = battery.capacity

    levels = np.empty(n)
    level = math.inf
    for t in range(n - 1, -1, -1):
        level = levels[t] = min(max(level, overflows[t]), empties[t])
    return levels


@jit
def follow_water_levels(
    state: SlotState, arrivals: Floats, gains: Floats, battery: Battery, series: Floats
) -> None:
    """Fill series[row, slot] with the optimal run from `state`, but for its rewards."""
    waters = water_levels(state.level, arrivals, gains, battery)
    for t in range(len(waters)):
        wanted = waters[t] - 1 / gains[t] if gains[t] > 0 else 0.0
        asked = min(max(wanted, 0.0), state.level, battery.max_spend)
        outcome = step(state, asked, Draws(gains[t], arrivals[t], 0.0), battery, None, None)
        record(series[:, t], state, outcome)
        state = outcome.after


# The ceiling outside the paper's world: the best policy that knows the whole harvest.
#
# It does not know the coming gains. A backward pass over the slots gives each one's W, and the
# policy is then played on a seed's own gains. So it bounds any scheme's expected score, not each
# seed's.

LEVELS = 120
GAIN_CELLS = 24
LEVELS_A_PACKET, MOST_LEVELS, MOST_VALUES = 16, 2000, 25_000_000  # the last is levels x slots
PLANNING_ERROR = 0.002  # the share of the best throughput that a plan on that grid may miss
MOST_SLOTS = 400_000  # each takes up to 1,000 bytes
UNINTERRUPTED_SLOTS = 500  # compiled code does not notice Ctrl-C
KEPT_BYTES = 400_000_000  # of plans, for the next scheme or seed on the same trace


class Plan(NamedTuple):
    post_decision: Floats
    futures: NDArray[np.float32]  # W[slot, kept]
    reward: Floats  # packed `Curves`


@jit
def _slots_back(
    values: Floats,
    arrivals: Floats,
    gains: Floats,
    nodes: Floats,
    stage: BackwardStep,
    futures: NDArray[np.float32],
) -> Floats:
    """Fills in W[slot, node] from the values after these slots, and returns those before them."""
    nothing = np.zeros(1)
    surely = np.ones((1, 1))
    for t in range(len(arrivals) - 1, -1, -1):
        values, future = slot_back(values, nothing, surely, arrivals[t], stage)
        values -= values[0, 0, 0]  # so that single precision suffices
        node, share = between(nodes, gains[t]) if len(gains) else (0, 0.0)
        for i in range(futures.shape[1]):
            futures[t, i] = future[node, 0, i]
            if share:
                futures[t, i] += share * (future[node + 1, 0, i] - future[node, 0, i])
    return values


def _futures(
    arrivals: Floats, gains: Floats, nodes: Floats, stage: BackwardStep
) -> NDArray[np.float32]:
    """W[slot, node] by backward induction. If gains have memory, it is W at the slot's own gain."""
    arrivals = np.minimum(arrivals, stage.battery.filling_arrival)
    values = np.zeros((len(stage.chain), 1, stage.grid.states))
    futures = np.empty((len(arrivals), len(stage.grid.post_decision)), np.float32)
    for first in reversed(range(0, len(arrivals), UNINTERRUPTED_SLOTS)):
        some = slice(first, first + UNINTERRUPTED_SLOTS)
        values = _slots_back(values, arrivals[some], gains[some], nodes, stage, futures[some])
    return futures


def _levels(link: Link, slots: int) -> int:
    """How many battery levels to plan on.

    Fading smooths W. Without it, W has a step for each packet that the battery holds, and a plan
    that cannot see those steps waits when it should send. A node's readings need no such care,
    since it carries their fractions over.
    """
    costs = likely_costs(link).values
    if len(link.gains.values) > 1 or link.battery.whole or not costs.any():
        return LEVELS
    wanted = LEVELS_A_PACKET * link.battery.capacity / costs[costs > 0].min()
    return int(max(min(wanted, MOST_LEVELS, MOST_VALUES / slots), LEVELS))


@cachetools.cached(cachetools.LRUCache(KEPT_BYTES, getsizeof=lambda plan: plan.futures.nbytes))
def _plan(world: World, channel: Channel, harvest: bytes, gains: bytes) -> Plan:
    link = link_of(world, channel, GAIN_CELLS, ROUGH)
    arrivals = np.frombuffer(harvest).copy()
    amounts, counts = np.unique(arrivals, return_counts=True)
    weights = np.where(amounts == 0, len(arrivals), counts) / len(arrivals)  # nights come in a row
    grid = Grid.fitted(
        link, DiscreteDistribution(amounts, weights), _levels(link, len(arrivals)), foreseen=True
    )
    stage = BackwardStep.of(link, grid, 1)
    futures = _futures(arrivals, np.frombuffer(gains).copy(), link.gains.values, stage)
    assert link.for_any_gain is not None
    return Plan(grid.post_decision, futures, pack(link.for_any_gain()))


@kernel
def _planned_spending(
    plan: Plan, future: Future, level: float, draws: Draws, battery: Battery
) -> float:
    """The best action, for one who knows the slot's arrival."""
    budget = min(level + before_leakage(draws.arrival, battery.leakage), future.post_decision[-1])
    curve = curve_at(as_curves(plan.reward), draws.gain)
    allowed = min(level, battery.max_spend)
    return best_spending(curve, future, budget, allowed, battery.wake_cost)


@jit
def _follow(
    plan: Plan, state: SlotState, arrivals: Floats, gains: Floats, battery: Battery, series: Floats
) -> None:
    for t in range(len(gains)):
        draws = Draws(gains[t], arrivals[t], 0.0)
        asked = 0.0
        if not state.is_down:
            values = plan.futures[t : t + 1].astype(np.float64)
            hulls, split = hulls_of(plan.post_decision, values)
            future = Future(plan.post_decision, values[0], hulls[0], split)
            asked = _planned_spending(plan, future, state.level, draws, battery)
        outcome = step(state, asked, draws, battery, None, None)
        record(series[:, t], state, outcome)
        state = outcome.after


def can_plan(scenario: Scenario, slots: int) -> bool:
    return scenario.is_papers_world or slots <= MOST_SLOTS


def require_room(slots: int) -> None:
    if slots > MOST_SLOTS:
        raise InputError(
            f"outside the paper's world, the ceiling can plan {MOST_SLOTS:,} slots, not {slots:,}: "
            "use longer slots (arrival.resample=10min), or fewer"
        )


def follow_harvest(
    world: World,
    channel: Channel,
    state: SlotState,
    arrivals: Floats,
    gains: Floats,
    series: Floats,
) -> None:
    """Fill series[row, slot] with the ceiling's run from `state`, but for its rewards."""
    require_room(len(arrivals))
    if channel.has_memory:  # a scheme could infer a hidden gain, so a bound must see it
        world = replace(world, gain_known=True)
    plan = _plan(world, channel, arrivals.tobytes(), gains.tobytes() if channel.has_memory else b"")
    _follow(plan, state, arrivals, gains, world.battery, series)


class OfflinePlayer(Player):
    def start(self) -> None:
        self.needs = self.needs._replace(chunk_slots=sys.maxsize)

    def _fill(self, chunk: Chunk, series: Floats) -> None:
        for seed, own in enumerate(series):
            arrivals = chunk.paths.arrivals[seed, 1:-1]
            gains = chunk.paths.gains[seed, :-2]
            state = state_in(self.slot_states[seed])._replace(owed=0.0)  # a plan owes nothing
            if not self.scenario.is_papers_world:
                follow_harvest(self.world, self.scenario.channel, state, arrivals, gains, own)
            else:
                follow_water_levels(state, arrivals, gains, self.battery, own)
            rescore(self.world, gains, own)
        # To bound every scheme, the next chunk starts with the most that any could have saved.
        saved = self.slot_states[:, LEVEL] + chunk.paths.arrivals[:, 1:-1].sum(axis=1)
        self.slot_states = starting_states(np.minimum(saved, self.battery.capacity))


class Offline(Bound):
    """A ceiling, not a policy. It knows the whole harvest and, in the paper's world, all gains."""

    player_class: ClassVar[Any] = OfflinePlayer

    def fitted_to(self, scenario: Scenario) -> Any:
        if scenario.shift.changed_keys:
            key = scenario.shift.changed_keys[0]
            raise InputError(f"scheme=offline knows the future, so {key} cannot surprise it")
        if not scenario.is_papers_world:
            require_room(len(getattr(scenario.arrival, "readings", ())))
        return super().fitted_to(scenario)
