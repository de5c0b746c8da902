"""Brief runs of a real node, without an optimum: for choosing a setting, or a part."""

import functools
import math
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import cachetools
import numpy as np

from harvestlab.model.durations import written
from harvestlab.model.scenario import Scenario
from harvestlab.model.service_target import NEAR, Served
from harvestlab.model.settings import Floats
from harvestlab.node.variants import with_margin
from harvestlab.schemes.base import candidates_of
from harvestlab.schemes.firmware import FixedInterval, timer_wait
from harvestlab.simulation.chunks import Chunk
from harvestlab.simulation.isolation.global_random import seeded_for
from harvestlab.simulation.players.choosing import player_for
from harvestlab.simulation.protocols import Protocol
from harvestlab.simulation.streams import FIRST_TUNING_SEED
from harvestlab.simulation.tallies.base import MeanReward, tally
from harvestlab.simulation.tallies.service import Service, Yearly

# Synthetic light for choosing, which neither a report nor a study is scored on.
CHOOSING_SEEDS = range(2 * FIRST_TUNING_SEED, 2 * FIRST_TUNING_SEED + 10)
CHUNK_SLOTS = 100_000


def distinct_seeds(scenario: Scenario, seeds: range) -> range:
    """The seeds that differ. A node's link does not fade, so on a log only the first is needed."""
    return seeds[:1] if scenario.arrival.recorded_slots else seeds


def over_seeds(runs: Sequence[dict[str, Floats]]) -> dict[str, Floats]:
    """The figures of several runs, with each figure's seeds in one array."""
    return {name: np.concatenate([run[name] for run in runs]) for name in runs[0]}


def plain_timer(scenario: Scenario) -> FixedInterval:
    """The scheme that sends just what the owner needs."""
    return FixedInterval(every=written(timer_wait(scenario)))


class Brief(NamedTuple):
    """What a scheme did on some seeds."""

    figures: dict[str, Floats]  # the throughput and those of `Service`, as a full run gives them
    years: Floats  # [seed, `Yearly`, year]

    def served(self, each_year: bool = False) -> Served:
        """With `each_year`, a year counts as a seed of its own."""
        whole = Served.of(self.figures)
        if not each_year:
            return whole
        rows = (self.years[:, row].ravel() for row in (Yearly.ON_TIME_PCT, Yearly.SILENCE_H))
        return Served(next(rows), next(rows), whole.lasts_days)


class Bench:
    """Runs one scheme after another on a node, on paths that are drawn once."""

    def __init__(self, scenario: Scenario, protocol: Protocol, seeds: Sequence[int]) -> None:
        self.scenario, self.protocol, self.seeds = protocol.applied_to(scenario), protocol, seeds
        self._chunks: dict[Hashable, list[Chunk]] = {}

    def _one(self, scheme: Any, seed: int) -> Brief:
        reward, service = MeanReward(), Service(self.scenario, 1)
        with seeded_for(scheme, seed):
            player = player_for(scheme, self.scenario, self.protocol.training, [seed])
            needs = player.needs._replace(chunk_slots=CHUNK_SLOTS)
            if (key := repr(needs)) not in self._chunks:
                self._chunks[key] = list(self.protocol.chunks(self.scenario, needs))
            tally(player.run(iter(self._chunks[key])), reward, service)
        return Brief({"throughput": reward.throughputs(), **service.figures()}, service.by_year())

    def run(self, scheme: Any, seeds: int | None = None) -> Brief:
        """On all of its seeds, or on the first so many."""
        runs = [self._one(scheme, seed) for seed in self.seeds[:seeds]]
        figures = over_seeds([run.figures for run in runs])
        return Brief(figures, np.concatenate([run.years for run in runs]))

    @functools.cached_property
    def timer(self) -> Brief:
        return self.run(plain_timer(self.scenario))

    def merit(self, brief: Brief, each_year: bool = False, points: float = NEAR) -> float:
        """See `ServiceTarget.merit`."""
        target, seeds = self.scenario.service_target, len(brief.years)
        assert target is not None
        figures = {name: values[:seeds] for name, values in self.timer.figures.items()}
        timer = Brief(figures, self.timer.years[:seeds]).served(each_year)
        throughput = float(brief.figures["throughput"].mean())
        return target.merit(throughput, brief.served(each_year), timer, points)

    def first_that_serves(
        self, candidates: Iterable[Any], each_year: bool = False, points: float = NEAR
    ) -> Any:
        """The first that meets the target and matches the timer; failing that, the best."""
        best, highest = None, -math.inf
        for candidate in candidates:
            if (merit := self.merit(self.run(candidate), each_year, points)) > highest:
                best, highest = candidate, merit
            if merit >= 0:
                break
        return best


def _asked(scheme: Any, *rest: Any) -> Hashable:
    return repr(scheme), *rest


@cachetools.cached(cachetools.LRUCache(16), _asked)  # a job asks each time that its seeds change
def _best(scheme: Any, scenario: Scenario, protocol: Protocol) -> Any:
    """Chosen with the margin, since what just suffices in these years fails in darker ones."""
    seeds, candidates = distinct_seeds(scenario, CHOOSING_SEEDS), scheme.candidates(scenario)
    bench = Bench(with_margin(scenario), protocol, seeds)
    if bench.timer.figures["on_time_pct"].min() == 100:  # slowing down could only cost service
        candidates = [each for each in candidates if not getattr(each, "low", 0)] or candidates
    if scheme._first_candidate_will_do:
        ranked = [bench.first_that_serves(candidates), *candidates]
    else:
        ranked = sorted(candidates, key=lambda each: -bench.merit(bench.run(each, 1)))
    delivered = (scheme._as_delivered(each, scenario) for each in ranked)
    return Bench(scenario, protocol, seeds).first_that_serves(delivered)  # on the node as it is


def best_candidate(scheme: Any, scenario: Scenario, protocol: Protocol) -> Any:
    """The scheme or, if it leaves settings open on a node, its best candidate."""
    return _best(scheme, scenario, protocol) if candidates_of(scheme, scenario) else scheme


def lacks_margin(scheme: Any, scenario: Scenario, protocol: Protocol) -> bool:
    """Whether the setting that we choose for a scheme misses the target under the margin."""
    return bool(candidates_of(scheme, scenario)) and _misses(scheme, scenario, protocol)


@cachetools.cached(cachetools.LRUCache(16), _asked)
def _misses(scheme: Any, scenario: Scenario, protocol: Protocol) -> bool:
    assert scenario.service_target is not None
    bench = Bench(with_margin(scenario), protocol, distinct_seeds(scenario, CHOOSING_SEEDS))
    run = bench.run(_best(scheme, scenario, protocol))
    return not scenario.service_target.is_met(run.served(each_year=True)).all()
