"""A user's scheme behaves as in a plain Python run, and is never served stale."""

import random
from pathlib import Path

import numpy as np
import pytest
import torch

import harvestlab as hl
from harvestlab.folders import cache_root
from running import mlflow_runs, own_scheme, rows, run_in_process, start

pytestmark = pytest.mark.usefixtures("few_figures")

PROTOCOL = hl.Online(train_steps=600, score_steps=200)
RANDOM = """
    import random
    import numpy as np
    AT_IMPORT = random.random()

    class Mine:
        def start(self, system, rng):
            import torch
            self.layer, self.share = torch.nn.Linear(2, 1), AT_IMPORT * np.random.rand()

        def act(self, obs):
            weight = self.layer.weight[0, :1].sigmoid()  # one element, inside a graph
            return weight * self.share * obs.battery
"""


def fixed(share):
    return hl.evaluate(hl.scheme("fixed_fraction", p=share), hl.Scenario(), PROTOCOL, seeds=2)


def throughput(folder):
    return float(rows(folder / "out")[0]["throughput"])


def test_global_generators_are_seeded_and_a_notebooks_are_left_alone(tmp_path, cluster):
    def states():
        numpy = np.random.get_state()  # noqa: NPY002
        return random.getstate(), numpy[1].tobytes(), numpy[2], torch.get_rng_state().tolist()

    run_in_process(*own_scheme(tmp_path, RANDOM), cluster).ok()
    before = states()
    result = hl.evaluate(hl.scheme("mine", config_dir=tmp_path), hl.Scenario(), PROTOCOL, seeds=2)
    assert throughput(tmp_path) == pytest.approx(result.throughput, rel=1e-10)
    actions = [
        hl.load_policy(tmp_path / "out", config_dir=tmp_path, seed=seed)(10, 1)
        for seed in (0, 0, 1)
    ]
    assert actions[0] == actions[1] != actions[2]
    assert states() == before


def test_changed_files_are_noticed_and_both_versions_kept(tmp_path, cluster):
    source = """
        from pathlib import Path
        BESIDE = Path(__file__).with_name("beside" + ".txt")

        class Mine:
            def __init__(self, files):
                self.share = float(Path(files["all"][0]).read_text()) * float(BESIDE.read_text())

            def act(self, obs):
                return self.share * obs.battery
    """
    named, beside = tmp_path / "named.txt", tmp_path / "beside.txt"
    command = [*own_scheme(tmp_path, source, f"files: {{all: [{named}]}}"), cluster]
    named.write_text("0.5")
    beside.write_text("1")
    run_in_process(*command).ok()
    assert "Computed 0 units" in run_in_process(*command).ok().out
    beside.write_text("0.5")
    with pytest.raises(hl.HarvestlabError, match=r"beside\.txt has changed"):
        hl.load_policy(tmp_path / "out", config_dir=tmp_path)
    assert "beside.txt has changed" in run_in_process(*command).ok().err
    assert throughput(tmp_path) == pytest.approx(fixed(0.25).throughput)
    named.write_text("0.8")
    run_in_process(*command).ok()
    assert throughput(tmp_path) == pytest.approx(fixed(0.4).throughput)
    assert "Computed 2 units" in run_in_process(*command, "fresh=true").ok().out
    assert "Computed 0 units" in run_in_process(*command).ok().out

    runs = mlflow_runs(tmp_path / "out")
    assert len({(run.data.params["code"], run.data.params["version"]) for run in runs}) == 4
    assert len(hl.load_results(tmp_path / "out")) == 4


def test_a_notebook_gets_the_edited_code(tmp_path):
    for share in (0.1, 0.2):
        own_scheme(tmp_path, f"class Mine:\n def act(self, obs): return {share}", name="edited")
        assert hl.scheme("mine", config_dir=tmp_path).act(None) == share


