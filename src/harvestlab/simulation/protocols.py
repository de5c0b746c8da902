"""Protocols: which slots a scheme learns on, which are scored, and where episodes start."""

import functools
import math
from abc import abstractmethod
from collections.abc import Collection, Iterator, Sequence
from itertools import islice, pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from harvestlab.errors import InputError
from harvestlab.model.arrivals import Measured
from harvestlab.model.durations import DAY, seconds_of
from harvestlab.model.observation import CHANNEL_LAW, LAWS
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Count, Floats, Settings, Whole
from harvestlab.simulation.streams import Paths, Source

CHUNK = 10_000  # slots held in memory at once
KEPT_SLOTS = 2_000_000  # of the scored episodes drawn last, for the next scheme that plays them
ABREAST = 4  # episodes side by side; more gain no speed
ROLLOUT = 2048  # scoring waits for a multiple of this, so that PPO can finish its last rollout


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


class Protocol(Settings):
    @abstractmethod
    def fitted_to(self, scenario: Scenario) -> Self:
        """With its open settings filled in. Raises `InputError` if it cannot run there."""

    @property
    @abstractmethod
    def training(self) -> int:
        """How many slots a scheme may learn on."""

    def applied_to(self, scenario: Scenario) -> Scenario:
        """The scenario, with a trace split where this protocol starts to score it."""
        return scenario

    @abstractmethod
    def within(self, part: Measured) -> Self:
        """For tuning on a trace's training part alone."""

    def learning_slots(self, scenario: Scenario, wanted: int) -> tuple[int, int]:
        """For a scheme that wants so many: how many it gets before scoring starts, and in all."""
        return wanted, wanted

    def without_learning(self) -> Self:
        """The cheapest protocol that gives the same score to a scheme that does not learn."""
        return self

    @abstractmethod
    def slots(self, scenario: Scenario) -> int:
        """How many slots a seed takes."""

    @abstractmethod
    def curve_slots(self, scenario: Scenario) -> int:
        """How many of the first slots make the learning curve."""

    @abstractmethod
    def stretches(self, scenario: Scenario, needs: Needs) -> Iterator[Stretch]: ...


class _TrainThenScore(Protocol):
    train_steps: Whole | None = None  # None: 20,000, or a trace's own training part

    def fitted_to(self, scenario: Scenario) -> Self:
        default = scenario.arrival.train_slots if isinstance(scenario.arrival, Measured) else 20_000
        return (
            self.model_copy(update={"train_steps": default}) if self.train_steps is None else self
        )

    @property
    def training(self) -> int:
        assert self.train_steps is not None, "fitted_to fills it in"
        return self.train_steps

    def within(self, part: Measured) -> Self:
        steps = None if self.train_steps is None else min(self.train_steps, part.train_slots)
        return self.model_copy(update={"train_steps": steps})


def _require_energy(trace: Measured, key: str) -> None:
    if not trace.readings[trace.score_start : -1].any():
        raise InputError(
            f"no energy arrives in the scored slots, from {trace.score_start + 1:,} on: "
            f"change {key} or arrival.column"
        )


