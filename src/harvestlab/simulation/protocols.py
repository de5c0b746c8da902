"""Protocols: which slots a scheme learns on, which are scored, and where episodes start."""

import functools
import math
from abc import abstractmethod
from collections.abc import Collection, Iterator
from typing import Any, Self

from harvestlab.errors import InputError
from harvestlab.model.durations import DAY, seconds_of
from harvestlab.model.scenario import NEEDS_TIMES, Scenario
from harvestlab.model.settings import Count, Settings, Whole
from harvestlab.simulation.chunks import Chunk, Needs, continuous, scored_episodes

TRAIN_STEPS = 20_000
ROLLOUT = 2048  # scoring waits for a multiple of this, so that PPO can finish its last rollout
EPISODES, EPISODE_STEPS, SCORE_STEPS = 100, 10_000, 9520  # the paper's
# A run or an episode starts half full on average, and that energy was never harvested.
FREE_SHARE = 0.002  # of the scored harvest; a starting charge above this matters
HARMLESS_SHARE = 0.00025  # its effect is then about the solver's own error
FORGOTTEN_AFTER = 5  # fillings of the battery


@functools.lru_cache(maxsize=64)  # each job asks many times
def filling_slots(scenario: Scenario) -> float:
    """How long the harvest of the scored slots takes to fill the battery."""
    harvest = scenario.after_shift.usable_arrivals(64).mean
    battery = scenario.battery
    return battery.capacity / max(harvest - battery.base_load, harvest / 10)


def _long_enough(scenario: Scenario, usual: int) -> int:
    """The usual slots or, if the starting charge would matter in those, a round number more."""
    charge = filling_slots(scenario) / 2  # in slots of harvest
    if charge <= FREE_SHARE * usual * (1 + 1e-9) or not scenario.objective.is_long_run:
        return usual
    enough = charge / HARMLESS_SHARE * (1 - 1e-9)
    decade = 10 ** math.floor(math.log10(enough))
    return int(next(step * decade for step in (1, 2, 5, 10) if step * decade >= enough))


class Protocol(Settings):
    def fitted_to(self, scenario: Scenario) -> Self:
        """This protocol with its open settings filled in.

        Raises `InputError` if it cannot run there.
        """
        adapted: Self = scenario.arrival.adapted(self)
        return adapted.model_copy(update=adapted._filled_in(scenario))

    @abstractmethod
    def _filled_in(self, scenario: Scenario) -> dict[str, Any]:
        """The values of the settings that may be left open."""

    def applied_to(self, scenario: Scenario) -> Scenario:
        """The scenario as this protocol, once it is fitted, plays it."""
        return scenario

    def for_tuning(self, scenario: Scenario) -> tuple[Scenario, "Protocol"]:
        """Where settings are chosen, without a look at the scored slots. Other seeds suffice."""
        return scenario, self

    @property
    @abstractmethod
    def training(self) -> int:
        """How many slots a scheme may learn on."""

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
        if scenario.starting_charge is not None:
            return 0.0
        episodes, slots = self.scored(scenario)
        return filling_slots(scenario) / 2 * episodes / slots

    @abstractmethod
    def curve_slots(self, scenario: Scenario) -> int:
        """How many of the first slots make the learning curve."""

    @abstractmethod
    def chunks(self, scenario: Scenario, needs: Needs) -> Iterator[Chunk]: ...


class _TrainThenScore(Protocol):
    train_steps: Whole | None = None  # None: 20,000, or a trace's own training part

    def _filled_in(self, scenario: Scenario) -> dict[str, Any]:
        return {"train_steps": TRAIN_STEPS if self.train_steps is None else self.train_steps}

    @property
    def training(self) -> int:
        assert self.train_steps is not None, "fitted_to fills it in"
        return self.train_steps


