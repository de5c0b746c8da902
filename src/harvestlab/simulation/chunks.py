"""Draws the slots of a run, from common random numbers, in pieces that fit in memory."""

import functools
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from enum import IntEnum
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator

from harvestlab.model.distributions import Sampler
from harvestlab.model.observation import (
    CHANNEL_LAW,
    CHANNEL_LOOKAHEAD,
    CLOCK,
    ENERGY_LOOKAHEAD,
    LAST_ARRIVAL,
    LAWS,
    TRAFFIC_STATE,
)
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats

FIRST_TUNING_SEED = 2**32  # reporting seeds lie below


class Stream(IntEnum):
    ARRIVAL = 0
    CHANNEL = 1
    NOISE = 2
    BATTERY = 3
    SCHEME = 4
    GLOBAL = 5
    TRAFFIC = 6
    GAIN_ERROR = 7
    LEVEL_ERROR = 8


def generator(seed: int, stream: Stream, phase: int = 0) -> Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(phase, int(stream))))


class Paths(NamedTuple):
    """The world during n slots, as arrays [seed, n + 2].

    Column t + 1 of `arrivals` and `forecasts`, and column t of the others, belong to
    slot t. The spare columns let the observations before the first slot and after the last be
    complete.
    """

    arrivals: Floats
    gains: Floats
    forecasts: Floats
    sees_energy: bool
    sees_channel: bool
    sees_last: bool
    sees_traffic: bool
    sees_gain: bool = True  # else each gain is shown as 1
    traffic: Floats | None = None  # uniform draws, if there is traffic
    seen_gains: Floats | None = None  # this and the next only where a scheme sees with errors
    level_errors: Floats | None = None
    capacity: float = math.inf  # no level is seen above it

    @property
    def slots(self) -> int:
        return self.gains.shape[1] - 2

    @property
    def extras(self) -> tuple[str, ...]:
        """The names of the optional arrays that it has."""
        optional = ("traffic", "seen_gains", "level_errors")
        return tuple(name for name in optional if getattr(self, name) is not None)

    @staticmethod
    def flags(sees: Collection[str]) -> tuple[bool, bool, bool, bool]:
        return (
            ENERGY_LOOKAHEAD in sees,
            CHANNEL_LOOKAHEAD in sees,
            LAST_ARRIVAL in sees,
            TRAFFIC_STATE in sees,
        )

    def altered(self, alter: Callable[[Floats], Floats]) -> "Paths":
        """These paths, with the same change made to each array."""
        arrivals = forecasts = alter(self.arrivals)
        if self.forecasts is not self.arrivals:
            forecasts = alter(self.forecasts)
        others: Any = {name: alter(getattr(self, name)) for name in ("gains", *self.extras)}
        return self._replace(arrivals=arrivals, forecasts=forecasts, **others)

    def row(self, index: int) -> "Paths":
        return self.altered(lambda rows: rows[index : index + 1].copy())

    def folded(self, slots: int) -> "Paths":
        """One seed's paths, cut into rows of so many slots. The rows of a slot lie side by side."""
        return self.altered(lambda rows: sliding_window_view(rows[0], slots + 2)[::slots].copy("F"))

    def interleaved(self) -> "Paths":
        """These paths as one row: each row's first slot, then each one's second, and so on."""
        rows = len(self.gains)
        length = len(self.gains) * self.slots + 2
        flat = self.altered(lambda array: array.ravel("F")[None])
        later = flat.altered(lambda array: array[:, rows - 1 :][:, :length])
        return later._replace(gains=flat.gains[:, :length])


