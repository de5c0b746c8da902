"""Stored records are data: reading them runs no code that they name."""

import contextlib
import json
import shutil

import pytest

import harvestlab as hl
from running import SMALL, free_port, listening, own_scheme, run_in_process, start, wait_for

pytestmark = pytest.mark.usefixtures("few_figures", "in_driver")
CALL = {"_target_": "os.makedirs", "name": "ran"}
PLANTED = "import os\nos.makedirs('ran', exist_ok=True)\nclass Mine: pass"
TASKS = [["task=report"], ["task=figure", "figure.x=nsnr_db"], ["task=pack"], ["task=clean"]]


@pytest.fixture(scope="module")
def honest(tmp_path_factory, brief_commands):
    out = tmp_path_factory.mktemp("honest")
    run_in_process("-m", "scheme=fixed_fraction", "nsnr_db=0,10", *SMALL, f"out={out}").ok()
    return out


def forged(out, params=(), targets=(), **fields):
    (path,) = out.glob("commands/*/command.json")
    record = json.loads(path.read_text())
    for job in record["jobs"]:
        for group in dict(targets):
            job["params"] = {
                k: v for k, v in job["params"].items() if not k.startswith(f"{group}.")
            }
        job["params"].update(params)
        job["targets"].update(targets)
        job.update(fields)
    path.write_text(json.dumps(record))


@pytest.mark.parametrize(
    "forgery",
    [
        {"params": {"env.leakage": CALL}},
        {"params": {"protocol.train_steps": [CALL]}},
        {"params": {"nmcr": CALL}},
        {"params": {"scheme.p": CALL}},
        {"capacity": CALL},
        {"targets": {"channel": "planted.Mine"}},
        {"targets": {"reward": "planted.Mine"}, "params": {"reward._code_": "0"}},
        {"targets": {"scheme": "planted.Mine"}},
        {"targets": {"channel": "numpy.save"}, "params": {"channel.file": "ran", "channel.arr": 1}},
        {"targets": {"env": "harvestlab.store.workspace.os.mkdir"}, "params": {"env.path": "ran"}},
        {
            "targets": {"env": "harvestlab.sweep.store.files.write_file"},
            "params": {"env.path": "ran"},
        },
        {"targets": {"protocol": "harvestlab.Uniform", "channel": "harvestlab.Greedy"}},
    ],
    ids=str,
)
def test_no_reader_runs_what_a_record_names(honest, tmp_path, monkeypatch, forgery):
    monkeypatch.chdir(out := shutil.copytree(honest, tmp_path / "pack"))
    (out / "planted.py").write_text(PLANTED)
    (out / "mlflow.db").unlink()
    forged(out, **forgery)
    for words in TASKS:
        ended = run_in_process(*words, "out=.")
        assert ended.code in (0, 2), ended.err
    for read in (hl.load_results, lambda out: hl.plot(out, "nsnr_db")):
        with contextlib.suppress(hl.HarvestlabError):
            read(".")
    with pytest.raises(hl.HarvestlabError):
        hl.load_policy(".", nsnr_db=0)
    assert not list(out.glob("ran*"))


@pytest.mark.parametrize(
    "keywords", [{"policy_kwargs": {"activation_fn": "torch.nn.Tanh"}}, {"device": CALL}]
)
def test_a_name_among_the_keywords_needs_a_config_dir(honest, tmp_path, monkeypatch, keywords):
    monkeypatch.chdir(out := shutil.copytree(honest, tmp_path / "pack"))
    params = {"scheme.algorithm": "stable_baselines3.SAC", "scheme.keywords": keywords}
    forged(out, params, {"scheme": "harvestlab.StableBaselines"})
    with pytest.raises(hl.HarvestlabError, match=r"(Tanh|makedirs), which is not run unasked"):
        hl.load_policy(".", nsnr_db=0)
    assert not (out / "ran").exists()


def test_code_in_the_working_folder_needs_a_config_dir(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_in_process(*own_scheme(tmp_path, "class Mine:\n def act(self, obs): return 0.0")).ok()
    with pytest.raises(hl.HarvestlabError, match="give load_policy a config_dir"):
        hl.load_policy("out")
    assert hl.load_policy("out", config_dir=".")(1, 1) == 0


def test_the_viewer_imports_nothing_from_a_pack(honest, tmp_path):
    out, port = shutil.copytree(honest, tmp_path / "pack"), free_port()
    for name in ("mlflow", "uvicorn"):
        (out / f"{name}.py").write_text(PLANTED)
    viewer = start("task=ui", "out=.", f"ui.port={port}", cwd=out)
    try:
        wait_for(lambda: listening(port) or viewer.popen.poll() is not None, "the viewer")
        assert listening(port), viewer.popen.stderr.read()
    finally:
        viewer.kill()
        viewer.popen.communicate()
    assert not (out / "ran").exists()
