"""Draws the slots of a run in pieces that fit in memory."""

import functools
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import islice, pairwise
from typing import Any, NamedTuple

import numpy as np

from harvestlab.model.arrivals import Measured
from harvestlab.model.observation import CHANNEL_LAW, LAWS
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats
from harvestlab.simulation.streams import Paths, Source

CHUNK = 10_000  # slots held in memory at once
KEPT_SLOTS = 2_000_000  # of the scored episodes drawn last, for the next scheme that plays them
ABREAST = 4  # episodes side by side; more gain no speed


class Stretch(NamedTuple):
    """Consecutive slots of one kind."""

    paths: Paths
    first: int  # how many slots came before
    reset: Floats | None  # battery levels, if an episode starts here
    learning: bool
    scored: bool
    ends_episode: bool
    clock: Floats | None  # the time of day, for a scheme that sees it
    among: Paths | None = None  # for whole scored episodes that can be played side by side


class Needs(NamedTuple):
    """What a protocol needs to know of whoever plays it."""

    seeds: Sequence[int]
    sees: Collection[str]
    learning_slots: int
    pauses: Collection[int] = ()  # slots at which a stretch must end
    chunk: int = CHUNK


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


def _grouped_episodes(*arguments: Any) -> Iterator[Stretch]:
    """A single seed's whole episodes become the rows of a few shared arrays."""
    stretches = _fresh_episodes(*arguments)
    while group := list(islice(stretches, ABREAST)):
        are_whole = all(each.reset is not None and each.ends_episode for each in group)
        if are_whole and len(group[0].paths.gains) == 1:
            among = Paths.stacked([each.paths for each in group])
            group = [each._replace(paths=among.row(i), among=among) for i, each in enumerate(group)]
        yield from group


@functools.lru_cache(maxsize=1)
def _kept_episodes(*arguments: Any) -> list[Stretch]:
    return list(_grouped_episodes(*arguments))


def scored_episodes(scenario: Scenario, needs: Needs, count: int, steps: int) -> Iterable[Stretch]:
    """Each starts at a random battery level. `first` counts from the first of them."""
    drawn = _kept_episodes if count * steps * len(needs.seeds) <= KEPT_SLOTS else _grouped_episodes
    sees = frozenset(needs.sees) - {LAWS, CHANNEL_LAW}
    return drawn(scenario, tuple(needs.seeds), sees, count, steps, needs.chunk)
