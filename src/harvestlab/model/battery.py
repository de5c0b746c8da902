"""The battery, in units of energy that reaches the transmitter.

The paper's law is B' = min(B - U/eta_d + eta_c min(E, E_cmax), c), with U <= eta_d B and
U <= E_dmax. Multiplying levels by eta_d and arrivals by eta_c eta_d turns it, exactly, into
B' = min(B - U + E, c). Schemes, the solver and the simulator all work in these usable units.
"""

import math
from typing import NamedTuple

import numpy as np

from harvestlab.compiled.jit import kernel
from harvestlab.model.settings import Floats, Fraction, NonNegative, Positive, Settings

ROUNDING = 1e-9  # of the capacity
SINGLE_ROUNDING = 2e-7  # of the amount: a scheme may compute in single precision


class Battery(NamedTuple):
    capacity: float
    max_spend: float  # per slot
    max_charge: float  # per slot; infinite without a limit
    efficiency: float  # usable share of harvested energy

    def usable(self, harvested: Floats) -> Floats:
        return np.minimum(harvested * self.efficiency, self.max_charge)


class Env(Settings):
    """The hardware. Limits and noise are fractions of the nominal capacity."""

    max_charge: Positive | None = None
    max_discharge: Positive | None = None
    charge_efficiency: Fraction = 1.0
    discharge_efficiency: Fraction = 1.0
    lookahead_noise: NonNegative = 0.0  # standard deviation of the energy forecast's error

    def battery(self, nominal_capacity: float) -> Battery:
        efficiency = self.charge_efficiency * self.discharge_efficiency
        capacity = self.discharge_efficiency * nominal_capacity
        return Battery(
            capacity=capacity,
            max_spend=min((self.max_discharge or math.inf) * nominal_capacity, capacity),
            max_charge=(self.max_charge or math.inf) * nominal_capacity * efficiency,
            efficiency=efficiency,
        )


@kernel
def feasible(asked: float, level: float, battery: Battery) -> float:
    """The amount asked for with rounding error clipped, or NaN if it may not be spent."""
    allowed = min(level, battery.max_spend)
    slack = ROUNDING * battery.capacity + SINGLE_ROUNDING * allowed
    if -slack <= asked <= allowed + slack:
        return min(max(asked, 0.0), allowed)
    return math.nan


@kernel
def next_level(level: float, spent: float, arrival: float, battery: Battery) -> float:
    return min(level - spent + arrival, battery.capacity)


@kernel
def step(
    level: float, spent: float, gain: float, arrival: float, battery: Battery
) -> tuple[float, float]:
    """One slot: the rate in nats/s/Hz, and the next battery level."""
    # log is three times as fast as log1p, and only the absolute error matters in a mean.
    return math.log(1 + gain * spent), next_level(level, spent, arrival, battery)
