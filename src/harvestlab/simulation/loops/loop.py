"""The slot loop. Every scheme meets the world through `observe` and `slot.step` alone."""

import functools
import math
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import overload
from numpy.random import Generator

from harvestlab.compiled.jit import is_kernel, jit, kernel
from harvestlab.errors import DivergedError, InfeasibleActionError
from harvestlab.model.battery import Battery
from harvestlab.model.observation import CLOCK, ClockObservation, Observation, as_seen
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
Loop = Callable[..., End]  # `_play`, from its third argument on
IN_PYTHON = ContextVar("in_python", default=False)  # users' compiled schemes, for a debugger
REAL, FLAG, VECTOR, MATRIX = types.float64, types.boolean, types.float64[::1], types.float64[:, ::1]


def _timed(obs: Observation, clock: Floats | None, t: int) -> Any:
    """The observation with the time of day added, if there is a clock. For compiled code only."""
    raise NotImplementedError


@overload(_timed, jit_options={"_nrt": False, "forceinline": True})
def _timed_by_type(obs: Any, clock: Any, t: Any) -> Any:
    def without(obs: Any, clock: Any, t: Any) -> Any:
        return obs

    def with_time(obs: Any, clock: Any, t: Any) -> Any:
        return ClockObservation(obs[0], obs[1], obs[2], obs[3], obs[4], clock[t])

    return without if clock == types.none else with_time


@kernel
def observe(paths: Paths, clock: Floats | None, seed: int, t: int, state: SlotState) -> Any:
    """What a scheme sees at the start of slot t.

    The lookaheads and the last arrival are NaN unless it declared them. A hidden gain shows as 1.
    """
    gain = paths.gains[seed, t] if paths.sees_gain else 1.0
    energy = paths.forecasts[seed, t + 1] if paths.sees_energy else math.nan
    channel = math.nan
    if paths.sees_channel:
        channel = paths.gains[seed, t + 1] if paths.sees_gain else 1.0
    last = paths.arrivals[seed, t] if paths.sees_last else math.nan
    return _timed(Observation(state.level, gain, energy, channel, last), clock, t)


@kernel
def draws_of(paths: Paths, seed: int, t: int) -> Draws:
    return Draws(paths.gains[seed, t], paths.arrivals[seed, t + 1])


def _play(
    act: Callable[..., float],
    learn: Callable[..., None],
    state: Floats,
    rng: Generator,
    battery: Battery,
    reward: Floats,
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
    which some schemes need after training too.
    """
    now, asked, played = state_in(slot_state), 0.0, 0
    obs = observe(paths, clock, 0, 0, now)
    for t in range(series.shape[1]):
        asked = 0.0 if now.is_down else act(state, rng, obs, learning)
        outcome = step(now, asked, draws_of(paths, 0, t), battery, reward)
        if math.isnan(outcome.spent):
            break
        record(series[:, t], now, outcome)
        for row in range(TRACKED, len(series)):
            series[row, t] = state[row - TRACKED]
        after = observe(paths, clock, 0, t + 1, outcome.after)
        if learns and not now.is_down:
            learn(state, rng, obs, outcome.spent, outcome.rate, after)
        now, obs, played = outcome.after, after, t + 1
    store(slot_state, now)
    return played, asked


def rescore(world: World, gains: Floats, series: Floats) -> None:
    """Fill series[RATE] from the reward itself, of which compiled code has only a table."""
    series[RATE] = world.rates(gains, series[SPENT])
    if world.battery.base_load:
        series[RATE][series[DOWN] > 0] = 0.0


def python_loop(act: Any, learn: Any) -> Loop:
    """The slot loop as plain Python, around plain Python functions."""
    return functools.partial(_play, act, learn)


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
    state: Floats,
    rng: Generator,
    fields: Floats,
    clock: Floats | None,
    out: Floats,
) -> None:
    for i, own in enumerate(fields):
        obs = _timed(Observation(own[0], own[1], own[2], own[3], own[4]), clock, i)
        out[i] = act(state, rng, obs, False)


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


def _types(sees_clock: bool) -> tuple[Any, Any, Any]:
    """Numba's, of the generator, an observation and the clock."""
    rng, obs = np.random.default_rng(0), as_seen([0.0] * 6, [CLOCK] if sees_clock else [])
    return numba.typeof(rng), numba.typeof(obs), VECTOR if sees_clock else types.none


@functools.cache
def compiled_loop(act: Any, learn: Any, sees_clock: bool) -> Loop:
    """The slot loop with a scheme's functions bound by pointer, so one cached loop serves all."""
    (rng, obs, clock), matrix = _types(sees_clock), np.zeros((1, 1))
    battery = numba.typeof(Battery(0.0, 0.0, 0.0, 0.0))
    paths = numba.typeof(Paths(matrix, matrix, matrix, False, False, False))
    acting, learning = REAL(VECTOR, rng, obs, FLAG), types.none(VECTOR, rng, obs, REAL, REAL, obs)
    functions = types.FunctionType(acting), types.FunctionType(learning)
    world = battery, VECTOR, paths, clock, VECTOR
    loop = _entry_point(_play, (*functions, VECTOR, rng, *world, FLAG, FLAG, MATRIX))
    return functools.partial(loop, _pointer(act, acting), _pointer(learn, learning))


@functools.cache
def _compiled_acting(act: Any, sees_clock: bool) -> Callable[..., None]:
    rng, obs, clock = _types(sees_clock)
    acting = REAL(VECTOR, rng, obs, FLAG)
    signature = types.FunctionType(acting), VECTOR, rng, MATRIX, clock, VECTOR
    return functools.partial(_entry_point(_act_on_all, signature), _pointer(act, acting))


def actions(act: Any, state: Floats, rng: Generator, seen: Sequence[Any]) -> Floats:
    """A frozen scheme's answer to each observation. One call from Python takes 20 microseconds."""
    fields, out = np.array(seen, dtype=float), np.empty(len(seen))
    if len(seen):
        clock = fields[:, -1].copy() if isinstance(seen[0], ClockObservation) else None
        _compiled_acting(act, clock is not None)(state, rng, fields, clock, out)
    return out


def refusal(
    seed: int, slot: int, asked: float, level: float, battery: Battery
) -> InfeasibleActionError:
    kind = InfeasibleActionError if math.isfinite(asked) else DivergedError
    return kind(
        f"seed {seed}, slot {slot + 1}: the scheme asked to spend {asked:.9g}, "
        f"but may spend only 0 to {min(level, battery.max_spend):.9g}"
    )
