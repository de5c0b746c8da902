"""Settings of DQN, PPO, TD3 and SAC: the paper's, else Stable-Baselines3's defaults."""

import math
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from harvestlab.model.settings import (
    Count,
    Floats,
    Fraction,
    NonNegative,
    Number,
    Positive,
    Probability,
    Settings,
    Whole,
)
from harvestlab.schemes.base import System
from harvestlab.schemes.deep.coding import Coding

# Among the keywords of Stable-Baselines3, a text that starts so names a class.
CLASSES = ("torch.", "stable_baselines3.", "sb3_contrib.")

Width = Annotated[Count, Field(le=1024)]
BatchSize = Annotated[Count, Field(le=65536)]
BufferSize = Annotated[Count, Field(le=10**7)]


class Rates(NamedTuple):
    independent: float
    correlated: float


class DeepSettings(Settings):
    paper_rates: ClassVar[dict[int, Rates]]  # the paper's learning rates, by hidden width

    hidden: Width  # units in each of the two ReLU layers
    lr: Positive | None = None  # None: the paper's for the nearest width
    discount: Probability = 0.99
    last_arrival: bool | None = None  # None: observed on correlated arrivals
    clock: bool = False  # observe the time of day
    backend: Literal["native", "sb3"] = "native"
    device: Annotated[str, Field(pattern=r"^(cpu|mps|cuda(:\d+)?)$")] = "cpu"

    def rates(self, seeds: int) -> Floats:
        """Each seed's learning rate. They differ in a scheme that is `joined` from several."""
        assert self.lr is not None, "fitted_to fills it in"
        return np.broadcast_to(self.lr, seeds)

    @property
    def outputs(self) -> int:
        """Of the policy's network."""
        return 1

    def coding(self, system: System) -> Coding:
        return Coding.of(system.world, bool(self.last_arrival), None, self.clock, trim=True)

    @staticmethod
    def best_action(output: NDArray[np.float32]) -> NDArray[Any]:
        """What the policy network's output[seed, unit] says to do."""
        return output[:, 0]


class DqnSettings(DeepSettings):
    paper_rates: ClassVar = {6: Rates(0.003, 0.001), 24: Rates(0.001, 0.0003)}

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

    @property
    def outputs(self) -> int:
        return self.actions

    def coding(self, system: System) -> Coding:
        return replace(super().coding(system), actions=self.actions)

    @staticmethod
    def best_action(output: NDArray[np.float32]) -> NDArray[Any]:
        return output.argmax(axis=1)


class PpoSettings(DeepSettings):
    paper_rates: ClassVar = {6: Rates(0.01, 0.003), 24: Rates(0.003, 0.003)}

    hidden: Width = 6
    rollout: Annotated[BatchSize, Field(ge=2)] = 2048  # slots between updates
    batch_size: Annotated[BatchSize, Field(ge=2)] = 64
    epochs: Count = 10
    gae_lambda: Probability = 0.95
    clip_range: Positive = 0.2
    entropy_weight: NonNegative = 0.0
    value_weight: NonNegative = 0.5
    max_grad_norm: Positive = 0.5


class ActorCriticSettings(DeepSettings):
    hidden: Width = 18
    buffer_size: BufferSize = 10_000
    batch_size: BatchSize = 128
    warmup: Whole = 500  # slots of random actions
    tau: Fraction = 0.005

    @staticmethod
    def best_action(output: NDArray[np.float32]) -> NDArray[Any]:
        return np.tanh(output[:, 0])


class Td3Settings(ActorCriticSettings):
    paper_rates: ClassVar = {18: Rates(0.003, 0.001), 72: Rates(0.003, 0.0003)}

    policy_delay: Count = 2  # critic updates for each update of the actor and the targets
    action_noise: NonNegative = 0.05  # standard deviations, on the scale [-1, 1]
    target_noise: NonNegative = 0.2
    target_noise_clip: NonNegative = 0.5


class SacSettings(ActorCriticSettings):
    paper_rates: ClassVar = {18: Rates(0.003, 0.003)}  # the paper has none; see docs/results.md

    # The temperature is steered towards it. A uniform action has the most, log 2.
    target_entropy: Annotated[Number, Field(ge=-20, lt=math.log(2))] = -1.0

    @property
    def outputs(self) -> int:
        return 2
