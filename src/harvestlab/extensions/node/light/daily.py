"""With a clock: each slot makes one step of a sweep that walks backwards round the day for ever.

Each hour's harvest has a running mean and spread. The sky is dull, average or bright, which gives
that mean less the spread, the mean, or the mean plus the spread. W is kept for whole hours only.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from harvestlab.compiled.jit import kernel, routine
from harvestlab.compiled.records import Matrix, Vector, viewer
from harvestlab.extensions.node.light.planner import (
    LightPlanner,
    best,
    capacity_of,
    improve,
    landed,
    level_after,
    note,
)
from harvestlab.extensions.sunlight.harvest_history import period_of
from harvestlab.model.durations import DAY, HOUR
from harvestlab.model.observation import Observation
from harvestlab.model.settings import Floats
from harvestlab.schemes.base import System

SKIES = 3
KNOTS = 16
GAIN_CELLS = 6
PERIODS = 24
MEAN, DEVIATION, SEEN = range(3)  # of a period
WIDTH = 1.2  # the spread, in mean deviations
DIM = 0.05  # a spread of this many mean arrivals counts half, as evidence of the sky
EVIDENCE = 900  # seconds of harvest that tell the sky
FULL = 1 - 1e-4  # of the capacity


@dataclass
class State:
    planner: LightPlanner
    periods: Matrix  # [period, MEAN or DEVIATION or SEEN]
    table: Matrix  # W[period and sky, knot], at the period's start
    mixed: Vector  # W for this slot
    steps: int  # slots in a day
    most_seen: float  # slots that a period remembers
    stay: float  # the chance that the sky stays for a slot
    trust: float  # the weight of one slot's evidence of the sky
    is_metered: bool  # else it tells the arrival from the level
    step: int = 0  # of the sweep
    sky: float = 0.0  # from -1 to 1

    @classmethod
    def of(cls, system: System, window: float, persistence: float, is_metered: bool) -> "State":
        assert system.slot_seconds is not None
        steps = max(round(DAY / system.slot_seconds), 1)
        periods = min(steps, PERIODS)
        return cls(
            LightPlanner.of(system, SKIES, KNOTS, GAIN_CELLS),
            np.zeros((periods, 3)),
            np.zeros((periods * SKIES, KNOTS)),
            np.zeros(KNOTS),
            steps,
            window * steps / periods,
            persistence ** (system.slot_seconds / HOUR),
            min(system.slot_seconds / EVIDENCE, 1),
            is_metered,
        )


as_state = viewer(State)


@kernel
def _forecast(s: State, start: float) -> tuple[float, float]:
    """The mean and the spread of the slot that starts so many periods into the day."""
    count = len(s.periods)
    middle = start + 0.5 * count / s.steps - 0.5 + count
    first = int(middle) % count
    share = middle - int(middle)
    a = s.periods[first]
    b = s.periods[(first + 1) % count]
    mean = a[MEAN] + share * (b[MEAN] - a[MEAN])
    return mean, min(WIDTH * (a[DEVIATION] + share * (b[DEVIATION] - a[DEVIATION])), mean)


@kernel
def act(state: Floats, rng: Generator, obs: Observation, learning: bool) -> float:
    s = as_state(state)
    count = len(s.periods)
    period = period_of(obs.time_of_day, count)
    share = min(max(obs.time_of_day / 24 * count - period, 0.0), 1.0)
    other = 2 if s.sky > 0 else 0
    weight = abs(s.sky)
    now = SKIES * period
    then = SKIES * ((period + 1) % count)
    for k in range(KNOTS):
        early = s.table[now + 1, k] + weight * (s.table[now + other, k] - s.table[now + 1, k])
        late = s.table[then + 1, k] + weight * (s.table[then + other, k] - s.table[then + 1, k])
        s.mixed[k] = early + share * (late - early)
    return best(s.planner, s.mixed, obs.battery, obs.gain)[1]


@kernel
def _watch_sky(s: State, obs: Observation, spent: float, after: Observation) -> tuple[float, float]:
    """Update the belief about the sky.

    Returns the slot's arrival, and the mean that was expected. The dark says nothing.
    """
    p = s.planner
    (mean, spread) = _forecast(s, obs.time_of_day / 24 * len(s.periods))
    arrival = after.last_arrival
    if not s.is_metered:
        arrival = max(after.battery - level_after(p, obs.battery - spent, 0.0), 0.0)
        if after.battery >= FULL * capacity_of(p):  # more may have come
            arrival = max(arrival, mean + spread / 2)
        elif after.battery <= 0:  # or less
            arrival = min(arrival, mean)
    s.sky *= s.stay
    if spread > 0:
        weight = s.trust * spread / (spread + DIM * p.mean_arrival)
        s.sky += weight * (min(max((arrival - mean) / spread, -1.0), 1.0) - s.sky)
    return arrival, mean


@routine
def _step_back(s: State) -> None:
    p = s.planner
    count = len(s.periods)
    s.step = (s.step + s.steps - 1) % s.steps
    mean, spread = _forecast(s, s.step * count / s.steps)
    for knot in range(KNOTS):
        total = 0.0
        for sky in range(SKIES):
            p.futures[sky, knot] = landed(p, sky, knot, mean + (sky - 1) * spread)
            total += p.futures[sky, knot]
        for sky in range(SKIES):
            p.futures[sky, knot] += (1 - s.stay) * (total / SKIES - p.futures[sky, knot])
    starts_period = s.step * count % s.steps < count
    for sky in range(SKIES):
        for knot in range(KNOTS):
            improve(p, sky, knot)
            if starts_period:
                s.table[SKIES * (s.step * count // s.steps) + sky, knot] = p.futures[sky, knot]


@kernel
def follow(
    state: Floats,
    rng: Generator,
    obs: Observation,
    spent: float,
    reward: float,
    after: Observation,
) -> None:
    _watch_sky(as_state(state), obs, spent, after)


@kernel
def learn(
    state: Floats,
    rng: Generator,
    obs: Observation,
    spent: float,
    reward: float,
    after: Observation,
) -> None:
    s = as_state(state)
    arrival, expected = _watch_sky(s, obs, spent, after)
    note(s.planner, obs.gain, arrival, reward)
    period = s.periods[period_of(obs.time_of_day, len(s.periods))]
    period[SEEN] = min(period[SEEN] + 1, s.most_seen)
    period[MEAN] += (arrival - period[MEAN]) / period[SEEN]
    period[DEVIATION] += (abs(arrival - expected) - period[DEVIATION]) / period[SEEN]
    _step_back(s)
