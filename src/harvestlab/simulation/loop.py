"""The slot loop. Every scheme meets the world through `observe` and `model.battery` alone."""

import functools
import math
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import overload
from numpy.random import Generator

from harvestlab.compiled.jit import is_kernel, jit, kernel
from harvestlab.errors import DivergedError, InfeasibleActionError
from harvestlab.model.battery import Battery, feasible, step
from harvestlab.model.observation import CLOCK, ClockObservation, Observation, as_seen
from harvestlab.model.settings import Floats
from harvestlab.simulation.streams import Paths

RATE, LEVEL, SPENT, TRACKED = range(4)  # rows of a series; LEVEL is at the slot's start
Loop = Callable[..., tuple[int, float, float]]  # `_play`, from its third argument on
IN_PYTHON = ContextVar("in_python", default=False)  # users' compiled schemes, for a debugger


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
def observe(paths: Paths, clock: Floats | None, seed: int, t: int, level: float) -> Any:
    gain = paths.gains[seed, t]
    energy = paths.forecasts[seed, t + 1] if paths.sees_energy else math.nan
    channel = paths.gains[seed, t + 1] if paths.sees_channel else math.nan
    last = paths.arrivals[seed, t] if paths.sees_last else math.nan
    return _timed(Observation(level, gain, energy, channel, last), clock, t)


def _play(
    act: Callable[..., float],
    learn: Callable[..., None],
    state: Floats,
    rng: Generator,
    battery: Battery,
    paths: Paths,
    clock: Floats | None,
    level: float,
    learning: bool,
    learns: bool,
    series: Floats,
) -> tuple[int, float, float]:
    """Play one seed. The rows of `series` from TRACKED on get the state's first entries.

    `learning` is for `act`. It differs from `learns` for a scheme that adapts after training.
    Returns the slots completed, the battery level, and the last amount asked for.
    """
    obs, asked = observe(paths, clock, 0, 0, level), 0.0
    for t in range(series.shape[1]):
        asked = act(state, rng, obs, learning)
        spent = feasible(asked, level, battery)
        if math.isnan(spent):
            return t, level, asked
        series[LEVEL, t], series[SPENT, t] = level, spent
        series[RATE, t], level = step(level, spent, obs.gain, paths.arrivals[0, t + 1], battery)
        for row in range(TRACKED, len(series)):
            series[row, t] = state[row - TRACKED]
        after = observe(paths, clock, 0, t + 1, level)
        if learns:
            learn(state, rng, obs, spent, series[RATE, t], after)
        obs = after
    return series.shape[1], level, asked


def python_loop(act: Any, learn: Any) -> Loop:
    """`_play` as plain Python, around plain Python functions."""
    return functools.partial(_play, act, learn)


def traced(compiled: Loop, plain: Loop) -> Loop:
    """Numba's exceptions have no line, so slots that raise one are played again in Python."""

    def loop(state: Floats, rng: Generator, *rest: Any) -> tuple[int, float, float]:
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


@functools.cache
def _entry_point(signature: tuple[Any, ...]) -> Any:
    compiled: Any = jit(_play, signature, _nrt=False)
    return compiled.overloads[signature].entry_point


def _pointer(function: Any, signature: Any) -> Any:
    """Resolving it once saves 0.1 ms a call, but Numba then swallows the function's exceptions.

    So only kernels, which raise none, are resolved here.
    """
    if is_kernel(function):
        return types.CompileResultWAP(function.get_compile_result(signature))
    return function


@functools.cache
def compiled_loop(act: Any, learn: Any, sees_clock: bool) -> Loop:
    """`_play` with a scheme's functions bound by pointer, so one cached loop serves all schemes."""
    real, flag, state, matrix = types.float64, types.boolean, types.float64[::1], np.zeros((1, 1))
    rng, obs, battery, paths = map(
        numba.typeof,
        (
            np.random.default_rng(0),
            as_seen([0.0] * 6, [CLOCK] if sees_clock else []),
            Battery(0.0, 0.0, 0.0, 0.0),
            Paths(matrix, matrix, matrix, False, False, False),
        ),
    )
    acting, learning = real(state, rng, obs, flag), types.none(state, rng, obs, real, real, obs)
    functions = types.FunctionType(acting), types.FunctionType(learning)
    world = battery, paths, real[::1] if sees_clock else types.none, real
    loop = _entry_point((*functions, state, rng, *world, flag, flag, real[:, ::1]))
    return functools.partial(loop, _pointer(act, acting), _pointer(learn, learning))


@jit
def observe_all(
    obs: Floats, t: int, levels: Floats, arrays: Floats, sees: Any, clock: Floats
) -> None:
    """Fill obs[seed, field]. `arrays` stacks the arrays of `Paths`, and `sees` holds its flags."""
    paths = Paths(arrays[0], arrays[1], arrays[2], sees[0], sees[1], sees[2])
    for seed in range(len(levels)):
        for field, value in enumerate(observe(paths, clock, seed, t, levels[seed])):
            obs[seed, field] = value


@jit
def step_all(
    asked: Floats, t: int, levels: Floats, arrays: Floats, limits: Floats, outcome: Floats
) -> int:
    """Advance `levels` by a slot, and fill outcome[RATE, LEVEL or SPENT, seed].

    Returns the first seed whose action is infeasible, or -1. Only arrays are passed, since Numba
    takes several microseconds to recognise a named tuple.
    """
    battery = Battery(limits[0], limits[1], limits[2], limits[3])
    for seed in range(len(levels)):
        outcome[LEVEL, seed] = levels[seed]
        spent = outcome[SPENT, seed] = feasible(asked[seed], levels[seed], battery)
        if math.isnan(spent):
            return seed
        gain, arrival = arrays[1, seed, t], arrays[0, seed, t + 1]
        outcome[RATE, seed], levels[seed] = step(levels[seed], spent, gain, arrival, battery)
    return -1


class Stepper:
    """Steps several seeds through paths, for schemes that decide in Python."""

    def __init__(
        self, battery: Battery, paths: Paths, clock: Floats | None, levels: Floats
    ) -> None:
        self.levels, self.t = levels, 0
        self._clock = np.full(paths.slots + 1, math.nan) if clock is None else clock
        self._arrays, self._sees = np.array(paths[:3]), np.array(paths[3:])
        self._limits = np.array(battery)
        self.outcome = np.empty((TRACKED, len(levels)))

    @property
    def rates(self) -> Floats:
        return self.outcome[RATE]

    @property
    def spent(self) -> Floats:
        return self.outcome[SPENT]

    def observe(self) -> Floats:
        obs = np.empty((len(self.levels), len(ClockObservation._fields)))
        observe_all(obs, self.t, self.levels, self._arrays, self._sees, self._clock)
        return obs

    def step(self, asked: Floats) -> int:
        """Returns the first seed whose action is infeasible, or -1."""
        self.t += 1
        return step_all(asked, self.t - 1, self.levels, self._arrays, self._limits, self.outcome)


def refusal(
    seed: int, slot: int, asked: float, level: float, battery: Battery
) -> InfeasibleActionError:
    kind = InfeasibleActionError if math.isfinite(asked) else DivergedError
    return kind(
        f"seed {seed}, slot {slot + 1}: the scheme asked to spend {asked:.9g}, "
        f"but may spend only 0 to {min(level, battery.max_spend):.9g}"
    )
