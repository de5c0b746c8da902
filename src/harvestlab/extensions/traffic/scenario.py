"""A scenario with traffic, whose objective is the least cost."""

import functools
import math
from collections.abc import Collection, Sequence
from typing import Any, ClassVar, cast

import numpy as np

from harvestlab.errors import InputError
from harvestlab.extensions.traffic.kinds import Age
from harvestlab.extensions.traffic.schemes import DpLearnMTraffic, DpLearnTraffic
from harvestlab.extensions.traffic.solver import TrafficSolver
from harvestlab.extensions.traffic.waiting import TRIAL_SLOTS, cap_for, trial
from harvestlab.extensions.traffic.world import TrafficPart, TrafficWorld, offers_at
from harvestlab.model.objective import Objective
from harvestlab.model.rewards import FORGIVEN, Reward
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats
from harvestlab.model.slot import CARRIED, TRAFFIC
from harvestlab.schemes.base import Caveat, ignores_traffic, sight
from harvestlab.schemes.dp_learn.stationary import DpLearn, DpLearnM
from harvestlab.schemes.optimal import LOOKAHEAD, Bound, Optimum
from harvestlab.simulation.chunks import Chunk
from harvestlab.simulation.players import Player
from harvestlab.simulation.probe import PROBE_LEVELS, spending_at
from harvestlab.simulation.protocols import Protocol
from harvestlab.simulation.runs import Kept, Runs
from harvestlab.simulation.statistics import across_seeds
from harvestlab.simulation.tallies import Tally

SENDING_STATES, SENDING_GAINS = 30, 10  # at most


def _shown_states(count: int) -> list[int]:
    """All of a few states. Of many, all the low ones, and ever fewer of the higher."""
    if count <= SENDING_STATES:
        return list(range(count))
    return np.unique(np.geomspace(1, count, SENDING_STATES + 10).round().astype(int) - 1).tolist()


class Visits(Tally):
    """How often each seed was in each state of the traffic, and carried so many packets."""

    def __init__(self, player: Player, world: TrafficWorld) -> None:
        self._player = player
        self._world = world
        self._counts = np.zeros((len(player.seeds), *world.traffic_table.delivered.shape))

    def add(self, chunk: Chunk, series: Floats) -> None:
        for counts, rows in zip(self._counts, series, strict=True):
            states = np.minimum(rows[TRAFFIC], len(counts) - 1)
            pairs = (states * counts.shape[1] + rows[CARRIED]).astype(int)
            counts += np.bincount(pairs, minlength=counts.size).reshape(counts.shape)

    def _sending_map(self) -> Kept:
        """sending[seed, state, level]: of the gains, those at which it sends a packet of use."""
        world = self._world
        scenario = self._player.scenario
        capacity = world.battery.capacity
        levels = capacity * PROBE_LEVELS[::2]
        if scenario.given_capacity and capacity.is_integer() and capacity < len(PROBE_LEVELS):
            levels = np.arange(capacity + 1)
        states = _shown_states(world.traffic_states)
        typical = scenario.channel.quantile((np.arange(SENDING_GAINS) + 0.5) / SENDING_GAINS)
        gains, counts = np.unique(typical, return_counts=True)
        gain, state, level = np.meshgrid(gains, states, levels, indexing="ij")
        places = np.column_stack([level.ravel(), gain.ravel(), state.ravel()])
        spent = spending_at(self._player, places).reshape(-1, len(gains), len(states), len(levels))
        useful = world.traffic_table.useful[states]
        shares = 0 * spent[:, 0]  # NaN stays NaN
        for i, offer in enumerate(offers_at(world.stairs, gains, world.battery)):
            stairs = np.searchsorted(offer[:, 0], spent[:, i] * (1 + FORGIVEN), "right") - 1
            carried = offer[stairs.clip(0), 1].astype(int)
            is_of_use = useful[np.arange(len(states))[:, None], carried] > 0
            shares += is_of_use * counts[i] / SENDING_GAINS
        return {"levels": levels.tolist(), "states": states, "sending": shares.astype("float32")}

    def kept(self) -> Kept:
        """The throughput counts packets. Only a slot in a thousand passes the state `reached`."""
        shares = self._counts / self._counts.sum(axis=(1, 2), keepdims=True)
        figures = [self._world.traffic.figures(visits) for visits in shares]
        return {
            "throughput": (shares * self._world.traffic_table.delivered).sum(axis=(1, 2)),
            "reached": (np.cumsum(shares.sum(axis=2), axis=1) < 0.999).sum(axis=1),
            **{name: np.array([own[name] for own in figures]) for name in figures[0]},
            **self._sending_map(),
        }


