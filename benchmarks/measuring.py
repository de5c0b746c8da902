"""Shared by the benchmarks. Import it first: it limits numerical libraries to one thread."""

import contextlib
import json
import os
import select
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT / "docs"))
os.environ.update({f"{name}_NUM_THREADS": "1" for name in ("OMP", "MKL", "OPENBLAS")})

import psutil

from tables import markdown, put


def timed(work):
    """The result, and the processor seconds that it took."""
    start = time.process_time()
    return work(), time.process_time() - start


def publish(marker, columns, rows):
    """Print a table, and write it into docs/benchmarks.md."""
    put(marker, markdown(columns, rows))


RELEASE = "280830b"


@contextlib.contextmanager
def checkouts():
    """This one, and the baseline's: the last release, or the commit that AGAINST names."""
    against = os.environ.get("AGAINST", RELEASE)
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["git", "clone", "--quiet", ROOT, folder], check=True)
        subprocess.run(["git", "checkout", "--quiet", against], cwd=folder, check=True)
        yield {"ours": ROOT, against: Path(folder)}


class Measured(NamedTuple):
    seconds: float
    driver_seconds: float  # of the processor, in all of the driver's threads
    driver_mb: float  # peak
    total_mb: float  # peak, with all of Ray's processes; shared pages count once
    activities: dict


def command(out, *arguments, checkout=ROOT, env=()):
    start, driver, total = time.perf_counter(), 0, 0
    words = [sys.executable, checkout / "run.py", *arguments, f"out={out}"]
    quiet = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
    process = psutil.Popen(words, env={**os.environ, **dict(env)}, **quiet)
    ended = os.pidfd_open(process.pid)
    while not select.select([ended], [], [], 0.2 if time.perf_counter() - start < 1.5 else 1.5)[0]:
        with contextlib.suppress(psutil.Error):
            driver = max(driver, process.memory_info().rss)
            family = [process, *process.children(recursive=True)]
            total = max(total, sum(member.memory_full_info().pss for member in family))
    seconds = time.perf_counter() - start
    used = process.cpu_times()  # which lasts until it is waited for
    os.close(ended)
    if process.wait():
        sys.exit(f"failed: {' '.join(map(str, words))}")
    record = json.loads(max(Path(out).glob("commands/*/command.json")).read_text())
    return Measured(seconds, used.user + used.system, driver / 1e6, total / 1e6, record["seconds"])


def tiny_jobs(count):
    small = ["protocol.train_steps=1000", "protocol.score_steps=100", "seeds=1"]
    return ["-m", f"scheme.warmup=range(1,{count + 1})", *small]
