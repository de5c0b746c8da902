"""Settings of DQN, PPO and TD3: the paper's, else Stable-Baselines3's defaults.

They are apart from the learners so that checking a job does not import torch.
"""

import importlib.util
from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal, Self

from numpy.random import Generator
from pydantic import Field

from harvestlab.errors import InputError
from harvestlab.model.observation import LAST_ARRIVAL
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import (
    Count,
    Floats,
    Fraction,
    NonNegative,
    Positive,
    Probability,
    Settings,
    Whole,
)
from harvestlab.schemes.base import Agent, BatchedScheme, GymScheme, System
from harvestlab.schemes.deep.coding import Coding

Width = Annotated[Count, Field(le=1024)]
BatchSize = Annotated[Count, Field(le=65536)]
BufferSize = Annotated[Count, Field(le=10**7)]


class Deep(Settings, BatchedScheme):
    # The paper's learning rates by hidden width, for independent and for correlated arrivals.
    paper_rates: ClassVar[dict[int, tuple[float, float]]]
    batched_seeds: ClassVar[int] = 50  # more gain no speed, and leave cores without a task

    hidden: Width  # units in each of the two ReLU layers
    lr: Positive | None = None  # None: the paper's for the nearest width
    discount: Probability = 0.99
    last_arrival: bool | None = None  # None: observed on correlated arrivals
    backend: Literal["native", "sb3"] = "native"
    device: Annotated[str, Field(pattern=r"^(cpu|mps|cuda(:\d+)?)$")] = "cpu"

    @property
    def sees(self) -> tuple[str, ...]:
        return (LAST_ARRIVAL,) if self.last_arrival else ()

    @property
    def rate(self) -> float:
        assert self.lr is not None, "fitted_to fills it in"
        return self.lr

    def fitted_to(self, scenario: Scenario) -> Self:
        if self.backend == "sb3" and not importlib.util.find_spec("stable_baselines3"):
            raise InputError("scheme.backend=sb3 needs the extra: pip install stable-baselines3")
        correlated = scenario.arrival.correlated
        width = min(self.paper_rates, key=lambda width: abs(width - self.hidden))
        defaults = {"lr": self.paper_rates[width][correlated], "last_arrival": correlated}
        return self.model_copy(
            update={k: v for k, v in defaults.items() if getattr(self, k) is None}
        )

    def seeds_per_batch(self) -> int:
        return self.batched_seeds if self.backend == "native" else 1

    def coding(self, system: System) -> Coding:
        actions = getattr(self, "actions", None)
        return Coding(system.capacity, system.max_spend, bool(self.last_arrival), actions)

    def restore(self, system: System, snapshot: Floats) -> Agent:
        from harvestlab.schemes.deep.actor import Actor

        return Actor.restored(self, system, snapshot)

    def on_gym(self) -> GymScheme | None:
        if self.backend == "native":
            return None
        from harvestlab.schemes.deep.sb3 import Sb3

        return Sb3(self)


class Dqn(Deep):
    paper_rates: ClassVar = {6: (0.003, 0.001), 24: (0.001, 0.0003)}

    hidden: Width = 6
    actions: Annotated[Count, Field(ge=2, le=10**4)] = 101
    buffer_size: BufferSize = 20_000
    batch_size: BatchSize = 8
    warmup: Whole = 1000  # slots of random actions
    train_interval: Count = 4
    target_interval: Count = 100
    tau: Fraction = 0.005  # share of the network that each target update takes in
    exploration_fraction: Fraction = 0.1  # of training, over which epsilon falls from 1
    final_epsilon: Probability = 0.05
    max_grad_norm: Positive = 10.0

    def agent(self, system: System, rngs: Sequence[Generator]) -> Agent:
        from harvestlab.schemes.deep.dqn import DqnAgent

        return DqnAgent(self, system, rngs)


class Ppo(Deep):
    paper_rates: ClassVar = {6: (0.01, 0.003), 24: (0.003, 0.003)}

    hidden: Width = 6
    rollout: Annotated[BatchSize, Field(ge=2)] = 2048  # slots between updates
    batch_size: Annotated[BatchSize, Field(ge=2)] = 64
    epochs: Count = 10
    gae_lambda: Probability = 0.95
    clip_range: Positive = 0.2
    entropy_weight: NonNegative = 0.0
    value_weight: NonNegative = 0.5
    max_grad_norm: Positive = 0.5

    def learning_slots(self, train_steps: int) -> int:
        return -(-train_steps // self.rollout) * self.rollout

    def agent(self, system: System, rngs: Sequence[Generator]) -> Agent:
        from harvestlab.schemes.deep.ppo import PpoAgent

        return PpoAgent(self, system, rngs)


class Td3(Deep):
    paper_rates: ClassVar = {18: (0.003, 0.001), 72: (0.003, 0.0003)}
    batched_seeds: ClassVar[int] = 25

    hidden: Width = 18
    buffer_size: BufferSize = 10_000
    batch_size: BatchSize = 128
    warmup: Whole = 500  # slots of random actions
    policy_delay: Count = 2  # critic updates for each update of the actor and the targets
    tau: Fraction = 0.005
    action_noise: NonNegative = 0.05  # standard deviations, on the scale [-1, 1]
    target_noise: NonNegative = 0.2
    target_noise_clip: NonNegative = 0.5

    def agent(self, system: System, rngs: Sequence[Generator]) -> Agent:
        from harvestlab.schemes.deep.td3 import Td3Agent

        return Td3Agent(self, system, rngs)
