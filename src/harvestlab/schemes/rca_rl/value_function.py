"""The learnt numbers q and gamma-hat of the relative value function h, and how they are fitted.

q is the sigmoid of a learnt number and gamma-hat the softplus of one, which keeps both in range.
With channel lookahead gamma-hat gains a term in the gain; with a Markov context a network gives q.
"""

import math
from dataclasses import dataclass

from harvestlab.compiled.jit import kernel
from harvestlab.schemes.formulas import quick_log1p
from harvestlab.schemes.rca_rl import slope_network
from harvestlab.schemes.rca_rl.adam import Optimizer, Parameter, begin_step, move
from harvestlab.schemes.rca_rl.slope_network import SlopeNetwork, sigmoid


@dataclass
class ValueFunction:
    """Plain values, since a sigmoid cannot give the target's initial q = 1."""

    q: float
    gamma_hat: float  # the paper's gamma_0, where there is a gain weight
    gain_weight: float  # the paper's s; zero without channel lookahead
    uses_network: bool  # in place of q
    network: SlopeNetwork


@dataclass
class Theta:
    """The learnt numbers behind the online function's plain values."""

    q: Parameter
    gamma_hat: Parameter
    gain_weight: Parameter
    learns_gain_weight: bool


def inverse_softplus(y: float) -> float:
    return math.log(math.expm1(y))


@kernel
def _softplus(x: float) -> float:
    return x if x > 36 else quick_log1p(math.exp(x))


@kernel
def slope(function: ValueFunction, context: float) -> float:
    return slope_network.predict(function.network, context) if function.uses_network else function.q


@kernel
def arguments(function: ValueFunction, gain: float, context: float) -> tuple[float, float]:
    """The q and gamma-hat of h in a slot."""
    return slope(function, context), function.gamma_hat + function.gain_weight * gain


@kernel
def add_gradient(
    online: ValueFunction,
    theta: Theta,
    gain: float,
    context: float,
    by_q: float,
    by_gamma_hat: float,
) -> None:
    """Backpropagate the loss's derivatives by those two."""
    # The derivative of the softplus is the sigmoid.
    theta.gamma_hat.gradient += by_gamma_hat * sigmoid(theta.gamma_hat.value)
    if theta.learns_gain_weight:
        theta.gain_weight.gradient += by_gamma_hat * gain * sigmoid(theta.gain_weight.value)
    if online.uses_network:
        slope_network.add_gradient(online.network, context, by_q)
    else:
        theta.q.gradient += by_q * online.q * (1 - online.q)


@kernel
def descend(online: ValueFunction, theta: Theta, optimizer: Optimizer) -> None:
    """Take one step against the gradients that have been added."""
    begin_step(optimizer)
    move(optimizer, theta.gamma_hat)
    online.gamma_hat = max(_softplus(theta.gamma_hat.value), 1e-12)
    if theta.learns_gain_weight:
        move(optimizer, theta.gain_weight)
        online.gain_weight = _softplus(theta.gain_weight.value)
    if online.uses_network:
        slope_network.descend(online.network, optimizer)
    else:
        move(optimizer, theta.q)
        online.q = sigmoid(theta.q.value)


@kernel
def set_q(online: ValueFunction, theta: Theta, q: float) -> None:
    q = min(max(q, 1e-3), 1 - 1e-3)  # a sigmoid reaches neither 0 nor 1
    theta.q.value = math.log(q / (1 - q))
    online.q = sigmoid(theta.q.value)


@kernel
def copy(online: ValueFunction, target: ValueFunction) -> None:
    target.q = online.q
    target.gamma_hat = online.gamma_hat
    target.gain_weight = online.gain_weight
    target.uses_network = online.uses_network
    slope_network.copy(online.network, target.network)


@kernel
def has_diverged(online: ValueFunction, theta: Theta) -> bool:
    return not math.isfinite(
        theta.q.value + theta.gamma_hat.value + online.network.guess_bias.value
    )
