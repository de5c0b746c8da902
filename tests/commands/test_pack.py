"""task=pack: what a co-author gets, on a machine that has nothing else."""

import hashlib
import re
import shutil
import zipfile

import numpy as np
import pytest

import harvestlab as hl
from playing import sunny
from running import (
    SMALL,
    TRACE,
    every_byte,
    opened_pack,
    own_scheme,
    rows,
    run_in_process,
    unpacked,
    write_files,
)

pytestmark = pytest.mark.usefixtures("few_figures", "in_driver")
SOURCE = """
    import json
    import os

    from packed_helper import scaled

    class Mine:
        def __init__(self, share, table):
            open(os.environ["PACK_TEST_MARK"], "w").close()
            self.share = share * json.load(open(table))

        def act(self, obs):
            return scaled(self.share, obs.battery)
"""
PLAIN = "class Mine:\n    def act(self, obs):\n        return obs.battery\n"
FIGURE = "task=figure figure.name=fig3 figure.x=nsnr_db scheme=mine,opt tuned=true"
TRAFFIC = """
    from pathlib import Path

    import harvestlab as hl

    class Mine(hl.Traffic):
        states, most = 2, 1

        def outcomes(self, state, carried):
            cost = float(Path("cost.txt").read_text())
            return [(1.0, 0, 0.1)] if carried else [(1.0, 1, cost)]
"""


@pytest.fixture
def home(tmp_path, monkeypatch):
    (folder := tmp_path / "author").mkdir()
    monkeypatch.chdir(folder)
    return folder


def users_files(out):
    names = zipfile.ZipFile(out / "pack.zip").namelist()
    ours = ("store/", "commands/", "studies/", "versions/", "workspace.json", ".written", "README")
    return {name for name in names if not name.startswith(ours)}


def test_a_tuned_scheme_is_drawn_and_run_again_elsewhere(home, tmp_path, monkeypatch):
    elsewhere, mark = tmp_path / "reader", tmp_path / "ran"
    monkeypatch.setenv("PACK_TEST_MARK", str(mark))
    settings = "defaults: [base, _self_]\n"
    settings += f"table: {home}/scale.json\nsearch: {{share: {{low: 0.05, high: 1}}}}\n"
    own_scheme(home / "mine", SOURCE, settings, name="packed_scheme")
    files = {
        "mine/packed_helper.py": "def scaled(a, b):\n    return a * b\n",
        "mine/scheme/base.yaml": "share: 1e-1  # private remark",
        "mine/scheme/never_run.yaml": "idea: private plans",
        "mine/notes.txt": "private notes",
        "out/paper/main.tex": "private manuscript",
        "scale.json": "0.9",
    }
    write_files(home, files)
    common = ["--config-dir", home / "mine", "-m", "nsnr_db=0,10", "seeds=2", *SMALL]
    common.append(f"out={home}/out")
    run_in_process(*common, "scheme=mine", "task=tune", "tune.trials=3", "tune.seeds=1").ok()
    secret = "tune.storage=postgresql://me:hunter2@127.0.0.1/unused"
    run_in_process(*common, "scheme=mine,opt", "tuned=true", secret).ok()
    run_in_process(*FIGURE.split(), "out=out").ok()
    expected = (home / "out" / "paper" / "fig3.csv").read_text()
    said = run_in_process("task=pack", "pack.files=scale.json", "out=out").ok().out

    own = ["packed_scheme.py", "packed_helper.py", "scheme/mine.yaml", "scheme/base.yaml"]
    drawn = [f"paper/fig3.{suffix}" for suffix in ("csv", "pdf", "png", "tex")]
    packed = {"data/scale.json", *drawn, *(f"own/{name}" for name in own)}
    assert users_files(home / "out") == packed
    assert all(f"  {name}\n" in said for name in packed)
    report, figure, tune, run = opened_pack(home / "out", elsewhere)
    for private in (str(tmp_path), "hunter2", "private"):
        assert private.encode() not in every_byte(elsewhere)
    assert re.search(r"(?m)^    sb3-contrib \d", (elsewhere / "README.md").read_text())
    monkeypatch.chdir(elsewhere)
    shutil.rmtree(home)
    mark.unlink()
    drawn = elsewhere / "paper" / "fig3.csv"
    assert drawn.read_text() == expected
    drawn.unlink()
    assert re.search(r"mine \(tuned\) .* over 2 scenarios", run_in_process(*report).ok().out)
    run_in_process(*figure).ok()
    assert drawn.read_text() == expected
    run_in_process("task=pack", "pack.files=data", "out=.").ok()
    assert users_files(elsewhere) == packed
    assert not mark.exists()

    assert "task=tune" in tune
    for folder in ("store", "commands", "paper"):
        shutil.rmtree(folder)
    run_in_process(*run).ok()
    run_in_process(*figure).ok()
    assert drawn.read_text() == expected
    assert mark.exists()


