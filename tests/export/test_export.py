"""task=export: tables, refusals, edited files, hostile labels, and a machine without a compiler."""

import pytest
from exporting import STRICT, check, exported, needs, shell
from hypothesis import given
from hypothesis import strategies as st

from harvestlab.extensions.export import checking, emulation
from harvestlab.extensions.export.emulation import build, zig
from harvestlab.extensions.export.text import comment
from running import SMALL, own_scheme, rows, run_in_process

pytestmark = [needs("gcc"), pytest.mark.usefixtures("in_driver", "few_figures")]


@pytest.fixture(autouse=True)
def on_host(monkeypatch):
    monkeypatch.setattr(emulation, "can_emulate", lambda: False)


@pytest.mark.parametrize(
    ("keys", "most"),
    [
        ("scheme=opt nmcr=0.1", 0.05),
        ("scheme=opt nmcr=0.5", 0.05),
        ("scheme=td3 nmcr=0.1 protocol.train_steps=3000 protocol.score_steps=3000", 0.3),
        ("scheme=opt_elk nmcr=0.5", 0.15),
        ("scheme=opt arrival=markov nmcr=0.2", 0.15),
        ("scheme=maximin channel=static", 0.01),
    ],
)
def test_a_kilobyte_of_table_is_close_to_its_policy(tmp_path, keys, most):
    subject, files, result = exported(tmp_path, f"{keys} seeds=1")
    (row,) = check(subject, files, result).rows
    assert row["python_loss_pct"] == pytest.approx(result.score.loss_pct, abs=1e-3)
    assert row["loss_pct"] == pytest.approx(row["python_loss_pct"], abs=most)
    shell(tmp_path, "gcc", "-std=c99", *STRICT, "-c", "policy.c")
    lines = (line.split() for line in shell(tmp_path, "nm", "-S", "policy.o").splitlines())
    assert 700 < sum(int(x[1], 16) for x in lines if x[-1] in ("SHARES", "POINTS")) <= 1024


def test_a_table_grows_until_it_will_do_and_one_that_will_not_is_not_written(tmp_path):
    keys = "task=export scheme=opt reward=packet nsnr_db=0 nmcr=0.1 seeds=2"
    keys = keys.split()
    ended = run_in_process(*keys, "export.bytes=1024", f"out={tmp_path}")
    assert ended.code and "points more than its Python. Export scheme=dp_learn_light" in ended.err
    assert not (tmp_path / "export").exists() and not (tmp_path / "export.csv").exists()
    ended = run_in_process(*keys, f"out={tmp_path}").ok()
    (row,) = rows(tmp_path, "export.csv")
    assert 0.1 < (excess := float(row["loss_pct"]) - float(row["python_loss_pct"])) < 1
    assert f"differs from Python's by +{excess:.2f} points" in ended.err
    run_in_process("task=export", "scheme=opt", "seeds=1", f"out={tmp_path}").ok()
    assert "a table of 21 x 20 entries" in (tmp_path / "export" / "README.md").read_text()


def test_edited_files_are_never_replaced(tmp_path):
    def export(*keys):
        return run_in_process(
            "task=export", "scheme=rca_ola_a", "seeds=1", *SMALL, *keys, f"out={tmp_path}"
        )

    export().ok()
    policy, sketch = (tmp_path / "export" / name for name in ("policy.c", "export.ino"))
    first = policy.read_text()
    sketch.write_bytes(sketch.read_bytes().replace(b"\n", b"\r\n"))
    export("nmcr=0.2").ok()
    assert (second := policy.read_text()) != first
    sketch.write_text(mine := sketch.read_text() + "// mine\n")
    ended = export()
    assert ended.code == 2 and "export.ino has been edited" in ended.err
    assert (policy.read_text(), sketch.read_text()) == (second, mine)
    sketch.unlink()
    export().ok()
    assert policy.read_text() == first


