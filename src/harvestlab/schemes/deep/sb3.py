"""The one adapter to Stable-Baselines3: it builds, trains and restores an algorithm by its name."""

import inspect
import pkgutil
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import gymnasium
import numpy as np
import stable_baselines3 as sb3
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.type_aliases import TrainFrequencyUnit

from harvestlab.errors import DivergedError, InputError, describe_error
from harvestlab.model.settings import Floats
from harvestlab.schemes.base import Agent, GymScheme, System
from harvestlab.schemes.deep.coding import Coding
from harvestlab.schemes.deep.settings import CLASSES
from harvestlab.schemes.deep.torch_engine import checked_device


def linear_layers(*modules: torch.nn.Module) -> list[torch.Tensor]:
    """The modules' weights in our layout, [output, bias and inputs]."""
    layers = [m for module in modules for m in module.modules() if isinstance(m, torch.nn.Linear)]
    return [torch.cat([layer.bias[:, None], layer.weight], dim=1).detach() for layer in layers]


def policy_layers(model: Any) -> list[torch.Tensor]:
    if isinstance(model, sb3.PPO):
        return linear_layers(model.policy.mlp_extractor.policy_net, model.policy.action_net)
    if isinstance(model, sb3.SAC):
        *hidden, mean, log_deviation = linear_layers(model.actor)
        return [*hidden, torch.cat([mean, log_deviation])]
    return linear_layers(model.q_net if isinstance(model, sb3.DQN) else model.actor)


@dataclass
class Trained(Agent):
    model: Any
    coding: Coding
    memory: Any = None  # of a recurrent policy

    def act(self, obs: Floats, learning: bool) -> Floats:
        inputs = np.empty((len(obs), self.coding.inputs), dtype=np.float32)
        self.coding.observe(obs, inputs)
        action, self.memory = self.model.predict(inputs, self.memory, deterministic=True)
        return self.coding.energy(obs, action.ravel())

    def forget(self) -> None:
        self.memory = None

    def parameters(self) -> int:
        """SAC and its kin learn a temperature too."""
        named = self.model.policy.named_parameters()
        weights = sum(part.numel() for name, part in named if "_target" not in name)
        return int(weights) + (getattr(self.model, "log_ent_coef", None) is not None)

    def snapshot(self) -> Floats:
        weights = torch.cat([layer.ravel() for layer in policy_layers(self.model)])
        return weights.cpu().numpy().astype(float)[None]


def rollout_of(model: Any) -> int:
    """The slots between two rounds of updates."""
    is_on_policy = isinstance(model, OnPolicyAlgorithm)
    return int(model.n_steps if is_on_policy else model.train_freq.frequency)


def learn(model: Any, slots: int) -> None:
    """It learns in whole rollouts, so a last partial one is cut short and not learnt from."""
    ends_evenly = slots % rollout_of(model) == 0
    try:
        model.learn(slots, callback=lambda *_: ends_evenly or model.num_timesteps < slots)
    except ValueError:  # how a distribution reports a NaN
        if _finite(model):
            raise
    if not _finite(model):
        raise DivergedError(f"slot {model.num_timesteps}: the network's weights are nan")


def _finite(model: Any) -> bool:
    return all(weights.isfinite().all() for weights in model.policy.parameters())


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


def _whole(number: float, name: str) -> int:
    """Hydra reads 1e2 as a float, which the library would stumble on only as it trains."""
    if not number.is_integer():
        raise InputError(f"{name}={number:g} should be a whole number")
    return int(number)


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
    has_our_layout: bool = False  # its policy is then stored as our own engine's are

    def model(self, env: Any, seed: int | None) -> Any:
        options = {"device": "cpu", **_argument("", self.keywords)}
        algorithm = pkgutil.resolve_name(self.algorithm)
        if not (isinstance(algorithm, type) and issubclass(algorithm, BaseAlgorithm)):
            raise InputError(f"{self.algorithm} is no algorithm")
        for name, parameter in inspect.signature(algorithm).parameters.items():
            if parameter.annotation is int and isinstance(options.get(name), float):
                options[name] = _whole(options[name], name)
        if self.has_our_layout:
            checked_device(options["device"])
        model = algorithm(self.policy, env, seed=seed, **options)
        model.set_logger(Logger(None, []))  # the default one leaves a folder behind
        return model

    def schedule(self) -> tuple[int, int]:
        """The slots between two rounds of updates, and those before the first."""
        name = f"scheme.algorithm={self.algorithm}"
        reason = UNFIT.get(self.algorithm.rpartition(".")[2])
        if reason:
            raise InputError(f"{name} cannot run here: {reason}")
        try:
            with warnings.catch_warnings(), torch.random.fork_rng(devices=[]):
                warnings.simplefilter("ignore")
                model = self.model(_Spaces(Coding(1.0, 1.0, False, self.actions)), None)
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
        return NamedAgent(self.model(_Spaces(coding), None), coding)

    def train(self, make_env: Callable[..., Any], system: System, slots: int, seed: int) -> Agent:
        coding = self.coding(system)
        model = self.model(make_env(coding), seed)
        learn(model, slots)
        return (Trained if self.has_our_layout else NamedAgent)(model, coding)