def test_a_file_that_a_scheme_read_is_listed_and_another_gives_no_stale_result(home, monkeypatch):
    source = """
        class Mine:
            def start(self, system, rng):
                self.share = float(open(".env").read().split()[0])

            def act(self, obs):
                return self.share * obs.battery
    """
    (home / ".env").write_text(text := "0.5 PASS=made-up-7731")
    run_in_process(*own_scheme(home / "mine", source)).ok()
    out = home / "mine" / "out"
    assert "adds:\n  .env\n" in run_in_process("task=pack", f"out={out}").ok().out
    _, run = opened_pack(out, reader := home.with_name("reader"))
    assert b"made-up-7731" not in every_byte(out) + every_byte(reader)
    assert (
        f".env  {hashlib.sha256(text.encode()).hexdigest()}" in (reader / "README.md").read_text()
    )
    (home / ".env").write_text("edited")
    ended = run_in_process("task=pack", "pack.files=[.env]", f"out={out}")
    assert (ended.code, ".env has changed" in ended.err) == (2, True)

    monkeypatch.chdir(reader)
    monkeypatch.setattr("harvestlab.sweep.jobs.tasks._files_read", {})  # as in a new process
    (reader / ".env").write_text(text)
    assert "Computed 0 units" in run_in_process(*run).ok().out
    assert rows(reader) == rows(out)
    (reader / ".env").write_text("0.1")
    run_in_process(*run).ok()
    assert rows(reader)[0]["throughput"] != rows(out)[0]["throughput"]


def test_the_figures_command_draws_the_same_jobs_after_later_runs(home, monkeypatch):
    run = ["-m", "scheme=fixed_fraction", "seeds=2", *SMALL, "out=out"]
    run_in_process(*run, "nsnr_db=0,10").ok()
    run_in_process("task=figure", "figure.x=nsnr_db", "scheme=fixed_fraction", "out=out").ok()
    run_in_process(*run, "nsnr_db=20").ok()
    run_in_process("task=pack", "out=out").ok()
    _, figure, *_ = opened_pack(home / "out", reader := home.with_name("reader"))
    monkeypatch.chdir(reader)
    (reader / "paper" / "figure.csv").unlink()
    run_in_process(*figure).ok()
    assert [row["x"] for row in rows(reader, "paper/figure.csv")] == ["0", "10"]


