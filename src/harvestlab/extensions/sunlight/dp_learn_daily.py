"""DP-Learn-Daily: a model of the day from recent days, solved again as the seasons turn.

In each period of the day, the recent days' harvests are cut by rank into equally likely levels. A
level's amount is their mean. The probabilities of going from one level to another are counted on
the same days and pooled over neighbouring periods, where ranks persist alike however high the sun
stands. The periodic solver then sweeps a few days back from its last values.

Where a period holds m slots it is one step of the model, with the battery counted in units of m
slots' energy and the last arrival averaged over about m slots. A step cannot spend more than the
battery holds, so for a small battery m is lowered: it looks only a little way ahead, and does not
mind that the model's day is too short. Until its first solve, after one day, the scheme is greedy.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar

import numpy as np
import scipy  # its parts load on first use, and a stored command needs none
from numpy.random import Generator
from pydantic import Field

from harvestlab.compiled.jit import kernel
from harvestlab.compiled.records import Matrix, Vector, pack, unpack, viewer
from harvestlab.extensions.sunlight.harvest_history import (
    HarvestHistory,
    note,
    period_of,
    periods_of,
)
from harvestlab.extensions.sunlight.periodic import DailyProblem, Day, Sweeper
from harvestlab.model.battery import safe_to_spend
from harvestlab.model.durations import DAY
from harvestlab.model.observation import CLOCK, LAST_ARRIVAL, Observation
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Count, Floats, NonNegative, Positive, Settings
from harvestlab.model.world import World
from harvestlab.optimum.bellman import Values, is_closed
from harvestlab.optimum.grid import Grid
from harvestlab.optimum.policy import PolicyTable, action
from harvestlab.schemes.base import Caveat, CompiledScheme, System
from harvestlab.schemes.dp_learn.gains import (
    GAIN_CELLS,
    GainNotes,
    Histogram,
    explored,
    gain_parameters,
    hidden_gain_caveats,
    learnt_link,
    note_gain,
)
from harvestlab.schemes.hardware import battery_of

SOLVED_GAINS = 12
FILLING_STEPS = 12  # the fewest steps of the model in which the mean harvest fills the battery
BURSTS = 4  # the fewest that the model's battery holds
PRIOR = 0.1  # days' worth of even probabilities
MOST_SWEEPS = 10
SWEEP_TOLERANCE = 1e-3


@dataclass
class State:
    max_spend: float
    history: HarvestHistory
    gains: Histogram
    policy: PolicyTable
    values: Matrix  # the solver's, at midnight
    notes: GainNotes
    levels: Vector  # of the grid that those values are on
    down_levels: Vector
    recent: float = 0.0  # the mean of the arrivals before the last
    step: float = 1.0  # m
    is_solved: bool = False

    added_in_format_3 = ("notes", "levels", "down_levels")


as_state = viewer(State)


@kernel
def _recent(s: State, obs: Observation) -> float:
    return s.recent + (obs.last_arrival - s.recent) / s.step


@kernel
def _act(state: Floats, rng: Generator, obs: Observation, learning: bool) -> float:
    s = as_state(state)
    if not s.is_solved:
        return safe_to_spend(obs.battery, battery_of(s.notes.hardware))
    scaled = Observation(obs.battery / s.step, obs.gain, 0.0, 0.0, _recent(s, obs), 0.0, 0)
    spent = action(s.policy, period_of(obs.time_of_day, periods_of(s.history)), scaled)
    return explored(s.gains, s.notes, rng, spent, obs.battery) if learning else spent


@kernel
def _follow(
    state: Floats,
    rng: Generator,
    obs: Observation,
    spent: float,
    reward: float,
    after: Observation,
) -> None:
    s = as_state(state)
    s.recent = _recent(s, obs)


@kernel
def _learn(
    state: Floats,
    rng: Generator,
    obs: Observation,
    spent: float,
    reward: float,
    after: Observation,
) -> None:
    _follow(state, rng, obs, spent, reward, after)
    s = as_state(state)
    note_gain(s.gains, s.notes, obs, spent, reward, after)
    note(s.history, obs.time_of_day, after.last_arrival)


def day_from(harvests: Floats, levels: int, pooling: float) -> Day:
    """A model of the day, from harvests[day, period] in order of time, NaN where unknown.

    `pooling` is in periods.
    """
    known = ~np.isnan(harvests)
    days = np.maximum(known.sum(axis=0), 1)
    # Each value takes up a stretch of the ranks, which equal values share.
    low = (harvests[None] < harvests[:, None]).sum(axis=1) / days
    high = (harvests[None] <= harvests[:, None]).sum(axis=1) / days
    edges = np.linspace(0, 1, levels + 1)
    overlap = np.diff(edges.clip(low[..., None], high[..., None]))
    member = overlap / np.maximum(high - low, 1e-12)[..., None]  # [day, period, level]
    amounts = np.einsum("dtk,dt->tk", member, np.nan_to_num(harvests)) * levels / days[:, None]

    before = np.roll(member.reshape(-1, levels), 1, axis=0).reshape(member.shape)
    before[0, 0] = 0
    counts = np.einsum("dtk,dtj->tkj", before, member)
    varies = np.ptp(amounts, axis=1) > 1e-9 * amounts.max()
    tells = (varies & np.roll(varies, 1))[:, None, None]  # the dark says nothing of the sky
    if pooling > 0:
        pooled = scipy.ndimage.gaussian_filter1d(
            np.where(tells, counts, 0), pooling, axis=0, mode="wrap"
        )
        counts = np.where(tells, pooled, 0)
    counts += PRIOR / levels
    return Day(np.maximum.accumulate(amounts, axis=1), counts / counts.sum(axis=2, keepdims=True))


def _longest_step(world: World, mean_harvest: float) -> float:
    """The model's battery must hold several arrivals, and several of its thriftiest bursts."""
    battery = world.battery
    energies = np.geomspace(1e-9 * world.top, world.top, 200)
    gained = world.reward(1.0, energies) - world.reward(1.0, 0.0)
    burst = battery.wake_cost + energies[np.argmax(gained / (battery.wake_cost + energies))]
    return min(battery.capacity / mean_harvest / FILLING_STEPS, battery.capacity / burst / BURSTS)


