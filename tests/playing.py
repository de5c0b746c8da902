"""Plays schemes slot by slot, for tests that look inside a run."""

import functools

import numpy as np
import pandas as pd
from scipy import signal

import harvestlab as hl
from harvestlab.extensions.traces.earnings import block_count
from harvestlab.extensions.traces.measured import Measured
from harvestlab.extensions.traces.reader import Solar
from harvestlab.model.slot import REWARD, WORLD_ROWS
from harvestlab.optimum.solver import solve
from harvestlab.schemes.optimal import Optimum
from harvestlab.simulation.runner import fitted, player_for, simulate
from harvestlab.simulation.runs import Entry, Runs
from harvestlab.sweep.config.catalogue import Catalogue

NEED_TRAFFIC = ["best_effort", "age_threshold"]
SCHEMES = [name for name in Catalogue().options("scheme") if name not in NEED_TRAFFIC]
NEED_A_CLOCK = ["dp_learn_daily", "ewma_mpc", "wcma_mpc"]
NEED_A_NODE = ["fixed_interval", "thresholds", "reserve"]
# Small enough that a few hundred slots include learning.
EAGER = {
    "dqn": {"warmup": 20},
    "td3": {"warmup": 150, "batch_size": 8},
    "ppo": {"rollout": 64, "epochs": 2},
    "sac": {"warmup": 150, "batch_size": 8},
    "lyapunov": {"max_charge": 0.2, "max_discharge": 0.2},
}


@functools.cache
def eager(name):
    return hl.scheme(name, **EAGER.get(name, {}))


def playable(scheme, scenario):
    scheme = fitted(scheme, scenario)
    if isinstance(scheme, Optimum):
        return scheme.solved(scenario, solve(scenario, scheme.sees))
    return scheme


def played(scheme, scenario, protocol, seeds=(0,), alter=lambda chunk: chunk):
    """The player, and its series [seed, row, slot] without the tracked rows."""
    protocol = protocol.fitted_to(scenario)
    player = player_for(playable(scheme, scenario), scenario, protocol, seeds)
    chunks = map(alter, protocol.chunks(scenario, player.needs))
    parts = [series[:, :WORLD_ROWS].copy() for _, series in player.played(chunks)]
    return player, np.concatenate(parts, axis=2)


def play(*arguments, **options):
    """The player, and the rate of each seed in each slot."""
    player, series = played(*arguments, **options)
    return player, series[:, REWARD]


def short(train, score=1):
    """A protocol without the wait for slot 2,048."""
    return hl.Episodes(train_steps=train, episodes=1, episode_steps=score)


def sunny(days, step="1h", start="2023-03-01", seed=0):
    """A series of half-sine days, each with a sky of its own."""
    times = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta(days=days), freq=step)[:-1]
    hours, day = times.hour + times.minute / 60, (times - times[0]).days
    sky = np.random.default_rng(seed).uniform(0.2, 1, days)[day]
    return pd.Series(np.maximum(np.sin((hours.to_numpy() - 6) / 12 * np.pi), 0) * sky, times)


def two_episodes():
    readings = np.array([1.0, 9, 2, 4, 0, 8, 3, 5])
    trace = Measured(
        readings=readings, episode_starts=np.array([0, 4]), train_slots=2, score_start=2
    )
    return hl.Scenario(arrival=trace, nmcr=0.8, channel=hl.Static())


def gusty(days, seed=0):
    """A turbine's power every ten minutes, in a wind that changes over some hours."""
    times = pd.date_range("2023-03-01", periods=days * 144, freq="10min")
    noise = np.random.default_rng(seed).standard_normal(len(times))
    speeds = 6 + 3 * np.sqrt(1 - 0.98**2) * signal.lfilter([1], [1, -0.98], noise)
    return pd.Series(np.clip(speeds, 3, 12) ** 3 - 3**3, times, name="Power")


def real_sunlight():
    """A year of irradiance every 15 minutes, from the solar extra."""
    trace = Solar(site="system_15").read()
    return pd.Series(trace.readings, trace.times.view("datetime64[us]")).loc["2021"]


def with_dropouts(series, count, rows):
    starts = np.random.default_rng(0).choice(len(series) // (rows + 1), count, replace=False)
    return series.drop(series.index[np.add.outer(starts * (rows + 1), range(rows)).ravel()])


def simulated(*arguments):
    return Runs(simulate(*arguments))


def runs_of(throughputs):
    return Runs([Entry({"seeds": range(len(throughputs)), "throughput": list(throughputs)}, {})])


def blocks_of(scenario):
    return block_count(scenario.arrival, scenario)
