"""The two halves of a Bellman step on a few battery knots, and the distributions that they need.

V is the value before spending, and W that of what is kept. Each has a row for each sky.
"""

import math
from dataclasses import dataclass

import numpy as np

from harvestlab.compiled.jit import kernel, routine
from harvestlab.compiled.records import Matrix, Vector
from harvestlab.extensions.node.light.options import ENERGY, OPTION, REWARD, SLOPE, options_of
from harvestlab.model.battery import level_from
from harvestlab.model.knots import between, interpolated
from harvestlab.model.rewards import FORGIVEN, shannon
from harvestlab.model.settings import Floats
from harvestlab.optimum.grid import Grid
from harvestlab.optimum.search import MARGIN
from harvestlab.schemes.base import System
from harvestlab.schemes.formulas import learning_rate

FORGETTING = 1e-4  # the floor of the distributions' learning rate
REACH = 2.4  # the last cell of a distribution ends at this squared, in means


@dataclass
class LightPlanner:
    max_spend: float
    leakage: float
    base_load: float
    wake_cost: float
    restart: float
    knots: Vector  # levels; on a node the first is the reserve, which it plans never to touch
    values: Matrix  # V
    futures: Matrix  # W
    gains: Matrix  # a distribution: the chance of each cell, and the mean in it
    options: Matrix  # see `options_of`
    by_snr: bool
    mean_gain: float = 0.0
    mean_arrival: float = 0.0
    mean_reward: float = 0.0
    t: int = 0

    @classmethod
    def of(cls, system: System, skies: int, knots: int, gain_cells: int) -> "LightPlanner":
        options, by_snr = options_of(system.world)
        return cls(
            max_spend=system.max_spend,
            leakage=system.leakage,
            base_load=system.base_load,
            wake_cost=system.wake_cost,
            restart=system.restart,
            knots=Grid.plain(system.world.battery, knots).levels,
            values=np.zeros((skies, knots)),
            futures=np.zeros((skies, knots)),
            gains=np.zeros((2, gain_cells)),
            options=options,
            by_snr=by_snr,
        )


@kernel
def capacity_of(p: LightPlanner) -> float:
    return float(p.knots[len(p.knots) - 1])


@kernel
def level_after(p: LightPlanner, kept: float, arrival: float) -> float:
    return level_from(kept, arrival, p.leakage, p.base_load)


@kernel
def count(distribution: Floats, mean: float, value: float, rate: float) -> None:
    """Cells widen with their distance from zero."""
    cells = distribution.shape[1]
    cell = int(min(cells / REACH * math.sqrt(value / mean), cells - 1)) if mean > 0 else 0
    for i in range(cells):
        distribution[0, i] = distribution[0, i] * (1 - rate) if distribution[0, i] > 1e-9 else 0.0
    distribution[0, cell] += rate
    distribution[1, cell] += rate / distribution[0, cell] * (value - distribution[1, cell])


@kernel
def note(p: LightPlanner, gain: float, arrival: float, reward: float) -> float:
    """Update the running means and the gains' distribution, and return the learning rate."""
    p.t += 1
    rate = learning_rate(p.t, FORGETTING)
    p.mean_gain += rate * (gain - p.mean_gain)
    p.mean_arrival += rate * (arrival - p.mean_arrival)
    p.mean_reward += rate * (reward - p.mean_reward)
    count(p.gains, p.mean_gain, gain, rate)
    return rate


@kernel
def _filled(p: LightPlanner, future: Floats, level: float, gain: float) -> tuple[float, float]:
    """The best value and spending under the logarithm, by water-filling.

    It sends more while that earns more than the same energy is worth kept.
    """
    most = min(level, p.max_spend) - p.wake_cost
    top = level - p.wake_cost
    knots = p.knots
    energy = 0.0
    j = min(between(p.knots, top)[0], len(p.knots) - 2)
    while True:
        width = knots[j + 1] - knots[j]
        rise = future[j + 1] - future[j]
        end = min(top - knots[j], most)
        if gain * width <= rise * (1 + gain * end):
            energy = max(width / rise - 1 / gain, energy)
            break
        energy = end
        if end >= most or j == 0:
            break
        j -= 1
    value = shannon(gain, energy) + future[j] + rise / width * (top - energy - knots[j])
    return value, p.wake_cost + energy


