"""Commands whose optimum is not above zero, and reports that cannot be made."""

import re

import pytest

from harvestlab.report import build, drawing
from running import SMALL, mlflow_runs, rows, run_in_process

pytestmark = pytest.mark.usefixtures("in_driver")


@pytest.fixture
def negative(tmp_path):
    (tmp_path / "reward").mkdir()
    (tmp_path / "reward" / "cost.yaml").write_text("_target_: costly.reward")
    source = "import numpy\n\ndef reward(gain, energy):\n    return numpy.log1p(gain * energy) - 9"
    (tmp_path / "costly.py").write_text(source)
    return ["--config-dir", tmp_path, "-m", "reward=cost", *SMALL, "seeds=4", f"out={tmp_path}"]


def test_a_sweep_over_settings_keeps_its_throughputs(negative, tmp_path):
    ended = run_in_process(*negative, "scheme.eta3=1e-4,1e-3,1e-2", "nmcr=0.2,0.5").ok()
    assert "not ranked: a scenario has no known optimum above zero" in ended.out
    assert [float(row["throughput"]) < -6 for row in rows(tmp_path)] == [True] * 6
    assert not re.search(r"\bnan\b", ended.out)


def test_tuning_compares_the_throughputs(negative, tmp_path):
    tune = "task=tune", "tune.trials=3", "tune.seeds=1", "scheme.search.eta3.low=0.002"
    ended = run_in_process(*negative, *tune).ok()
    (row,) = rows(tmp_path, "tuning.csv")
    tuned, default = float(row["throughput"]), float(row["default_throughput"])
    assert f"earns {tuned:.4f}, and the default {default:.4f}." in ended.out


@pytest.mark.parametrize(("module", "step"), [(build, "answer"), (drawing, "rendered")])
@pytest.mark.usefixtures("few_figures")
def test_a_fault_in_wording_or_drawing_loses_no_result(tmp_path, monkeypatch, module, step):
    run_in_process("scheme=greedy", *SMALL, f"out={tmp_path}").ok()
    monkeypatch.setattr(module, step, lambda *_: [][0])
    ended = run_in_process("task=tune", "tune.trials=2", "tune.seeds=1", *SMALL, f"out={tmp_path}")
    assert ended.code == 1 and "Traceback" not in ended.err
    assert "summary.csv, but the report could not be made: IndexError" in ended.err
    for name in ("summary.csv", "seeds.csv", "tuning.csv"):
        assert {row["scheme"] for row in rows(tmp_path, name)} == {"rca_rl"}
    assert "rca_rl" in {run.data.params["scheme"] for run in mlflow_runs(tmp_path)}
    assert not (tmp_path / "report.html").exists()  # the earlier command's
