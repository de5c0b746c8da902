"""Runs commands as a user does, and reads back what they left."""

import contextlib
import csv
import io
import os
import re
import secrets
import shlex
import signal
import socket
import subprocess
import sys
import tarfile
import textwrap
import time
import uuid
import zipfile
from pathlib import Path
from typing import NamedTuple

import psutil
import pytest

from harvestlab import local
from harvestlab.cli.main import main
from harvestlab.sweep.store.databases import sqlite_url

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"
TRACE = FIXTURES / "trace.csv"
DATA = ROOT.parent / "shared" / "data"
WIND = DATA / "Wind Time Series Dataset(10min).csv"
DWD = DATA / "produkt_zehn_min_sd_20200101_20201231_05705.txt"
needs_data = pytest.mark.skipif(not WIND.exists(), reason="the public traces are not at hand")
BIN = Path(sys.executable).parent
NASTY = "=1+<b>_50% $x^$ & co"
SMALL = ["protocol.train_steps=600", "protocol.score_steps=200"]


class Ended(NamedTuple):
    code: int
    out: str
    err: str

    def ok(self):
        assert self.code == 0, self.err
        return self


def wait_for(condition, what, seconds=180):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return value


class Process:
    """A command whose every descendant can be found by a mark in its environment."""

    def __init__(self, words, env=(), cwd=None):
        self.mark = uuid.uuid4().hex
        self.popen = subprocess.Popen(
            list(map(str, words)),
            env={**os.environ, **dict(env), "TEST_MARK": self.mark},
            cwd=cwd,
            text=True,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            start_new_session=True,
            # A background job inherits an ignored SIGINT.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )

    def family(self):
        found = []
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                if process.environ().get("TEST_MARK") == self.mark:
                    found.append(process)
        return found

    def wait(self):
        try:
            out, err = self.popen.communicate(timeout=400)
            wait_for(lambda: not self.family(), "its children to end", 30)
        finally:
            self.kill()
        assert "Traceback" not in err, err
        return Ended(self.popen.returncode, out, err)

    def kill(self):
        for process in self.family():
            with contextlib.suppress(psutil.Error):
                process.kill()


def start(*arguments, before=(), **options):
    return Process([*before, sys.executable, ROOT / "run.py", *arguments], **options)


def run_in_process(*arguments):
    """Run in this process, which saves the imports."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        code = main(list(map(str, arguments)))
    return Ended(code, out.getvalue(), err.getvalue())


def own_scheme(folder, source, settings="", name=None):
    """Writes a module with the class Mine, and its YAML. Returns the arguments that select it."""
    name = name or f"mine_{uuid.uuid4().hex[:8]}"
    (folder / "scheme").mkdir(parents=True, exist_ok=True)
    (folder / "scheme" / "mine.yaml").write_text(f"_target_: {name}.Mine\n{settings}", "utf-8")
    (folder / f"{name}.py").write_text(textwrap.dedent(source))
    return ["--config-dir", folder, "scheme=mine", "seeds=2", *SMALL, f"out={folder / 'out'}"]


# On a static channel, with a battery that refills in every slot, the optimum spends it all. This
# loses a known percentage: 20 (x - 0.2)^2 at 0 dB and 80 (x - 0.7)^2 at 10 dB, plus y / 100, plus
# `noise` times a number that is drawn for each seed and setting.
BOWL = """
    import random

    class Mine:
        def __init__(self, x, y, noise):
            self.x, self.y, self.noise = x, y, noise

        def start(self, system, rng):
            weight, best = (20, 0.2) if system.capacity < 5 else (80, 0.7)
            luck = random.Random(f"{rng.random()} {self.x} {self.y} {weight}").random()
            loss = weight * (self.x - best) ** 2 + self.y / 100 + self.noise * luck
            self.spend = (1 + system.capacity) ** (1 - loss / 100) - 1

        def act(self, obs):
            return min(self.spend, obs.battery)
"""


def bowl(folder):
    """The arguments that select that scheme and its world."""
    own_scheme(folder, BOWL, "x: 0.0\ny: 0\nnoise: 0\nsearch: {x: {low: 0, high: 1}}", name="bowl")
    world = ["arrival=constant", "channel=static", "nmcr=1", "protocol.train_steps=1"]
    return ["--config-dir", folder, "-m", "scheme=mine", *world, "protocol.score_steps=10"]


def unpacked(fixture, folder):
    """The workspace that an archive among the fixtures holds."""
    with tarfile.open(FIXTURES / fixture) as archive:
        archive.extractall(folder, filter="data")
    return folder / "results"


def rows(out, name="summary.csv"):
    return list(csv.DictReader(io.StringIO((out / name).read_text())))


def every_byte(folder):
    """Of all files in a folder, with each archive's members unpacked too."""

    def opened(content):
        yield content
        if content.startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                for name in archive.namelist():
                    yield from opened(archive.read(name))

    files = (path for path in folder.rglob("*") if path.is_file())
    return b"".join(part for path in files for part in opened(path.read_bytes()))


def opened_pack(out, folder):
    """Unzips the workspace's pack, and returns the arguments of its README's commands."""
    with zipfile.ZipFile(out / "pack.zip") as archive:
        archive.extractall(folder)
    lines = (folder / "README.md").read_text().splitlines()
    return [shlex.split(line)[1:] for line in lines if line.endswith(" out=.")]


def write_files(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(textwrap.dedent(text))


def mlflow_client(where):
    from mlflow import MlflowClient

    return MlflowClient(where if isinstance(where, str) else sqlite_url(where / "mlflow.db"))


def mlflow_runs(where, experiment="harvestlab"):
    client = mlflow_client(where)
    return client.search_runs([client.get_experiment_by_name(experiment).experiment_id])


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def in_namespace(setup):
    """A prefix that runs a command after some mounts that only it sees."""
    if subprocess.run("unshare -rm mount -t tmpfs none /mnt", shell=True, check=False).returncode:
        pytest.skip("mount namespaces are not available")
    return ["unshare", "-rm", "sh", "-c", f'{setup} && exec "$@"', "sh"]


# With Ray held to loopback, `ray start` only makes head nodes. This adds a node the way that Ray's
# own single-machine test clusters do.
NODE = """
import sys, time
from ray._private.node import Node
from ray._private.parameter import RayParams
ports = dict(min_worker_port=0, max_worker_port=0, node_manager_port=0)
ports.update(dashboard_agent_listen_port=0)
address, cores = sys.argv[1], int(sys.argv[2])
Node(RayParams(gcs_address=address, num_cpus=cores, object_store_memory=10**8, **ports))
print("Ray runtime started")
time.sleep(600)
"""


class Cluster:
    """Ray nodes on loopback, working in a folder of their own."""

    def __init__(self, cores=1):
        self._cores = cores
        self._stack = contextlib.ExitStack()
        self.env = self._stack.enter_context(local.ray_home())
        self.port = free_port()
        self.address = f"ray.address=127.0.0.1:{self.port}"

    def __enter__(self):
        head = ["--head", f"--port={self.port}", "--include-dashboard=false", "--block"]
        ports = ["--min-worker-port=0", "--max-worker-port=0", "--dashboard-agent-listen-port=0"]
        self._start(
            BIN / "ray",
            "start",
            *head,
            *ports,
            f"--num-cpus={self._cores}",
            "--object-store-memory=100000000",
        )
        return self

    def __exit__(self, *exception):
        self._stack.close()

    def add(self, cores=1):
        return self._start(sys.executable, "-c", NODE, f"127.0.0.1:{self.port}", cores)

    def _start(self, *words):
        node = Process(words, {**self.env, "PYTHONUNBUFFERED": "1"}, cwd=self.env["HOME"])
        self._stack.callback(node.popen.communicate)
        self._stack.callback(node.kill)
        started = any("Ray runtime started" in line for line in node.popen.stdout)
        assert started, node.popen.stderr.read()
        return node


def share_a_token():
    """Ray's authentication stays on: nodes and drivers started from here share this token."""
    os.environ.setdefault("RAY_AUTH_TOKEN", secrets.token_hex(32))


def as_stored(row, table):
    """A row of an earlier release, without the figures that are now worked out in another way."""
    derived = r".*_ci_(low|high)|low|high|loss_(median|worst)_pct|longest_silence_h"
    derived += "|loss_pct" * (table == "seeds.csv")
    return {name: cell for name, cell in row.items() if not re.fullmatch(derived, name)}.items()
