"""Nodes and logs with round numbers."""

import numpy as np
import pandas as pd

import harvestlab as hl
from harvestlab.extensions.node.bench import Bench

ROUND = {"storage": "10J", "reading": "100mJ", "sleep": "250uW", "restart": 0.2, "clock_error": 0}
# A shipped node's keys for a board that only sends, as the worked examples have it.
BARE = "node.radio=sx1261 node.wake=0J node.regulator=1 node.clock_error=0 node.bytes=25"


def log(values, step="10min", name="P (mW)", start="2023-06-01"):
    return pd.Series(values, pd.date_range(start, periods=len(values), freq=step), float, name)


def square_days(days=6, milliwatts=2):
    """Light from 6 to 18 o'clock."""
    return log(np.tile(np.repeat([0, milliwatts, 0], [36, 72, 36]), days))


def at_node(series, reader=(), **keys):
    arrival = hl.read_trace(series, **dict(reader)) if isinstance(series, pd.Series) else series
    return hl.Scenario(node=hl.Node(**ROUND | keys), arrival=arrival)


def evaluate_timer(scenario, every="10min", warmup="1d"):
    scheme = hl.scheme("fixed_interval", every=every)
    return hl.evaluate(scheme, scenario, hl.Continual(warmup=warmup), seeds=1)


def brief_run(scheme, scenario, protocol, seed):
    run = Bench(scenario, protocol, [seed]).run(scheme)
    return {name: values[0] for name, values in run.items()}


def mean_watts(scenario, usable=10):
    return scenario.nmcr * usable / scenario.arrival.slot_seconds