@pytest.mark.parametrize("with_traces", [False, True])
def test_a_log_goes_in_only_if_asked_for(tmp_path, monkeypatch, with_traces):
    out, elsewhere, log = tmp_path / "out", tmp_path / "reader", tmp_path / "roof.csv"
    luck = np.random.default_rng(0).uniform(0.2, 1, 24 * 40)
    light = sunny(40).resample("1h").mean() * luck
    light.rename("/wall/power").to_csv(log)
    schemes = ["-m", "scheme=greedy,dp_learn_daily,wcma_mpc", "channel=static", "seeds=2"]
    where = ["arrival=trace", f"arrival.path={log}", "arrival.column=/wall/power", "battery=6h"]
    run_in_process(*schemes, *where, "protocol=continual", f"out={out}").ok()
    run_in_process("task=figure", "figure.x=slot", "figure.y=throughput", f"out={out}").ok()
    run_in_process("task=pack", f"pack.traces={with_traces}", f"out={out}").ok()
    report, *_, run = opened_pack(out, elsewhere)
    assert str(tmp_path).encode() not in every_byte(elsewhere)
    assert "arrival.column=/wall/power" in run
    assert (
        (elsewhere / "data" / "roof.csv").exists() == (elsewhere / "paper").exists() == with_traces
    )

    # No array has more independent numbers over time than the report has blocks or months.
    details = {}
    for path in elsewhere.glob("store/*/*.npz"):
        for name, array in np.load(path).items():
            if name not in ("facts.json", "probe"):
                details[name] = max(details.get(name, 0), len(np.unique(array.round(9))))
    assert "pieces" in details
    assert (max(details.values()) > 20) == with_traces, details

    monkeypatch.chdir(elsewhere)
    run_in_process(*report).ok()
    assert float(rows(out)[0]["loss_block_ci_low"])
    for name in ("seeds.csv", "tables/ranking.csv", "tables/differences.csv"):
        assert rows(elsewhere, name) == rows(out, name)
    if not with_traces:
        with pytest.raises(hl.HarvestlabError, match="not wholly stored"):
            hl.load_policy(".", scheme="dp_learn_daily")
        (elsewhere / "data").mkdir()
        shutil.copy(log, elsewhere / "data")
    run_in_process(*run).ok()
    assert rows(elsewhere, "seeds.csv") == rows(out, "seeds.csv")
    policies = [hl.load_policy(folder, scheme="dp_learn_daily") for folder in (out, elsewhere)]
    assert len({own(9, 1, last_arrival=2, time_of_day=12) for own in policies}) == 1


def test_a_nodes_days_on_a_withheld_log_become_months(tmp_path, monkeypatch):
    log, out = tmp_path / "roof.csv", tmp_path / "out"
    (900 * sunny(70).resample("1h").mean()).rename("GHI (W/m2)").to_csv(log)
    node = ["node=lora_supercap", "node.slot=3h", "node.interval=3h", "scheme=fixed_interval"]
    run_in_process(*node, "arrival=trace", f"arrival.path={log}", "seeds=1", f"out={out}").ok()
    run_in_process("task=pack", f"out={out}").ok()
    report, _ = opened_pack(out, reader := tmp_path / "reader")
    stored = [np.load(path) for path in reader.glob("store/*/*.npz")]
    assert {own["by_day"].shape[2] for own in stored if "by_day" in own} <= {2, 3}
    monkeypatch.chdir(reader)
    run_in_process(*report).ok()
    assert rows(reader, "tables/node.csv") == rows(out, "tables/node.csv")


def test_logs_of_one_name_keep_their_places(home, monkeypatch):
    lines = TRACE.read_text().splitlines(keepends=True)
    write_files(home, {"a/log.csv": "".join(lines), "b/log.csv": "".join(lines[:600])})
    logs = ["arrival=trace", "arrival.path=a/log.csv,b/log.csv"]
    run_in_process("-m", "scheme=greedy", "seeds=1", *logs, "out=out").ok()
    run_in_process("task=pack", "pack.traces=true", "out=out").ok()
    _, run = opened_pack(home / "out", reader := home.with_name("reader"))
    monkeypatch.chdir(reader)
    run_in_process(*run, "fresh=true").ok()
    assert [row["throughput"] for row in rows(reader)] == [
        row["throughput"] for row in rows(home / "out")
    ]


@pytest.mark.parametrize(
    ("line", "is_secret"),
    [
        ("API_KEY = 'abc'", True),
        ("def log(token: str = 'abc'): pass", True),
        ("LOGIN = {'password': 'abc'}", True),
        ("import os; os.environ.get('MY_TOKEN', 'abc')", True),
        ("# secret = 'abc'", True),
        ("URL = 'https://me:abc@localhost'", True),
        ("secret_bits = 128", False),
        (
            "def log(wandb_api_key=None, token=''): return sorted('ab', key=str), token == 'a'",
            False,
        ),
    ],
)
def test_code_with_a_secret_is_packed_only_by_name(tmp_path, line, is_secret):
    run_in_process(*own_scheme(tmp_path, f"{line}\n{PLAIN}")).ok()
    (module,), out = tmp_path.glob("*.py"), f"out={tmp_path / 'out'}"
    ended = run_in_process("task=pack", out)
    assert (ended.code == 2) == ("line 1: this holds a secret" in ended.err) == is_secret
    assert (tmp_path / "out" / "pack.zip").exists() != is_secret
    run_in_process("task=pack", f"pack.files={module}", out).ok()


