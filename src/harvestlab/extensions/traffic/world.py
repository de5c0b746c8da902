"""A world with traffic, in which a link carries whole packets."""

import functools
import itertools
import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # its parts load on first use
from pydantic import Field

from harvestlab.compiled.jit import jit
from harvestlab.compiled.records import pack, viewer
from harvestlab.errors import InputError, abridged, describe_error
from harvestlab.model.battery import Battery
from harvestlab.model.distributions import closed_classes, require_total
from harvestlab.model.packets import (
    Packets,
    Stairs,
    TrafficTable,
    highest_stair,
    price,
    staircase_at,
)
from harvestlab.model.rewards import Reward
from harvestlab.model.settings import Floats
from harvestlab.model.tabulating import PROBES, energy_grid
from harvestlab.model.world import Saturated, World

MOST_STATES = 2001
MOST_PAIRS, MOST_OUTCOMES = 50_000, 1_000_000  # of a state and packets carried; of all those pairs
TrafficOutcome = tuple[float, int, float]  # probability, next state, cost


def _fewest(moves: Any) -> Any:
    rows = (np.unique(row, return_index=True, return_inverse=True) for row in moves)
    return np.array([first[which] for _, first, which in rows])


def _is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real | np.bool_) and math.isfinite(value)


def _count(rules: Any, name: str, whose: str) -> int:
    value = getattr(rules, name, None)
    if not (isinstance(value, numbers.Integral) and int(value) >= 1):
        found = "lacks it" if value is None else f"has {abridged(repr(value))}"
        raise InputError(f"{whose} needs the attribute {name}, a whole number from 1, but {found}")
    return int(value)


def _too_large(whose: str, what: str, limit: int) -> InputError:
    cure = {"traffic Age": "traffic.cap", "traffic Queue": "traffic.buffer"}.get(whose, "them")
    return InputError(
        f"{whose} has too many states: {what}, and the limit is {limit:,}. Lower {cure}"
    )


def _checked(listed: tuple[Any, ...], states: int, where: str) -> tuple[TrafficOutcome, ...]:
    """The outcomes that can happen, with probabilities that add up to exactly 1."""
    for outcome in listed:
        if len(outcome) != 3:
            raise InputError(f"{where} lists {abridged(outcome)}, not (probability, state, cost)")
        probability, state, cost = outcome
        if not (_is_real(probability) and probability >= -1e-12):
            raise InputError(f"{where} has the probability {probability}")
        if not (_is_real(state) and state == int(state) and 0 <= state < states):
            raise InputError(f"{where} has the next state {state}, not one of 0 to {states - 1}")
        if not _is_real(cost):
            raise InputError(f"{where} has the cost {cost}, which is no finite number")
    require_total((probability for probability, _, _ in listed), f"the probabilities of {where}")
    total = math.fsum(p for p, _, _ in listed if p > 0)
    return tuple((p / total, int(state), float(cost)) for p, state, cost in listed if p > 0)


def _listed(rules: Any, state: int, carried: int, where: str) -> tuple[Any, ...]:
    outcomes = list(itertools.islice(rules.outcomes(state, carried), MOST_OUTCOMES + 1))
    if len(outcomes) > MOST_OUTCOMES:
        raise InputError(f"{where} lists more than {MOST_OUTCOMES:,} outcomes, or never ends")
    try:
        listed = tuple(tuple(itertools.islice(outcome, 10)) for outcome in outcomes)
        hash(listed)
    except TypeError:
        wanted = "a list of (probability, state, cost), each a number"
        raise InputError(f"{where} gave {abridged(outcomes)}, not {wanted}") from None
    return listed


def _moves(
    traffic: "TrafficPart", states: int, most: int
) -> tuple[Any, list[tuple[TrafficOutcome, ...]]]:
    """The move of each [state, carried], and the outcomes of each move."""
    moves = np.empty((states, most + 1), np.int64)
    whose = f"traffic {traffic.name}"
    as_listed: dict[tuple[Any, ...], int] = {}  # spares checking the same list again
    distinct: dict[tuple[TrafficOutcome, ...], int] = {}
    count = 0
    for state, carried in np.ndindex(moves.shape):
        where = f"{whose}: outcomes({state}, {carried})"
        listed = _listed(traffic.rules, state, carried, where)
        if listed not in as_listed:
            as_listed[listed] = distinct.setdefault(_checked(listed, states, where), len(distinct))
            if traffic.is_users and listed != _listed(traffic.rules, state, carried, where):
                raise InputError(f"{where} gave two answers; it must list them all, and draw none")
        moves[state, carried] = as_listed[listed]
        count = count + len(listed)
        if count > MOST_OUTCOMES:
            raise _too_large(whose, f"they have over {count:,} outcomes", MOST_OUTCOMES)
    return moves, list(distinct)


def _delivered(rules: Any, useful: Any) -> Floats:
    """Unless the traffic says otherwise, a carried packet counts if it changes the outcomes."""
    if not callable(getattr(rules, "delivered", None)):
        return np.array(useful, dtype=float)
    counts = [rules.delivered(*pair) for pair in np.ndindex(useful.shape)]
    if not all(_is_real(count) and count >= 0 for count in counts):
        raise InputError(f"traffic {type(rules).__name__}: delivered must give a number from 0 up")
    return np.array(counts, dtype=float).reshape(useful.shape)


