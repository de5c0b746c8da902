"""The slot loop. Every scheme meets the world through `observe` and `slot.step` alone."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from numba import types
from numpy.random import Generator

from harvestlab.compiled.jit import around, entry_point, jit, kernel, pointer
from harvestlab.errors import DivergedError, InfeasibleActionError
from harvestlab.model.battery import Battery, unpacked, without_losses
from harvestlab.model.observation import FIELDS, Observation
from harvestlab.model.settings import Floats
from harvestlab.model.slot import (
    DOWN,
    LEVEL,
    REWARD,
    SPENT,
    WORLD_ROWS,
    Draws,
    SlotState,
    at_most_level,
    record,
    state_in,
    step,
    store,
)
from harvestlab.model.world import World
from harvestlab.simulation.chunks import Paths

End = tuple[int, float]  # the slots that were played, and the last amount that was asked for
Loop = Callable[..., End]  # `play_slots`, from its third argument on
REAL = types.float64
FLAG = types.boolean
VECTOR = types.float64[::1]
MATRIX = types.float64[:, ::1]


@kernel
def _entry(array: Floats | None, index: Any, otherwise: float) -> float:
    if array is None:
        return otherwise
    return float(array[index])


@kernel
def _seen_gain(paths: Paths, seed: int, t: int) -> float:
    return _entry(paths.seen_gains, (seed, t), paths.gains[seed, t]) if paths.sees_gain else 1.0


@kernel
def _seen_level(errors: Floats | None, index: Any, level: float, capacity: float) -> float:
    if errors is None:
        return level
    return min(max(level + float(errors[index]), 0.0), capacity)


@kernel
def _granted(level_errors: Floats | None, asked: float, level: float) -> float:
    """A scheme that sees the true level is refused if it asks for more."""
    if level_errors is None:
        return asked
    return at_most_level(asked, level)


@kernel
def observe(paths: Paths, clock: Floats | None, seed: int, t: int, state: SlotState) -> Observation:
    """What a scheme sees at the start of slot t.

    The lookaheads and the last arrival are NaN unless it declared them. A hidden gain shows as 1.
    """
    level = _seen_level(paths.level_errors, (seed, t), state.level, paths.capacity)
    gain = _seen_gain(paths, seed, t)
    energy = paths.forecasts[seed, t + 1] if paths.sees_energy else math.nan
    channel = _seen_gain(paths, seed, t + 1) if paths.sees_channel else math.nan
    last = paths.arrivals[seed, t] if paths.sees_last else math.nan
    traffic = state.traffic if paths.sees_traffic else 0
    return Observation(level, gain, energy, channel, last, _entry(clock, t, math.nan), traffic)


@kernel
def draws_of(paths: Paths, seed: int, t: int) -> Draws:
    traffic = _entry(paths.traffic, (seed, t), 0.0)
    return Draws(paths.gains[seed, t], paths.arrivals[seed, t + 1], traffic)


def play_slots(
    act: Callable[..., float],
    learn: Callable[..., None],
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

    `state` is the scheme's own, and its first entries fill the rows of `series` from WORLD_ROWS on.
    `learning` tells `act` that these are training slots. `learns` says whether to call `learn`,
    which some schemes need after training too. A scheme that is not shown the traffic learns from
    the link's rate, as it would without any.
    """
    now = state_in(slot_state)
    asked = 0.0
    played = 0
    obs = observe(paths, clock, 0, 0, now)
    for t in range(series.shape[1]):
        asked = 0.0 if now.is_down else act(state, rng, obs, learning)
        asked = _granted(paths.level_errors, asked, now.level)
        outcome = step(now, asked, draws_of(paths, 0, t), battery, curves, packets)
        if math.isnan(outcome.spent):
            break
        record(series[:, t], now, outcome)
        for row in range(WORLD_ROWS, len(series)):
            series[row, t] = state[row - WORLD_ROWS]
        after = observe(paths, clock, 0, t + 1, outcome.after)
        if learns and not now.is_down:
            reward = outcome.reward if paths.sees_traffic else outcome.rate
            learn(state, rng, obs, outcome.spent, reward, after)
        now = outcome.after
        obs = after
        played = t + 1
    store(slot_state, now)
    return played, asked