@kernel
def _at_corners(
    p: LightPlanner, options: Floats, future: Floats, level: float, scale: float
) -> tuple[float, float]:
    """The best of the options that can be paid for."""
    allowed = min(level, p.max_spend)
    margin = 1.0 if scale == 1 and p.wake_cost == 0 else 1 + MARGIN
    best = options[REWARD] + interpolated(p.knots, future, level)
    chosen = 0.0
    for i in range(OPTION, len(options), OPTION):
        cost = p.wake_cost + options[i + ENERGY] / scale
        if not cost <= allowed + FORGIVEN * (allowed - p.wake_cost):
            break
        spent = min(margin * cost, allowed)
        value = options[i + REWARD] + interpolated(p.knots, future, level - spent)
        if value > best:
            best = value
            chosen = spent
    return best, chosen


@kernel
def _on_slopes(
    p: LightPlanner, options: Floats, future: Floats, level: float, scale: float
) -> tuple[float, float]:
    """The best between two options: it keeps one of the knots, or spends all that it may."""
    allowed = min(level, p.max_spend)
    best = -math.inf
    chosen = 0.0
    i = 0
    for knot in range(between(p.knots, level)[0], -1, -1):
        spent = min(level - p.knots[knot], allowed)
        energy = scale * (spent - p.wake_cost)
        while i + OPTION < len(options) and options[i + OPTION + ENERGY] <= energy:
            i += OPTION
        if energy > 0 and options[i + SLOPE] > 0:
            reward = options[i + REWARD] + options[i + SLOPE] * (energy - options[i + ENERGY])
            value = reward + interpolated(p.knots, future, level - spent)
            if value > best:
                best = value
                chosen = spent
        if spent >= allowed:
            break
    return best, chosen


@kernel
def _chosen(p: LightPlanner, future: Floats, level: float, gain: float) -> tuple[float, float]:
    """The best value and spending under any other reward.

    That reward and W are polylines, so the best lies at a knot of one of them.
    """
    row = 0
    while row + 1 < len(p.options) and p.options[row + 1, 0] <= gain:
        row += 1
    options = p.options[row, 1:]
    scale = gain if p.by_snr else 1.0
    corner = _at_corners(p, options, future, level, scale)
    slope = _on_slopes(p, options, future, level, scale)
    return slope if slope[0] > corner[0] else corner


@routine
def best(p: LightPlanner, future: Floats, level: float, gain: float) -> tuple[float, float]:
    """The most that the reward and what is kept are worth together, and that spending."""
    if len(p.options):
        return _chosen(p, future, level, gain)
    if not (gain > 0 and level > p.knots[0] + p.wake_cost):
        return interpolated(p.knots, future, level), 0.0
    value, spent = _filled(p, future, level, gain)
    idle = interpolated(p.knots, future, level) if p.wake_cost > 0 else -math.inf
    return (idle, 0.0) if idle >= value else (value, spent)


@routine
def improve(p: LightPlanner, sky: int, knot: int) -> None:
    """Update one entry of V from W."""
    total = weight = 0.0
    for cell in range(p.gains.shape[1]):
        if p.gains[0, cell] > 0:
            total += p.gains[0, cell] * best(p, p.futures[sky], p.knots[knot], p.gains[1, cell])[0]
            weight += p.gains[0, cell]
    p.values[sky, knot] = total / weight


@kernel
def landed(p: LightPlanner, sky: int, knot: int, arrival: float) -> float:
    """V after an arrival, less V[0, 0]. Going down costs the mean reward until the restart."""
    level = level_after(p, p.knots[knot], arrival)
    outage = 0.0
    if level < p.knots[0]:
        outage = max(p.mean_reward, 0.0) * p.restart / max(p.mean_arrival, p.base_load)
    value: float = interpolated(p.knots, p.values[sky], level) - p.values[0, 0]
    return value - outage
