"""What makes a stored unit obsolete."""

import shutil
import sys
from dataclasses import replace

from harvestlab.folders import PACKAGE
from harvestlab.hashing import remembered
from harvestlab.sweep.store.describing import varied_keys
from planning import plan
from running import FIXTURES, Process


def test_keys_follow_what_affects_a_result():
    def units(*arguments):
        return plan(*arguments)[0].record.units

    assert units("seeds=3") == units("seeds=5")[:3] == units("seed=0", "seeds=3", "nsnr_db=10.0")
    assert units("seed=2", "seeds=1") == units("seeds=3")[2:]
    for change in ("scheme.warmup=99", "channel=rician", "protocol.train_steps=5", "env=limited"):
        assert not set(units(change)) & set(units())


def test_editing_a_scheme_or_its_helper_changes_its_keys(tmp_path):
    def units(name, file=None, addition=""):
        folder = shutil.copytree(FIXTURES / "schemes", tmp_path / name)
        if file:
            (folder / file).write_text((folder / file).read_text() + addition)
        return plan("scheme=troubled", folders=[folder])[0].record.units

    original = units("original")
    assert units("commented", "troubled.py", "# a remark\n") == original
    assert units("edited", "troubled.py", "X = 1\n") != original
    assert units("helper", "troubled_helper.py", "X = 1\n") != original


def test_editing_the_package_changes_its_cached_hashes(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "harvestlab", ignore=lambda *_: ["__pycache__"])
    code = "from harvestlab.sweep.own_code.sources import own_digest as d\n"
    code += "print(d('harvestlab.model.world'), d('harvestlab.errors'))"
    env = {"HARVESTLAB_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(tmp_path)}

    def hashes(addition=""):
        with (copy / "model/battery.py").open("a") as file:
            file.write(addition)
        return Process([sys.executable, "-c", code], env).wait().ok().out.split()

    world, errors = hashes()
    assert world != errors
    assert hashes() == hashes("# a remark\n") == [world, errors]
    edited, same = hashes("X = 1\n")
    assert edited != world and same == errors


def test_a_remembered_hash_is_computed_again_only_if_it_is_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("HARVESTLAB_CACHE_DIR", str(tmp_path))
    assert remembered("key", lambda: "first") == remembered("key", lambda: "second") == "first"
    (path,) = tmp_path.glob("*/key")
    for damaged in (b"", b"\xff", path.read_bytes().replace(b"first", b"fir")):
        path.write_bytes(damaged)
        assert remembered("key", lambda: "third") == "third"
    monkeypatch.setenv("HARVESTLAB_CACHE_DIR", str(path))  # no folder can be made in a file
    assert remembered("key", lambda: "fourth") == "fourth"


def test_jobs_that_are_planned_together_get_what_each_would_alone():
    """They share their references, where those are the same."""
    axes = {
        "scheme": ["rca_rl", "rca_rl_elk"],
        "nsnr_db": [0, 10],
        "protocol.score_steps": [100, 200],
        "seeds": [1, 2],
        "env.gain_error_db": [0, 3],
    }
    together = plan(*(f"{key}={','.join(map(str, values))}" for key, values in axes.items()))
    for job in together[::3]:
        (alone,) = plan(*(f"{key}={job.record.params[key]}" for key in axes))
        assert alone.record == job.record


def test_values_that_python_takes_as_equal_still_count_as_varied():
    (job,) = plan()
    jobs = [replace(job.record, params=job.record.params | {"scheme.x": x}) for x in (1, True)]
    assert varied_keys(jobs) == ["scheme.x"]
