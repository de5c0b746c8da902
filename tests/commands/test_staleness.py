"""A result is computed again when anything that it depends on has changed."""

import importlib
import sys
import uuid
from importlib import metadata
from pathlib import Path

import pytest

import harvestlab as hl
from harvestlab.sweep.own_code import inputs, surroundings
from planning import plan
from running import FIXTURES, TRACE, own_scheme, rows, run_in_process, write_files

pytestmark = pytest.mark.usefixtures("few_figures", "in_driver")
SCHEME = "class Mine:\n    def act(self, obs):\n        return {} * obs.battery\n"


def spent_share(folder):
    """The share of its battery that the last command's scheme spent, by its throughput."""
    protocol, shown = hl.Online(train_steps=600, score_steps=200), rows(folder / "out")[0]
    for share in (0.5, 0.25):
        known = hl.evaluate(hl.scheme("fixed_fraction", p=share), hl.Scenario(), protocol, seeds=2)
        if known.throughput == pytest.approx(float(shown["throughput"])):
            return share
    return None


@pytest.fixture
def library(tmp_path, monkeypatch):
    """Installs a library, and forgets its import as a new process would."""
    name = f"library_{uuid.uuid4().hex[:8]}"

    def install(folder, files):
        write_files(tmp_path / folder, {k.format(name): v.format(name) for k, v in files.items()})
        monkeypatch.syspath_prepend(tmp_path / folder)
        monkeypatch.setattr(sys, "dont_write_bytecode", True)
        for module in [module for module in sys.modules if module.startswith(name)]:
            del sys.modules[module]
        importlib.invalidate_caches()
        monkeypatch.setattr("harvestlab.sweep.jobs.tasks._files_read", {})
        surroundings._distributions.cache_clear()

    return name, install


@pytest.mark.parametrize("folder", ["site-packages", "my-packages", "tools"])
@pytest.mark.parametrize("how", ["__import__('importlib').import_module('{}')", "__import__('{}')"])
def test_a_module_without_a_version_counts_by_its_content(tmp_path, library, folder, how):
    name, install = library
    command = own_scheme(tmp_path / "mine", SCHEME.format(f"{how.format(name)}.SHARE"))
    for share in (0.5, 0.25):
        install(folder, {"{}.py": "from {}_inner import SHARE", "{}_inner.py": f"SHARE = {share}"})
        run_in_process(*command).ok()
        assert spent_share(tmp_path / "mine") == share
        assert "Computed 0 units" in run_in_process(*command).ok().out


def test_the_versions_of_a_library_and_of_what_it_requires_count(tmp_path, library):
    name, install = library
    command = own_scheme(tmp_path / "mine", f"import {name}\n{SCHEME.format(0.5)}")
    about = "Name: {}\nVersion: {}\nRequires-Dist: {}\n"
    keys = set()
    for own, base in [(1, 1), (2, 1), (2, 2)]:
        files = {
            "{}.py": "",
            "{}-1.dist-info/METADATA": about.format(name, own, f"{name}_base>=1"),
            "{}_base-1.dist-info/METADATA": about.format(f"{name}_base", base, "absent"),
        }
        install("site-packages", files)
        if keys:
            with pytest.raises(hl.HarvestlabError, match=r"library-.* has changed"):
                hl.load_policy(tmp_path / "mine" / "out", config_dir=tmp_path / "mine")
        assert "Computed 0 units" not in run_in_process(*command).ok().out
        keys.add(len(hl.load_results(tmp_path / "mine" / "out")["scheme"]))
    assert keys == {1, 2, 3}


@pytest.mark.parametrize(
    ("words", "counted"),
    [
        (["scheme=named"], {"stable-baselines3", "torch"}),
        (["scheme=td3", "scheme.backend=sb3"], {"stable-baselines3", "torch"}),
        (
            ["scheme=named", "scheme.algorithm=sb3_contrib.TQC"],
            {"sb3-contrib", "stable-baselines3", "torch"},
        ),
        (["scheme=sac"], set()),
    ],
)
def test_shipped_schemes_count_the_libraries_that_train_them(tmp_path, words, counted):
    folders = [FIXTURES / "schemes"]
    usual, found = plan(*words, folders=folders)[0].record.units, set()
    for name in ("stable-baselines3", "sb3-contrib", "torch"):
        about = f"{name.replace('-', '_')}-99.dist-info/METADATA"
        needs = "".join(f"Requires-Dist: {own}\n" for own in metadata.requires(name))
        write_files(tmp_path / name, {about: f"Name: {name}\nVersion: 99\n{needs}"})
        with pytest.MonkeyPatch.context() as upgraded:
            upgraded.syspath_prepend(tmp_path / name)
            found |= {name} if plan(*words, folders=folders)[0].record.units != usual else set()
    assert found == counted


