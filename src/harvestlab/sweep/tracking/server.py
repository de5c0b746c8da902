"""Serves the workspace's MLflow UI on loopback, for as long as the command lives."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psutil

from harvestlab import local
from harvestlab.errors import HarvestlabError, InputError
from harvestlab.sweep.tracking.mlflow_store import REBUILD, MlflowStore

HOST = "127.0.0.1"
USUAL_PORT = 5000
PATIENCE = 120
# The server's standard input closes when we die, even by SIGKILL, and then it ends its own group.
SERVER = """
import os, signal, sys, threading
from mlflow.cli import cli
def follow():
    os.read(0, 1)
    os.killpg(0, signal.SIGKILL)
if hasattr(os, "killpg"):
    threading.Thread(target=follow, daemon=True).start()
cli(sys.argv[1:])
"""


def _free_port(wanted: int | None) -> int:
    for port in [wanted] if wanted else [USUAL_PORT, 0]:
        with suppress(OSError), socket.create_server((HOST, port)) as probe:
            return int(probe.getsockname()[1])
    raise InputError(f"ui.port={wanted} is in use or not allowed")


def _listens(server: subprocess.Popen[bytes], port: int) -> bool:
    """Itself: another workspace's server may have taken the port since it was found free."""
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(server.pid)
        return any(
            link.status == psutil.CONN_LISTEN and link.laddr.port == port
            for process in (parent, *parent.children(recursive=True))
            for link in process.net_connections("tcp")
        )
    return False


@contextmanager
def serving(store: MlflowStore, port: int | None) -> Iterator[tuple[str, subprocess.Popen[bytes]]]:
    """The address of a running server, and its process."""
    port = _free_port(port)
    options = {
        "--backend-store-uri": store.uri,
        "--default-artifact-root": store.artifacts,
        "--host": HOST,
        "--port": str(port),
        "--workers": "1",
    }
    arguments = ["server", "--no-serve-artifacts", *(f"{k}={v}" for k, v in options.items())]
    with tempfile.TemporaryFile() as output, tempfile.TemporaryDirectory() as empty:
        server = subprocess.Popen(
            [sys.executable, "-c", SERVER, *arguments],
            env={**os.environ, **local.MLFLOW},
            cwd=empty,  # it imports from its working folder, and ours may be a stranger's pack
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
        try:
            deadline = time.monotonic() + PATIENCE
            while not _listens(server, port):
                if server.poll() is not None or time.monotonic() > deadline:
                    output.seek(0)
                    last = output.read().decode(errors="replace").strip().rpartition("\n")[2]
                    raise HarvestlabError(f"the MLflow server did not start ({last}). {REBUILD}")
                time.sleep(0.2)
            yield f"http://{HOST}:{port}", server
        finally:
            with suppress(psutil.NoSuchProcess):
                for process in psutil.Process(server.pid).children(recursive=True):
                    process.kill()
            server.kill()
            server.communicate()
