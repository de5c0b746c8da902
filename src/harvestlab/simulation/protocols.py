"""Protocols: which slots a scheme learns on, which are scored, and where episodes start."""

import functools
import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import Self

from harvestlab.errors import InputError
from harvestlab.model.arrivals import Arrival, Measured
from harvestlab.model.durations import DAY, seconds_of
from harvestlab.model.rhythm import lasts_for_days
from harvestlab.model.scenario import NEEDS_TIMES, Scenario
from harvestlab.model.settings import Count, Settings, Whole
from harvestlab.simulation.chunks import Chunk, Needs, continuous, scored_episodes

ROLLOUT = 2048  # scoring waits for a multiple of this, so that PPO can finish its last rollout
EPISODES, EPISODE_STEPS, SCORE_STEPS = 100, 10_000, 9520  # the paper's
# A run or an episode starts half full on average, and that energy was never harvested.
FREE_SHARE = 0.002  # of the scored harvest; a starting charge above this matters
HARMLESS_SHARE = 0.00025  # its effect is then about the solver's own error
FORGOTTEN_AFTER = 5  # fillings of the battery


@functools.lru_cache(maxsize=64)  # each job asks many times
def filling_slots(scenario: Scenario) -> float:
    """How long the harvest takes to fill the battery."""
    harvest, battery = scenario.usable_arrivals(64).mean, scenario.battery
    return battery.capacity / max(harvest - battery.base_load, harvest / 10)


def _long_enough(scenario: Scenario, usual: int) -> int:
    """The usual slots or, if the starting charge would matter in those, a round number more."""
    charge = filling_slots(scenario) / 2  # in slots of harvest
    if charge <= FREE_SHARE * usual * (1 + 1e-9) or scenario.service_target:
        return usual
    enough = charge / HARMLESS_SHARE * (1 - 1e-9)
    decade = 10 ** math.floor(math.log10(enough))
    return int(next(step * decade for step in (1, 2, 5, 10) if step * decade >= enough))


def is_for_continual(arrival: Arrival) -> bool:
    """Whether it is a log with a daily cycle, whose last part alone may be one season."""
    return isinstance(arrival, Measured) and not arrival.is_split_chosen and lasts_for_days(arrival)


class Protocol(Settings):
    @abstractmethod
    def fitted_to(self, scenario: Scenario) -> Self:
        """This protocol with its open settings filled in.

        Raises `InputError` if it cannot run there.
        """

    @property
    @abstractmethod
    def training(self) -> int:
        """How many slots a scheme may learn on."""

    def applied_to(self, scenario: Scenario) -> Scenario:
        """The scenario, with a trace split where this protocol starts to score it."""
        return scenario

    @abstractmethod
    def within(self, part: Measured) -> Self:
        """This protocol, cut down for tuning on a trace's training part alone."""

    def learning_slots(self, scenario: Scenario, wanted: int) -> tuple[int, int]:
        """The slots that a scheme learns on before scoring, and in all, if it wants so many."""
        return wanted, wanted

    def without_learning(self) -> Self:
        """The cheapest protocol that gives the same score to a scheme that does not learn."""
        return self

    @abstractmethod
    def slots(self, scenario: Scenario) -> int:
        """How many slots a seed takes."""

    @abstractmethod
    def scored(self, scenario: Scenario) -> tuple[int, int]:
        """How many episodes are scored on synthetic arrivals, and how many slots in all."""

    def free_share(self, scenario: Scenario) -> float:
        """The random starting charge as a share of the scored harvest, unless it is forgotten."""
        if scenario.arrival.recorded_slots or scenario.starting_charge is not None:
            return 0.0
        episodes, slots = self.scored(scenario)
        is_one_run = isinstance(self, Online | Continual)
        filling = filling_slots(scenario)
        if is_one_run and self.slots(scenario) - slots >= FORGOTTEN_AFTER * filling:
            return 0.0
        return filling / 2 * episodes / slots

    @abstractmethod
    def curve_slots(self, scenario: Scenario) -> int:
        """How many of the first slots make the learning curve."""

    @abstractmethod
    def chunks(self, scenario: Scenario, needs: Needs) -> Iterator[Chunk]: ...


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


