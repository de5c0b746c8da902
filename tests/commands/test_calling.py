"""Running, tuning and reporting as functions, without the command line."""

import contextlib
import io
import os

import pytest

from harvestlab.cli.main import main
from harvestlab.commands.listener import Listener
from harvestlab.commands.report import report
from harvestlab.commands.request import Request
from harvestlab.commands.run import run
from harvestlab.commands.tune import tune
from running import SMALL

pytestmark = pytest.mark.usefixtures("few_figures")


def test_commands_return_their_outcome_and_print_nothing(tmp_path, capsys):
    common = ["seeds=2", *SMALL, f"out={tmp_path}"]
    tuned = tune(Request(["tune.trials=2", "tune.seeds=1", *common]))
    (study,) = tuned.report.findings.command.studies

    ran = run(Request(["tuned=true", *common]))
    (result,) = ran.report.findings.results
    assert (ran.computed, ran.failures, result.job.params["tuned"]) == (0, 0, study.name)
    assert report(Request([f"out={tmp_path}"])).findings.results[0].score == result.score
    assert capsys.readouterr().out == ""


def test_the_table_comes_before_the_figures(tmp_path):
    class Watching(Listener):
        def concluded(self, report):
            self.seen = len(report.tables["jobs"].rows), report.page.exists()

    run(Request(["scheme=greedy", "seeds=1", *SMALL, f"out={tmp_path}"]), watching := Watching())
    assert watching.seen == (1, False)


def test_the_report_outlives_a_closed_pipe(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    unbuffered = io.TextIOWrapper(io.FileIO(writing, "w"), write_through=True)
    with unbuffered, contextlib.redirect_stdout(unbuffered):
        assert main(["scheme=greedy", "seeds=1", *SMALL, f"out={tmp_path}"]) == 1
    assert (tmp_path / "report.html").exists()
