"""Turns the policies of formats 1 to 3 into today's, as they are read.

Format 1 had no named fields, and the numbers below are its offsets. Format 2's dataclasses lacked
the fields that today's list in `added_in_format_3`.
"""

import functools
from dataclasses import fields, is_dataclass, make_dataclass, replace
from typing import Any, get_type_hints

import numpy as np

from harvestlab.compiled.records import pack, unpack
from harvestlab.model.settings import Floats
from harvestlab.optimum.policy import PolicyTable
from harvestlab.schemes import classical, clipped_affine, lyapunov
from harvestlab.schemes.base import System
from harvestlab.schemes.dp_learn import stationary as dp_learn
from harvestlab.schemes.rca_rl import state as rca_rl
from harvestlab.schemes.rca_rl.adam import Parameter
from harvestlab.schemes.rca_rl.replay import ReplayBuffer, Transition
from harvestlab.schemes.rca_rl.schemes import RcaRl
from harvestlab.schemes.rca_rl.slope_network import Neuron, SlopeNetwork


def _first_table(old: Floats) -> PolicyTable:
    """Five numbers, the grid, the signals, the gains, then rows of thresholds, scale and guide."""
    grid, signals, gains, rest = np.split(old[5:], np.cumsum(old[2:5].astype(int)))
    cells = len(grid) - 1
    rows = rest.reshape(-1, 2 * cells + 2)
    thresholds = rows[:, :cells]
    scales = rows[:, cells]
    guides = rows[:, cells + 1 :].astype(int)
    return PolicyTable(int(old[0]), old[1], grid, signals[None], gains, thresholds, scales, guides)


def _clipped_affine(old: Floats) -> clipped_affine.State:
    estimate, q, gamma_hat, capacity, max_spend, eta, interval, t, mean_room = old
    return clipped_affine.State(
        estimate, q, gamma_hat, capacity, max_spend, eta, int(interval), int(t), mean_room
    )


def _dp_learn(old: Floats, s: dp_learn.State) -> dp_learn.State:
    """Three numbers, the histograms, the scheme's third statistic, then any policy table."""
    table = int(old[2])
    s.gains.counts, s.gains.sums, s.arrivals.counts, s.arrivals.sums, third = np.split(
        old[3:table], [64, 128, 256, 384]
    )
    if s.pairs.size:
        s.pairs = third.reshape(s.pairs.shape)
    else:
        s.censored = third
    if len(old) > table:
        s.policy = _first_table(old[table:])
        s.is_solved = True
    return s


def _network(weights: list[Parameter], hidden: int, has_alpha: bool) -> SlopeNetwork:
    """A network from format 1's weights.

    Those hold each output's bias and weights, and then each unit's weight and bias.
    """
    guess = weights[: 1 + hidden]
    inputs = weights[len(weights) - 2 * hidden :]
    alpha = weights[1 + hidden :] if has_alpha else [Parameter()] * (1 + hidden)
    units = [
        Neuron(inputs[2 * j], inputs[2 * j + 1], guess[1 + j], alpha[1 + j]) for j in range(hidden)
    ]
    return SlopeNetwork(has_alpha, guess[0], alpha[0], units)


def _rca_rl(old: Floats, s: rca_rl.State) -> rca_rl.State:
    """31 numbers, five blocks (weights, target, gradient, two moments), the bins, the replay."""
    s.p, s.q, s.gamma_hat, s.online.gamma_hat, s.online.gain_weight = old[:5]
    s.target.gamma_hat, s.target.gain_weight = old[6:8]
    s.g_hat = old[9]
    s.t = int(old[10])
    s.optimizer.beta1_power, s.optimizer.beta2_power = old[11:13]
    blocks, bins, ring = np.split(old[31:], np.cumsum([5 * int(old[30]), 2 * len(s.bins)]))
    s.bins = [rca_rl.Bin(p, int(visits)) for p, visits in bins.reshape(-1, 2)]
    s.replay = ReplayBuffer([Transition(*entry) for entry in ring.reshape(-1, 7)], pushed=s.t)

    weights, target, *adam = blocks.reshape(5, -1)
    s.theta.gamma_hat, gain_weight, *slope = map(Parameter, weights, *adam)
    if s.theta.learns_gain_weight:
        s.theta.gain_weight = gain_weight
    if s.online.uses_network:
        shape = len(s.online.network.units), s.online.network.has_alpha
        s.online.network = _network(slope, *shape)
        s.target.network = _network(list(map(Parameter, target[2:])), *shape)
        if old[8]:  # the target has been copied at least once
            s.target.uses_network, s.target.q = True, s.online.q
    else:
        s.online.q = s.q
        s.target.q = old[5]
        s.theta.q = slope[0]
    return s


def _first_state(old: Floats, scheme: Any, system: System) -> Floats:
    """A state's settings are taken from the scheme, and what it had learnt from `old`."""
    rng = np.random.default_rng(0)
    if isinstance(scheme, RcaRl):
        return pack(_rca_rl(old, unpack(rca_rl.State, scheme.start(system, rng))))
    if isinstance(scheme, dp_learn.DpLearn):
        return pack(_dp_learn(old, unpack(dp_learn.State, scheme.start(system, rng))))
    if isinstance(scheme, clipped_affine.LinearSlope | clipped_affine.RcaOlaA):
        return pack(_clipped_affine(old))
    if isinstance(scheme, classical.Greedy | classical.FixedFraction):
        return pack(classical.State(*old))
    if isinstance(scheme, lyapunov.Lyapunov):
        return pack(lyapunov.State(*old))
    return old


@functools.cache
def _as_it_was(kind: Any) -> Any:
    if not is_dataclass(kind):
        return kind
    added = getattr(kind, "added_in_format_3", ())
    hints = get_type_hints(kind, include_extras=True)
    kept = [(k, _as_it_was(hint)) for k, hint in hints.items() if k not in added]
    return make_dataclass("Format2", kept)


def _merged(old: Any, blank: Any) -> Any:
    if not is_dataclass(old):
        return old
    names = [field.name for field in fields(old)]
    return replace(blank, **{k: _merged(getattr(old, k), getattr(blank, k)) for k in names})


def _second(old: Floats, blank: Any) -> Any:
    """Fields that were added stay as they are in `blank`."""
    return _merged(unpack(_as_it_was(blank.__class__), old), blank)


def policy_table(old: Floats, number: int) -> PolicyTable:
    """From format 1 or 2."""
    return _first_table(old) if number == 1 else _second(old, PolicyTable.empty())


def scheme_state(old: Floats, number: int, scheme: Any, system: System) -> Floats:
    if number == 1:
        return _first_state(old, scheme, system)
    if number == 2 and getattr(scheme, "_layout", None):
        return pack(
            _second(old, unpack(scheme._layout, scheme.start(system, np.random.default_rng(0))))
        )
    if number == 3 and hasattr(scheme, "from_format_3"):
        return np.asarray(scheme.from_format_3(old, system))
    return old
