"""The slot loop. Every scheme meets the world through `observe` and `slot.step` alone."""

import functools
import math
from collections.abc import Callable, Collection, Sequence
from contextvars import ContextVar
from typing import Any, Literal

import numba
import numpy as np
from numba import types
from numba.extending import overload
from numpy.random import Generator

from harvestlab.compiled.jit import is_kernel, jit, kernel
from harvestlab.errors import DivergedError, InfeasibleActionError
from harvestlab.model.battery import Battery
from harvestlab.model.observation import (
    CLOCK,
    FIELDS,
    TRAFFIC_STATE,
    AnyObservation,
    ClockObservation,
    Observation,
    TrafficObservation,
    as_seen,
    fields_of,
)
from harvestlab.model.settings import Floats
from harvestlab.model.slot import (
    DOWN,
    RATE,
    SPENT,
    TRACKED,
    Draws,
    SlotState,
    record,
    state_in,
    step,
    store,
)
from harvestlab.model.world import World
from harvestlab.simulation.streams import Paths

End = tuple[int, float]  # the slots that were played, and the last amount that was asked for
Loop = Callable[..., End]  # `_play`, from its fourth argument on
IN_PYTHON = ContextVar("in_python", default=False)  # users' compiled schemes, for a debugger
REAL, FLAG, VECTOR, MATRIX = types.float64, types.boolean, types.float64[::1], types.float64[:, ::1]


# Numba picks an observation's type by the types of its arguments, so this flag is never False.
Shown = Literal[True] | None


@kernel
def _entry(array: Floats | None, index: Any, otherwise: float) -> float:
    if array is None:
        return otherwise
    return float(array[index])


def _extended(obs: Observation, clock: Floats | None, t: int, traffic: int, shown: Shown) -> Any:
    """The observation with any clock's time, and the traffic if `shown`. For compiled code only."""
    raise NotImplementedError


@overload(_extended, jit_options={"_nrt": False, "forceinline": True})
def _extended_by_type(obs: Any, clock: Any, t: Any, traffic: Any, shown: Any) -> Any:
    def plain(obs: Any, clock: Any, t: Any, traffic: Any, shown: Any) -> Any:
        return obs

    def with_time(obs: Any, clock: Any, t: Any, traffic: Any, shown: Any) -> Any:
        return ClockObservation(obs[0], obs[1], obs[2], obs[3], obs[4], clock[t])

    def with_traffic(obs: Any, clock: Any, t: Any, traffic: Any, shown: Any) -> Any:
        hour = _entry(clock, t, math.nan)
        return TrafficObservation(obs[0], obs[1], obs[2], obs[3], obs[4], hour, traffic)

    if shown != types.none:
        return with_traffic
    return plain if clock == types.none else with_time


@kernel
def observe(
    paths: Paths, clock: Floats | None, seed: int, t: int, state: SlotState, shows_traffic: Shown
) -> Any:
    """What a scheme sees at the start of slot t.

    The lookaheads and the last arrival are NaN unless it declared them. A hidden gain shows as 1.
    """
    gain = paths.gains[seed, t] if paths.sees_gain else 1.0
    energy = paths.forecasts[seed, t + 1] if paths.sees_energy else math.nan
    channel = math.nan
    if paths.sees_channel:
        channel = paths.gains[seed, t + 1] if paths.sees_gain else 1.0
    last = paths.arrivals[seed, t] if paths.sees_last else math.nan
    obs = Observation(state.level, gain, energy, channel, last)
    return _extended(obs, clock, t, state.traffic, shows_traffic)


@kernel
def draws_of(paths: Paths, seed: int, t: int) -> Draws:
    traffic = _entry(paths.traffic, (seed, t), 0.0)
    return Draws(paths.gains[seed, t], paths.arrivals[seed, t + 1], traffic)


def _play(
    act: Callable[..., float],
    learn: Callable[..., None],
    shows_traffic: Shown,
    state: Floats,
    rng: Generator,
    battery: Battery,
    curves: Floats,
    packets: Floats | None,
    paths: Paths,
    clock: Floats | None,
    slot_state: Floats,
    learning: bool,
    learns: bool,
    series: Floats,
) -> End:
    """Play one seed from `slot_state`, and leave there the state in which it ends.

    `state` is the scheme's own, and its first entries fill the rows of `series` from TRACKED on.
    `learning` tells `act` that these are training slots. `learns` says whether to call `learn`,
    which some schemes need after training too. A scheme that is not shown the traffic learns from
    the link's rate, as it would without any.
    """
    now, asked, played = state_in(slot_state), 0.0, 0
    obs = observe(paths, clock, 0, 0, now, shows_traffic)
    for t in range(series.shape[1]):
        asked = 0.0 if now.is_down else act(state, rng, obs, learning)
        outcome = step(now, asked, draws_of(paths, 0, t), battery, curves, packets)
        if math.isnan(outcome.spent):
            break
        record(series[:, t], now, outcome)
        for row in range(TRACKED, len(series)):
            series[row, t] = state[row - TRACKED]
        after = observe(paths, clock, 0, t + 1, outcome.after, shows_traffic)
        if learns and not now.is_down:
            reward = outcome.rate if shows_traffic is None else outcome.reward
            learn(state, rng, obs, outcome.spent, reward, after)
        now, obs, played = outcome.after, after, t + 1
    store(slot_state, now)
    return played, asked