def test_without_a_compiler_the_files_are_written_unchecked(tmp_path, monkeypatch):
    monkeypatch.setattr(checking, "host_compiler", lambda: None)
    ended = run_in_process(
        "task=export", "scheme=rca_rl", "seeds=1", *SMALL, f"out={tmp_path}"
    ).ok()
    (row,) = rows(tmp_path, "export.csv")
    assert "the files are unchecked" in ended.err and row["target"] == "unchecked"
    assert row["loss_pct"] == row["ram_bytes"] == "" != row["python_loss_pct"]
    shell(tmp_path / "export", "gcc", "policy.c", "selftest.c", "-lm")
    shell(tmp_path / "export", "./a.out")


@given(st.text(alphabet="*/\\?\n\r é\0#x", max_size=250))
def test_text_stays_inside_its_comment(text):
    written = comment(text, text)
    assert written.index("*/") == len(written) - 2 and written.count("/*") == 1
    assert written.isascii() and "??" not in written and "\\\n" not in written


def test_a_label_is_no_code(tmp_path):
    label = "scheme.label='*/ #error a /* ??/ é'"
    run_in_process("task=export", "scheme=greedy", label, "seeds=1", *SMALL, f"out={tmp_path}").ok()
    shell(tmp_path / "export", "gcc", "-std=c99", *STRICT, "-c", "policy.c", "selftest.c")
    assert "#error a" in (tmp_path / "export" / "policy.h").read_text()


POLICY = """
import random
import numpy as np

class Mine:
    calls = 0
    def start(self, system, rng):
        self.rng, self.own = rng, np.random.default_rng(0)
    def act(self, obs):
        self.calls += 1
        return obs.battery * SHARE
"""


@pytest.mark.parametrize(
    ("share", "reason"),
    [
        ("obs.gain / (1 + obs.gain)", None),
        ("self.rng.random()", "draws random numbers"),
        ("(0.5 if np.random.random() < 0.99999 else 1)", "draws random numbers"),
        ("random.random()", "draws random numbers"),
        ("self.own.random()", "random numbers of its own"),
        ("(0.5 if self.calls < 3000 else 1)", "has memory"),
    ],
)
def test_a_users_policy_must_be_a_function_of_what_it_sees(tmp_path, share, reason):
    where = own_scheme(tmp_path, POLICY.replace("SHARE", share))
    ended = run_in_process("task=export", *where)
    if reason:
        assert ended.code == 2 and reason in ended.err
        assert not (tmp_path / "out" / "export").exists()
    else:
        ended.ok()
        (row,) = rows(tmp_path / "out", "export.csv")
        assert float(row["loss_pct"]) == pytest.approx(float(row["python_loss_pct"]), abs=0.1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("-m nmcr=0.1,0.5", "takes one job, not 2"),
        ("scheme=offline", "has no policy"),
        ("scheme=opt export.bytes=20", "give 24 at least"),
        ("scheme=opt export.start=fresh", "cannot learn"),
        ("export.start=new", "export.start=new"),
        ("scheme=wcma_mpc arrival=sunlight", "has memory"),
    ],
)
def test_bad_input(tmp_path, keys, message):
    ended = run_in_process("task=export", *keys.split(), "seeds=1", *SMALL, f"out={tmp_path}")
    assert ended.code == 2 and message in ended.err


def test_a_mistyped_compiler_is_refused_before_the_job_runs(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", 'gcc "')
    ended = run_in_process("task=export", f"out={tmp_path / 'out'}")
    assert (ended.code, ended.err) == (2, 'Error: CC=gcc " is no command: no closing quotation\n')
    assert not (tmp_path / "out").exists()


def test_a_cache_that_cannot_be_written_stops_no_build(tmp_path, monkeypatch):
    exported(tmp_path, f"scheme=rca_ola_a seeds=1 {' '.join(SMALL)}")
    monkeypatch.setenv("HARVESTLAB_CACHE_DIR", "/proc/read-only")
    assert build(zig(), ["-c"], tmp_path / "policy.o").stat().st_size