def rescore(world: World, gains: Floats, series: Floats) -> None:
    """Fill series[REWARD] from the reward itself, of which compiled code has only a table."""
    series[REWARD] = world.rates(gains, series[SPENT])
    if world.battery.base_load:
        series[REWARD][series[DOWN] > 0] = 0.0


def traced(compiled: Loop, plain: Loop) -> Loop:
    """Numba's exceptions have no line, so slots that raise one are played again in Python."""

    def loop(state: Floats, rng: Generator, *rest: Any) -> End:
        state_before = state.copy()
        rng_before = rng.bit_generator.state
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
    act: Callable[..., float], state: Floats, rng: Generator, fields: Floats, out: Floats
) -> None:
    for i, own in enumerate(fields):
        obs = Observation(own[0], own[1], own[2], own[3], own[4], own[5], int(own[6]))
        out[i] = act(state, rng, obs, False)


@functools.cache
def _signatures() -> tuple[Any, Any, Any]:
    """Numba's types of a generator, of `act` and of `learn`."""
    rng = numba.typeof(np.random.default_rng(0))
    obs = numba.typeof(Observation(0.0, 0.0))
    return rng, REAL(VECTOR, rng, obs, FLAG), types.none(VECTOR, rng, obs, REAL, REAL, obs)


@functools.cache
def compiled_loop(act: Any, learn: Any, has_clock: bool, extras: tuple[str, ...]) -> Loop:
    """The slot loop with a scheme's functions bound by pointer, so one cached loop serves all.

    `extras` are those of the paths that it will play.
    """
    rng, acting, learning = _signatures()
    matrix = np.zeros((1, 1))
    optional: Any = dict.fromkeys(extras, matrix)
    paths = Paths(matrix, matrix, matrix, *Paths.flags(()), **optional)
    packets = VECTOR if "traffic" in extras else types.none
    clock = VECTOR if has_clock else types.none
    battery = numba.typeof(Battery(0.0, 0.0, 0.0, 0.0))
    functions = types.FunctionType(acting), types.FunctionType(learning)
    world = battery, VECTOR, packets, numba.typeof(paths), clock, VECTOR
    loop = entry_point(play_slots, (*functions, VECTOR, rng, *world, FLAG, FLAG, MATRIX))
    return functools.partial(loop, pointer(act, acting), pointer(learn, learning))


def actions(
    act: Any, state: Floats, rng: Generator, seen: Sequence[Observation] | Floats
) -> Floats:
    """A frozen scheme's answer to each observation. One call from Python takes 20 microseconds."""
    generator, acting, _ = _signatures()
    loop = entry_point(_act_on_all, (types.FunctionType(acting), VECTOR, generator, MATRIX, VECTOR))
    out = np.empty(len(seen))
    loop(pointer(act, acting), state, rng, np.asarray(seen, float).reshape(-1, len(FIELDS)), out)
    return out


def refusal(
    seed: int, slot: int, asked: float, level: float, battery: Battery
) -> InfeasibleActionError:
    kind = InfeasibleActionError if math.isfinite(asked) else DivergedError
    return kind(
        f"seed {seed}, slot {slot + 1}: the scheme asked to spend {asked:.9g}, "
        f"but may spend only 0 to {min(level, battery.max_spend):.9g}"
    )


# The loop that plays a frozen policy on many episodes at once.
#
# A slot waits for the one before it, but not for other episodes, so the processor takes several
# of those in one instruction. Only shipped schemes come here, without traffic and on batteries that
# lose nothing, so the level is all of the state. Each scheme has the loop compiled around its own
# `act`.


@functools.lru_cache(maxsize=2)
def batch_series(thread: int, slots: int, episodes: int) -> Floats:
    """A thread's series [row, slot, episode]. Fresh memory would take a third of a batch's time."""
    return np.zeros((WORLD_ROWS, slots, episodes))


