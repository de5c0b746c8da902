"""Any algorithm of Stable-Baselines3 or sb3-contrib as a scheme, named in its YAML file."""

import importlib.util
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from numpy.random import Generator
from pydantic import AfterValidator, ConfigDict, Field

from harvestlab.errors import InputError
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import (
    Count,
    Floats,
    Fraction,
    Positive,
    Probability,
    Settings,
    Whole,
)
from harvestlab.redaction import named_texts
from harvestlab.schemes.base import Agent, BatchedScheme, System
from harvestlab.schemes.deep.coding import Coding, sight_of
from harvestlab.schemes.deep.settings import CLASSES

if TYPE_CHECKING:
    from harvestlab.schemes.deep.sb3_named import Recipe

PACKAGES = {"stable_baselines3": "stable-baselines3", "sb3_contrib": "sb3-contrib"}  # pip's names


class _Keywords(Settings):
    """The keywords that the library would accept out of range, and then learn nothing or crash."""

    model_config = ConfigDict(extra="allow")

    learning_rate: Positive = 1.0
    gamma: Probability = 1.0
    gae_lambda: Probability = 1.0
    tau: Fraction = 1.0
    clip_range: Positive = 1.0
    max_grad_norm: Positive = 1.0
    buffer_size: Count = 1
    batch_size: Count = 1
    learning_starts: Whole = 0
    n_steps: Count = 1
    n_epochs: Count = 1
    train_freq: Count | tuple[Count, str] = 1
    gradient_steps: Count | Literal[-1] = 1
    policy_delay: Count = 1
    target_update_interval: Count = 1


def _checked(keywords: dict[str, Any]) -> dict[str, Any]:
    """A setting of None is left to the library, since some of its algorithms take that."""
    given = {name: value for name, value in keywords.items() if value is not None}
    checked = _Keywords(**given)
    whole = {name for name in given if type(getattr(checked, name)) is int}
    return keywords | {name: getattr(checked, name) for name in whole}


def classes_named(keywords: Any) -> list[str]:
    return [text for _, text in named_texts(keywords) if text.startswith(CLASSES)]


class StableBaselines(Settings, BatchedScheme):
    """It sees and acts as the shipped DQN, PPO and TD3 do."""

    algorithm: str  # such as stable_baselines3.SAC
    policy: str = "MlpPolicy"
    # Those of the algorithm's constructor.
    keywords: Annotated[dict[str, Any], AfterValidator(_checked)] = Field(default_factory=dict)
    actions: Annotated[Count, Field(ge=2, le=10**4)] | None = None  # None: a continuous action
    last_arrival: bool | None = None  # None: observed on correlated arrivals
    clock: bool = False

    @property
    def sees(self) -> tuple[str, ...]:
        return sight_of(self.last_arrival, self.clock)

    def on_gym(self) -> "Recipe":
        """The library is imported late, since it is an extra."""
        if (package := self.algorithm.partition(".")[0]) not in PACKAGES:
            raise InputError(
                f"scheme.algorithm={self.algorithm} should name a class of "
                f"{' or '.join(PACKAGES)}, such as stable_baselines3.SAC"
            )
        if not importlib.util.find_spec(package):
            raise InputError(
                f"scheme.algorithm={self.algorithm} needs an extra: pip install {PACKAGES[package]}"
            )
        from harvestlab.schemes.deep.sb3_named import Recipe

        return Recipe(self.algorithm, self.policy, self.keywords, self.actions, self._coding)

    def libraries(self) -> Sequence[str]:
        return [PACKAGES[self.algorithm.partition(".")[0]]]

    def _coding(self, system: System) -> Coding:
        last_arrival = bool(self.last_arrival)
        return Coding.of(system.world, last_arrival, self.actions, self.clock, trim=True)

    def fitted_to(self, scenario: Scenario) -> Self:
        self.on_gym().schedule()  # it builds a model, so a wrong keyword is found before any job
        if self.last_arrival is None:
            return self.model_copy(update={"last_arrival": scenario.arrival.correlated})
        return self

    def seeds_per_batch(self) -> int:
        return 1

    def learning_slots(self, train_steps: int) -> int:
        rollout, _ = self.on_gym().schedule()
        return math.ceil(train_steps / rollout) * rollout

    def slots_learnt(self, slots: int) -> int:
        rollout, warmup = self.on_gym().schedule()
        last_update = slots - slots % rollout
        return last_update if last_update > warmup else 0

    def agent(self, system: System, rngs: Sequence[Generator]) -> Agent:
        """Untrained. Training replaces it."""
        return self.on_gym().untrained(system)

    def restore(self, system: System, snapshot: Floats) -> Agent:
        return self.on_gym().untrained(system).with_weights(snapshot)