def _continuous(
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


class Online(_TrainThenScore):
    """One run: learn, then score the slots that follow."""

    score_steps: Count | None = None  # None: 9,520, or all that a trace has left
    keep_charge: bool = False  # across a trace's gaps; the paper empties the battery

    def fitted_to(self, scenario: Scenario) -> Self:
        fitted, trace = super().fitted_to(scenario), scenario.arrival
        if not isinstance(trace, Measured):
            return fitted.model_copy(update={"score_steps": self.score_steps or 9520})
        if fitted.training > trace.score_start:
            raise InputError(
                f"protocol.train_steps={fitted.training}: the trace is scored from slot "
                f"{trace.score_start + 1}; train on fewer slots, or raise arrival.train_fraction"
            )
        _require_energy(trace, "arrival.train_fraction")
        left = len(trace.readings) - trace.score_start
        if self.score_steps not in (None, left):
            raise InputError("protocol.score_steps: a trace is split by arrival.train_fraction")
        return fitted.model_copy(update={"score_steps": left})

    def score_start(self, scenario: Scenario) -> int:
        if isinstance(scenario.arrival, Measured):
            return scenario.arrival.score_start
        return math.ceil(self.training / ROLLOUT) * ROLLOUT

    def learning_slots(self, scenario: Scenario, wanted: int) -> tuple[int, int]:
        slots = min(wanted, self.score_start(scenario))
        return slots, slots

    def slots(self, scenario: Scenario) -> int:
        assert self.score_steps is not None, "fitted_to fills it in"
        return self.score_start(scenario) + self.score_steps

    def curve_slots(self, scenario: Scenario) -> int:
        return self.slots(scenario)

    def stretches(self, scenario: Scenario, needs: Needs) -> Iterator[Stretch]:
        learn_until, _ = self.learning_slots(scenario, needs.learning_slots)
        score_from, end = self.score_start(scenario), self.slots(scenario)
        return _continuous(scenario, needs, learn_until, score_from, end, self.keep_charge)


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


class Episodes(_TrainThenScore):
    """Learn, freeze, then score fresh episodes that each start at a random battery level."""

    episodes: Count = 100
    episode_steps: Count = 10_000

    def fitted_to(self, scenario: Scenario) -> Self:
        if isinstance(scenario.arrival, Measured):
            raise InputError(
                "protocol=episodes draws fresh arrivals, which a recorded trace cannot supply: "
                "use protocol=online or protocol=continual"
            )
        return super().fitted_to(scenario)

    def without_learning(self) -> Self:
        return self.model_copy(update={"train_steps": 0})

    def slots(self, scenario: Scenario) -> int:
        return self.training + self.episodes * self.episode_steps

    def curve_slots(self, scenario: Scenario) -> int:
        return self.training

    def stretches(self, scenario: Scenario, needs: Needs) -> Iterator[Stretch]:
        position = needs.learning_slots
        yield from _continuous(scenario, needs, position, position, position)
        fits = self.episodes * self.episode_steps * len(needs.seeds) <= KEPT_SLOTS
        drawn = _kept_episodes if fits else _grouped_episodes
        world = scenario, tuple(needs.seeds), frozenset(needs.sees) - {LAWS, CHANNEL_LAW}
        for stretch in drawn(*world, self.episodes, self.episode_steps, needs.chunk):
            yield stretch._replace(first=position + stretch.first)


class Continual(Protocol):
    """One run in which a scheme learns on every slot. All slots after the warm-up are scored."""

    warmup: Whole | str | None = None  # slots or a duration; None: 28 days, or a fifth if less
    steps: Count | None = None  # in all; None: a trace's own, a year of sunlight, or 30,000
    keep_charge: bool = True  # across a trace's gaps

    def fitted_to(self, scenario: Scenario) -> Self:
        arrival, step = scenario.arrival, scenario.arrival.slot_seconds
        steps = self.steps or (round(365 * DAY / step) if step else 30_000)
        if isinstance(arrival, Measured):
            steps = len(arrival.readings)
            if self.steps not in (None, steps):
                raise InputError("protocol.steps: a trace is played whole")
        warmup = self.warmup
        if warmup is None:
            warmup = min(round(28 * DAY / step), steps // 5) if step else steps // 5
        elif isinstance(warmup, str):
            seconds = seconds_of(warmup, "protocol.warmup")
            if step is None:
                raise InputError(f"protocol.warmup={warmup} needs time stamps; give it in slots")
            warmup = round(seconds / step)
        if warmup >= steps:
            raise InputError(
                f"protocol.warmup={self.warmup} is {warmup:,} slots, but the run has only "
                f"{steps:,}: shorten it, or leave it unset for a fifth of them"
            )
        if isinstance(arrival, Measured):
            _require_energy(arrival.split_at(warmup), "protocol.warmup")
        return self.model_copy(update={"warmup": warmup, "steps": steps})

    @property
    def training(self) -> int:
        assert self.steps is not None, "fitted_to fills it in"
        return self.steps

    def score_start(self, scenario: Scenario) -> int:
        assert isinstance(self.warmup, int), "fitted_to fills it in"
        return self.warmup

    def learning_slots(self, scenario: Scenario, wanted: int) -> tuple[int, int]:
        return self.score_start(scenario), self.training

    def applied_to(self, scenario: Scenario) -> Scenario:
        if not isinstance(scenario.arrival, Measured):
            return scenario
        trace = scenario.arrival.split_at(self.fitted_to(scenario).score_start(scenario))
        return scenario.model_copy(update={"arrival": trace})

    def within(self, part: Measured) -> Self:
        return self.model_copy(update={"warmup": None, "steps": None})

    def slots(self, scenario: Scenario) -> int:
        return self.training

    def curve_slots(self, scenario: Scenario) -> int:
        return self.training

    def stretches(self, scenario: Scenario, needs: Needs) -> Iterator[Stretch]:
        end = self.training
        return _continuous(scenario, needs, end, self.score_start(scenario), end, self.keep_charge)
