"""The core needs no extension, and loads none."""

import shutil
import sys

import pytest

from running import ROOT, SMALL, Process, mlflow_runs, rows

pytestmark = pytest.mark.usefixtures("few_figures")
MAIN = ["-m", "scheme=rca_rl,td3", "nmcr=0.1,0.5", "seeds=2", *SMALL]


def test_the_main_command_loads_no_extension(tmp_path):
    program = (
        "import sys; from harvestlab.cli.main import main; main(sys.argv[1:]); "
        "print([name for name in sys.modules if name.startswith('harvestlab.extensions.')])"
    )
    said = Process([sys.executable, "-c", program, *MAIN, f"out={tmp_path}"]).wait().ok().out
    assert len(rows(tmp_path, "summary.csv")) == 4 and said.endswith("[]\n")


def test_the_core_works_with_every_extension_deleted(tmp_path, monkeypatch):
    for folder in ("src", "conf", "sweeps", "mlruns_template"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("*.pyc"))
    shutil.copy(ROOT / "run.py", tmp_path)
    for extension in (tmp_path / "src/harvestlab/extensions").glob("*/"):
        shutil.rmtree(extension)

    def command(*words):
        return Process([sys.executable, "run.py", *words], cwd=tmp_path).wait()

    out = tmp_path / "results"
    command(*MAIN).ok()
    assert len(rows(out, "summary.csv")) == len(mlflow_runs(out, "harvestlab")) == 4
    monkeypatch.delenv("PYTHONPATH")  # which leaves figures blank
    command("task=figure", "figure.x=nmcr").ok()
    assert (out / "paper" / "figure.pdf").read_bytes().startswith(b"%PDF")
    command("task=tune", "tune.trials=2", "tune.seeds=1", "seeds=2", *SMALL).ok()
    assert rows(out, "tuning.csv")[0]["parameter"] == "eta3"
    brief = "seeds=1", "nmcr=0.1", "nsnr_db=10", "arrival=uniform", "protocol.episodes=1"
    command("sweep=paper_online", *brief).ok()
    assert {row["status"] for row in rows(out, "summary.csv")} == {"done"}
    refused = command("traffic=age")
    assert refused.code == 2 and "harvestlab.Age is no class" in refused.err
