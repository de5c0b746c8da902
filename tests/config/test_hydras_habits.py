"""An experiment's file means what it means to Hydra, and Hydra's other habits get an answer."""

import zipfile

import pytest
import yaml
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from harvestlab.cli.request import Request
from planning import plan
from running import ROOT, SMALL, rows, run_in_process, write_files

GLOBAL = "# @package _global_\n"
FILES = {
    "base": GLOBAL + "seeds: 3\nenv: {leakage: 0.01}\ntune: {trials: 7}",
    "deep": GLOBAL
    + "defaults: [base, override /scheme: td3, override /arrival: exponential]\n"
    + "nmcr: 0.25\nscheme:\n  lr: ${env.leakage}\n  label: Mine\nout: elsewhere",
    "rate": GLOBAL + "scheme: {lr: 0.001}\ndefaults: [override /scheme: td3]",
    "grid": GLOBAL + "hydra: {mode: MULTIRUN, sweeper: {params: {nmcr: '0.1,0.2', seeds: 2}}}",
    "online": GLOBAL + "defaults: [override /protocol: online]",
    "sized": GLOBAL + "battery: 6h\ndefaults: [override /arrival: sunlight]",
    "paper/fig1": GLOBAL + "nsnr_db: 3",
    "bare": "nmcr: 0.1",
    "typo": GLOBAL + "scheme: {eta: 1}",
    "broken": GLOBAL + "nmcr: [",
    "lost": GLOBAL + "defaults: [override /scheme: td4]",
    "joblib": GLOBAL + "defaults: [override /hydra/launcher: joblib]",
    "folder": GLOBAL + "hydra: {run: {dir: here}}",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("setups")
    write_files(folder, {f"experiment/{name}.yaml": text for name, text in FILES.items()})
    return folder


def printed(folder, words):
    return run_in_process("--config-dir", folder, "--cfg", "job", *words.split()).ok().out


@pytest.mark.parametrize("resolve", [False, True])
@pytest.mark.parametrize(
    "words",
    [
        "+experiment=base",
        "+experiment=paper/fig1",
        "+experiment=deep",
        "+experiment=deep nmcr=0.75 env.leakage=0.002 arrival=bernoulli out=typed",
        "+experiment=rate scheme=ppo",
    ],
)
def test_the_config_is_hydras(folder, words, resolve):
    with initialize_config_dir(str(ROOT / "conf"), version_base="1.3"):
        theirs = compose("config", [*words.split(), f"hydra.searchpath=[file://{folder}]"])
    ours = printed(folder, words + " --resolve" * resolve)
    assert yaml.safe_load(ours) == OmegaConf.to_container(theirs, resolve=resolve)


def test_a_package_is_printed_alone(folder):
    text = printed(folder, "+experiment=deep -p scheme")
    assert text.startswith("# @package scheme\n_target_: harvestlab.Td3\n")
    assert printed(folder, "+experiment=deep -p scheme.lr --resolve") == "0.01\n"


def test_it_is_as_if_it_had_been_typed(folder):
    def keys(words):
        return [job.record.key for job in plan(*words.split(), folders=[folder])]

    assert keys("+experiment=grid") == keys("nmcr=0.1,0.2 seeds=2")
    assert keys("+experiment=grid,rate")[2:] == keys("scheme=td3 scheme.lr=1e-3")
    assert keys("+experiment=sized nmcr=0.2") == keys("arrival=sunlight nmcr=0.2")
    assert keys("+experiment=online arrival=solar") == keys("protocol=online arrival=solar")
    assert len(Request(["+experiment=grid"], False, [folder]).composer.jobs()) == 2
    assert Request(["+experiment=deep"], False, [folder]).config.tune.trials == 7


@pytest.mark.usefixtures("brief_commands")
def test_it_runs_selects_and_is_packed_without_its_authors_places(tmp_path):
    out = tmp_path / "out"
    setup = f"defaults: [override /scheme: greedy]\nseeds: 2\nout: {out}\nui: {{port: 5001}}"
    write_files(tmp_path, {"own/experiment/mine.yaml": GLOBAL + setup})
    words = ["--config-dir", tmp_path / "own", "+experiment=mine", *SMALL]
    run_in_process(*words).ok()
    assert [(row["scheme"], row["seeds"]) for row in rows(out)] == [("greedy", "2")]
    run_in_process("task=pack", f"out={out}").ok()
    packed = zipfile.ZipFile(out / "pack.zip").read("own/experiment/mine.yaml").decode()
    assert packed.startswith(GLOBAL) and {*yaml.safe_load(packed)} == {"defaults", "seeds"}
    run_in_process("scheme=maximin", "seeds=2", *SMALL, f"out={out}").ok()
    run_in_process(*words, "task=report").ok()
    assert [row["scheme"] for row in rows(out)] == ["greedy"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("+experiment=depe", "experiment=depe is unknown; did you mean deep?"),
        ("+experiment=bare", "bare.yaml: its first line should be # @package _global_"),
        ("+experiment=typo", "unknown key scheme.eta"),
        ("+experiment=broken", "broken.yaml: while parsing"),
        ("+experiment=lost", "td4"),
        ("+experiment=joblib", "set ray.num_cpus"),
        ("+experiment=folder", "folder.yaml: hydra.run.dir is not used: results go"),
        ("+experiment=grid,rate", "add -m"),
        ("+experiment=grid +experiment=rate", "given twice"),
        ("-m +experiment=base,deep", "the experiments differ in out"),
        ("-m +experiment=grid,rate task=report", "by one experiment only"),
        ("--cfg job -p shceme", "did you mean scheme?"),
        ("--resolve", "go with --cfg job"),
        ("--run -m", "either"),
        ("--info", "--cfg job"),
        ("--config-name=mine", "+experiment=NAME"),
        ("-cp conf", "--config-dir"),
        ("-sc install=bash", "--help all"),
        ("hydra/launcher=joblib", "ray.num_cpus"),
        ("-m hydra/sweeper=optuna", "task=tune"),
        ("hydra.sweeper.n_trials=5", "tune.trials"),
        ("hydra.run.dir=here", "set out"),
        ("+hydra.job.chdir=true", "--help all"),
    ],
)
def test_a_refusal_names_the_cause_or_our_equivalent(folder, words, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ended = run_in_process("--config-dir", folder, *words.split())
    assert (ended.code, ended.err.count("\n")) == (2, 1) and message in ended.err
    assert not list(tmp_path.iterdir())
