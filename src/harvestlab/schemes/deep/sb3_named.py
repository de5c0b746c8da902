"""Builds, trains and restores an algorithm of Stable-Baselines3 that is known only by its name."""

import pkgutil
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import gymnasium
import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.type_aliases import TrainFrequencyUnit

from harvestlab.errors import InputError, describe_error
from harvestlab.model.settings import Floats
from harvestlab.schemes.base import Agent, GymScheme, System
from harvestlab.schemes.deep.coding import Coding
from harvestlab.schemes.deep.sb3 import Trained, learn, rollout_of, without_log
from harvestlab.schemes.deep.settings import CLASSES

UNFIT = {"MaskablePPO": "it needs masks of actions", "ARS": "it learns from whole episodes only"}


class _Spaces(gymnasium.Env[Any, Any]):
    """Enough of an environment to build a model that will not train."""

    def __init__(self, coding: Coding) -> None:
        self.observation_space, self.action_space = coding.spaces()


def _argument(name: str, value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _argument(key, part) for key, part in value.items()}
    if isinstance(value, str) and value.startswith(CLASSES):
        return pkgutil.resolve_name(value)
    if name == "action_noise" and value is not None:
        return NormalActionNoise(np.zeros(1), np.full(1, float(value)))
    return tuple(value) if name == "train_freq" and isinstance(value, list) else value


class NamedAgent(Trained):
    """Its snapshot is the policy's whole state, since the layout of its networks is unknown."""

    def _weights(self) -> list[torch.Tensor]:
        return list(self.model.policy.state_dict().values())

    def snapshot(self) -> Floats:
        flat = np.concatenate([part.cpu().numpy().ravel() for part in self._weights()])
        return flat.astype(float)[None]

    def with_weights(self, snapshot: Floats) -> Self:
        weights = self._weights()
        flat = torch.tensor(snapshot).split([part.numel() for part in weights])
        for part, values in zip(weights, flat, strict=True):
            part.copy_(values.view_as(part))
        return self


@dataclass(frozen=True)
class Recipe(GymScheme):
    algorithm: str
    policy: str
    keywords: Mapping[str, Any]
    actions: int | None
    coding: Callable[[System], Coding]

    def _model(self, env: Any, seed: int | None) -> Any:
        options = {"device": "cpu", **_argument("", self.keywords)}
        algorithm = pkgutil.resolve_name(self.algorithm)
        if not (isinstance(algorithm, type) and issubclass(algorithm, BaseAlgorithm)):
            raise InputError(f"{self.algorithm} is no algorithm")
        return without_log(algorithm(self.policy, env, seed=seed, **options))

    def schedule(self) -> tuple[int, int]:
        """The slots between two rounds of updates, and those before the first."""
        name = f"scheme.algorithm={self.algorithm}"
        if reason := UNFIT.get(self.algorithm.rpartition(".")[2]):
            raise InputError(f"{name} cannot run here: {reason}")
        try:
            with warnings.catch_warnings(), torch.random.fork_rng(devices=[]):
                warnings.simplefilter("ignore")
                model = self._model(_Spaces(Coding(1.0, 1.0, False, self.actions)), None)
        except Exception as error:  # the library checks its arguments in many ways
            hint = "; see scheme.actions" if "action space" in str(error) else ""
            raise InputError(
                f"{name} with scheme.keywords: {describe_error(error)}{hint}"
            ) from None
        if isinstance(model, OnPolicyAlgorithm):
            return rollout_of(model), 0
        if (
            not isinstance(model, OffPolicyAlgorithm)
            or model.train_freq.unit != TrainFrequencyUnit.STEP
        ):
            raise InputError(f"{name} must learn every so many steps, since no episode ends")
        return rollout_of(model), model.learning_starts

    def untrained(self, system: System) -> NamedAgent:
        coding = self.coding(system)
        return NamedAgent(self._model(_Spaces(coding), None), coding)

    def train(self, make_env: Callable[..., Any], system: System, slots: int, seed: int) -> Agent:
        coding = self.coding(system)
        model = self._model(make_env(coding), seed)
        learn(model, slots)
        return NamedAgent(model, coding)
