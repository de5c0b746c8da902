import shutil

import numpy as np
import pytest

import harvestlab as hl
from harvestlab.simulation.runs import Entry
from harvestlab.sweep.store.cleaning import running
from harvestlab.sweep.store.records import latest_command
from harvestlab.sweep.store.workspace import Workspace
from planning import computed
from running import TRACE, run_in_process

pytestmark = pytest.mark.usefixtures("few_figures")
ORPHAN = "0" * 24


def files(folder):
    return {path for path in folder.rglob("*") if path.is_file() and "locks" not in path.parts}


def test_it_removes_only_when_told_and_loses_no_result(swept, tmp_path):
    out = shutil.copytree(swept, tmp_path / "out")
    workspace, results = Workspace(out), hl.load_results(out, per_seed=True)
    command = latest_command(workspace, None)
    workspace.put(ORPHAN, Entry({}, {"zeros": np.zeros(10**5)}))
    (out / "figures" / "my_own.png").write_text("kept")
    before = files(out)

    assert (
        "0.8 MB  units that no job refers to" in run_in_process("task=clean", f"out={out}").ok().out
    )
    with running(workspace, command):
        assert (
            "is running" in run_in_process("task=clean", "clean.remove=true", f"out={out}").ok().err
        )
    assert files(out) == before

    run_in_process("task=clean", "clean.remove=true", f"out={out}").ok()
    assert workspace.get(ORPHAN) is None
    assert not (command.folder(workspace) / "report.html").exists()
    assert hl.load_results(out, per_seed=True).equals(results)
    run_in_process("task=report", f"command={command.name}", f"out={out}").ok()
    assert {path.name for path in before - files(out)} == {f"{ORPHAN}.npz"}


def test_a_damaged_record_keeps_every_unit(swept, tmp_path):
    out = shutil.copytree(swept, tmp_path / "out")
    (folder,) = out.glob("commands/*/")
    shutil.copytree(folder, folder.with_name("2000-01-01"))
    (folder.with_name("2000-01-01") / "command.json").write_text("{")
    Workspace(out).put(ORPHAN, Entry({}, {}))
    assert (
        "cannot be read" in run_in_process("task=clean", "clean.remove=true", f"out={out}").ok().err
    )
    assert Workspace(out).get(ORPHAN)


def test_a_folder_that_a_full_disk_left_empty_holds_nothing_back(swept, tmp_path):
    out = shutil.copytree(swept, tmp_path / "out")
    results = hl.load_results(out)
    (empty := out / "commands" / "2000-01-01").mkdir()
    Workspace(out).put(ORPHAN, Entry({}, {}))
    run_in_process("task=clean", "clean.remove=true", f"out={out}").ok()
    assert Workspace(out).get(ORPHAN) is None
    assert not empty.exists()
    assert hl.load_results(out).equals(results)


def test_it_keeps_all_that_a_trace_job_needs(tmp_path):
    computed(tmp_path, f"scheme=greedy seeds=1 arrival=trace arrival.path={TRACE}")
    before = files(tmp_path)
    run_in_process("task=clean", "clean.remove=true", f"out={tmp_path}").ok()
    assert files(tmp_path) == before
