"""What an optimal policy loses because its table of the reward has rows for only some gains.

The solver has the reward exactly at each of its own gains, but a policy meets any gain and reads
the nearest row below it. Let the regret of a decision be the best value of reward + W(kept), less
the value of what was decided. The policy's throughput falls short of the optimum by its mean
regret, and so by no more than the highest mean regret at any one battery level.
"""

import numpy as np

from harvestlab.compiled.jit import jit
from harvestlab.compiled.records import pack
from harvestlab.model.battery import Battery
from harvestlab.model.curves import as_curves, curve_at, reward_at
from harvestlab.model.distributions import DiscreteDistribution
from harvestlab.model.knots import interpolated
from harvestlab.model.settings import Floats
from harvestlab.optimum.link import Link
from harvestlab.optimum.policy import PolicyTable
from harvestlab.optimum.search import Future, best_spending

LEVELS, ROWS = 16, 4  # that are tried: of the battery, and of W


@jit
def _mean_regret(
    exact: Floats,
    tabulated: Floats,
    gains: DiscreteDistribution,
    future: Future,
    level: float,
    battery: Battery,
) -> float:
    """What the policy loses by reading its table, at one level and on average over the gains.

    `exact` and `tabulated` are packed `Curves`.
    """
    regret = 0.0
    allowed = min(level, battery.max_spend)
    for i in range(len(gains.values)):
        truth = curve_at(as_curves(exact), gains.values[i])
        for sign, curve in ((1.0, truth), (-1.0, curve_at(as_curves(tabulated), gains.values[i]))):
            spent = best_spending(curve, future, level, allowed, battery.wake_cost)
            value = reward_at(truth, max(spent - battery.wake_cost, 0.0))
            value += interpolated(future.post_decision, future.values, level - spent)
            regret += sign * gains.weights[i] * value
    return regret


def table_shortfall(link: Link, table: PolicyTable) -> float:
    """The reward that a policy loses in a slot by its table. Zero if that is the solver's own."""
    search = table.search
    if link.curves is None or len(search.reward.gains) == 1:
        return 0.0
    rewards = pack(link.curves), pack(search.reward)
    rows = np.unique(np.linspace(0, len(search.values) - 2, ROWS).astype(int))
    futures = [Future(table.grid, search.values[i], search.hulls[i], search.split) for i in rows]
    levels = link.battery.capacity * np.linspace(0, 1, LEVELS + 1)[1:] ** 2
    return max(
        _mean_regret(*rewards, link.gains, future, level, link.battery)
        for future in futures
        for level in levels
    )
