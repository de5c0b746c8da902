"""The Python in the manual, and its two example schemes, keep running unchanged."""

import runpy

import pytest

import harvestlab as hl
from running import FIXTURES, SMALL, run_in_process


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("programs")


@pytest.mark.usefixtures("few_figures", "in_driver")
def test_a_program_that_follows_the_manual(folder, monkeypatch):
    monkeypatch.chdir(folder)
    run_in_process("scheme=rca_rl", "seeds=2", *SMALL, "out=results").ok()
    names = runpy.run_path(str(FIXTURES / "manual_program.txt"))

    assert names["best"].throughput == pytest.approx(2.1434277, rel=1e-6)
    assert names["result"].loss_pct == pytest.approx(0.3914957, abs=1e-4)
    assert 0 < names["policy"](battery=12, gain=0.8) <= 12
    protocol = hl.Online(train_steps=300, score_steps=100)
    plain, compiled = (
        hl.evaluate(names[name](pull=0.1), names["scenario"], protocol, seeds=1).throughput
        for name in ("LevelKeeper", "FastLevelKeeper")
    )
    assert plain == pytest.approx(compiled)
