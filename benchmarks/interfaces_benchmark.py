"""Each public function and each task, on an input and on one ten times as large."""

from measuring import ROOT, checkouts, command, publish, tiny_jobs  # isort: skip

import json
import os
import subprocess
import sys
import tempfile
import time

JOBS = (500, 5000)
TASKS = {
    "`task=report`": ["task=report"],
    "`task=figure`": ["task=figure", "figure.x=scheme.warmup"],
    "`task=pack`": ["task=pack"],
    "`task=clean`": ["task=clean"],
}


def until_served(checkout, out):
    start = time.perf_counter()
    words = [sys.executable, checkout / "run.py", "task=ui", f"out={out}"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as viewer:
        assert b"http" in viewer.stdout.readline()
        viewer.terminate()
        return time.perf_counter() - start


def timings(checkout, folder):
    """By name, the seconds for both inputs."""
    outs = [f"{folder}/{jobs}" for jobs in JOBS]
    for out, jobs in zip(outs, JOBS, strict=True):
        command(out, *tiny_jobs(jobs), checkout=checkout)
    path = os.pathsep.join(map(str, [checkout / "src", ROOT / "docs" / "example"]))
    words = [sys.executable, ROOT / "benchmarks" / "functions_timed.py", *outs]
    env = {**os.environ, "PYTHONPATH": path, "MPLBACKEND": "agg"}
    found = json.loads(subprocess.check_output(words, env=env))
    for name, task in TASKS.items():
        found[f"{name}, 500 jobs"] = [
            command(out, *task, checkout=checkout).seconds for out in outs
        ]
    found["`task=ui`, 500 jobs"] = [until_served(checkout, out) for out in outs]
    found["A sweep of 500 stored jobs"] = [
        command(out, *tiny_jobs(jobs), checkout=checkout).seconds
        for out, jobs in zip(outs, JOBS, strict=True)
    ]
    return found


with checkouts() as sides, tempfile.TemporaryDirectory() as scratch:
    ours, theirs = (timings(checkout, f"{scratch}/{side}") for side, checkout in sides.items())
rows = []
for name, seconds in ours.items():
    rows.append([name])
    for size, own in enumerate(seconds):
        rows[-1] += [f"{own:.3g}", f"{theirs[name][size] / own:.1f}" if name in theirs else ""]
publish("interfaces", ["Call", "Seconds", "Ratio", "Ten times the input, s", "Its ratio"], rows)
