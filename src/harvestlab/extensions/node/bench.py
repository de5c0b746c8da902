"""Brief runs of a real node, without an optimum: for choosing a setting, or a part."""

import functools
import math
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import cachetools

from harvestlab.extensions.node.firmware import Firmware, FixedInterval
from harvestlab.extensions.node.service import Service, Yearly
from harvestlab.extensions.node.service_target import NEAR, TIMER, Served, target_in
from harvestlab.model.durations import written
from harvestlab.model.scenario import Scenario
from harvestlab.simulation.chunks import FIRST_TUNING_SEED, Chunk
from harvestlab.simulation.players import Player
from harvestlab.simulation.protocols import Protocol
from harvestlab.simulation.runner import player_for
from harvestlab.simulation.runs import Kept, over_seeds
from harvestlab.simulation.tallies import Earnings, Tally


def varied(
    scenario: Scenario, harvest: float = 1.0, storage: float = 1.0, wakes: bool = False
) -> Scenario:
    """With those shares of its harvest and storage. The storage leaks in proportion to its size."""
    env = scenario.env
    target = target_in(scenario)
    sleep = env.base_load * target.sleep_share + target.wake * wakes
    load = sleep + env.base_load * (1 - target.sleep_share) * storage
    faster = 1 + target.sleep_in_leakage * (1 / storage - 1)  # the sleep current stays as it is
    parts = {
        "base_load": load / harvest,
        "leakage": 1 - (1 - env.leakage) ** faster,
        "max_discharge": env.max_discharge and env.max_discharge / storage,
    }
    shares = {"sleep_share": sleep / (load or 1), "wake": 0.0 if wakes else target.wake / harvest}
    return scenario.model_copy(
        update={
            "nmcr": scenario.nmcr * harvest / storage,
            "nsnr_db": scenario.nsnr_db + 10 * math.log10(harvest),
            "env": env.model_copy(update=parts),
            "service_target": target.model_copy(update=shares),
        }
    )


def with_margin(scenario: Scenario) -> Scenario:
    left = 1 - target_in(scenario).margin
    return varied(scenario, left, left)


# Synthetic light for choosing, which neither a report nor a study is scored on.
CHOOSING_SEEDS = range(2 * FIRST_TUNING_SEED, 2 * FIRST_TUNING_SEED + 10)
CHUNK_SLOTS = 100_000


def distinct_seeds(scenario: Scenario, seeds: range) -> range:
    """The seeds that differ. A node's link does not fade, so on a log only the first is needed."""
    return seeds[:1] if scenario.arrival.recording else seeds


def plain_timer(scenario: Scenario) -> FixedInterval:
    """The scheme that sends just what the owner needs."""
    return FixedInterval(every=written(target_in(scenario).timer_seconds))


def served(run: Kept, each_year: bool = False) -> Served:
    """With `each_year`, a year counts as a seed of its own."""
    whole = Served.of(run)
    if not each_year:
        return whole
    years = run["by_year"]
    on_time = years[:, Yearly.ON_TIME_PCT].ravel()
    return Served(on_time, years[:, Yearly.SILENCE_H].ravel(), whole.lasts_days)


class Bench:
    """Runs one firmware after another on a node, on paths that are drawn once."""

    def __init__(self, scenario: Scenario, protocol: Protocol, seeds: Sequence[int]) -> None:
        self.scenario = scenario
        self.protocol = protocol
        self.seeds = seeds
        self.target = target_in(scenario)
        self._chunks: dict[Hashable, list[Chunk]] = {}

    def _one(self, scheme: Any, seed: int) -> Kept:
        player = player_for(scheme, self.scenario, self.protocol, [seed])
        player.needs = player.needs._replace(chunk_slots=CHUNK_SLOTS)
        key = repr(player.needs)
        if key not in self._chunks:
            self._chunks[key] = list(player.chunks())
        return player.play(self._chunks[key], Earnings(player), Service(player))

    def run(self, scheme: Any, seeds: int | None = None) -> Kept:
        """The throughput and the service: on all of its seeds, or on the first so many."""
        return over_seeds([self._one(scheme, seed) for seed in self.seeds[:seeds]])

    @functools.cached_property
    def timer(self) -> Kept:
        return self.run(plain_timer(self.scenario))

    def survives(self, run: Kept) -> bool:
        return bool(self.target.is_met(served(run, each_year=True)).all())

    def merit(self, run: Kept, each_year: bool = False, points: float = NEAR) -> float:
        """See `ServiceTarget.merit_of`."""
        throughputs = run["throughput"]
        timer = {name: values[: len(throughputs)] for name, values in self.timer.items()}
        services = served(run, each_year), served(timer, each_year)
        return self.target.merit_of(float(throughputs.mean()), *services, points)

    def first_that_serves(
        self, candidates: Iterable[Any], each_year: bool = False, points: float = NEAR
    ) -> Any:
        """The first that meets the target and matches the timer; failing that, the best."""
        best = None
        highest = -math.inf
        for candidate in candidates:
            merit = self.merit(self.run(candidate), each_year, points)
            if merit > highest:
                best = candidate
                highest = merit
            if merit >= 0:
                break
        return best


class TimerBeside(Tally):
    """How the plain timer serves on the same paths."""

    def __init__(self, player: Player) -> None:
        self._bench = Bench(player.scenario, player.protocol, player.seeds)

    def kept(self) -> Kept:
        return {TIMER + name: self._bench.timer[name] for name in Served._fields}


class Choice(NamedTuple):
    scheme: Any
    has_margin: bool  # it meets the target with less harvest and storage


def _asked(scheme: Any, *rest: Any) -> Hashable:
    return repr(scheme), *rest


@cachetools.cached(cachetools.LRUCache(16), _asked)  # a job asks each time that its seeds change
def choice_for(scheme: Firmware, scenario: Scenario, protocol: Protocol) -> Choice:
    """Chosen with the margin, since what just suffices in these years fails in darker ones."""
    seeds = distinct_seeds(scenario, CHOOSING_SEEDS)
    lean = Bench(with_margin(scenario), protocol, seeds)
    candidates = scheme.candidates(scenario)
    if lean.timer["on_time_pct"].min() == 100:  # slowing down could only cost service
        candidates = [each for each in candidates if not getattr(each, "low", 0)] or candidates
    if scheme.first_candidate_will_do:
        ranked = [lean.first_that_serves(candidates), *candidates]
    else:
        ranked = sorted(candidates, key=lambda each: -lean.merit(lean.run(each, 1)))
    delivered = (scheme.as_delivered(each, scenario) for each in ranked)
    best = Bench(scenario, protocol, seeds).first_that_serves(delivered)  # on the node as it is
    return Choice(best, lean.survives(lean.run(best)))
