"""Other worlds from the command line, and a user's own reward, channel and arrivals."""

import math
import uuid

import pytest

import harvestlab as hl
from planning import answer_of, computed, plan
from running import NASTY, SMALL, mlflow_runs, rows, run_in_process
from worlds import WORLDS

pytestmark = pytest.mark.usefixtures("few_figures")

PARTS = """
from pathlib import Path

import numpy as np

import harvestlab as hl


def bits(gain, energy, width):
    factor = float(Path(__file__).with_suffix(".txt").read_text())
    return factor * width * np.log2(1 + gain * energy)


class Bits:
    def __init__(self, width):
        self.width = width

    def __call__(self, gain, energy):
        return bits(gain, energy, self.width)


def made(width):
    return Bits(width)


class Faded(hl.Channel):
    def quantile(self, level):
        return -np.log1p(-level)
"""


@pytest.fixture
def folder(tmp_path):
    """Its parts are the paper's, but for a reward in bits that is twice as wide."""
    name = f"parts_{uuid.uuid4().hex[:8]}"
    files = {
        f"reward/{name}.py": PARTS,
        f"reward/{name}.txt": "1",
        "channel/faded.yaml": f"_target_: {name}.Faded",
        "arrival/flat.yaml": "_target_: scipy.stats.uniform\nscale: 7",
    }
    for maker in ("bits", "Bits", "made"):
        option = {"bits": "bits", "Bits": "object", "made": "made"}[maker]
        files[f"reward/{option}.yaml"] = f"_target_: {name}.{maker}\nwidth: 2\nunit: '{NASTY}'"
    for path, text in files.items():
        (tmp_path / path).parent.mkdir(exist_ok=True)
        (tmp_path / path).write_text(text)
    return tmp_path


def test_users_parts_run_on_workers_and_are_tuned_and_loaded(folder, cluster):
    out, own = folder / "out", ["reward=bits", "channel=faded", "arrival=flat"]
    words = ["--config-dir", folder, *own, *SMALL, "seeds=2", cluster, f"out={out}"]
    tuning = ["task=tune", "tune.trials=2", "tune.seeds=2", "tune.prune_after=0"]
    run_in_process(*words, *tuning).ok()
    ended = run_in_process(*words, "tuned=true").ok()
    (row,) = rows(out)
    expected = 2 / math.log(2) * hl.solve(hl.Scenario()).throughput
    assert float(row["opt_throughput"]) == pytest.approx(expected, rel=2e-4)
    assert 0 < float(row["loss_pct"]) < 5 and (row["reward"], row["unit"]) == ("bits", f"'{NASTY}")
    assert "[assumes the paper's world]" in " ".join(ended.out.split())
    assert "paper's world" not in ended.err
    page = (out / "report.html").read_text()
    assert "nats" not in page and "&lt;b&gt;_50%" in page and "<b>_50%" not in page
    assert mlflow_runs(out)[0].data.params["unit"] == NASTY

    run_in_process("task=report", f"out={out}").ok()  # without the user's code
    assert 0 < hl.load_policy(out, config_dir=folder)(10, 1) <= 10
    next(folder.glob("reward/*.txt")).write_text("3")
    with pytest.raises(ValueError, match="has changed since it was run"):
        hl.load_policy(out, config_dir=folder)


def test_a_reward_is_a_function_an_object_or_made_by_a_function(folder):
    jobs = plan("reward=bits,object,made", folders=[folder])
    assert [job.scenario.reward(3, 1) for job in jobs] == [4, 4, 4]


def test_an_edit_gives_new_keys_and_another_scenario(folder):
    def keys(*words):
        (job,) = plan("reward=bits", *words, folders=[folder])
        return {*job.record.units, *job.record.reference_units, *job.record.optima.values()}

    seen, source = keys(), next(folder.glob("reward/*.py"))
    source.write_text(f"# a comment\n{PARTS}")
    assert keys() == seen and not keys("reward.width=3") & seen
    for path, text in ((source, PARTS.replace("log2", "log")), (source.with_suffix(".txt"), "2")):
        path.write_text(text)
        assert not keys() & seen
        seen |= keys()


def test_worlds_are_named_by_how_they_differ_and_schemes_are_marked(tmp_path):
    common = f"scheme=rca_ola_a nmcr=0.1 nsnr_db=0 seeds=2 {' '.join(SMALL)}"
    findings = computed(tmp_path, common, f"{common} env.base_load=0.5", f"{common} reward=packet")
    names = [findings.names.differing(result.job) for result in findings.results]
    assert names == ["the paper's world", "base_load=0.5", "reward=packet"]
    assert "RCA-OLA-A [assumes the paper's world] is" in answer_of(findings)


def test_one_world_is_in_the_summary_with_its_downtime(tmp_path, in_driver):
    world = ["env.base_load=0.5", "nmcr=0.1", "nsnr_db=0"]
    ended = run_in_process("scheme=greedy", *world, *SMALL, "seeds=2", f"out={tmp_path}").ok()
    (row,) = rows(tmp_path)
    assert float(row["opt_throughput"]) == pytest.approx(WORLDS["base_load"][1], rel=0.002)
    assert row["env.base_load"] == "0.5" and "base_load=0.5" in ended.out
    assert 15 < float(row["down_pct"]) == mlflow_runs(tmp_path)[0].data.metrics["down_pct"] < 45


@pytest.mark.parametrize("reward", ["np.log1p(g * e) - 9", "1.0 * (g * e > 200)"])
def test_an_optimum_of_nothing_is_reported_without_percentages(tmp_path, in_driver, reward):
    name = f"poor_{uuid.uuid4().hex[:8]}"
    (tmp_path / "reward").mkdir()
    (tmp_path / f"{name}.py").write_text(f"import numpy as np\ndef f(g, e): return {reward}")
    (tmp_path / "reward/poor.yaml").write_text(f"_target_: {name}.f")
    words = ["-m", "scheme=greedy,maximin", "reward=poor", *SMALL, "seeds=2", f"out={tmp_path}/out"]
    ended = run_in_process("--config-dir", tmp_path, *words).ok()
    assert [(row["status"], row["loss_pct"]) for row in rows(tmp_path / "out")] == [
        ("done", "")
    ] * 2
    assert "no loss is given in percent" in " ".join(ended.err.split())
    assert "nan" not in ended.out and "ranks first" not in ended.out


def test_a_fault_in_a_table_of_modes_is_named_by_its_row(tmp_path):
    table = "reward.table=[{energy:1,gain:1,value:1},{energy:2,gain:1}]"
    ended = run_in_process("reward=modes", table, f"out={tmp_path}")
    assert ended.code == 2 and "reward.table.1.value" in ended.err