class Online(_TrainThenScore):
    """One run: learn, then score the slots that follow."""

    score_steps: Count | None = None  # None: 9,520 or more, or all that a trace has left
    keep_charge: bool | None = None  # across a trace's gaps; None: but for the paper's wind

    def fitted_to(self, scenario: Scenario) -> Self:
        fitted, trace = super().fitted_to(scenario), scenario.arrival
        if self.keep_charge is None:
            has_gaps = isinstance(trace, Measured) and len(trace.episode_starts) > 1
            keeps = has_gaps and not getattr(trace, "is_papers", False)
            fitted = fitted.model_copy(update={"keep_charge": keeps})
        if not isinstance(trace, Measured):
            fitted = fitted.model_copy(update={"score_steps": self.score_steps or SCORE_STEPS})
            if self.score_steps or not fitted.free_share(scenario):
                return fitted
            return fitted.model_copy(update={"score_steps": _long_enough(scenario, SCORE_STEPS)})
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

    def scored(self, scenario: Scenario) -> tuple[int, int]:
        return 1, self.slots(scenario) - self.score_start(scenario)

    def curve_slots(self, scenario: Scenario) -> int:
        return self.slots(scenario)

    def chunks(self, scenario: Scenario, needs: Needs) -> Iterator[Chunk]:
        learn_until, _ = self.learning_slots(scenario, needs.learning_slots)
        score_from, end = self.score_start(scenario), self.slots(scenario)
        return continuous(scenario, needs, learn_until, score_from, end, bool(self.keep_charge))


class Episodes(_TrainThenScore):
    """Learn, freeze, then score fresh episodes that each start at a random battery level."""

    episodes: Count | None = None  # None: 100, or fewer if their default length is longer
    episode_steps: Count | None = None  # None: 10,000, or as many more as a large battery needs

    def fitted_to(self, scenario: Scenario) -> Self:
        if isinstance(scenario.arrival, Measured):
            raise InputError(
                "protocol=episodes draws fresh arrivals, which a recorded trace cannot supply: "
                "use protocol=online or protocol=continual"
            )
        steps = self.episode_steps or _long_enough(scenario, EPISODE_STEPS)
        usual = EPISODES if self.episode_steps else math.ceil(EPISODES * EPISODE_STEPS / steps)
        lengths = {"episodes": self.episodes or usual, "episode_steps": steps}
        return super().fitted_to(scenario).model_copy(update=lengths)

    @property
    def _lengths(self) -> tuple[int, int]:
        assert self.episodes and self.episode_steps, "fitted_to fills them in"
        return self.episodes, self.episode_steps

    def without_learning(self) -> Self:
        return self.model_copy(update={"train_steps": 0})

    def slots(self, scenario: Scenario) -> int:
        return self.training + math.prod(self._lengths)

    def scored(self, scenario: Scenario) -> tuple[int, int]:
        return self._lengths[0], math.prod(self._lengths)

    def curve_slots(self, scenario: Scenario) -> int:
        return self.training

    def chunks(self, scenario: Scenario, needs: Needs) -> Iterator[Chunk]:
        position = needs.learning_slots
        yield from continuous(scenario, needs, position, position, position)
        for chunk in scored_episodes(scenario, needs, *self._lengths):
            yield chunk._replace(first=position + chunk.first)


class Continual(Protocol):
    """One run in which a scheme learns on every slot. All slots after the warm-up are scored."""

    warmup: Whole | str | None = None  # slots or a duration; None: 28 days, or a fifth if less
    steps: Count | None = None  # in all; None: a trace's own, a year of sunlight, or 30,000
    keep_charge: bool = True  # across a trace's gaps

    def fitted_to(self, scenario: Scenario) -> Self:
        arrival, step = scenario.arrival, scenario.arrival.slot_seconds
        steps = (
            arrival.recorded_slots or self.steps or (round(365 * DAY / step) if step else 30_000)
        )
        if self.steps not in (None, steps):
            raise InputError("protocol.steps: a trace is played whole")
        warmup = self.warmup
        if warmup is None:
            warmup = min(round(28 * DAY / step), steps // 5) if step else steps // 5
            if not (arrival.recorded_slots or self.steps or scenario.service_target):
                longer = max(math.ceil(FORGOTTEN_AFTER * filling_slots(scenario)) - warmup, 0)
                warmup, steps = warmup + longer, steps + longer
        elif isinstance(warmup, str):
            seconds = seconds_of(warmup, "protocol.warmup")
            if step is None:
                raise InputError(
                    f"protocol.warmup={warmup} needs {NEEDS_TIMES}; or give it in slots"
                )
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
        arrival = scenario.arrival.split_at(self.fitted_to(scenario).score_start(scenario))
        return scenario.model_copy(update={"arrival": arrival})

    def within(self, part: Measured) -> Self:
        return self.model_copy(update={"warmup": None, "steps": None})

    def slots(self, scenario: Scenario) -> int:
        return self.training

    def scored(self, scenario: Scenario) -> tuple[int, int]:
        return 1, self.training - self.score_start(scenario)

    def curve_slots(self, scenario: Scenario) -> int:
        return self.training

    def chunks(self, scenario: Scenario, needs: Needs) -> Iterator[Chunk]:
        end = self.training
        return continuous(scenario, needs, end, self.score_start(scenario), end, self.keep_charge)
