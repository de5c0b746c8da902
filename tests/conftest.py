import gc
import os
import sys

from harvestlab import local

# Set before torch or MLflow is imported by any test.
os.environ.update({**local.MLFLOW, **local.ONE_THREAD})

import math
import shutil

import pytest
from hypothesis import settings

from harvestlab.cli import session as sharing
from harvestlab.report import drawing
from harvestlab.sweep.cluster import pool
from harvestlab.sweep.jobs import execute
from harvestlab.timing import GARBAGE_THRESHOLD
from running import FIXTURES, NASTY, SMALL, Cluster, run_in_process, share_a_token

gc.set_threshold(GARBAGE_THRESHOLD)
share_a_token()  # before any test, since Ray keeps the first that a process meets
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")
drawn_charts = set()


@pytest.fixture(scope="session")
def cluster():
    """One running node, for tests that are not about starting Ray."""
    with Cluster() as running:
        yield running.address


@pytest.fixture(scope="session")
def swept(tmp_path_factory):
    """A workspace after a small sweep of a user's own."""
    folder = tmp_path_factory.mktemp("sweep")
    sweep = "common: [seeds=3, 'nsnr_db=0,10']\nblocks: [['scheme=rca_rl,greedy,nasty']]\n"
    for name, content in {
        "sweeps/small.yaml": sweep,
        "scheme/nasty.yaml": f"defaults: [two_piece, _self_]\nlabel: '{NASTY}'\n",
    }.items():
        (folder / name).parent.mkdir()
        (folder / name).write_text(content)
    run_in_process("--config-dir", folder, "sweep=small", *SMALL, f"out={folder / 'out'}").ok()
    return folder / "out"


def _draw_few(monkeypatch):
    """Drawing is the slow part of a small command, so each kind of figure is drawn only once.

    Other processes draw none.
    """
    rendered = drawing.rendered

    def once(chart, stamp=""):
        if chart.name in drawn_charts and not chart.for_print:
            return [f"blank {stamp}".encode()] * 2
        drawn_charts.add(chart.name)
        return rendered(chart, stamp)

    monkeypatch.setattr(drawing, "rendered", once)
    monkeypatch.setattr(sharing, "FEWEST_SHARED", math.inf)
    monkeypatch.setenv("PYTHONPATH", str(FIXTURES / "no_figures"), prepend=os.pathsep)


def _stay_in_driver(monkeypatch):
    """All work counts as short. On a cluster, each command waits for a new worker's imports."""
    monkeypatch.setattr(execute, "_is_short", lambda *_: True)
    monkeypatch.setattr(pool, "HERE_SECONDS", math.inf)


@pytest.fixture
def few_figures(monkeypatch):
    _draw_few(monkeypatch)


@pytest.fixture
def in_driver(monkeypatch):
    _stay_in_driver(monkeypatch)


@pytest.fixture(scope="module")
def brief_commands():
    """Both of the above, for the fixtures of a whole file."""
    with pytest.MonkeyPatch.context() as monkeypatch:
        _draw_few(monkeypatch)
        _stay_in_driver(monkeypatch)
        yield


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    flags = ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=flags)


@pytest.fixture(autouse=True)
def _nothing_served():
    """The seeds that one test trains on are not another's."""
    yield
    if overlap := sys.modules.get("harvestlab.simulation.environment"):
        overlap._slots.clear()
