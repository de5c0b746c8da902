"""The p, q and gamma-hat of a slot, for each variant: plain, with lookahead, or with a context.

Plain RCA-RL has one bin, and the context 0.
"""

from harvestlab.compiled.jit import kernel
from harvestlab.model.observation import Observation
from harvestlab.schemes.rca_rl.state import Bin, State
from harvestlab.schemes.rca_rl.value_function import slope


@kernel
def context_of(s: State, obs: Observation) -> float:
    """-M and -MP: o = min(last arrival, c) / c."""
    return min(obs.last_arrival / s.capacity, 1.0) if s.sees_last_arrival else 0.0


@kernel
def _bin_number(s: State, context: float) -> int:
    """-M and -MP: k = min(floor(K o), K - 1)."""
    return min(int(len(s.bins) * context), len(s.bins) - 1)


@kernel
def bin_of(s: State, context: float) -> Bin:
    return s.bins[_bin_number(s, context)]


@kernel
def nearest_visited_bin(s: State, context: float) -> Bin:
    """An unvisited bin still has its initial p = 0, which a frozen policy would never correct."""
    k = _bin_number(s, context)
    for distance in range(len(s.bins)):
        if k - distance >= 0 and s.bins[k - distance].visits:
            return s.bins[k - distance]
        if k + distance < len(s.bins) and s.bins[k + distance].visits:
            return s.bins[k + distance]
    return s.bins[k]


@kernel
def policy_parameters(s: State, obs: Observation, learning: bool) -> tuple[float, float, float]:
    """The p, q and gamma-hat to act with."""
    context = context_of(s, obs)
    dmcr = bin_of(s, context)
    p = dmcr.p if learning or dmcr.visits else nearest_visited_bin(s, context).p
    q = slope(s.online, context)
    gamma_hat = s.online.gamma_hat
    if s.sees_energy:  # -ELK and -ECLK
        p = min(obs.energy_lookahead / s.capacity, 1.0)
    if s.sees_channel:  # -CLK and -ECLK
        gamma_hat += s.online.gain_weight * obs.channel_lookahead
    return p, q, gamma_hat
