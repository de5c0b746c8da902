"""Time and memory of reading a one-minute CSV as it grows, beside pandas.read_csv."""

from measuring import publish, timed  # isort: skip

import multiprocessing
import resource
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import harvestlab as hl
from harvestlab.extensions.traces.reader import Trace


def write(path, rows):
    times = pd.date_range("2010-01-01", periods=rows, freq="min")
    power = np.random.default_rng(0).gamma(2, 100, rows).round(2)
    pd.DataFrame({"Time": times, "Power": power}).to_csv(path, index=False)


def measure(path):
    def ours():
        return timed(Trace(path=str(path)).read)

    def theirs():
        return timed(lambda: pd.read_csv(path, parse_dates=["Time"]))

    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    trace, _ = ours()
    megabytes = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1e3
    reading, peer = np.median([(ours()[1], theirs()[1]) for _ in range(3)], axis=0)
    schemes = [hl.scheme(name) for name in ("rca_rl_m", "offline")]
    for _ in range(2):  # the first pass loads the compiled code
        _, running = timed(
            lambda: [hl.evaluate(s, hl.Scenario(arrival=trace), seeds=1) for s in schemes]
        )
    return reading, megabytes, peer, running


if __name__ == "__main__":
    table = []
    with tempfile.TemporaryDirectory() as folder:
        for rows in (500_000, 1_500_000, 5_000_000):
            path = Path(folder, "log.csv")
            with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as fresh:
                fresh.apply(write, (path, rows))
                reading, megabytes, peer, running = fresh.apply(measure, (path,))
            figures = (f"{reading:.2f}", f"{reading / rows * 1e6:.2f}", f"{reading / peer:.1f}")
            each = f"{megabytes * 1e6 / rows:.0f}", f"{running / rows * 1e6:.1f}"
            table.append([f"{rows:,}", *figures, *each])
    reading = ["Reading, s", "µs a row", "Times pandas", "Peak bytes a row"]
    publish("traces", ["Rows", *reading, "Running, µs a row"], table)
