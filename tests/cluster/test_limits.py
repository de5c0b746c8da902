"""Machines and clusters on which Ray, left alone, would never end."""

import contextlib
import functools
import os
import sys
import time
from types import SimpleNamespace

import psutil

from harvestlab.cli.request import Request
from harvestlab.sweep.cluster.pool import TASKS_PER_CPU, Pool
from harvestlab.sweep.cluster.watch import LOOK_EVERY
from harvestlab.timing import Stopwatch
from running import FIXTURES, SMALL, Cluster, Process, run_in_process, start


def test_only_the_cores_that_the_process_may_use():
    def cores(setup, **env):
        asking = "from harvestlab.sweep.cluster.pool import *; print(usable_cores())"
        code = f"import os; {setup}; {asking}"
        return int(Process([sys.executable, "-c", code], env).wait().ok().out)

    assert cores(f"os.sched_setaffinity(0, [{min(os.sched_getaffinity(0))}])") == 1
    assert cores("pass", SLURM_CPUS_PER_TASK="1") == 1


def test_a_job_that_always_runs_out_of_memory_fails_even_under_uv(tmp_path, few_figures):
    """Ray looks for `uv run` among the command's ancestors, and a shell can take that name."""
    (tmp_path / "armed-0.5").touch()
    scheme = ["scheme=troubled", "scheme.trouble=hang", "scheme.share=0.5"]
    command = ["--config-dir", FIXTURES / "schemes", *scheme, f"scheme.folder={tmp_path}"]
    (tmp_path / "run").write_text('"$@"\nexit $?')
    (tmp_path / "uv").symlink_to("/bin/sh")
    ended = start(
        *(*command, "seeds=1", *SMALL, "ray.num_cpus=1"),
        before=[tmp_path / "uv", "run"],
        env={"RAY_memory_usage_threshold": "0.001", "RAY_min_memory_free_bytes": "-1"},
        cwd=tmp_path,
    ).wait()
    assert ended.code == 1
    assert "try a lower ray.num_cpus" in ended.err


def test_workers_that_cannot_start_are_explained(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import os, sys\n"
        "if any('default_worker' in word for word in sys.orig_argv):\n"
        "    print('ImportError: no such library on this node', file=sys.stderr, flush=True)\n"
        "    os._exit(1)\n"
    )
    command = ["ray.patience=3", "ray.num_cpus=1", f"out={tmp_path / 'out'}"]
    ended = start(*command, env={"PYTHONPATH": str(tmp_path)}).wait()
    assert ended.code == 1
    assert "no Ray worker has started" in ended.err
    assert "no such library on this node" in ended.err


def test_the_tasks_in_flight_follow_the_nodes(tmp_path):
    with Cluster(cores=0) as cluster:
        ended = run_in_process(cluster.address, "ray.patience=1", f"out={tmp_path}")
        assert "no node with a core" in ended.err

        drawn = []

        def tasks():
            for number in range(9):
                drawn.append(number)
                if number == 1:  # the pool has seen a cluster without cores
                    cluster.add(cores=2)
                    time.sleep(LOOK_EVERY)
                yield SimpleNamespace(compute=functools.partial(time.sleep, 0.2))

        config = Request([cluster.address]).config.ray
        with Pool(config, Stopwatch()) as pool:
            next(pool.run(tasks()))
        assert len(drawn) == 2 * TASKS_PER_CPU


def test_a_start_that_times_out_is_tried_again(tmp_path, few_figures):
    """Ray waits half a minute for a node that has died."""
    words = ["scheme=greedy", "seeds=1", "ray.num_cpus=1", f"out={tmp_path}"]
    command = start(*words)

    def raylet():
        for process in command.family():
            with contextlib.suppress(psutil.Error):
                if process.name() == "raylet":
                    return process

    deadline = time.monotonic() + 120
    while not (found := raylet()):  # it must be caught before it has registered
        assert time.monotonic() < deadline
    found.kill()
    ended = command.wait().ok()
    assert ended.err.count("Trying again") == 1 and "Computed 3 units" in ended.out
