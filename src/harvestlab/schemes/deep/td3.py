"""TD3 (Fujimoto et al., 2018), step for step as in Stable-Baselines3, over many seeds at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from harvestlab.compiled.jit import jit, kernel
from harvestlab.schemes.base import System
from harvestlab.schemes.deep.critics import ActorCritic
from harvestlab.schemes.deep.engines import Array
from harvestlab.schemes.deep.per_sample import ONE, clip, minimum
from harvestlab.schemes.deep.settings import Td3Settings


@jit
def _noisy(best: NDArray[Any], deviation: float, noise: NDArray[Any]) -> NDArray[Any]:
    return np.minimum(np.maximum(best + np.float32(deviation) * noise[:, 0], -1), 1)


@kernel
def _smooth(
    s: Any,
    i: Any,
    following: Array,
    reward: Array,
    action: Array,
    noise: Array,
    deviation: Any,
    limit: Any,
) -> None:
    """The reward makes room for the next action, with its smoothing noise."""
    reward[s, 0, i] = following[s, -1, i]
    smoothing = clip(deviation * noise[s, 0, i], -limit, limit)
    following[s, -1, i] = clip(action[s, 0, i] + smoothing, -ONE, ONE)


@kernel
def _add_future(s: Any, i: Any, wanted: Array, futures: Array, discount: Any) -> None:
    wanted[s, 0, i] += discount * minimum(futures[s, 0, i], futures[s, 1, i])


@kernel
def _through_tanh(s: Any, i: Any, by_output: Array, now: Array, critic: Array) -> None:
    action = now[s, -1, i]
    by_action = critic[s, 1, i]
    by_output[s, 0, i] = by_action * (ONE - action * action)


class Td3Agent(ActorCritic):
    def __init__(self, settings: Td3Settings, system: System, rngs: Sequence[Generator]) -> None:
        super().__init__(settings, system, rngs, noise_rows=1)
        self.settings = settings
        self.actor_target = self.networks.clone()
        self._smoothing = np.float32(settings.target_noise), np.float32(settings.target_noise_clip)
        self._discount = np.float32(settings.discount)
        self._wanted = self.rows(1, settings.batch_size)
        self._by_output = self.rows(1, settings.batch_size)

    def explore(self, output: NDArray[Any]) -> NDArray[Any]:
        action = self.warmup_action()
        if action is None:
            action = self._best_action(output)
        return _noisy(action, self.settings.action_noise, next(self._action_noise))

    def update(self, batch: Array, noise: Array) -> None:
        settings = self.settings
        tanh = self.engine.xp.tanh
        for_all = self.engine.for_all
        now = batch[0]
        following = batch[1]

        next_action = tanh(self.actor_target(following))
        for_all(_smooth)(following, self._wanted, next_action, noise, *self._smoothing)
        for_all(_add_future)(self._wanted, self.critic_target(following), self._discount)
        self.critics.fit(now, self._wanted)
        self.critic_adam.step()

        if self.critic_adam.steps % settings.policy_delay == 0:
            now[:, -1:] = tanh(self.networks(now))
            for_all(_through_tanh)(self._by_output, now, self.critics.slopes(now, self._ascent))
            self.networks.backward(now, self._by_output)
            self.actor_adam.step()
            self.critic_target.follow(self.critics, settings.tau)
            self.actor_target.follow(self.networks, settings.tau)