@pytest.mark.parametrize("named_in", ["code", "settings"])
def test_an_environment_variable_counts(tmp_path, monkeypatch, named_in):
    name = "'MINE_SHARE'" if named_in == "code" else "self.name"
    source = "import os\nos.environ['MINE_QUIET'] = 'yes'\n"
    source += SCHEME.format(f"float(os.environ.get({name}, 0.5))")
    source += "    def __init__(self, name=''): self.name = name"
    command = own_scheme(tmp_path, source, "name: MINE_SHARE" * (named_in == "settings"))
    monkeypatch.setenv("MINE_QUIET", "yes")
    monkeypatch.delenv("MINE_QUIET")
    run_in_process(*command).ok()
    assert hl.load_policy(tmp_path / "out", config_dir=tmp_path)(8, 1) == 4
    monkeypatch.setenv("MINE_SHARE", "0.25")
    with pytest.raises(hl.HarvestlabError, match="variable that it names"):
        hl.load_policy(tmp_path / "out", config_dir=tmp_path)
    run_in_process(*command).ok()
    assert spent_share(tmp_path) == 0.25
    monkeypatch.delenv("MINE_SHARE")
    monkeypatch.setenv("UNRELATED", "1")
    assert "Computed 0 units" in run_in_process(*command).ok().out
    assert spent_share(tmp_path) == 0.5


def test_a_rewards_variable_makes_another_scenario(tmp_path, monkeypatch):
    source = "import os\ndef rate(gain, energy): return float(os.environ['MINE_SCALE']) * energy"
    write_files(
        tmp_path, {"scaled_rate.py": source, "reward/mine.yaml": "_target_: scaled_rate.rate"}
    )
    optima = set()
    for scale in ("1", "2"):
        monkeypatch.setenv("MINE_SCALE", scale)
        optima.add(plan("reward=mine", folders=[tmp_path])[0].record.optima["reference"])
    assert len(optima) == 2


@pytest.mark.parametrize("folder", ["my-packages", "site-packages"])
def test_a_file_counts_whatever_its_folder_is_called(tmp_path, folder):
    source = f"from pathlib import Path\n{SCHEME.format('float(SHARE.read_text())')}"
    source += "SHARE = Path(__file__).with_name('share')"
    command = own_scheme(tmp_path / folder, source)
    (tmp_path / folder / "share").write_text("0.5")
    run_in_process(*command).ok()
    (tmp_path / folder / "share").write_text("0.25")
    run_in_process(*command).ok()
    assert spent_share(tmp_path / folder) == 0.25


def test_files_under_usr_count_but_devices_and_libraries_do_not():
    under_usr = next(path for path in Path("/usr/share").rglob("*") if path.is_file())
    read = {}
    with inputs.watching(read, (), {}):
        for path in (under_usr, "/dev/urandom", "/proc/self/stat", pytest.__file__):
            Path(path).open("rb").close()
    assert list(read) == [str(under_usr)]


def test_logs_of_one_name_are_told_apart(tmp_path, monkeypatch):
    lines = TRACE.read_text().splitlines(keepends=True)
    write_files(tmp_path, {"a/log.csv": "".join(lines), "b/log.csv": "".join(lines[:600])})
    run, out = ["scheme=rca_ola_a", "seeds=1", "arrival=trace"], tmp_path / "out"
    throughputs, actions = [], []
    for site in "ab":
        monkeypatch.chdir(tmp_path / site)
        run_in_process(*run, "arrival.path=log.csv", f"out={out}").ok()
        throughputs.append(rows(out)[0]["throughput"])
        actions.append(hl.load_policy(out)(10, 1))
    assert len(set(actions)) == 2

    monkeypatch.chdir(tmp_path)
    run_in_process(
        "task=figure", "figure.x=arrival.path", "figure.y=throughput", *run, "out=out"
    ).ok()
    points = [(row["x"], row["y"]) for row in rows(out, "paper/figure.csv")]
    assert points == list(zip(["a/log.csv", "b/log.csv"], throughputs, strict=True))
    (tmp_path / "b" / "log.csv").rename(tmp_path / "renamed.csv")
    for path, site in [
        ("a/log.csv", 0),
        (tmp_path / "a/log.csv", 0),
        ("b/log.csv", 1),
        ("renamed.csv", 1),
    ]:
        assert hl.load_policy(out, arrival__path=path)(10, 1) == actions[site]
        run_in_process("task=report", f"arrival.path={path}", "out=out").ok()
        assert [row["throughput"] for row in rows(out)] == [throughputs[site]]
    with pytest.raises(hl.HarvestlabError, match=r"any of a/log\.csv, b/log\.csv"):
        hl.load_policy(out, arrival__path="log.csv")
