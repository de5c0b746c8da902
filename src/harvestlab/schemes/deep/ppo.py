"""PPO (Schulman et al., 2017), step for step as in Stable-Baselines3, over many seeds at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from harvestlab.model.settings import Floats
from harvestlab.schemes.base import System
from harvestlab.schemes.deep.actor import Actor
from harvestlab.schemes.deep.engines import Array
from harvestlab.schemes.deep.experience import ReplayMemory, draws, normal, picked
from harvestlab.schemes.deep.networks import Adam, orthogonal
from harvestlab.schemes.deep.settings import PpoSettings


class PpoAgent(Actor):
    """A seed's two networks are the Gaussian's mean and the value; its extra is log deviation."""

    def __init__(self, settings: PpoSettings, system: System, rngs: Sequence[Generator]) -> None:
        super().__init__(settings, system, len(rngs), copies=2, extra=1)
        self.settings = settings
        self.rngs = rngs
        self.networks.initialise(rngs, orthogonal(0.01), orthogonal(1.0))
        self.adam = Adam(self.networks, settings.rates(self.seeds), epsilon=1e-5)
        self.memory = ReplayMemory(self.seeds, self.coding.inputs, settings.rollout)
        self.truncated = np.zeros(settings.rollout, dtype=bool)
        self._log_deviation = self.networks.extra
        self._noise = draws(rngs, normal, 1)
        self._exploration = np.ones(self.seeds, dtype=np.float32)

    def explore(self, output: NDArray[Any]) -> NDArray[Any]:
        return self._best_action(output) + self._exploration * next(self._noise)[:, 0]

    def learn(self, obs: Floats, reward: Floats, after: Floats, truncated: bool) -> None:
        settings = self.settings
        self.truncated[self.memory.added % settings.rollout] = truncated
        self.remember(self.memory, reward, after)
        if self.memory.added % settings.rollout:
            return
        rollout = np.ascontiguousarray(self.rollout().swapaxes(1, 2))[:, :, None]
        for _ in range(settings.epochs):
            order = np.array([rng.permutation(settings.rollout) for rng in self.rngs])
            for first in range(0, settings.rollout, settings.batch_size):
                (batch,) = picked(rollout, order[:, first : first + settings.batch_size], 1)
                self.update(self.engine.array(batch))
        self._exploration = self.engine.numpy(self._deviation())[:, 0]

    def _deviation(self) -> Array:
        return self.engine.xp.exp(self._log_deviation)

    def _log_density(self, standardised: Array) -> Array:
        """Up to a constant, which cancels in the ratio."""
        return -0.5 * standardised * standardised - self._log_deviation

    def rollout(self) -> NDArray[np.float32]:
        """The rollout as [seed, row, slot].

        The rows are obs, action, log density, advantage, return.
        """
        settings = self.settings
        engine = self.engine
        slots = np.ascontiguousarray(self.memory.rows.transpose(2, 0, 3, 1))
        now, following = engine.array(slots)
        outputs = self.networks(now)
        reward = following[:, -1]
        mean = outputs[:, 0]
        value = outputs[:, 1]
        density = self._log_density((now[:, -1] - mean) / self._deviation())
        surprise = reward + settings.discount * self.networks(following)[:, 1] - value
        advantage = engine.numpy(surprise).T.copy()
        for t in range(settings.rollout - 2, -1, -1):
            if not self.truncated[t]:
                advantage[t] += settings.discount * settings.gae_lambda * advantage[t + 1]
        rows = engine.numpy(density), advantage.T, advantage.T + engine.numpy(value)
        return np.concatenate([slots[0], np.stack(rows, axis=1)], axis=1)

    def update(self, batch: Array) -> None:
        """One gradient step on some slots of `rollout`."""
        settings = self.settings
        xp = self.engine.xp
        size = batch.shape[2]
        action, old_density, advantage, wanted = (batch[:, row] for row in range(-4, 0))
        if size > 1:
            advantage = advantage - advantage.sum(axis=1, keepdims=True) / size
            variance = (advantage * advantage).sum(axis=1, keepdims=True) / (size - 1)
            advantage = advantage / (xp.sqrt(variance) + 1e-8)

        outputs = self.networks(batch)
        deviation = self._deviation()
        mean = outputs[:, 0]
        value = outputs[:, 1]
        standardised = (action - mean) / deviation
        ratio = xp.exp(self._log_density(standardised) - old_density)
        surrogate = ratio * advantage
        clipped = ratio.clip(1 - settings.clip_range, 1 + settings.clip_range) * advantage

        # The loss's derivatives.
        by_density = xp.where(surrogate > clipped, 0, surrogate / -size)
        by_output = xp.empty_like(outputs)
        by_output[:, 0] = by_density * standardised / deviation
        by_output[:, 1] = 2 * settings.value_weight / size * (value - wanted)
        by_log_deviation = (by_density * (standardised * standardised - 1)).sum(axis=1)
        self.networks.backward(batch, by_output)
        self.networks.extra_gradient[:, 0] = by_log_deviation - settings.entropy_weight
        self.networks.clip_gradient(settings.max_grad_norm)
        self.adam.step()
