"""One slot of RCA-RL. The numbers are the lines of the paper's Algorithm 3."""

import math

from numpy.random import Generator

from harvestlab.compiled.jit import kernel
from harvestlab.model.observation import Observation
from harvestlab.model.settings import Floats
from harvestlab.schemes.formulas import learning_rate, rca, updated_dmcr
from harvestlab.schemes.rca_rl import replay, value
from harvestlab.schemes.rca_rl.state import State, as_state
from harvestlab.schemes.rca_rl.value import h
from harvestlab.schemes.rca_rl.variants import (
    bin_of,
    context_of,
    nearest_visited_bin,
    policy_parameters,
)


@kernel
def act(state: Floats, rng: Generator, obs: Observation, learning: bool) -> float:
    s = as_state(state)
    if value.has_diverged(s.online, s.theta) or not math.isfinite(s.g_hat):
        return math.nan  # clipping would hide it

    # 9: the RCA action or, with probability epsilon, a uniform one
    s.p, s.q, s.gamma_hat = policy_parameters(s, obs, learning)
    if learning and s.epsilon > 0 and rng.random() < s.epsilon:
        return rng.random() * min(obs.battery, s.max_spend)
    return min(rca(obs.battery, obs.gain, s.p, s.q, s.gamma_hat), s.max_spend)


@kernel
def learn(
    state: Floats, rng: Generator, obs: Observation, spent: float, reward: float, after: Observation
) -> None:
    s = as_state(state)
    s.t += 1

    # 11: push (B, R, B')
    new = replay.push(s.replay)
    new.level = obs.battery
    new.gain = obs.gain
    new.context = context_of(s, obs)
    new.next_level = after.battery
    new.next_gain = after.gain
    new.next_context = context_of(s, after)
    new.reward = reward

    # 12-13: p <- p + eta1 (E/C - p)
    p = _update_p(s, new.context, obs.battery - spent, after.battery)

    # 14-15: g <- g + eta2 (R - g + h~(B') - h~(B))
    h_next = h(s.target, new.next_level, new.next_gain, new.next_context)
    delta = (reward - s.g_hat) + (h_next - h(s.target, new.level, new.gain, new.context))
    s.g_hat += learning_rate(s.t, s.eta2) * delta

    if s.t == s.warmup and not s.online.uses_network:
        value.set_q(s.online, s.theta, p)  # 17: q <- p
    elif s.t > s.warmup:
        _fit_minibatch(s, rng)  # 19-21
        if (s.t - s.warmup) % s.target_interval == 0:
            value.copy(s.online, s.target)  # 23


@kernel
def adapt(
    state: Floats, rng: Generator, obs: Observation, spent: float, reward: float, after: Observation
) -> None:
    """What is left of `learn` with q and gamma-hat frozen: only p still bears on the action."""
    s = as_state(state)
    s.t += 1
    context = context_of(s, obs)
    bin_of(s, context).p = nearest_visited_bin(s, context).p
    _update_p(s, context, obs.battery - spent, after.battery)


@kernel
def _update_p(s: State, context: float, kept: float, next_level: float) -> float:
    dmcr = bin_of(s, context)
    dmcr.visits += 1
    eta1 = learning_rate(dmcr.visits if s.rate_per_bin else s.t, s.eta1)
    dmcr.p = updated_dmcr(dmcr.p, eta1, kept, next_level, s.capacity)
    return dmcr.p


@kernel
def _fit_minibatch(s: State, rng: Generator) -> None:
    """A gradient step on L = sum of (H_i - h(B_i))^2 / (N g^2)."""
    divisor = s.batch_size * max(s.g_hat**2, 1e-12)
    for _ in range(s.batch_size):
        old = replay.sample(s.replay, rng)  # 19
        h_next = h(s.target, old.next_level, old.next_gain, old.next_context)
        wanted = old.reward - s.g_hat + h_next  # 20: H_i
        value.add_gradient(s.online, s.theta, old.level, old.gain, old.context, wanted, divisor)
    value.descend(s.online, s.theta, s.optimizer)  # 21
