"""DQN (Mnih et al., 2015), step for step as in Stable-Baselines3, over many seeds at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from harvestlab.model.settings import Floats
from harvestlab.schemes.base import System
from harvestlab.schemes.deep.actor import Actor
from harvestlab.schemes.deep.engines import Array
from harvestlab.schemes.deep.experience import ReplayMemory, draws, uniform
from harvestlab.schemes.deep.networks import Adam, torch_default
from harvestlab.schemes.deep.settings import DqnSettings


class DqnAgent(Actor):
    def __init__(self, settings: DqnSettings, system: System, rngs: Sequence[Generator]) -> None:
        super().__init__(settings, system, len(rngs))
        self.settings = settings
        self.networks.initialise(rngs, torch_default)
        self.target = self.networks.clone()
        self.adam = Adam(self.networks, settings.rates(self.seeds))
        self._actions = self.engine.array(np.arange(settings.actions, dtype=np.float32)[:, None])
        size = min(settings.buffer_size, system.train_steps + 1)
        self.memory = ReplayMemory(self.seeds, self.coding.inputs, size)
        self._chances = draws(rngs, uniform, 2)
        self._picks = draws(rngs, uniform, settings.batch_size)
        self._annealing = settings.exploration_fraction * system.train_steps

    def epsilon(self) -> float:
        if self.memory.added < self.settings.warmup:
            return 1.0
        return 1 - min(self.memory.added / self._annealing, 1) * (1 - self.settings.final_epsilon)

    def explore(self, output: NDArray[Any]) -> NDArray[Any]:
        best = self._best_action(output)
        chance, pick = next(self._chances).T
        return np.where(chance < self.epsilon(), (pick * self.settings.actions).astype(int), best)

    def learn(self, obs: Floats, reward: Floats, after: Floats, truncated: bool) -> None:
        self.remember(self.memory, reward, after)
        settings = self.settings
        slot = self.memory.added
        if slot % settings.target_interval == 0:
            self.target.follow(self.networks, settings.tau)
        if slot % settings.train_interval == 0 and slot > settings.warmup:
            self.update(self.engine.array(self.memory.sample(next(self._picks))))

    def update(self, batch: Array) -> None:
        """One gradient step of the Huber loss."""
        settings = self.settings
        xp = self.engine.xp
        now = batch[0]
        following = batch[1]
        is_taken = self._actions == now[:, -1:]
        reward = following[:, -1:]
        future = xp.amax(self.target(following), axis=1, keepdims=True)
        error = self.networks(now) - (reward + settings.discount * future)
        self.networks.backward(now, xp.where(is_taken, error.clip(-1, 1) / settings.batch_size, 0))
        self.networks.clip_gradient(settings.max_grad_norm)
        self.adam.step()