@pytest.mark.parametrize(
    ("name", "edit", "is_change"),
    [
        ("plain_packed.py", "x = 1", True),
        ("traffic_packed.py", "Mine.most = 2", True),
        ("scheme/mine.yaml", "label: Other", True),
        ("traffic/mine.yaml", "size: 2", True),
        ("sweeps/mine.yaml", "open: true", True),
        ("traffic_packed.py", "# a remark", False),
        ("scheme/mine.yaml", "# a remark", False),
    ],
)
def test_edited_code_or_yaml_is_not_packed_beside_old_results(
    home, monkeypatch, name, edit, is_change
):
    files = {
        "traffic_packed.py": TRAFFIC,
        "traffic/mine.yaml": "_target_: traffic_packed.Mine\n",
        "sweeps/mine.yaml": "common: [traffic=mine]\n",
        "cost.txt": "2",
    }
    write_files(home, files)
    monkeypatch.setattr("harvestlab.sweep.own_code.components._files_read", {})
    run_in_process(*own_scheme(home, PLAIN, name="plain_packed"), "sweep=mine").ok()
    with (home / name).open("a") as file:
        file.write(f"\n{edit}\n")
    ended = run_in_process("task=pack", "out=out")
    assert (ended.code == 2) == (f"{name} has changed since it was run" in ended.err) == is_change
    assert is_change or "adds:\n  own/cost.txt\n" in ended.out


def test_a_file_that_a_traffic_reads_is_noticed_and_packed_on_request(home, monkeypatch):
    files = {"mine/reading_traffic.py": TRAFFIC, "cost.txt": "2"}
    write_files(home, files | {"mine/traffic/mine.yaml": "_target_: reading_traffic.Mine"})
    command = ["--config-dir=mine", "traffic=mine", "scheme=best_effort", "seeds=1", *SMALL]
    costs = []
    for cost in ("2", "7"):
        (home / "cost.txt").write_text(cost)
        run_in_process(*command, "out=out").ok()
        costs.append(float(rows(home / "out")[0]["cost"]))
    assert costs[1] > costs[0]
    run_in_process("task=pack", "pack.files=cost.txt", "out=out").ok()
    _, run = opened_pack(home / "out", reader := home.with_name("reader"))
    shutil.rmtree(home / "mine")
    monkeypatch.chdir(reader)
    run_in_process(*run, "fresh=true").ok()
    assert float(rows(reader)[0]["cost"]) == costs[1]


def test_a_log_that_has_changed_is_not_packed(tmp_path):
    log, out = shutil.copy(TRACE, tmp_path / "roof.csv"), f"out={tmp_path / 'out'}"
    run_in_process("scheme=greedy", "seeds=1", "arrival=trace", f"arrival.path={log}", out).ok()
    log.write_text(log.read_text() + "\n")
    ended = run_in_process("task=pack", "pack.traces=true", out)
    assert (ended.code, "has changed since it was run" in ended.err) == (2, True)

    shutil.copytree(tmp_path / "out" / "commands", tmp_path / "copy" / "commands")
    ended = run_in_process("task=report", f"out={tmp_path / 'copy'}")
    assert (ended.code, "use task=pack" in ended.err) == (2, True)


def test_a_workspace_of_format_4_is_packed(tmp_path, monkeypatch):
    out = unpacked("workspace_v4.tar.xz", tmp_path)
    run_in_process("task=pack", f"out={out}").ok()
    report, figure, *_ = opened_pack(out, reader := tmp_path / "reader")
    monkeypatch.chdir(reader)
    for words, name in ((report, "seeds.csv"), (figure, "paper/loss.csv")):
        run_in_process(*words).ok()
        assert [row.keys() for row in rows(reader, name)] == [row.keys() for row in rows(out, name)]