class OneRun(Protocol):
    """One that learns and is scored in the same run."""

    @abstractmethod
    def score_start(self, scenario: Scenario) -> int: ...

    def episode_starts(self, scenario: Scenario) -> Collection[int]:
        return (0,)

    def scored(self, scenario: Scenario) -> tuple[int, int]:
        return 1, self.slots(scenario) - self.score_start(scenario)

    def free_share(self, scenario: Scenario) -> float:
        is_forgotten = self.score_start(scenario) >= FORGOTTEN_AFTER * filling_slots(scenario)
        is_new_world = scenario.shift.changed_keys  # then the charge is one from the old world
        return 0.0 if is_forgotten and not is_new_world else super().free_share(scenario)

    def curve_slots(self, scenario: Scenario) -> int:
        return self.slots(scenario)

    def chunks(self, scenario: Scenario, needs: Needs) -> Iterator[Chunk]:
        _, learn_until = self.learning_slots(scenario, needs.learning_slots)
        slots = learn_until, self.score_start(scenario), self.slots(scenario)
        return continuous(scenario, needs, *slots, self.episode_starts(scenario))


class Online(_TrainThenScore, OneRun):
    """One run: learn, play a few slots unscored, and score the slots that follow."""

    score_steps: Count | None = None  # None: 9,520 or more, or all that a trace has left
    keep_charge: bool | None = None  # across a trace's gaps; None: but for the paper's wind

    def _filled_in(self, scenario: Scenario) -> dict[str, Any]:
        usual = super()._filled_in(scenario)
        usual |= {
            "keep_charge": bool(self.keep_charge),
            "score_steps": self.score_steps or SCORE_STEPS,
        }
        if self.score_steps or not self.model_copy(update=usual).free_share(scenario):
            return usual
        return usual | {"score_steps": _long_enough(scenario, SCORE_STEPS)}

    def training_episodes(
        self, scenario: Scenario, needs: Needs, steps: int | None
    ) -> Iterator[Chunk]:
        """What Gymnasium serves of one seed."""
        end = steps or EPISODE_STEPS
        return continuous(scenario.before_shift, needs, 0, 0, end)

    def score_start(self, scenario: Scenario) -> int:
        return math.ceil(self.training / ROLLOUT) * ROLLOUT

    def learning_slots(self, scenario: Scenario, wanted: int) -> tuple[int, int]:
        slots = min(wanted, self.score_start(scenario))
        return slots, slots

    def slots(self, scenario: Scenario) -> int:
        assert self.score_steps is not None, "fitted_to fills it in"
        return self.score_start(scenario) + self.score_steps


class Episodes(_TrainThenScore):
    """Learn, freeze, then score fresh episodes that each start at a random battery level."""

    episodes: Count | None = None  # None: 100, or fewer if their default length is longer
    episode_steps: Count | None = None  # None: 10,000, or as many more as a large battery needs

    def _filled_in(self, scenario: Scenario) -> dict[str, Any]:
        steps = self.episode_steps or _long_enough(scenario, EPISODE_STEPS)
        usual = EPISODES if self.episode_steps else math.ceil(EPISODES * EPISODE_STEPS / steps)
        return super()._filled_in(scenario) | {
            "episodes": self.episodes or usual,
            "episode_steps": steps,
        }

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


class Continual(OneRun):
    """One run in which a scheme learns on every slot. All slots after the warm-up are scored."""

    warmup: Whole | str | None = None  # slots or a duration; None: 28 days, or a fifth if less
    steps: Count | None = None  # in all; None: a trace's own, a year of sunlight, or 30,000
    keep_charge: bool = True  # across a trace's gaps

    def _filled_in(self, scenario: Scenario) -> dict[str, Any]:
        step = scenario.arrival.slot_seconds
        steps = self.steps or (round(365 * DAY / step) if step else 30_000)
        warmup = self.warmup
        if warmup is None:
            warmup = min(round(28 * DAY / step), steps // 5) if step else steps // 5
            if not self.steps and scenario.objective.is_long_run:
                longer = max(math.ceil(FORGOTTEN_AFTER * filling_slots(scenario)) - warmup, 0)
                warmup += longer
                steps += longer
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
        return {"warmup": warmup, "steps": steps}

    @property
    def training(self) -> int:
        assert self.steps is not None, "fitted_to fills it in"
        return self.steps

    def score_start(self, scenario: Scenario) -> int:
        assert isinstance(self.warmup, int), "fitted_to fills it in"
        return self.warmup

    def learning_slots(self, scenario: Scenario, wanted: int) -> tuple[int, int]:
        return self.score_start(scenario), self.training

    def slots(self, scenario: Scenario) -> int:
        return self.training
