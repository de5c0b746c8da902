"""The network that gives RCA-RL-M and -MP their slope q from the context o.

It has one layer of ReLU units and sigmoid outputs. For -M, q is the one output. For -MP the
outputs are a guess q' and a weight alpha, and q = (1 - alpha) o + alpha q'.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from harvestlab.compiled.jit import kernel
from harvestlab.schemes.rca_rl.adam import Optimizer, Parameter, move


@dataclass
class Neuron:
    weight: Parameter
    bias: Parameter
    to_guess: Parameter
    to_alpha: Parameter


@dataclass
class SlopeNetwork:
    has_alpha: bool
    guess_bias: Parameter
    alpha_bias: Parameter
    units: list[Neuron]


def initial_network(hidden: int, has_alpha: bool, init: str, rng: Generator) -> SlopeNetwork:
    """A new network. With init "torch", all is uniform within 1/sqrt(inputs), as in nn.Linear.

    With "alive", outputs start near 1/2 and hidden units positive on all of [0, 1].
    """
    count = 2 if has_alpha else 1
    outputs = np.zeros((2, 1 + hidden))  # for the guess and for alpha: a bias, then weights
    outputs[:count] = rng.uniform(-1, 1, (count, 1 + hidden)) / math.sqrt(hidden or 1)
    if init == "torch":
        inputs = rng.uniform(-1, 1, (hidden, 2))
    else:
        outputs[:, 0] = 0
        inputs = 1 - rng.random((hidden, 2))
    units = [Neuron(*map(Parameter, (*inputs[j], *outputs[:, 1 + j]))) for j in range(hidden)]
    return SlopeNetwork(has_alpha, Parameter(outputs[0, 0]), Parameter(outputs[1, 0]), units)


@kernel
def sigmoid(x: float) -> float:
    return max(1 / (1 + math.exp(-x)), 1e-12)  # q divides


@kernel
def _activity(unit: Neuron, context: float) -> float:
    return max(unit.weight.value * context + unit.bias.value, 0.0)


@kernel
def _outputs(network: SlopeNetwork, context: float) -> tuple[float, float]:
    """The guess and alpha. Without that output alpha is 1, so that q is the guess."""
    guess = network.guess_bias.value
    alpha = network.alpha_bias.value
    for j in range(len(network.units)):
        unit = network.units[j]
        guess += unit.to_guess.value * _activity(unit, context)
        alpha += unit.to_alpha.value * _activity(unit, context)
    return sigmoid(guess), sigmoid(alpha) if network.has_alpha else 1.0


@kernel
def predict(network: SlopeNetwork, context: float) -> float:
    guess, alpha = _outputs(network, context)
    return (1 - alpha) * context + alpha * guess


@kernel
def add_gradient(network: SlopeNetwork, context: float, by_q: float) -> None:
    """Backpropagate `by_q`, the loss's derivative by q."""
    guess, alpha = _outputs(network, context)
    by_guess = by_q * alpha * guess * (1 - guess)  # both by the output before its sigmoid
    by_alpha = by_q * (guess - context) * alpha * (1 - alpha)
    network.guess_bias.gradient += by_guess
    network.alpha_bias.gradient += by_alpha
    for j in range(len(network.units)):
        unit = network.units[j]
        activity = _activity(unit, context)
        if activity > 0:
            by_activity = by_guess * unit.to_guess.value + by_alpha * unit.to_alpha.value
            unit.to_guess.gradient += by_guess * activity
            unit.to_alpha.gradient += by_alpha * activity
            unit.weight.gradient += by_activity * context
            unit.bias.gradient += by_activity


@kernel
def descend(network: SlopeNetwork, optimizer: Optimizer) -> None:
    move(optimizer, network.guess_bias)
    if network.has_alpha:
        move(optimizer, network.alpha_bias)
    for j in range(len(network.units)):
        unit = network.units[j]
        move(optimizer, unit.weight)
        move(optimizer, unit.bias)
        move(optimizer, unit.to_guess)
        if network.has_alpha:
            move(optimizer, unit.to_alpha)


@kernel
def copy(source: SlopeNetwork, into: SlopeNetwork) -> None:
    into.guess_bias.value = source.guess_bias.value
    into.alpha_bias.value = source.alpha_bias.value
    for j in range(len(source.units)):
        unit = source.units[j]
        twin = into.units[j]
        twin.weight.value = unit.weight.value
        twin.bias.value = unit.bias.value
        twin.to_guess.value = unit.to_guess.value
        twin.to_alpha.value = unit.to_alpha.value