def _with_one_long_run(table: TrafficTable, whose: str) -> TrafficTable:
    """The table, in which a state that is never reached moves as state 0 does.

    Such a state could have a long-run cost of its own, which would keep the solver's bracket open.
    """
    states = np.repeat(np.arange(table.states), table.most + 1)
    choices = scipy.sparse.csr_array((np.ones(len(states)), (states, table.moves.ravel())))
    onward = choices @ table.transition()
    reached = scipy.sparse.csgraph.breadth_first_order(onward, 0, return_predecessors=False)
    if closed_classes(onward[reached][:, reached]) > 1:
        raise InputError(
            f"{whose} has several groups of states that are never left, so it has no single "
            "long-run cost"
        )
    table.moves[np.setdiff1d(np.arange(table.states), reached)] = table.moves[0]
    return table


def _tabulated(traffic: "TrafficPart", whose: str) -> TrafficTable:
    rules = traffic.rules
    states, most = (_count(rules, name, whose) for name in ("states", "most"))
    if not (_is_real(size := getattr(rules, "size", 1.0)) and size > 0):
        raise InputError(f"traffic.size={size!r} should be a number above 0")
    if states > MOST_STATES:
        raise _too_large(whose, f"{states:,}", MOST_STATES)
    pairs = states * (most + 1)
    if pairs > MOST_PAIRS:
        raise _too_large(whose, f"{pairs:,} pairs of a state and packets carried", MOST_PAIRS)
    moves, outcomes = _moves(traffic, states, most)
    probabilities, next_states, costs = np.concatenate(outcomes).T
    if traffic.counts_on:
        next_states[next_states == states - 1] = states
    useful = _fewest(moves)
    table = TrafficTable(
        size=float(size),
        moves=moves,
        useful=useful,
        delivered=_delivered(rules, useful),
        starts=np.cumsum([0, *map(len, outcomes)]),
        probabilities=probabilities,
        next_states=next_states.astype(np.int64),
        costs=costs,
    )
    return _with_one_long_run(table, whose)


@functools.lru_cache(maxsize=8)
def table_of(traffic: "TrafficPart") -> TrafficTable:
    """Asks for the outcomes of every state and number of packets. Raises `InputError`."""
    whose = f"traffic {traffic.name}"
    try:
        return _tabulated(traffic, whose)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{whose}: {describe_error(error)}") from None


class Carried(Reward):
    """The packets of a given size that a reward amounts to, up to the `most` that can be used."""

    reward: Reward
    size: float
    most: int

    def __call__(self, gain: Any, energy: Any) -> Floats:
        packets = np.floor(self.reward(gain, energy) / self.size + 1e-12)  # 0.3 / 0.1 is 3
        clipped: Floats = np.clip(packets, 0, self.most)
        return clipped

    @property
    def unit(self) -> str:
        return "packets/slot"


_as_stairs = viewer(Stairs)


@jit
def _offer(stairs: Floats, gain: float, wake_cost: float, max_spend: float) -> Floats:
    staircase = staircase_at(_as_stairs(stairs), gain, wake_cost)
    offer = np.empty((highest_stair(staircase, max_spend) + 1, 2))
    for stair in range(len(offer)):
        offer[stair, 0] = price(staircase, stair)
        offer[stair, 1] = staircase.packets[stair]
    return offer


def offers_at(stairs: Stairs, gains: Floats, battery: Battery) -> list[Floats]:
    """For each gain, a row (price, packets) for each stair that one slot can pay for."""
    packed = pack(stairs)
    return [_offer(packed, gain, battery.wake_cost, battery.max_spend) for gain in gains]


@dataclass(frozen=True, kw_only=True)
class TrafficWorld(World):
    traffic: "TrafficPart"

    @property
    def needs_rescoring(self) -> bool:
        return False

    @property
    def is_as_in_paper(self) -> bool:
        return False

    @property
    def traffic_states(self) -> int:
        return self.traffic_table.states

    def require_states(self, states: Floats) -> None:
        last = math.inf if self.traffic.counts_on else self.traffic_states - 1
        if (states % 1).any() or (states > last).any():
            raise InputError(
                "traffic should be one of its states, the whole numbers 0 to "
                f"{self.traffic_states - 1}"
            )

    @property
    def traffic_table(self) -> TrafficTable:
        return self.traffic.table

    def in_packets(self) -> World:
        """The world whose reward is the number of this traffic's packets that the link carries."""
        table = self.traffic_table
        return World(self.battery, Carried(reward=self.reward, size=table.size, most=table.most))

    @functools.cached_property
    def stairs(self) -> Stairs:
        return Stairs.of(self.in_packets().curves())

    @property
    def packets(self) -> Packets:
        return Packets(self.stairs, self.traffic_table)

    @functools.cached_property
    def packed_traffic(self) -> Floats:
        return pack(self.packets)

    def check_packets(self, gains: Floats) -> None:
        """Refuse traffic whose packets are too large for the link ever to carry one."""
        if not self.in_packets().reward(gains[:, None], energy_grid(self.top, PROBES)).any():
            raise InputError(
                f"traffic.size={self.traffic_table.size:g} is more than a slot can earn, with the "
                f"{self.top:.4g} that it can send at a gain of {gains.max():.3g}: lower it, or "
                "give the transmitter more energy"
            )


class TrafficPart(Saturated):
    """Traffic as a scenario holds it."""

    # An age goes on past its last state, at which only the solvers stop.
    counts_on: bool = Field(default=False, exclude=True, repr=False)

    @property
    def rules(self) -> Any:
        return self

    @property
    def table(self) -> TrafficTable:
        return table_of(self)

    @property
    def scenario_class(self) -> type:
        from harvestlab.extensions.traffic.scenario import TrafficScenario  # it imports this

        return TrafficScenario

    def world(self, battery: Battery, reward: Reward, gain_known: bool) -> TrafficWorld:
        return TrafficWorld(battery, reward, gain_known, traffic=self)

    def figures(self, visits: Floats) -> dict[str, float]:
        """Its own figures, from the share of the slots in visits[state, carried]."""
        return {}
