"""One slot of RCA-RL. The numbers are the lines of the paper's Algorithm 3.

`policy` and `value` are the two formulas that a subclass may replace: see `own_formulas`.
"""

import math
from typing import Any

from numpy.random import Generator

from harvestlab.compiled.jit import kernel
from harvestlab.model.observation import Observation
from harvestlab.model.settings import Floats
from harvestlab.schemes.formulas import learning_rate, rca, relative_value, updated_dmcr
from harvestlab.schemes.rca_rl import replay, value_function
from harvestlab.schemes.rca_rl.state import State, as_state
from harvestlab.schemes.rca_rl.value_function import ValueFunction
from harvestlab.schemes.rca_rl.variants import (
    bin_of,
    context_of,
    nearest_visited_bin,
    policy_parameters,
)

DIFFERENCE = 1e-5  # relative; central differences are then good to about ten digits


@kernel
def policy(s: Any, obs: Observation) -> float:
    """The energy to spend."""
    return rca(obs.battery, obs.gain, s.p, s.q, s.gamma_hat)


@kernel
def value(s: Any, level: float, q: float, gamma_hat: float) -> float:
    """h(level), for the q and gamma-hat that are fitted."""
    return relative_value(level, q, gamma_hat)


@kernel
def known_of(state: Floats) -> Any:
    """The `s` of those two formulas."""
    return as_state(state)


@kernel
def act(state: Floats, rng: Generator, obs: Observation, learning: bool) -> float:
    s = as_state(state)
    if value_function.has_diverged(s.online, s.theta) or not math.isfinite(s.g_hat):
        return math.nan  # clipping would hide it

    # 9: the RCA action or, with probability epsilon, a uniform one
    s.p, s.q, s.gamma_hat = policy_parameters(s, obs, learning)
    if learning and s.epsilon > 0 and rng.random() < s.epsilon:
        return rng.random() * min(obs.battery, s.max_spend)
    spend = policy(known_of(state), obs)
    return s.max_spend if s.max_spend < spend < math.inf else spend


@kernel
def learn(
    state: Floats, rng: Generator, obs: Observation, spent: float, reward: float, after: Observation
) -> None:
    s = as_state(state)
    known = known_of(state)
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
    h_next = _h(known, s.target, new.next_level, new.next_gain, new.next_context)
    delta = (reward - s.g_hat) + (h_next - _h(known, s.target, new.level, new.gain, new.context))
    s.g_hat += learning_rate(s.t, s.eta2) * delta

    if s.t == s.warmup and not s.online.uses_network:
        value_function.set_q(s.online, s.theta, p)  # 17: q <- p
    elif s.t > s.warmup:
        _fit_minibatch(s, known, rng)  # 19-21
        if (s.t - s.warmup) % s.target_interval == 0:
            value_function.copy(s.online, s.target)  # 23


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
def learnt_value(state: Floats, rng: Generator, obs: Observation, learning: bool) -> float:
    """h of an observation, for a figure."""
    s = as_state(state)
    return _h(known_of(state), s.online, obs.battery, obs.gain, context_of(s, obs))


@kernel
def _update_p(s: State, context: float, kept: float, next_level: float) -> float:
    dmcr = bin_of(s, context)
    dmcr.visits += 1
    eta1 = learning_rate(dmcr.visits if s.rate_per_bin else s.t, s.eta1)
    dmcr.p = updated_dmcr(dmcr.p, eta1, kept, next_level, s.capacity)
    return dmcr.p


@kernel
def _h(known: Any, function: ValueFunction, level: float, gain: float, context: float) -> float:
    q, gamma_hat = value_function.arguments(function, gain, context)
    return value(known, level, q, gamma_hat)


@kernel
def _fit_minibatch(s: State, known: Any, rng: Generator) -> None:
    """A gradient step on L = sum of (H_i - h(B_i))^2 / (N g^2)."""
    divisor = s.batch_size * max(s.g_hat**2, 1e-12)
    for _ in range(s.batch_size):
        old = replay.sample(s.replay, rng)  # 19
        h_next = _h(known, s.target, old.next_level, old.next_gain, old.next_context)
        wanted = old.reward - s.g_hat + h_next  # 20: H_i
        q, gamma_hat = value_function.arguments(s.online, old.gain, old.context)
        h = value(known, old.level, q, gamma_hat)
        by_h = 2 * (h - wanted) / divisor
        by_q, by_gamma_hat = _derivatives(known, old.level, q, gamma_hat, h, by_h)
        value_function.add_gradient(s.online, s.theta, old.gain, old.context, by_q, by_gamma_hat)
    value_function.descend(s.online, s.theta, s.optimizer)  # 21


@kernel
def _derivatives(
    known: Any, level: float, q: float, gamma_hat: float, h: float, by_h: float
) -> tuple[float, float]:
    """The loss's derivatives by q and gamma-hat. Only the paper's h has a closed form for them."""
    if h == relative_value(level, q, gamma_hat):
        by_gamma_hat = by_h * level / (1 + gamma_hat * q * level)
        return (gamma_hat * by_gamma_hat - by_h * h) / q, by_gamma_hat
    up = 1 + DIFFERENCE
    down = 1 - DIFFERENCE
    along_q = value(known, level, up * q, gamma_hat) - value(known, level, down * q, gamma_hat)
    along_gamma = value(known, level, q, up * gamma_hat) - value(known, level, q, down * gamma_hat)
    return by_h * along_q / (2 * DIFFERENCE * q), by_h * along_gamma / (2 * DIFFERENCE * gamma_hat)