ENDS = ("", "_ci_low", "_ci_high")
COSTS = tuple(name + end for name in ("cost", "opt_cost") for end in ENDS)
COST_AXES = {
    "harvestlab.Age": "Mean age (slots)",
    "harvestlab.Queue": "Queue length plus drop cost (packets)",
}


class Cost(Objective):
    score: ClassVar[str] = "cost"
    sign: ClassVar[int] = -1
    described_groups: ClassVar[tuple[str, ...]] = ("traffic",)
    tuned_for: ClassVar[str] = "cost"
    columns: ClassVar[tuple[str, ...]] = (*COSTS, "mean_delay", "dropped_pct", "capped_pct")

    age_cap: int | None = None  # the one that its scenario chose, for which policies were made

    def unit(self, reward: Reward) -> str:
        return "packets/slot"

    def axis(self, job: Any) -> str:
        return COST_AXES.get(job.targets["traffic"], "Cost (per slot)")

    def figures(self, runs: Runs, reference: Runs, optimum: Sequence[float]) -> dict[str, float]:
        costs = dict(zip(COSTS, (*across_seeds(runs["cost"])[:3], *optimum[:3]), strict=True))
        delivered = {"opt_throughput": float(reference["throughput"].mean()), "omf": math.nan}
        return super().figures(runs, reference, optimum) | costs | delivered

    def scenario(self, **fields: Any) -> Scenario:
        scenario = Scenario(**fields)
        if self.age_cap is None:
            return scenario
        age = scenario.traffic.model_copy(update={"cap": self.age_cap})
        return scenario.model_copy(update={"traffic": age})


@functools.lru_cache(maxsize=16)
def _oldest_age(scenario: Scenario) -> int:
    """The highest age in a trial of sending as soon as possible."""
    rng = np.random.default_rng(0)
    slots = len(getattr(scenario.arrival, "readings", ())) or TRIAL_SLOTS
    gains = scenario.channel.sampler(rng)(slots)
    arrivals = scenario.battery.usable(scenario.harvest(rng)(slots))
    draws = np.column_stack([gains, arrivals, rng.random(slots)])
    assert scenario.world.packed_traffic is not None
    return int(trial(0, scenario.world.packed_traffic, scenario.battery, draws)[1])


class TrafficScenario(Scenario):
    traffic: TrafficPart

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        if isinstance(self.traffic, Age) and (self.traffic.cap is None or self.traffic.counts_on):
            vars(self)["traffic"] = self._age(cap_for(self._oldest_age(), self.channel.has_memory))

    def _check_world(self) -> None:
        super()._check_world()
        if not self.env.gain_known:
            raise InputError("traffic needs a known gain: drop env.gain_known=false")
        self.world.check_packets(self._likely_gains())

    def _age(self, cap: int) -> TrafficPart:
        return self.traffic.model_copy(update={"cap": cap, "counts_on": True})

    def _oldest_age(self) -> int:
        trying = self.model_copy(update={"traffic": self._age(2)}).for_reference
        return max(_oldest_age(trying.before_shift), _oldest_age(trying.after_shift))

    @property
    def world(self) -> TrafficWorld:
        return cast(TrafficWorld, super().world)

    @property
    def objective(self) -> Cost:
        return Cost(age_cap=self.world.traffic_states - 1 if self.traffic.counts_on else None)

    @property
    def beyond_solver(self) -> str | None:
        cap = self.objective.age_cap
        if cap and self._oldest_age() > cap:
            return (
                f"ages reach {self._oldest_age():,} slots, and the solver follows them to {cap:,}"
            )
        return None

    def solver(self, sees: Collection[str]) -> TrafficSolver:
        return TrafficSolver(self, sees)

    def suited(self, scheme: Any) -> Any:
        if isinstance(scheme, Bound) and not isinstance(scheme, Optimum):
            raise InputError(
                "scheme=offline cannot take traffic, since no ceiling is solved for it"
            )
        if sight(scheme) & LOOKAHEAD:
            raise InputError(
                f"scheme: {type(scheme).__name__} looks ahead, and with traffic no optimum is "
                "solved for that"
            )
        reason = self.solver(()).too_large()
        if reason:
            raise InputError(reason)
        forms = {DpLearn: DpLearnTraffic, DpLearnM: DpLearnMTraffic}
        return forms[type(scheme)](**scheme.fields()) if type(scheme) in forms else scheme

    def tallies(self, player: Player) -> dict[str, Tally]:
        return super().tallies(player) | {"policy": Visits(player, self.world)}

    def caveats(self, scheme: Any, protocol: Protocol) -> list[Caveat]:
        is_marked = ignores_traffic(scheme) and not scheme.assumes_papers_world
        return super().caveats(scheme, protocol) + [Caveat("", "ignores the traffic")] * is_marked