def test_a_worker_has_the_users_home_resources_and_sibling_packages(tmp_path):
    source = """
        import importlib, importlib.resources, pathlib
        import parts

        class Mine:
            def start(self, system, rng):
                home = float(pathlib.Path("~/share.txt").expanduser().read_text())
                resource = float(importlib.resources.files(parts).joinpath("r.txt").read_text())
                self.share = home * resource * importlib.import_module("sibling.deep").SHARE

            def act(self, obs):
                return self.share * obs.battery
    """
    files = {
        **{"share.txt": "0.5", "parts/__init__.py": "", "parts/r.txt": "0.8"},
        **{"sibling/__init__.py": "", "sibling/deep.py": "SHARE = 0.75"},
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    command = own_scheme(tmp_path, source, "label: η-keeper")
    cache = {"HARVESTLAB_CACHE_DIR": str(cache_root())}
    env = {"HOME": str(tmp_path), "PYTHONIOENCODING": "latin-1", **cache}
    assert r"\u03b7-keeper" in start(*command, "ray.num_cpus=1", env=env).wait().ok().out
    assert throughput(tmp_path) == pytest.approx(fixed(0.3).throughput)
    (watched,) = (tmp_path / "out" / "versions").iterdir()
    assert all(name in watched.read_text() for name in ("share.txt", "r.txt", "deep.py"))


def test_nested_targets_and_a_modules_own_resolvers(tmp_path):
    source = """
        from omegaconf import OmegaConf
        OmegaConf.register_new_resolver("halved", lambda value: value / 2, replace=True)

        class Mine:
            def __init__(self, part, inner):
                self.part, self.inner = part, inner
    """
    (tmp_path / "nested_part.py").write_text("def make(size): return [size]")
    settings = (
        "part: {_target_: nested_part.make, size: '${halved:${nmcr}}'}\n"
        "inner: [{_target_: harvestlab.RcaRl, eta3: 0.5}]"
    )
    own_scheme(tmp_path, source, settings)
    scheme = hl.scheme("mine", config_dir=tmp_path)
    assert (scheme.part, scheme.inner) == ([0.25], [hl.scheme("rca_rl", eta3=0.5)])


def test_it_works_inside_a_users_hydra_app(tmp_path):
    from hydra import compose, initialize_config_dir

    Path(tmp_path, "config.yaml").write_text("theirs: 1")
    with initialize_config_dir(str(tmp_path), version_base=None):
        assert hl.scheme("rca_rl").eta3 == 1e-3
        assert compose("config") == {"theirs": 1}


@pytest.mark.parametrize("tracked", ["('throughput',)", "'loss_pct'"])
def test_a_tracked_name_replaces_none_of_our_curves(tmp_path, in_driver, tracked):
    source = f"""
        class Mine:
            tracked, throughput, loss_pct = {tracked}, -7.0, -7.0

            def act(self, obs):
                return obs.battery
    """
    run_in_process(*own_scheme(tmp_path, source)).ok()
    (run,) = mlflow_runs(tmp_path / "out")
    name = tracked.strip("(',)")
    assert run.data.metrics[f"curve/scheme_{name}"] == -7
    assert run.data.metrics[f"curve/{name}"] > 0


def test_a_newer_checkpoint_in_a_named_folder_is_noticed(tmp_path, in_driver):
    source = """
        from pathlib import Path

        class Mine:
            def __init__(self, folder, logs):
                self.share = float(max(Path(folder).glob("*.ckpt")).read_text())
                if logs:
                    with Path(folder, "log.txt").open("a") as log:
                        log.write("started")

            def act(self, obs):
                return self.share * obs.battery
    """
    for logs in (False, True):
        (folder := tmp_path / f"checkpoints {logs}").mkdir()
        (folder / "1.ckpt").write_text("0.5")
        command = own_scheme(tmp_path, source, f"folder: {folder}\nlogs: {logs}")
        run_in_process(*command).ok()
        assert "Computed 0 units" in run_in_process(*command).ok().out
        (folder / "2.ckpt").write_text("0.25")
        assert "has changed" in run_in_process(*command).ok().err
        assert throughput(tmp_path) == pytest.approx(fixed(0.25).throughput)
