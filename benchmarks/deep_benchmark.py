"""Our deep schemes against RLtools, Rejax and Stable-Baselines3, through the paper's protocol.

Usage: deep_benchmark.py [rltools] [others]. Each measurement has one core, and counts processor
time. `make benchmarks` installs RLtools and Rejax.
"""

from harvestlab.simulation.runs import Runs

from measuring import ROOT, publish, timed  # isort: skip

import json
import multiprocessing
import subprocess
import sys

import numpy as np
from scipy import stats

import harvestlab as hl
from harvestlab.simulation.runner import batches, fitted, simulate

SEEDS = (1, 10, 50)
PEER_SEEDS = {"td3": 10, "ppo": 30, "dqn": 10}
SCENARIO = hl.Scenario()
RLTOOLS = [ROOT / ".venv-rltools/bin/python", ROOT / "benchmarks/rltools/train.py"]
TURNS = 5
REJAX = [ROOT / ".venv-rejax/bin/python", ROOT / "benchmarks/rejax/td3.py"]


def throughputs(name, backend, seeds, protocol):
    scheme = fitted(hl.scheme(name, backend=backend), SCENARIO)
    protocol = protocol.fitted_to(SCENARIO)
    runs = [simulate(scheme, SCENARIO, protocol, batch) for batch in batches(scheme, range(seeds))]
    return Runs([entry for run in runs for entry in run])["throughput"]


def measure(name, backend, seeds):
    """Each seed's throughput, and the seconds a seed."""
    if backend in ("rejax", "rltools"):
        program = REJAX if backend == "rejax" else [*RLTOOLS, name]
        found = json.loads(subprocess.check_output([*program, str(seeds)]).splitlines()[-1])
        return np.array(found["throughputs"]), found["seconds"] / seeds
    steps = 2048 if backend == "native" else 0  # imports and compiles
    throughputs(name, backend, 1, hl.Episodes(train_steps=steps, episodes=1, episode_steps=1))
    found, seconds = timed(lambda: throughputs(name, backend, seeds, hl.Online()))
    return found, seconds / seeds


def scores(found):
    return f"{found.mean():.3f} ({found.std(ddof=1):.3f})"


def against_rltools():
    """They take turns, and the fastest run of each counts."""
    rows = []
    for name in ("td3", "sac"):
        cases = [("rltools", 2), ("native", 1), ("native", 10)]
        runs = [[measure(name, *case)[1] for case in cases] for _ in range(TURNS)]
        theirs, *ours = np.min(runs, axis=0)
        found = (scores(measure(name, backend, 10)[0]) for backend in ("rltools", "native"))
        rows.append(
            [name.upper(), f"{theirs:.2f}", *(f"{theirs / own:.1f}" for own in ours), *found]
        )
    columns = ["Scheme", "Its seconds a seed", "Ratio at 1", "Ratio at 10"]
    publish("deep_rltools", [*columns, "Its throughput (sd)", "Ours (sd)"], rows)


def against_others():
    peers = [("td3", "rejax", 10), *((name, "sb3", seeds) for name, seeds in PEER_SEEDS.items())]
    cases = [(name, "native", seeds) for name in PEER_SEEDS for seeds in (*SEEDS, 100)] + peers
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        measured = dict(zip(cases, pool.starmap(measure, cases, chunksize=1), strict=True))

    speeds, agreement = [], []
    for name, backend, seeds in sorted(peers):
        theirs, their_seconds = measured[name, backend, seeds]
        ours, peer = measured[name, "native", 100][0], {"sb3": "SB3", "rejax": "Rejax"}[backend]
        ratios = (f"{their_seconds / measured[name, 'native', n][1]:.1f}" for n in SEEDS)
        speeds.append([name.upper(), peer, f"{their_seconds:.1f}", *ratios])
        p = stats.ttest_ind(ours, theirs, equal_var=False).pvalue
        agreement.append([name.upper(), peer, seeds, scores(theirs), scores(ours), f"{p:.2f}"])
    at = [f"Ratio at {seeds}" for seeds in SEEDS]
    publish("deep_speed", ["Scheme", "Peer", "Its seconds a seed", *at], speeds)
    columns = ["Scheme", "Peer", "Its seeds", "Its throughput (sd)", "Ours, 100 seeds", "Welch's p"]
    publish("deep_agreement", columns, agreement)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["rltools", "others"]:
        {"rltools": against_rltools, "others": against_others}[part]()