class Source:
    """Draws consecutive paths for some seeds. How the slots are split never changes them.

    Any shift holds from the slot `shift_at` on.
    """

    def __init__(
        self,
        scenario: Scenario,
        seeds: Sequence[int],
        sees: Collection[str],
        phase: int = 0,
        shift_at: float = math.inf,
    ) -> None:
        def generators(stream: Stream, is_needed: Any = True) -> list[Generator]:
            return [generator(seed, stream, phase) for seed in seeds if is_needed]

        env = scenario.env
        self.scenario = scenario
        self._hardware = scenario.battery
        self._forecast_noise = scenario.forecast_noise * (ENERGY_LOOKAHEAD in sees)
        self._sees = (*Paths.flags(sees), env.gain_known)
        self._samplers = list(map(scenario.harvest, generators(Stream.ARRIVAL)))
        self._shifted_samplers = [
            scenario.after_shift.harvest(rng)
            for rng in generators(Stream.ARRIVAL, scenario.shift.changed_keys)
        ]
        self._channels = list(map(scenario.channel.sampler, generators(Stream.CHANNEL)))
        self._battery = generators(Stream.BATTERY)
        self._noise = generators(Stream.NOISE, self._forecast_noise)
        self._traffic = generators(Stream.TRAFFIC, scenario.world.traffic_states)
        self._gain_errors = generators(Stream.GAIN_ERROR, env.gain_error_db)
        self._level_errors = generators(Stream.LEVEL_ERROR, env.battery_error)
        self._shift_at = shift_at
        self._tail = self._draw(0, 2)
        self._sees_clock = CLOCK in sees
        self._position = 0

    def _draw(self, first: int, n: int) -> dict[str, Floats]:
        """The columns from `first` on, by the names in `Paths`."""

        def drawn_by(samplers: Sequence[Sampler]) -> Floats:
            return np.array([sample(n) for sample in samplers])

        def normals(rngs: Sequence[Generator]) -> Floats:
            return drawn_by([rng.standard_normal for rng in rngs])

        env = self.scenario.env
        harvested = drawn_by(self._samplers)
        gains = drawn_by(self._channels)
        if self._shifted_samplers:
            columns = np.arange(first, first + n)
            shifted = drawn_by(self._shifted_samplers)
            harvested = np.where(columns > self._shift_at, shifted, harvested)
            gains = np.where(columns >= self._shift_at, self.scenario.shift.gain * gains, gains)
        drawn = {"arrivals": self._hardware.usable(harvested), "gains": gains}
        if self._noise:
            noise = self._forecast_noise * normals(self._noise)
            drawn["forecasts"] = np.maximum(drawn["arrivals"] + noise, 0.0)
        if self._traffic:
            drawn["traffic"] = drawn_by([rng.random for rng in self._traffic])
        if self._gain_errors:
            decibels = env.gain_error_db * normals(self._gain_errors)
            drawn["seen_gains"] = gains * 10 ** (decibels / 10)
        if self._level_errors:
            deviation = env.battery_error * self._hardware.capacity
            drawn["level_errors"] = deviation * normals(self._level_errors)
        return drawn

    def clock(self, n: int) -> Floats | None:
        """The time of day of the n slots last taken and of the next, if the scheme sees it."""
        return self.scenario.arrival.hours(self._position - n, n + 1) if self._sees_clock else None

    def take(self, n: int) -> Paths:
        drawn = self._draw(self._position + 2, n)
        self._position += n
        arrays: Any = {name: np.hstack([self._tail[name], new]) for name, new in drawn.items()}
        self._tail = {name: array[:, -2:] for name, array in arrays.items()}
        arrivals = arrays.pop("arrivals")
        leading = arrivals, arrays.pop("gains"), arrays.pop("forecasts", arrivals), *self._sees
        return Paths(*leading, **arrays)._replace(capacity=self._hardware.capacity)

    def starting_levels(self) -> Floats:
        """A battery level for each seed: the scenario's own, or else uniform up to the capacity."""
        start = self.scenario.starting_charge
        if start is not None:
            return np.full(len(self._battery), start * self._hardware.capacity)
        return np.array([rng.random() for rng in self._battery]) * self._hardware.capacity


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
    shift_at = score_from if score_from < end else math.inf
    source = Source(scenario, needs.seeds, needs.sees, shift_at=shift_at)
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
        source = Source(self.scenario, self.seeds, self.sees, phase=1, shift_at=-1)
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