@functools.cache
def batched_loop(act: Any) -> Callable[..., bool]:
    def play(
        state: Floats,
        rng: Generator,
        battery: Battery,
        paths: Paths,
        levels: Floats,
        series: Floats,
    ) -> bool:
        """Fills LEVEL and SPENT in series[row, slot, episode]. Returns whether all was feasible."""
        lossless = without_losses(battery)
        refused = 0
        for t in range(series.shape[1]):
            # Two loops, so that the second is vectorised even where `act` cannot be.
            for episode in range(len(levels)):
                obs = observe(paths, None, episode, t, SlotState(levels[episode], False, 0.0, 0))
                series[SPENT, t, episode] = act(state, rng, obs, False)
            for episode in range(len(levels)):
                now = SlotState(levels[episode], False, 0.0, 0)
                asked = series[SPENT, t, episode]
                outcome = step(now, asked, draws_of(paths, episode, t), lossless, None, None)
                series[LEVEL, t, episode] = now.level
                series[SPENT, t, episode] = outcome.spent
                levels[episode] = outcome.after.level
                refused += math.isnan(outcome.spent)
        return not refused

    return around(play, act)


@jit
def _observe_all(
    obs: Floats,
    t: int,
    states: Floats,
    arrays: Floats,
    sees: Any,
    clock: Floats,
    seen_gains: Floats | None,
    level_errors: Floats | None,
    capacity: float,
) -> None:
    """Fill obs[seed, field]. `arrays` stacks the arrays of `Paths`, and `sees` holds its flags."""
    paths = Paths(
        arrivals=arrays[0],
        gains=arrays[1],
        forecasts=arrays[2],
        sees_energy=sees[0],
        sees_channel=sees[1],
        sees_last=sees[2],
        sees_traffic=True,
        sees_gain=sees[4],
        traffic=None,
        seen_gains=seen_gains,
        level_errors=level_errors,
        capacity=capacity,
    )
    for seed in range(len(states)):
        state = state_in(states[seed])
        for field, value in enumerate(observe(paths, clock, seed, t, state)[:6]):
            obs[seed, field] = value
        obs[seed, -1] = state.traffic
        if state.is_down:
            obs[seed, 0] = 0.0


@jit
def _step_all(
    asked: Floats,
    t: int,
    states: Floats,
    arrays: Floats,
    packed_battery: Floats,
    curves: Floats,
    packets: Floats | None,
    level_errors: Floats | None,
    outcomes: Floats,
) -> int:
    """Advance states[seed, row] by a slot, and fill outcomes[row, seed].

    Returns the first seed whose action is infeasible, or -1.
    """
    battery = unpacked(packed_battery)
    for seed in range(len(states)):
        state = state_in(states[seed])
        draws = Draws(arrays[1, seed, t], arrays[0, seed, t + 1], arrays[-1, seed, t])
        granted = _granted(level_errors, asked[seed], state.level)
        outcome = step(state, granted, draws, battery, curves, packets)
        if math.isnan(outcome.spent):
            return seed
        record(outcomes[:, seed], state, outcome)
        store(states[seed], outcome.after)
    return -1


class Stepper:
    """Moves states[seed, row] through a chunk. A node that is down shows an empty battery."""

    def __init__(self, world: World, paths: Paths, clock: Floats | None, states: Floats) -> None:
        self._states = states
        self.t = 0
        self._world = world
        self._rescores = world.needs_rescoring
        self._clock = np.full(paths.slots + 1, math.nan) if clock is None else clock
        traffic = [] if paths.traffic is None else [paths.traffic]
        self._arrays = np.array([*paths[:3], *traffic])
        errors = paths.seen_gains, paths.level_errors, paths.capacity
        self._sight = np.array(paths[3:8]), self._clock, *errors
        tables = world.packed_reward, world.packed_traffic
        self._dynamics = np.array(world.battery), *tables, paths.level_errors
        self.outcome = np.empty((WORLD_ROWS, len(states)))  # of the last slot, as in a series

    @property
    def rates(self) -> Floats:
        return self.outcome[REWARD]

    @property
    def spent(self) -> Floats:
        return self.outcome[SPENT]

    def observe(self) -> Floats:
        obs = np.empty((len(self._states), len(FIELDS)))
        _observe_all(obs, self.t, self._states, self._arrays, *self._sight)
        return obs

    def step(self, asked: Floats) -> int:
        """Play one slot for each seed. Returns the first seed whose action is infeasible, or -1."""
        t = self.t
        self.t = self.t + 1
        refused = _step_all(asked, t, self._states, self._arrays, *self._dynamics, self.outcome)
        if refused < 0 and self._rescores:
            rescore(self._world, self._arrays[1, :, t], self.outcome)
        return refused
