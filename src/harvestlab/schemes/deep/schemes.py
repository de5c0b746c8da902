"""DQN, PPO, TD3, SAC and any algorithm of Stable-Baselines3 as schemes.

Each imports its learner late, which keeps checking a job quick.
"""

import importlib.util
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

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
from harvestlab.schemes.deep.settings import (
    CLASSES,
    DeepSettings,
    DqnSettings,
    PpoSettings,
    SacSettings,
    Td3Settings,
)

if TYPE_CHECKING:
    from harvestlab.schemes.deep.sb3 import Recipe


BATCHED_SEEDS = 50  # more gain little speed, and a kill would lose more work
# Stable-Baselines3's name for each of our settings, where it differs.
SB3_NAMES = {
    "lr": "learning_rate",
    "discount": "gamma",
    "warmup": "learning_starts",
    "train_interval": "train_freq",
    "target_interval": "target_update_interval",
    "final_epsilon": "exploration_final_eps",
    "rollout": "n_steps",
    "epochs": "n_epochs",
    "entropy_weight": "ent_coef",
    "value_weight": "vf_coef",
    "target_noise": "target_policy_noise",
}


class Deep(DeepSettings, BatchedScheme):
    per_seed_settings: ClassVar[tuple[str, ...]] = ("lr",)
    sb3_algorithm: ClassVar[str]

    @property
    def sees(self) -> tuple[str, ...]:
        return sight_of(self.last_arrival, self.clock)

    def fitted_to(self, scenario: Scenario) -> Self:
        if self.backend == "sb3" and not importlib.util.find_spec("stable_baselines3"):
            raise InputError("scheme.backend=sb3 needs the extra: pip install stable-baselines3")
        correlated = scenario.arrival.correlated
        width = min(self.paper_rates, key=lambda width: abs(width - self.hidden))
        rates = self.paper_rates[width]
        lr = rates.correlated if correlated else rates.independent
        defaults = {"lr": lr, "last_arrival": correlated}
        return self.model_copy(
            update={k: v for k, v in defaults.items() if getattr(self, k) is None}
        )

    def seeds_per_batch(self) -> int:
        return BATCHED_SEEDS if self.backend == "native" else 1

    def libraries(self) -> Sequence[str]:
        if self.backend == "sb3":
            return ["stable-baselines3"]
        return [] if self.device == "cpu" else ["torch"]

    def joined(self, schemes: Sequence[Self]) -> Self:
        return self.model_copy(update={"lr": [scheme.lr for scheme in schemes]})

    def restore(self, system: System, snapshot: Floats) -> Agent:
        from harvestlab.schemes.deep.actor import Actor

        return Actor.restored(self, system, snapshot)

    def on_gym(self) -> "Recipe | None":
        if self.backend == "native":
            return None
        from harvestlab.schemes.deep.sb3 import Recipe

        ours = self.model_dump(exclude={"hidden", "last_arrival", "clock", "backend", "actions"})
        keywords = {SB3_NAMES.get(name, name): value for name, value in ours.items()}
        keywords["policy_kwargs"] = {
            "net_arch": [self.hidden] * 2,
            "activation_fn": "torch.nn.ReLU",
        }
        return Recipe(
            self.sb3_algorithm, "MlpPolicy", keywords, None, self.coding, has_our_layout=True
        )


class Dqn(DqnSettings, Deep):
    sb3_algorithm: ClassVar[str] = "stable_baselines3.DQN"

    def slots_learnt(self, slots: int) -> int:
        last_update = slots - slots % self.train_interval
        return last_update if last_update > self.warmup else 0

    def agent(self, system: System, rngs: Sequence[Generator]) -> Agent:
        from harvestlab.schemes.deep.dqn import DqnAgent

        return DqnAgent(self, system, rngs)


class Ppo(PpoSettings, Deep):
    sb3_algorithm: ClassVar[str] = "stable_baselines3.PPO"

    def learning_slots(self, train_steps: int) -> int:
        return math.ceil(train_steps / self.rollout) * self.rollout

    def slots_learnt(self, slots: int) -> int:
        return slots - slots % self.rollout

    def agent(self, system: System, rngs: Sequence[Generator]) -> Agent:
        from harvestlab.schemes.deep.ppo import PpoAgent

        return PpoAgent(self, system, rngs)


class Td3(Td3Settings, Deep):
    sb3_algorithm: ClassVar[str] = "stable_baselines3.TD3"

    def slots_learnt(self, slots: int) -> int:
        return slots if slots >= self.warmup + self.policy_delay else 0  # the actor's first update

    def agent(self, system: System, rngs: Sequence[Generator]) -> Agent:
        from harvestlab.schemes.deep.td3 import Td3Agent

        return Td3Agent(self, system, rngs)


class Sac(SacSettings, Deep):
    sb3_algorithm: ClassVar[str] = "stable_baselines3.SAC"

    def slots_learnt(self, slots: int) -> int:
        return slots if slots > self.warmup else 0

    def agent(self, system: System, rngs: Sequence[Generator]) -> Agent:
        from harvestlab.schemes.deep.sac import SacAgent

        return SacAgent(self, system, rngs)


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
    """It sees and acts as the shipped deep schemes do."""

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
        package = self.algorithm.partition(".")[0]
        if package not in PACKAGES:
            raise InputError(
                f"scheme.algorithm={self.algorithm} should name a class of "
                f"{' or '.join(PACKAGES)}, such as stable_baselines3.SAC"
            )
        if not importlib.util.find_spec(package):
            raise InputError(
                f"scheme.algorithm={self.algorithm} needs an extra: pip install {PACKAGES[package]}"
            )
        from harvestlab.schemes.deep.sb3 import Recipe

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