def rescore(world: World, gains: Floats, series: Floats) -> None:
    """Fill series[RATE] from the reward itself, of which compiled code has only a table."""
    series[RATE] = world.rates(gains, series[SPENT])
    if world.battery.base_load:
        series[RATE][series[DOWN] > 0] = 0.0


def _shown(sees: Collection[str]) -> Shown:
    return True if TRAFFIC_STATE in sees else None


def python_loop(act: Any, learn: Any, sees: Collection[str]) -> Loop:
    """The slot loop as plain Python, around plain Python functions."""
    return functools.partial(_play, act, learn, _shown(sees))


def traced(compiled: Loop, plain: Loop) -> Loop:
    """Numba's exceptions have no line, so slots that raise one are played again in Python."""

    def loop(state: Floats, rng: Generator, *rest: Any) -> End:
        state_before, rng_before = state.copy(), rng.bit_generator.state
        try:
            return compiled(state, rng, *rest)
        except Exception as error:
            rng.bit_generator.state = rng_before
            try:
                with np.errstate(all="ignore", divide="raise"):
                    plain(state_before, rng, *rest)
            except Exception as again:
                if isinstance(again, type(error)):
                    raise again from None
                if isinstance(error, ZeroDivisionError) and isinstance(again, FloatingPointError):
                    raise error.with_traceback(again.__traceback__) from None
            raise

    return loop


def _act_on_all(
    act: Callable[..., float],
    shows_traffic: Shown,
    state: Floats,
    rng: Generator,
    fields: Floats,
    clock: Floats | None,
    out: Floats,
) -> None:
    for i, own in enumerate(fields):
        obs = Observation(own[0], own[1], own[2], own[3], own[4])
        out[i] = act(state, rng, _extended(obs, clock, i, int(own[6]), shows_traffic), False)


@functools.cache
def _entry_point(function: Any, signature: tuple[Any, ...]) -> Any:
    """A scheme's function, compiled so that the loop can call it by pointer.

    Without reference counting, Numba never frees 48 bytes for the generator of each call.
    """
    compiled: Any = jit(function, signature, _nrt=False)
    return compiled.overloads[signature].entry_point


def _pointer(function: Any, signature: Any) -> Any:
    """Resolving it once saves 0.1 ms a call, but Numba then swallows the function's exceptions.

    So only kernels, which raise none, are resolved here.
    """
    if is_kernel(function):
        return types.CompileResultWAP(function.get_compile_result(signature))
    return function


def _types(sees: Collection[str]) -> list[Any]:
    """Numba's types of the generator, an observation, the clock and `shows_traffic`."""
    clock = np.zeros(1) if CLOCK in sees else None
    examples = np.random.default_rng(0), as_seen([0.0] * 7, sees), clock, _shown(sees)
    return list(map(numba.typeof, examples))


@functools.cache
def compiled_loop(act: Any, learn: Any, sees: frozenset[str], has_traffic: bool) -> Loop:
    """The slot loop with a scheme's functions bound by pointer, so one cached loop serves all."""
    (rng, obs, clock, shown), matrix = _types(sees), np.zeros((1, 1))
    battery = numba.typeof(Battery(0.0, 0.0, 0.0, 0.0))
    draws = matrix if has_traffic else None
    paths = numba.typeof(Paths(matrix, matrix, matrix, False, False, False, traffic=draws))
    acting, learning = REAL(VECTOR, rng, obs, FLAG), types.none(VECTOR, rng, obs, REAL, REAL, obs)
    functions = types.FunctionType(acting), types.FunctionType(learning)
    world = battery, VECTOR, VECTOR if has_traffic else types.none, paths, clock, VECTOR
    loop = _entry_point(_play, (*functions, shown, VECTOR, rng, *world, FLAG, FLAG, MATRIX))
    return functools.partial(loop, _pointer(act, acting), _pointer(learn, learning), _shown(sees))


@functools.cache
def _compiled_acting(act: Any, sees: frozenset[str]) -> Callable[..., None]:
    rng, obs, clock, shown = _types(sees)
    acting = REAL(VECTOR, rng, obs, FLAG)
    signature = types.FunctionType(acting), shown, VECTOR, rng, MATRIX, clock, VECTOR
    loop = _entry_point(_act_on_all, signature)
    return functools.partial(loop, _pointer(act, acting), _shown(sees))


def actions(
    act: Any, state: Floats, rng: Generator, seen: Sequence[AnyObservation], sees: frozenset[str]
) -> Floats:
    """A frozen scheme's answer to each observation. One call from Python takes 20 microseconds."""
    fields, out = np.array(list(map(fields_of, seen)), dtype=float), np.empty(len(seen))
    if len(seen):
        clock = fields[:, FIELDS.index("time_of_day")].copy() if CLOCK in sees else None
        _compiled_acting(act, sees)(state, rng, fields, clock, out)
    return out


def refusal(
    seed: int, slot: int, asked: float, level: float, battery: Battery
) -> InfeasibleActionError:
    kind = InfeasibleActionError if math.isfinite(asked) else DivergedError
    return kind(
        f"seed {seed}, slot {slot + 1}: the scheme asked to spend {asked:.9g}, "
        f"but may spend only 0 to {min(level, battery.max_spend):.9g}"
    )
