"""Adam (Kingma and Ba, 2015) with its usual constants, or plain gradient descent."""

import math
from dataclasses import dataclass

from harvestlab.compiled.jit import kernel


@dataclass
class Parameter:
    value: float = 0.0
    gradient: float = 0.0  # summed since the last step
    first_moment: float = 0.0
    second_moment: float = 0.0


@dataclass
class Optimizer:
    rate: float
    is_adam: bool
    beta1_power: float = 1.0
    beta2_power: float = 1.0


@kernel
def begin_step(optimizer: Optimizer) -> None:
    # The floor keeps these from decaying into slow denormal numbers.
    optimizer.beta1_power = max(0.9 * optimizer.beta1_power, 1e-30)
    optimizer.beta2_power = max(0.999 * optimizer.beta2_power, 1e-30)


@kernel
def move(optimizer: Optimizer, parameter: Parameter) -> None:
    """Step one parameter against its gradient, and clear that."""
    direction = parameter.gradient
    parameter.gradient = 0.0
    if optimizer.is_adam:
        parameter.first_moment += 0.1 * (direction - parameter.first_moment)
        parameter.second_moment += 0.001 * (direction**2 - parameter.second_moment)
        first_scale = 1 / (1 - optimizer.beta1_power)
        second_scale = 1 / (1 - optimizer.beta2_power)
        spread = math.sqrt(parameter.second_moment * second_scale) + 1e-8
        direction = parameter.first_moment * first_scale / spread
    parameter.value -= optimizer.rate * direction
