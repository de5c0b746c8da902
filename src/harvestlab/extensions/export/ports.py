"""The schemes that go on running on the device: their C, its constants, and their state in it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from harvestlab.compiled.records import unpack
from harvestlab.extensions.export.text import Unsigned, constant
from harvestlab.extensions.node import firmware, reserve
from harvestlab.extensions.node.light import daily, planner, steady
from harvestlab.extensions.node.light.options import ENERGY, OPTION, SLOPE
from harvestlab.extensions.node.light.scheme import DpLearnLight
from harvestlab.model.settings import Floats
from harvestlab.schemes import clipped_affine
from harvestlab.schemes.rca_rl import state as rca_rl
from harvestlab.schemes.rca_rl.schemes import RcaRl

SINGLE_MARGIN = 1 + 1e-6  # by which single precision passes a threshold


@dataclass(frozen=True)
class Port:
    headers: Sequence[str]  # these and the next are files in `c/`, without their suffix
    sources: Sequence[str]
    start: Mapping[str, Any]  # the members of `hl_policy`
    constants: Mapping[str, Any]
    sizes: Mapping[str, int] = field(default_factory=dict)  # constants that the header needs
    tables: Sequence[str] = ()
    owed_pace: float | None = None  # a node's readings a slot without a gauge; None: its interval's


def _rca_rl(flat: Floats) -> Port:
    s = unpack(rca_rl.State, flat)
    thetas = {"theta_q": s.theta.q, "theta_gamma": s.theta.gamma_hat}
    start = {
        "random": [0] * 4,
        "p": s.bins[0].p,
        "g_hat": s.g_hat,
        "online": [s.online.q, s.online.gamma_hat],
        "target": [s.target.q, s.target.gamma_hat],
        **{name: [x.value, x.first_moment, x.second_moment] for name, x in thetas.items()},
        "beta1_power": s.optimizer.beta1_power,
        "beta2_power": s.optimizer.beta2_power,
        "t": Unsigned(s.t),
        "since_target": Unsigned(max(s.t - s.warmup, 0) % s.target_interval),
        "next": Unsigned(s.replay.pushed % len(s.replay.ring)),
        "replay": [[old.level, old.next_level, old.reward] for old in s.replay.ring],
    }
    constants = {
        "ETA1": s.eta1,
        "ETA2": s.eta2,
        "ETA3": s.optimizer.rate,
        "IS_ADAM": s.optimizer.is_adam,
        "EPSILON": s.epsilon,
        "BATCH_SIZE": Unsigned(s.batch_size),
        "WARMUP": Unsigned(s.warmup),
        "TARGET_INTERVAL": Unsigned(s.target_interval),
    }
    sources = "logarithm", "rate", "random", "rca", "rca_rl"
    sizes = {"HL_REPLAY_SIZE": Unsigned(len(s.replay.ring))}
    return Port(["rca_rl"], sources, start, constants, sizes)


def _rca_ola_a(flat: Floats) -> Port:
    s = unpack(clipped_affine.State, flat)
    start = {"p": s.estimate, "q": s.q, "gamma_hat": s.gamma_hat, "t": Unsigned(s.t)}
    start["since_q"] = Unsigned(s.t % s.update_interval)
    constants = {"ETA": s.eta, "UPDATE_INTERVAL": Unsigned(s.update_interval)}
    return Port(["rca_ola_a"], ["logarithm", "rate", "rca", "rca_ola_a"], start, constants)


def in_fixed_point(pace: float) -> tuple[int, int]:
    """Whole readings, and the rest in units of 2^-32. It is rounded up, so that none comes late."""
    return divmod(math.ceil(round(min(pace, 2**31) * 2**32, 3)), 2**32)


def _with_timer(port: Port, s: firmware.State) -> Port:
    paces = list(map(in_fixed_point, s.paces))
    tables = [
        constant("float", "FLOORS", [*s.levels, 0.0]),
        constant("uint32_t", "WHOLE_PACES", [Unsigned(whole) for whole, _ in paces]),
        constant("uint32_t", "PACE_FRACTIONS", [Unsigned(part) for _, part in paces]),
    ]
    return replace(
        port,
        sources=["timer", *port.sources],
        start={**port.start, "timer": Unsigned(max(math.ceil(s.timer * 2**32), 0))},
        constants={**port.constants, "TIMER_STEPS": len(paces)},
        tables=[*port.tables, *tables],
    )


def _timer(flat: Floats) -> Port:
    s = unpack(firmware.State, flat)
    return _with_timer(Port(["timer"], ["timer_only", "frozen"], {}, {}, owed_pace=s.paces[-1]), s)


def _behind_reserve(port: Port, s: reserve.State) -> Port:
    constants = {**port.constants, "RESERVE": s.reserve}
    port = replace(port, owed_pace=s.timer.paces[0])
    return _with_timer(
        replace(port, sources=["reserve", *port.sources], constants=constants), s.timer
    )


def _reserve(flat: Floats) -> Port:
    s = unpack(reserve.State, flat)
    return _behind_reserve(Port(["timer"], ["ramp", "frozen"], {}, {"SLOPE": s.slope}), s)


def _rounded_up(options: Floats) -> Floats:
    """The options in single precision, with no energy rounded to just below its threshold."""
    single = options.astype(np.float32)
    energies = np.s_[:, 1 + ENERGY :: OPTION]
    is_short = single[energies] < options[energies]
    single[energies] = np.nextafter(single[energies], np.where(is_short, np.inf, single[energies]))
    return single.astype(float)


def _planning(
    name: str,
    p: planner.LightPlanner,
    start: Mapping[str, Any],
    constants: dict[str, Any],
    **sizes: int,
) -> Port:
    """Either form of DP-Learn-Light, from what is its own."""
    tables = [constant("float", "KNOTS", p.knots)]
    best = ["logarithm", "best_by_filling"]
    constants |= {"WAKE_COST": p.wake_cost, "RESTART": p.restart}
    constants |= {"FORGETTING": planner.FORGETTING, "REACH": planner.REACH}
    if len(p.options):
        table = constant("float", "OPTIONS", _rounded_up(p.options))
        tables = [*tables, table]
        best = ["best_by_options"]
        constants |= dict(zip(("OPTION_ROWS", "OPTION_COLUMNS"), p.options.shape, strict=True))
        constants |= {"BY_SNR": p.by_snr, "MARGIN": SINGLE_MARGIN}
        constants |= {"HAS_SLOPES": bool(p.options[:, 1 + SLOPE :: OPTION].any())}
    members = ("values", "futures", "gains", "mean_gain", "mean_arrival", "mean_reward")
    shared = {member: getattr(p, member) for member in members} | {"t": Unsigned(p.t)}
    sizes |= {"HL_SKIES": len(p.values), "HL_KNOTS": len(p.knots), "HL_CELLS": p.gains.shape[1]}
    sources = "rate", "battery", "knots", *best, "planner", name
    return Port(["planner", name], sources, {"planner": shared, **start}, constants, sizes, tables)


def _steady(flat: Floats) -> Port:
    s = unpack(steady.State, flat)
    return _planning("steady", s.planner, {"arrivals": s.arrivals, "knot": s.knot}, {})


def _daily(flat: Floats) -> Port:
    s = unpack(daily.State, flat)
    table = np.reshape(s.table, (len(s.periods), daily.SKIES, -1))
    start = {"periods": s.periods, "table": table, "step": Unsigned(s.step), "sky": s.sky}
    constants = {
        "STEPS": Unsigned(s.steps),
        "MOST_SEEN": s.most_seen,
        "STAY": s.stay,
        "TRUST": s.trust,
        "IS_METERED": s.is_metered,
        **{name: getattr(daily, name) for name in ("WIDTH", "DIM", "FULL")},
    }
    return _planning("daily", s.planner, start, constants, HL_PERIODS=len(s.periods))


def _on_node(learner: Callable[[Floats], Port], flat: Floats) -> Port:
    own = flat[: -reserve.SIZE]
    rest = flat[-reserve.SIZE :]
    return _behind_reserve(learner(own), unpack(reserve.State, rest))


def porter_of(scheme: Any) -> Callable[[Floats], Port] | None:
    """What makes a port of its state. A subclass may act otherwise, and so has none."""
    if type(scheme) is DpLearnLight:
        learner = _daily if scheme.clock else _steady
        return partial(_on_node, learner) if scheme.every else learner
    porters: dict[type, Callable[[Floats], Port]] = {
        RcaRl: _rca_rl,
        clipped_affine.RcaOlaA: _rca_ola_a,
        firmware.FixedInterval: _timer,
        firmware.Thresholds: _timer,
        reserve.Reserve: _reserve,
    }
    return porters.get(type(scheme))
