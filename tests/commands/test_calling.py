"""What a command prints, and when."""

import contextlib
import io
import os

import pytest

from harvestlab.cli import session
from harvestlab.cli.main import main
from running import SMALL, run_in_process

pytestmark = pytest.mark.usefixtures("few_figures")


def test_the_table_comes_before_the_figures(tmp_path, monkeypatch):
    seen = []
    page = tmp_path / "report.html"
    monkeypatch.setattr(session, "show_report", lambda report: seen.append(page.exists()))
    run_in_process("scheme=greedy", "seeds=1", *SMALL, f"out={tmp_path}").ok()
    assert seen == [False] and page.exists()


def test_the_report_outlives_a_closed_pipe(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    unbuffered = io.TextIOWrapper(io.FileIO(writing, "w"), write_through=True)
    with unbuffered, contextlib.redirect_stdout(unbuffered):
        assert main(["scheme=greedy", "seeds=1", *SMALL, f"out={tmp_path}"]) == 1
    assert (tmp_path / "report.html").exists()
