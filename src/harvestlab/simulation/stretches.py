"""Draws the slots of a run in pieces that fit in memory."""

import functools
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from harvestlab.model.arrivals import Measured
from harvestlab.model.observation import CHANNEL_LAW, LAWS
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats
from harvestlab.simulation.streams import Paths, Source

CHUNK = 10_000  # slots held in memory at once
KEPT_SLOTS = 2_000_000  # of the scored episodes drawn last, for the next scheme that plays them
ABREAST = 20  # episodes side by side; more gain no speed


class Stretch(NamedTuple):
    """Consecutive slots of one kind."""

    paths: Paths
    first: int  # how many slots came before
    reset: Floats | None  # battery levels, if an episode starts here
    learning: bool
    scored: bool
    ends_episode: bool
    clock: Floats | None  # the time of day, for a scheme that sees it
    is_abreast: bool = False  # its rows are then whole episodes of one seed

    def in_turn(self) -> Iterator["Stretch"]:
        """Those episodes one by one, or else itself."""
        if not self.is_abreast:
            yield self
            return
        assert self.reset is not None
        for row, level in enumerate(self.reset):
            place = self.paths.row(row), self.first + row * self.paths.slots, np.array([level])
            yield Stretch(*place, False, True, True, None)


class Needs(NamedTuple):
    """What a protocol needs to know of whoever plays it."""

    seeds: Sequence[int]
    sees: Collection[str]
    learning_slots: int
    pauses: Collection[int] = ()  # slots at which a stretch must end
    chunk: int = CHUNK
    abreast: bool = False  # whether it takes scored episodes side by side


def continuous(
    scenario: Scenario,
    needs: Needs,
    learn_until: int,
    score_from: int,
    end: int,
    keep_charge: bool = False,
) -> Iterator[Stretch]:
    """One run. If it keeps its charge, a trace is one episode, whatever its gaps."""
    source = Source(scenario, needs.seeds, needs.sees)
    measured = scenario.arrival if isinstance(scenario.arrival, Measured) else None
    starts = set(measured.episode_starts.tolist()) if measured and not keep_charge else {0}
    marks = {*starts, *needs.pauses, learn_until, score_from, end}
    for begin, stop in pairwise(sorted(mark for mark in marks if mark <= end)):
        for first in range(begin, stop, needs.chunk):
            last, reset = min(first + needs.chunk, stop), None
            if first in starts:
                reset = np.zeros(len(needs.seeds)) if measured else source.random_levels()
            paths = source.take(last - first)
            learning, scored = first < learn_until, first >= score_from
            yield Stretch(
                paths, first, reset, learning, scored, last in starts, source.clock(last - first)
            )


def _fresh_episodes(
    scenario: Scenario,
    seeds: Sequence[int],
    sees: Collection[str],
    count: int,
    steps: int,
    chunk: int,
) -> Iterator[Stretch]:
    """From streams of their own, so that the length of training does not change them."""
    source = Source(scenario, seeds, sees, phase=1)
    for episode in range(count):
        for done in range(0, steps, chunk):
            n = min(chunk, steps - done)
            yield Stretch(
                reset=None if done else source.random_levels(),
                paths=source.take(n),
                first=episode * steps + done,
                learning=False,
                scored=True,
                ends_episode=done + n == steps,
                clock=source.clock(n),
            )


def _episodes_abreast(
    scenario: Scenario,
    seeds: Sequence[int],
    sees: Collection[str],
    count: int,
    steps: int,
    chunk: int,
) -> Iterator[Stretch]:
    """The same episodes, for one seed."""
    source = Source(scenario, seeds, sees, phase=1)
    for episode in range(0, count, ABREAST):
        rows = min(ABREAST, count - episode)
        yield Stretch(
            reset=np.concatenate([source.random_levels() for _ in range(rows)]),
            paths=source.take(rows * steps).folded(steps),
            first=episode * steps,
            learning=False,
            scored=True,
            ends_episode=True,
            clock=None,
            is_abreast=True,
        )


@functools.lru_cache(maxsize=2)  # in turn and abreast
def _kept(draw: Callable[..., Iterator[Stretch]], *arguments: Any) -> list[Stretch]:
    return list(draw(*arguments))


def scored_episodes(scenario: Scenario, needs: Needs, count: int, steps: int) -> Iterable[Stretch]:
    """Each starts at a random battery level. `first` counts from the first of them."""
    # Where arrivals have a clock, the tallies follow the slots in order.
    is_abreast = needs.abreast and steps <= needs.chunk and scenario.arrival.slot_seconds is None
    draw = _episodes_abreast if is_abreast and count > 1 else _fresh_episodes
    sees = frozenset(needs.sees) - {LAWS, CHANNEL_LAW}
    arguments = scenario, tuple(needs.seeds), sees, count, steps, needs.chunk
    is_small = count * steps * len(needs.seeds) <= KEPT_SLOTS
    return _kept(draw, *arguments) if is_small else draw(*arguments)
