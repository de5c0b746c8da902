"""DQN, PPO and TD3 as schemes. Each imports its learner late, which keeps checking a job quick."""

import importlib.util
import math
from collections.abc import Sequence
from typing import ClassVar, Self

from numpy.random import Generator

from harvestlab.errors import InputError
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats
from harvestlab.schemes.base import Agent, BatchedScheme, GymScheme, System
from harvestlab.schemes.deep.coding import sight_of
from harvestlab.schemes.deep.settings import DeepSettings, DqnSettings, PpoSettings, Td3Settings

BATCHED_SEEDS = 50  # more gain little speed, and a kill would lose more work


class Deep(DeepSettings, BatchedScheme):
    per_seed_settings: ClassVar[tuple[str, ...]] = ("lr",)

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

    def on_gym(self) -> GymScheme | None:
        if self.backend == "native":
            return None
        from harvestlab.schemes.deep.sb3 import Sb3

        return Sb3(self)


class Dqn(DqnSettings, Deep):
    def slots_learnt(self, slots: int) -> int:
        last_update = slots - slots % self.train_interval
        return last_update if last_update > self.warmup else 0

    def agent(self, system: System, rngs: Sequence[Generator]) -> Agent:
        from harvestlab.schemes.deep.dqn import DqnAgent

        return DqnAgent(self, system, rngs)


class Ppo(PpoSettings, Deep):
    def learning_slots(self, train_steps: int) -> int:
        return math.ceil(train_steps / self.rollout) * self.rollout

    def slots_learnt(self, slots: int) -> int:
        return slots - slots % self.rollout

    def agent(self, system: System, rngs: Sequence[Generator]) -> Agent:
        from harvestlab.schemes.deep.ppo import PpoAgent

        return PpoAgent(self, system, rngs)


class Td3(Td3Settings, Deep):
    def slots_learnt(self, slots: int) -> int:
        return slots if slots >= self.warmup + self.policy_delay else 0  # the actor's first update

    def agent(self, system: System, rngs: Sequence[Generator]) -> Agent:
        from harvestlab.schemes.deep.td3 import Td3Agent

        return Td3Agent(self, system, rngs)
