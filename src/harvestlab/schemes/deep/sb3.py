"""The real Stable-Baselines3 algorithms, with the settings of ours."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import stable_baselines3 as sb3
import torch
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from harvestlab.errors import DivergedError
from harvestlab.model.settings import Floats
from harvestlab.schemes.base import Agent, GymScheme, System
from harvestlab.schemes.deep.coding import Coding
from harvestlab.schemes.deep.settings import DeepSettings, DqnSettings, PpoSettings, Td3Settings
from harvestlab.schemes.deep.torch_engine import checked_device

ALGORITHMS: dict[type, Any] = {DqnSettings: sb3.DQN, PpoSettings: sb3.PPO, Td3Settings: sb3.TD3}
# Their name for each of our settings, where it differs.
NAMES = {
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


def without_log(model: Any) -> Any:
    """The library's default logger leaves a folder behind."""
    model.set_logger(Logger(None, []))
    return model


def build(settings: DeepSettings, env: Any, seed: int) -> Any:
    ours = settings.model_dump(exclude={"hidden", "last_arrival", "clock", "backend", "actions"})
    options = {NAMES.get(name, name): value for name, value in ours.items()}
    if isinstance(settings, Td3Settings):
        options["action_noise"] = NormalActionNoise(np.zeros(1), np.full(1, settings.action_noise))
    checked_device(settings.device)
    networks = {"net_arch": [settings.hidden] * 2, "activation_fn": torch.nn.ReLU}
    algorithm = next(theirs for kind, theirs in ALGORITHMS.items() if isinstance(settings, kind))
    return without_log(algorithm("MlpPolicy", env, policy_kwargs=networks, seed=seed, **options))


def linear_layers(*modules: torch.nn.Module) -> list[torch.Tensor]:
    """The modules' weights in our layout, [output, bias and inputs]."""
    layers = [m for module in modules for m in module.modules() if isinstance(m, torch.nn.Linear)]
    return [torch.cat([layer.bias[:, None], layer.weight], dim=1).detach() for layer in layers]


def policy_layers(model: Any) -> list[torch.Tensor]:
    if isinstance(model, sb3.PPO):
        return linear_layers(model.policy.mlp_extractor.policy_net, model.policy.action_net)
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

    def snapshot(self) -> Floats:
        weights = torch.cat([layer.ravel() for layer in policy_layers(self.model)])
        return weights.cpu().numpy().astype(float)[None]


@dataclass
class Sb3(GymScheme):
    settings: DeepSettings

    def train(self, make_env: Callable[..., Any], system: System, slots: int, seed: int) -> Agent:
        coding = self.settings.coding(system)
        model = build(self.settings, make_env(coding), seed)
        learn(model, slots)
        return Trained(model, coding)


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
