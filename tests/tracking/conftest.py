"""Real servers on loopback, and the browser."""

import os
import re
import shutil
import signal
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from harvestlab import local
from running import BIN, Process, free_port, listening, start, wait_for


@pytest.fixture
def postgres():
    found = [*Path("/usr/lib/postgresql").glob("*/bin/pg_ctl"), shutil.which("pg_ctl")]
    if not found[0]:
        pytest.skip("the PostgreSQL server is not installed")
    user, port = "nobody" if os.getuid() == 0 else None, free_port()  # it refuses to be root
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def control(*words):
            command = [found[0], "--silent", "-D", f"{folder}/data", *words]
            subprocess.run(command, check=True, user=user, cwd=folder)

        control("initdb", "-o", "--auth=trust --username=lab --no-sync --encoding=UTF8")
        options = f"-h 127.0.0.1 -p {port} -k {folder} -F"
        control("start", "-o", options, "-l", f"{folder}/log")
        try:
            yield f"postgresql://lab@127.0.0.1:{port}"
        finally:
            control("stop", "-m", "immediate")


@pytest.fixture
def server(tmp_path_factory):
    """The address of an MLflow server that also keeps the runs' files."""
    port, folder = free_port(), tmp_path_factory.mktemp("server")
    words = [BIN / "mlflow", "server", "--host=127.0.0.1", f"--port={port}", "--workers=1"]
    words += [f"--backend-store-uri=sqlite:///{folder}/runs.db", "--uvicorn-opts=--no-access-log"]
    running = Process(words, local.MLFLOW, cwd=folder)
    try:
        wait_for(lambda: listening(port), "the MLflow server")
        yield f"http://127.0.0.1:{port}"
    finally:
        running.kill()
        running.popen.communicate()


@pytest.fixture(scope="session")
def viewer():
    """Runs task=ui on a workspace, and gives its links by name."""

    @contextmanager
    def serving(out):
        running = start("task=ui", f"out={out}", f"ui.port={free_port()}")
        try:
            links = {}
            while found := re.match(r"([\w ]+): (http://\S+)", running.popen.stdout.readline()):
                links[found[1]] = found[2]
            assert links, running.popen.stderr.read()
            yield links
        finally:
            running.popen.send_signal(signal.SIGKILL)
            running.wait()

    return serving


@pytest.fixture
def page(browser):
    page = browser.new_page(viewport={"width": 1300, "height": 1500})
    page.set_default_timeout(60_000)
    yield page
    page.close()
