"""Spending a mean budget in any world: the best action when energy has a price.

The price is the one at which the mean spending meets the budget. Where no price does, as with half
a packet a slot, the actions at the two nearest prices take turns.
"""

from dataclasses import dataclass

import numpy as np

from harvestlab.compiled.jit import jit, kernel, routine
from harvestlab.compiled.records import Matrix, Vector, pack
from harvestlab.model.battery import before_leakage, losses, safe_to_spend, unbounded_level
from harvestlab.model.curves import Curve, as_curves, curve_at
from harvestlab.model.distributions import DiscreteDistribution
from harvestlab.model.knots import between
from harvestlab.model.settings import Floats
from harvestlab.model.tabulating import ROUGH
from harvestlab.optimum.link import link_of
from harvestlab.optimum.search import Future, best_spending
from harvestlab.schemes.base import System
from harvestlab.schemes.hardware import Hardware, battery_of

GAIN_CELLS = 100
TRIED = 600
NODES = 128


@kernel
def _bought(curve: Curve, ends: Floats, worth: Floats, allowed: float, wake_cost: float) -> float:
    """What is kept is worth a straight line, from nothing to `worth[1]` for a full battery."""
    return best_spending(curve, Future(ends, worth, worth, 0), allowed, allowed, wake_cost)


@jit
def _mean_spending(
    reward: Floats,
    gains: DiscreteDistribution,
    ends: Floats,
    worths: Floats,
    allowed: float,
    wake_cost: float,
) -> Floats:
    means = np.zeros(len(worths))
    for price, gain in np.ndindex(len(worths), len(gains.values)):
        curve = curve_at(as_curves(reward), float(gains.values[gain]))
        means[price] += gains.weights[gain] * _bought(
            curve, ends, worths[price], allowed, wake_cost
        )
    return means


@dataclass
class Prices:
    hardware: Hardware
    ends: Vector  # 0 and the capacity
    worths: Matrix  # [price, end], the dearest first; none in the paper's world
    budgets: Vector  # the mean spending at each
    credit: float = 0.0  # owed to the larger of two actions

    @classmethod
    def of(cls, system: System) -> "Prices":
        world = system.world
        ends = np.array([0, system.capacity])
        hardware = Hardware.of(system, needs_reward=False)
        if world.is_as_in_paper:
            return cls(hardware, ends, np.zeros((0, 2)), np.zeros(0))
        assert system.channel is not None
        link = link_of(world, system.channel, GAIN_CELLS, ROUGH)
        assert link.for_any_gain is not None
        hardware.reward = link.for_any_gain()
        gains = system.channel.atoms(GAIN_CELLS).values[:, None]
        span = np.ptp(world.reward(gains, np.linspace(0, world.top, 64)))  # sets the prices' scale
        worths = np.outer(span * np.append(np.geomspace(1e9, 1e-3, TRIED), 1e-9), [0, 1])
        rest = ends, worths, system.max_spend, system.wake_cost
        budgets = np.maximum.accumulate(_mean_spending(pack(hardware.reward), link.gains, *rest))
        wanted = np.append(0, np.geomspace(1e-6, 1, NODES - 1)) * budgets[-1] * (1 - 1e-9)
        above = np.searchsorted(budgets, wanted)
        nodes = np.union1d(above, np.maximum(above - 1, 0))  # both sides of a jump
        nodes = nodes[np.append(np.diff(budgets[nodes]) > 0, True)]
        return cls(hardware, ends, worths[nodes], budgets[nodes])


@routine
def priced(prices: Prices, budget: float, level: float, gain: float) -> float:
    """The budget covers leakage and the base load too, and this slot's base load is kept."""
    battery = battery_of(prices.hardware)
    curve = curve_at(prices.hardware.reward, gain)
    upkeep = level - unbounded_level(level, False, 0.0, battery)
    node, share = between(prices.budgets, budget - upkeep)
    allowed = safe_to_spend(level, battery)
    less = _bought(curve, prices.ends, prices.worths[node], allowed, battery.wake_cost)
    if share == 0:
        return less
    more = _bought(curve, prices.ends, prices.worths[node + 1], allowed, battery.wake_cost)
    prices.credit += share * (more - less)
    if prices.credit < more - less:
        return less
    prices.credit -= more - less
    return more


@routine
def use_of_spill(prices: Prices, coming: float, level: float, gain: float) -> float:
    """The best action for what the `coming` harvest would otherwise spill."""
    battery = battery_of(prices.hardware)
    curve = curve_at(prices.hardware.reward, gain)
    spill = before_leakage(losses(level, False, coming, battery)[2], battery.leakage)
    allowed = min(spill, level, battery.max_spend)
    cheapest = prices.worths[len(prices.worths) - 1]
    return _bought(curve, prices.ends, cheapest, allowed, battery.wake_cost)
