"""How many of a cluster's 64 cores the driver keeps busy, by the length of a job.

The cluster is real, but its cores are only declared, so the jobs sleep. It needs 12 GB of memory.
"""

from measuring import ROOT, checkouts, command, publish  # isort: skip

import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.append(str(ROOT / "tests"))
from running import Cluster, share_a_token, write_files

CORES = 64
# The seconds that a job sleeps, and how many jobs there are. The first let the workers start.
LENGTHS = {8: 12 * CORES, 2: 8 * CORES, 0.5: 16 * CORES, 0.1: 16 * CORES}
SLEEPER = """
    import time

    class Sleeper:
        def __init__(self, seconds, number):
            self.seconds = seconds

        def start(self, system, rng):
            with open(STARTS, "a") as starts:
                print(self.seconds, time.time(), file=starts)
            time.sleep(self.seconds)

        def act(self, obs):
            return obs.battery
"""


def busy_cores(checkout):
    """For each length, over the middle half of its jobs."""
    blocks = [[f"scheme.seconds={s}", f"scheme.number=range({n})"] for s, n in LENGTHS.items()]
    files = {
        "own/sleeper.py": SLEEPER,
        "own/scheme/sleeper.yaml": "{_target_: sleeper.Sleeper, seconds: 0, number: 0}",
        "own/sweeps/naps.yaml": f"blocks: {blocks}",
    }
    small = ["seeds=1", "protocol.train_steps=10", "protocol.score_steps=10"]
    cluster = Cluster(CORES)
    cluster.env["PYTHONPATH"] = str(checkout / "src")  # its workers must have the driver's code
    with tempfile.TemporaryDirectory() as folder, cluster:
        log = Path(folder, "starts")
        files["own/sleeper.py"] += f"\n    STARTS = {str(log)!r}\n"
        write_files(Path(folder), files)
        words = ["--config-dir", f"{folder}/own", "sweep=naps", "scheme=sleeper", *small]
        command(f"{folder}/out", *words, cluster.address, "ray.patience=600", checkout=checkout)
        lengths, starts = np.loadtxt(log).T
    for seconds, count in list(LENGTHS.items())[1:]:
        first, last = np.quantile(starts[lengths == seconds], [0.25, 0.75])
        yield seconds * count / 2 / (last - first)


share_a_token()
with checkouts() as sides:
    rows = [[side, *(f"{n:.0f}" for n in busy_cores(checkout))] for side, checkout in sides.items()]
publish("cluster", ["Driver", *(f"Jobs of {seconds} s" for seconds in list(LENGTHS)[1:])], rows)
