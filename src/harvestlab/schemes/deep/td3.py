"""TD3 (Fujimoto et al., 2018), step for step as in Stable-Baselines3, over many seeds at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from harvestlab.compiled.jit import jit
from harvestlab.model.settings import Floats
from harvestlab.schemes.base import System
from harvestlab.schemes.deep.actor import Actor
from harvestlab.schemes.deep.engines import Array
from harvestlab.schemes.deep.networks import (
    Adam,
    Networks,
    ReplayMemory,
    draws,
    normal,
    torch_default,
    uniform,
)
from harvestlab.schemes.deep.settings import Td3Settings


@jit
def _noisy(best: NDArray[Any], deviation: float, noise: NDArray[Any]) -> NDArray[Any]:
    return np.minimum(np.maximum(best + np.float32(deviation) * noise[:, 0], -1), 1)


class Td3Agent(Actor):
    def __init__(self, settings: Td3Settings, system: System, rngs: Sequence[Generator]) -> None:
        super().__init__(settings, system, len(rngs))
        self.settings, seeds, inputs = settings, self.seeds, self.coding.inputs
        sizes = (inputs + 1, settings.hidden, settings.hidden, 1)
        self.critics = Networks(self.engine, seeds, sizes, copies=2)
        self.networks.initialise(rngs, torch_default)
        self.critics.initialise(rngs, torch_default, torch_default)
        self.actor_target, self.critic_target = self.networks.clone(), self.critics.clone()
        self.actor_adam = Adam(self.networks, settings.rates(seeds))
        self.critic_adam = Adam(self.critics, settings.rates(seeds))

        self.memory = ReplayMemory(seeds, inputs, min(settings.buffer_size, system.train_steps + 1))
        self._warmup_actions = draws(rngs, uniform, 1)
        self._action_noise = draws(rngs, normal, 1)
        self._picks = draws(rngs, uniform, settings.batch_size)
        self._target_noise = draws(rngs, normal, settings.batch_size)
        ascent = np.full((seeds, 1, settings.batch_size), -1 / settings.batch_size, np.float32)
        self._ascent = self.engine.array(ascent)  # the derivative of minus the mean value

    def parameters(self) -> int:
        return super().parameters() + int(self.critics.flat.shape[1])

    def explore(self, best: NDArray[Any]) -> NDArray[Any]:
        if self.memory.added < self.settings.warmup:
            best = 2 * next(self._warmup_actions)[:, 0] - 1
        return _noisy(best, self.settings.action_noise, next(self._action_noise))

    def learn(self, obs: Floats, reward: Floats, after: Floats, truncated: bool) -> None:
        self.remember(self.memory, reward, after)
        if self.memory.added > self.settings.warmup:
            batch = self.memory.sample(next(self._picks))
            noise = next(self._target_noise)[:, None]
            self.update(self.engine.array(batch), self.engine.array(noise))

    def update(self, batch: Array, noise: Array) -> None:
        """One gradient step, with standard normal `noise`. It overwrites `batch`."""
        settings = self.settings
        xp = self.engine.xp
        limit = self.settings.target_noise_clip
        now = batch[0]
        following = batch[1]
        reward = xp.asarray(following[:, -1:], copy=True)  # the next action takes its row

        smoothing = (settings.target_noise * noise).clip(-limit, limit)
        following[:, -1:] = (xp.tanh(self.actor_target(following)) + smoothing).clip(-1, 1)
        futures = self.critic_target(following)
        wanted = reward + settings.discount * xp.minimum(futures[:, :1], futures[:, 1:])
        self.critics.fit(now, wanted)
        self.critic_adam.step()

        if self.critic_adam.steps % settings.policy_delay == 0:
            now[:, -1:] = action = xp.tanh(self.networks(now))
            by_action = self.critics.slopes(now, self._ascent)[:, -1:]
            self.networks.backward(now, by_action * (1 - action * action))
            self.actor_adam.step()
            self.critic_target.follow(self.critics, settings.tau)
            self.actor_target.follow(self.networks, settings.tau)
