"""Shared by the benchmarks. Import it first: it limits numerical libraries to one thread."""

import contextlib
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

os.environ.update({f"{name}_NUM_THREADS": "1" for name in ("OMP", "MKL", "OPENBLAS")})

import psutil

ROOT = Path(__file__).parents[1]


def timed(work):
    """The result, and the processor seconds that it took."""
    start = time.process_time()
    return work(), time.process_time() - start


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*columns):
    print()
    row(*columns)
    print("|---" * len(columns) + "|")


class Measured(NamedTuple):
    seconds: float
    driver_mb: float  # peak
    total_mb: float  # peak, with all of Ray's processes; shared pages count once
    activities: dict


def command(out, *arguments):
    start, driver, total = time.perf_counter(), 0, 0
    words = [sys.executable, ROOT / "run.py", *arguments, f"out={out}"]
    process = psutil.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            driver = max(driver, process.memory_info().rss)
            family = [process, *process.children(recursive=True)]
            total = max(total, sum(member.memory_full_info().pss for member in family))
        with contextlib.suppress(psutil.TimeoutExpired):
            process.wait(2)
    if process.wait():
        sys.exit(f"failed: {' '.join(map(str, words))}")
    record = json.loads(max(Path(out).glob("commands/*/command.json")).read_text())
    return Measured(time.perf_counter() - start, driver / 1e6, total / 1e6, record["seconds"])
