"""SAC (Haarnoja et al., 2018), step for step as in Stable-Baselines3, over many seeds at once.

The actor gives the mean and the log deviation of a Gaussian, whose tanh is the action. Its extra
parameter is the logarithm of the temperature. An update draws two actions for each sample: row 0 of
its arrays is for the slot itself, and row 1 for the one that follows.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from harvestlab.compiled.jit import jit, kernel
from harvestlab.schemes.base import System
from harvestlab.schemes.deep.critics import ActorCritic
from harvestlab.schemes.deep.engines import Array
from harvestlab.schemes.deep.per_sample import HALF, ONE, TWO, ZERO, clip, minimum, of_seed, where
from harvestlab.schemes.deep.settings import SacSettings

NOW, NEXT = 0, 1
MEAN, LOG_DEVIATION = 0, 1  # the actor's outputs
LOWEST, HIGHEST = np.float32(-20), np.float32(2)  # of the log deviation
LEAST_SLOPE = np.float32(1e-6)  # of the tanh, whose logarithm is taken
LOG_ROOT_2_PI = np.float32(math.log(2 * math.pi) / 2)


@jit
def _sampled(output: NDArray[Any], noise: NDArray[Any]) -> NDArray[Any]:
    action = np.empty(len(output))
    for seed in range(len(output)):
        deviation = math.exp(clip(output[seed, LOG_DEVIATION], LOWEST, HIGHEST))
        action[seed] = math.tanh(output[seed, MEAN] + deviation * noise[seed, 0])
    return action


@kernel
def _clip_deviations(s: Any, i: Any, log_deviation: Array, now: Array, following: Array) -> None:
    log_deviation[s, NOW, i] = clip(now[s, LOG_DEVIATION, i], LOWEST, HIGHEST)
    log_deviation[s, NEXT, i] = clip(following[s, LOG_DEVIATION, i], LOWEST, HIGHEST)


@kernel
def _add_means(
    s: Any, i: Any, gaussian: Array, offset: Array, now: Array, following: Array
) -> None:
    gaussian[s, NOW, i] = now[s, MEAN, i] + offset[s, NOW, i]
    gaussian[s, NEXT, i] = following[s, MEAN, i] + offset[s, NEXT, i]


@kernel
def _take_actions(
    s: Any, i: Any, following: Array, reward: Array, tanh_slope: Array, action: Array
) -> None:
    """The reward makes room for the next action."""
    reward[s, 0, i] = following[s, -1, i]
    following[s, -1, i] = action[s, NEXT, i]
    for row in (NOW, NEXT):
        tanh_slope[s, row, i] = ONE - action[s, row, i] * action[s, row, i] + LEAST_SLOPE


@kernel
def _entropies(s: Any, i: Any, log_slope: Array, log_deviation: Array, noise: Array) -> None:
    """Turns the tanh's log slope into minus the action's log density."""
    for row in (NOW, NEXT):
        gaussian = HALF * noise[s, row, i] * noise[s, row, i] + LOG_ROOT_2_PI
        log_slope[s, row, i] += gaussian + log_deviation[s, row, i]


@kernel
def _add_future(
    s: Any, i: Any, wanted: Array, futures: Array, entropy: Array, temperature: Array, discount: Any
) -> None:
    bonus = of_seed(temperature, s) * entropy[s, NEXT, i]
    wanted[s, 0, i] += discount * (minimum(futures[s, 0, i], futures[s, 1, i]) + bonus)


@kernel
def _actor_derivatives(
    s: Any,
    i: Any,
    by_output: Array,
    output: Array,
    now: Array,
    offset: Array,
    critics: Array,
    temperature: Array,
    share: Any,
) -> None:
    """Of the mean of temperature x log density - the lower critic. A sample has that `share`."""
    action = now[s, -1, i]
    slope = ONE - action * action
    by_density = share * of_seed(temperature, s)
    by_action = where(critics[s, 0, i] <= critics[s, 2, i], critics[s, 1, i], critics[s, 3, i])
    by_gaussian = slope * (by_action + by_density * TWO * action / (slope + LEAST_SLOPE))
    is_inside = (output[s, LOG_DEVIATION, i] >= LOWEST) & (output[s, LOG_DEVIATION, i] <= HIGHEST)
    by_log_deviation = by_gaussian * offset[s, NOW, i] - by_density
    by_output[s, MEAN, i] = by_gaussian
    by_output[s, LOG_DEVIATION, i] = where(is_inside, by_log_deviation, ZERO)


class SacAgent(ActorCritic):
    def __init__(self, settings: SacSettings, system: System, rngs: Sequence[Generator]) -> None:
        super().__init__(settings, system, rngs, noise_rows=2, extra=1)
        self.settings = settings
        self.critic_adam.epsilon *= 2  # which is the same to Adam as halving the critics' loss
        self._discount = np.float32(settings.discount)
        self._share = np.float32(1 / settings.batch_size)
        self._wanted = self.rows(1, settings.batch_size)
        self._log_deviation, self._gaussian, self._tanh_slope, self._by_output = (
            self.rows(2, settings.batch_size) for _ in range(4)
        )

    def explore(self, output: NDArray[Any]) -> NDArray[Any]:
        action = self.warmup_action()
        return _sampled(output, next(self._action_noise)) if action is None else action

    def update(self, batch: Array, noise: Array) -> None:
        xp = self.engine.xp
        for_all = self.engine.for_all
        now = batch[0]
        following = batch[1]
        temperature = xp.exp(self.networks.extra)

        output = self.networks(now)
        next_output = self.networks(following)
        for_all(_clip_deviations)(self._log_deviation, output, next_output)
        offset = xp.exp(self._log_deviation) * noise
        for_all(_add_means)(self._gaussian, offset, output, next_output)
        action = xp.tanh(self._gaussian)
        for_all(_take_actions)(following, self._wanted, self._tanh_slope, action)
        entropy = xp.log(self._tanh_slope)
        for_all(_entropies)(entropy, self._log_deviation, noise)

        futures = self.critic_target(following)
        for_all(_add_future)(self._wanted, futures, entropy, temperature, self._discount)
        self.critics.fit(now, self._wanted)
        self.critic_adam.step()

        now[:, -1] = action[:, NOW]
        critics = self.critics.slopes(now, self._ascent, copies=2)
        terms = output, now, offset, critics, temperature, self._share
        for_all(_actor_derivatives)(self._by_output, *terms)
        self.networks.backward(now, self._by_output)
        mean_entropy = entropy[:, NOW].sum(axis=1) * self._share
        self.networks.extra_gradient[:, 0] = mean_entropy - self.settings.target_entropy
        self.actor_adam.step()
        self.critic_target.follow(self.critics, self.settings.tau)
