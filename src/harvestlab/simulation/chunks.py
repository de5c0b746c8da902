"""Draws the slots of a run in pieces that fit in memory."""

import functools
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from harvestlab.model.observation import CHANNEL_LAW, LAWS
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats
from harvestlab.simulation.streams import Paths, Source

CHUNK_SLOTS = 10_000  # slots held in memory at once
KEPT_SLOTS = 2_000_000  # of the scored episodes drawn last, for the next scheme that plays them
BATCHED_EPISODES = 20  # episodes side by side; more gain no speed


class Chunk(NamedTuple):
    """Consecutive slots of one kind."""

    paths: Paths
    first: int  # how many slots came before
    reset: Floats | None  # battery levels, if an episode starts here
    learning: bool
    scored: bool
    ends_episode: bool
    clock: Floats | None  # the time of day, for a scheme that sees it
    is_batched: bool = False  # its rows are then whole episodes of one seed

    def one_by_one(self) -> Iterator["Chunk"]:
        """The episodes of a chunk that `is_batched`, one by one."""
        assert self.reset is not None
        for row, level in enumerate(self.reset):
            place = self.paths.row(row), self.first + row * self.paths.slots, np.array([level])
            yield Chunk(*place, False, True, True, None)


class Needs(NamedTuple):
    """What a protocol needs to know of whoever plays it."""

    seeds: Sequence[int]
    sees: Collection[str]
    learning_slots: int
    pauses: Collection[int] = ()  # slots at which a chunk must end
    chunk_slots: int = CHUNK_SLOTS
    batched: bool = False  # whether it takes scored episodes side by side


def continuous(
    scenario: Scenario,
    needs: Needs,
    learn_until: int,
    score_from: int,
    end: int,
    starts: Collection[int] = (0,),
) -> Iterator[Chunk]:
    """The chunks of one run, whose episodes begin at `starts`."""
    source = Source(scenario, needs.seeds, needs.sees)
    marks = {*starts, *needs.pauses, learn_until, score_from, end}
    for begin, stop in pairwise(sorted(mark for mark in marks if mark <= end)):
        for first in range(begin, stop, needs.chunk_slots):
            last = min(first + needs.chunk_slots, stop)
            yield Chunk(
                reset=source.starting_levels() if first in starts else None,
                paths=source.take(last - first),
                first=first,
                learning=first < learn_until,
                scored=first >= score_from,
                ends_episode=last in starts,
                clock=source.clock(last - first),
            )


class _Episodes(NamedTuple):
    """The scored episodes. They have their own streams, so the length of training changes none."""

    scenario: Scenario
    seeds: tuple[int, ...]
    sees: frozenset[str]
    episodes: int
    steps: int
    chunk_slots: int
    is_batched: bool

    def _one_by_one(self, source: Source) -> Iterator[Chunk]:
        for episode in range(self.episodes):
            for done in range(0, self.steps, self.chunk_slots):
                n = min(self.chunk_slots, self.steps - done)
                yield Chunk(
                    reset=None if done else source.starting_levels(),
                    paths=source.take(n),
                    first=episode * self.steps + done,
                    learning=False,
                    scored=True,
                    ends_episode=done + n == self.steps,
                    clock=source.clock(n),
                )

    def _batched(self, source: Source) -> Iterator[Chunk]:
        for episode in range(0, self.episodes, BATCHED_EPISODES):
            rows = min(BATCHED_EPISODES, self.episodes - episode)
            yield Chunk(
                reset=np.concatenate([source.starting_levels() for _ in range(rows)]),
                paths=source.take(rows * self.steps).folded(self.steps),
                first=episode * self.steps,
                learning=False,
                scored=True,
                ends_episode=True,
                clock=None,
                is_batched=True,
            )

    def drawn(self) -> Iterator[Chunk]:
        source = Source(self.scenario, self.seeds, self.sees, phase=1)
        return self._batched(source) if self.is_batched else self._one_by_one(source)


@functools.lru_cache(maxsize=2)  # one by one, and batched
def _kept(episodes: _Episodes) -> list[Chunk]:
    return list(episodes.drawn())


def scored_episodes(scenario: Scenario, needs: Needs, count: int, steps: int) -> Iterable[Chunk]:
    """The chunks of episodes that start at random levels. `first` counts from the first episode."""
    # Where arrivals have a clock, the tallies follow the slots in order.
    fits = count > 1 and steps <= needs.chunk_slots and scenario.arrival.slot_seconds is None
    seeds = tuple(needs.seeds)
    sees = frozenset(needs.sees) - {LAWS, CHANNEL_LAW}
    episodes = _Episodes(
        scenario, seeds, sees, count, steps, needs.chunk_slots, needs.batched and fits
    )
    return _kept(episodes) if count * steps * len(seeds) <= KEPT_SLOTS else episodes.drawn()
