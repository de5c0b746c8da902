"""What TD3 and SAC share: two critics with their targets, a replay memory and a warm-up."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from harvestlab.model.settings import Floats
from harvestlab.schemes.base import System
from harvestlab.schemes.deep.actor import Actor
from harvestlab.schemes.deep.engines import Array
from harvestlab.schemes.deep.experience import ReplayMemory, draws, normal, uniform
from harvestlab.schemes.deep.networks import Adam, Networks, torch_default
from harvestlab.schemes.deep.settings import ActorCriticSettings


class ActorCritic(Actor):
    """Each update gets `noise_rows` standard normal numbers for each sample."""

    def __init__(
        self,
        settings: ActorCriticSettings,
        system: System,
        rngs: Sequence[Generator],
        noise_rows: int,
        extra: int = 0,
    ) -> None:
        seeds = len(rngs)
        super().__init__(settings, system, seeds, extra=extra)
        inputs = self.coding.inputs
        batch_size = settings.batch_size
        sizes = (inputs + 1, settings.hidden, settings.hidden, 1)
        self.critics = Networks(self.engine, seeds, sizes, copies=2)
        self.networks.initialise(rngs, torch_default)
        self.critics.initialise(rngs, torch_default, torch_default)
        self.critic_target = self.critics.clone()
        self.actor_adam = Adam(self.networks, settings.rates(seeds))
        self.critic_adam = Adam(self.critics, settings.rates(seeds))

        self.memory = ReplayMemory(seeds, inputs, min(settings.buffer_size, system.train_steps + 1))
        self._warmup = settings.warmup
        self._warmup_actions = draws(rngs, uniform, 1)
        self._action_noise = draws(rngs, normal, 1)
        self._picks = draws(rngs, uniform, batch_size)
        self._update_noise = draws(rngs, normal, noise_rows, batch_size)
        self._ascent = self.rows(1, batch_size) - 1 / batch_size  # of minus the mean value

    def rows(self, count: int, samples: int) -> Array:
        """Zeros as [seed, row, sample]."""
        return self.engine.array(np.zeros((self.seeds, count, samples), np.float32))

    def parameters(self) -> int:
        return super().parameters() + int(self.critics.flat.shape[1])

    def warmup_action(self) -> NDArray[Any] | None:
        """A uniform one, until the warm-up is over."""
        is_over = self.memory.added >= self._warmup
        return None if is_over else 2 * next(self._warmup_actions)[:, 0] - 1

    def learn(self, obs: Floats, reward: Floats, after: Floats, truncated: bool) -> None:
        self.remember(self.memory, reward, after)
        if self.memory.added > self._warmup:
            batch = self.memory.sample(next(self._picks))
            self.update(self.engine.array(batch), self.engine.array(next(self._update_noise)))

    @abstractmethod
    def update(self, batch: Array, noise: Array) -> None:
        """One gradient step. It overwrites `batch`, whose parts end in action and reward."""
