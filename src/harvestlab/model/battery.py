"""The battery, in units of energy that reaches the node.

The paper's battery follows B' = min(B - U/eta_d + eta_c min(E, E_cmax), c), with U <= eta_d B and
U <= E_dmax. Multiplying levels by eta_d and arrivals by eta_c eta_d turns it, exactly, into
B' = min(B - U + E, c). Schemes, the solver and the simulator all work in these usable units.

With losses, B' = min((1 - leakage)(B - U) + E - base_load, c). If that is below zero, the node goes
down at B' = 0. It then draws and spends nothing until B' reaches `restart`.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field, StrictBool

from harvestlab.compiled.jit import kernel
from harvestlab.model.settings import Floats, Fraction, NonNegative, Positive, Probability, Settings

ROUNDING = 1e-9  # of the capacity
SINGLE_ROUNDING = 2e-7  # of the amount: a scheme may compute in single precision
MOST_OWED = 1 - 1e-6


class Battery(NamedTuple):
    capacity: float
    max_spend: float  # per slot
    max_charge: float  # per slot; infinite without a limit
    efficiency: float  # usable share of harvested energy
    leakage: float = 0.0  # the share of what is kept that is lost in a slot
    base_load: float = 0.0  # drawn in each slot in which the node is up
    wake_cost: float = 0.0  # the part of any spending that earns nothing
    restart: float = 0.0  # the level at which a node that is down is up again
    whole: float = 0.0  # 1 if only whole amounts are spent
    drain: float = 0.0  # the part of the base load that leaks, and so goes on while it is down

    def usable(self, harvested: Floats) -> Floats:
        return np.minimum(harvested * self.efficiency, self.max_charge)

    @property
    def filling_arrival(self) -> float:
        """A larger one leaves the battery no fuller."""
        return self.capacity + self.base_load

    def in_steps_of(self, slots: float) -> "Battery":
        """This battery for a model whose step is so many slots, with energies given per slot."""
        capacity = self.capacity / slots
        return self._replace(
            capacity=capacity,
            max_spend=min(self.max_spend, capacity),
            leakage=1 - (1 - self.leakage) ** slots,
            restart=self.restart / slots,
        )


class Env(Settings):
    """The hardware. Limits, noise and `restart` are fractions of the nominal capacity."""

    max_charge: Positive | None = None
    max_discharge: Positive | None = None
    charge_efficiency: Fraction = 1.0
    discharge_efficiency: Fraction = 1.0
    lookahead_noise: NonNegative = 0.0  # standard deviation of the energy forecast's error
    leakage: Annotated[NonNegative, Field(lt=1)] = 0.0
    base_load: NonNegative = 0.0  # this and the next are shares of the mean arrival
    wake_cost: NonNegative = 0.0
    restart: Probability = 0.1
    gain_known: StrictBool = True
    gain_error_db: Annotated[NonNegative, Field(le=30)] = 0.0  # this and the next are deviations
    battery_error: Probability = 0.0  # of what a scheme sees from the truth

    def battery(self, nominal_capacity: float, nmcr: float) -> Battery:
        efficiency = self.charge_efficiency * self.discharge_efficiency
        capacity = self.discharge_efficiency * nominal_capacity
        return Battery(
            capacity=capacity,
            max_spend=min((self.max_discharge or math.inf) * nominal_capacity, capacity),
            max_charge=(self.max_charge or math.inf) * nominal_capacity * efficiency,
            efficiency=efficiency,
            leakage=self.leakage,
            base_load=self.base_load * nmcr * nominal_capacity,
            wake_cost=self.wake_cost * nmcr * nominal_capacity,
            restart=self.restart * capacity,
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
def level_from(post_decision: float, arrival: float, leakage: float, drawn: float) -> float:
    """The battery's law without its bounds: (1 - leakage)(B - U) + E - drawn."""
    return (1 - leakage) * post_decision + (arrival - drawn)


@kernel
def unbounded_level(post_decision: float, is_down: bool, arrival: float, battery: Battery) -> float:
    """The next level, if a battery could hold any amount or less than nothing."""
    drawn = battery.drain if is_down else battery.base_load
    return level_from(post_decision, arrival, battery.leakage, drawn)


@kernel
def before_leakage(amount: float, leakage: float) -> float:
    """How much must be kept in one slot for `amount` to be left of it in the next."""
    return amount / (1 - leakage)


@kernel
def post_decision_for(level: float, is_down: bool, arrival: float, battery: Battery) -> float:
    """What must be kept for that next level: the inverse of `unbounded_level`."""
    return before_leakage(level - unbounded_level(0.0, is_down, arrival, battery), battery.leakage)


@kernel
def advance(
    post_decision: float, is_down: bool, arrival: float, battery: Battery
) -> tuple[float, bool]:
    """The next level, and whether the node is then down, from what is left after spending."""
    level = unbounded_level(post_decision, is_down, arrival, battery)
    needed = battery.restart if is_down else 0.0
    return min(max(level, 0.0), battery.capacity), level < needed - ROUNDING * battery.capacity


@kernel
def losses(
    post_decision: float, is_down: bool, arrival: float, battery: Battery
) -> tuple[float, float, float]:
    """What leaks, what the base load gets, and what spills in that slot."""
    level = unbounded_level(post_decision, is_down, arrival, battery)
    drawn = (battery.drain if is_down else battery.base_load) + min(level, 0.0)
    leaked = battery.leakage * post_decision
    spilled = max(level - battery.capacity, 0.0)
    return (leaked + drawn, 0.0, spilled) if is_down else (leaked, drawn, spilled)


@kernel
def safe_to_spend(level: float, battery: Battery) -> float:
    """The most that leaves the node up, even if nothing arrives."""
    return min(max(level - post_decision_for(0.0, False, 0.0, battery), 0.0), battery.max_spend)


@kernel
def whole_part(amount: float) -> float:
    """Ten tenths make one, whatever their rounding."""
    return float(math.floor(amount + ROUNDING))


@kernel
def rounded(asked: float, owed: float, level: float, battery: Battery) -> tuple[float, float]:
    """The whole amount that is spent, and the fraction that is then owed to the next slot.

    What is owed is paid only if that cannot take the node down.
    """
    spent = max(whole_part(asked), whole_part(min(asked + owed, safe_to_spend(level, battery))))
    return spent, min(asked + owed - spent, MOST_OWED)


@kernel
def keeps_all(battery: Battery) -> bool:
    """Whether nothing leaks and nothing is drawn."""
    return battery.leakage == 0 and battery.base_load == 0


@kernel
def without_losses(b: Battery) -> Battery:
    """A copy of a lossless battery that spends any amount, with its loss fields as literal zeros.

    The compiler can then drop their arithmetic.
    """
    return Battery(
        capacity=b.capacity,
        max_spend=b.max_spend,
        max_charge=b.max_charge,
        efficiency=b.efficiency,
        leakage=0.0,
        base_load=0.0,
        wake_cost=b.wake_cost,
        restart=0.0,
        whole=0.0,
        drain=0.0,
    )


@kernel
def unpacked(b: Floats) -> Battery:
    """The battery in `np.array(battery)`. Numba is slow to recognise a named tuple in a call."""
    return Battery(b[0], b[1], b[2], b[3], b[4], b[5], b[6], b[7], b[8], b[9])