class DpLearnDaily(Settings, CompiledScheme):
    sees: ClassVar[Collection[str]] = (LAST_ARRIVAL, CLOCK)
    act = staticmethod(_act)
    learn = staticmethod(_learn)
    _layout: ClassVar[type] = State

    window: Annotated[Count, Field(ge=2, le=366)] = 21  # days that the model is made from
    interval: Annotated[Positive, Field(ge=0.25)] = 3.0  # days between solves
    levels: Annotated[Count, Field(le=32)] = 6
    pooling: Annotated[NonNegative, Field(le=24)] = 1.0  # hours over which probabilities are pooled
    periods: Annotated[Count, Field(le=1440)] = 144  # of the day, at most
    grid_points: Annotated[Count, Field(ge=10, le=32_000)] = 50

    def caveats(self, scenario: Scenario) -> list[Caveat]:
        return hidden_gain_caveats(scenario.world)

    def start(self, system: System, rng: Generator) -> Floats:
        days = self.window + 1  # today is not yet whole
        history = HarvestHistory.empty(system, days, self.periods)
        gains = Histogram.empty(GAIN_CELLS)
        values = np.zeros((0, 0))
        rest = GainNotes.empty(system), np.zeros(0), np.zeros(0)
        return pack(State(system.max_spend, history, gains, PolicyTable.empty(), values, *rest))

    def parameters_in(self, state: Floats) -> int:
        """The harvests that its model is made from, and the cells of its histograms."""
        s = unpack(State, state)
        return s.history.sums.size + gain_parameters(s.gains, s.notes)

    def learning_when_frozen(self) -> Callable[..., None]:
        return _follow

    def pauses(self, system: System) -> Collection[int]:
        assert system.slot_seconds is not None
        slots = DAY / system.slot_seconds
        days = [1, 2, *np.arange(self.interval, system.train_steps / slots, self.interval)]
        return {max(round(day * slots), 1) for day in days if day >= 1} | {system.train_steps}

    def revise(self, state: Floats, system: System) -> Floats:
        s = unpack(State, state)
        history = s.history
        harvests = np.where(
            history.counts > 0, history.sums / np.maximum(history.counts, 1), np.nan
        )
        harvests = np.roll(harvests, -1 - history.today, axis=0)
        if not np.nansum(harvests) > 0:  # nothing to plan on; the current policy stays
            return state
        day = day_from(harvests, self.levels, self.pooling / 24 * harvests.shape[1])
        longest = _longest_step(system.world, float(np.nanmean(harvests)))
        step = float(np.clip(longest, 1, history.slots_per_period))
        world = replace(system.world, battery=system.world.battery.in_steps_of(step))
        link = learnt_link(world, s.gains, s.notes, SOLVED_GAINS)
        start = None
        if s.is_solved:  # the step may have changed, and with it the unit of the levels
            scale = link.battery.capacity / s.levels[-1]
            start = Values(Grid(s.levels * scale, s.down_levels * scale, s.levels), s.values)
        sweeper = Sweeper(DailyProblem(link, day), self.grid_points, start)
        for _ in range(MOST_SWEEPS):
            if is_closed(*sweeper.sweep(), SWEEP_TOLERANCE):
                break
        (s.levels, s.down_levels, _), s.values = sweeper.values
        s.policy = sweeper.table()
        s.step = step
        s.is_solved = True
        return pack(s)
