"""Results of several commands, read together."""

import shutil

import pytest

import harvestlab as hl
from planning import computed
from running import FIXTURES, SMALL, TRACE, rows, run_in_process

pytestmark = pytest.mark.usefixtures("few_figures")

QUICK = ["seeds=3", *SMALL]


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """Monday's command, then Friday's with a user's scheme edited in between."""
    folder = tmp_path_factory.mktemp("week")
    for day, others in [("monday", "greedy,rca_rl"), ("friday", "rca_rl,maximin")]:
        own = shutil.copytree(FIXTURES / "schemes", folder / day)
        if day == "friday":
            (own / "troubled_helper.py").write_text("def share_of(b, share):\n    return b\n")
        jobs = [f"scheme={others},troubled", "nmcr=0.1,0.5", *QUICK]
        computed(folder / "out", jobs, folders=[own])
    return folder / "out"


def test_a_report_on_stored_jobs_computes_nothing_and_keeps_code_apart(out):
    before = sorted(out.glob("store/*/*")) + sorted(out.glob("commands/*/*"))
    run_in_process("task=report", "scheme=greedy,maximin,troubled", "nmcr=0.5", f"out={out}").ok()
    assert sorted(out.glob("store/*/*")) + sorted(out.glob("commands/*/*")) == before
    greedy, monday, maximin, friday = rows(out)
    assert [greedy["scheme"], maximin["scheme"], friday["nmcr"]] == ["greedy", "maximin", "0.5"]
    assert monday["code"] != friday["code"]
    assert monday["throughput"] != friday["throughput"] == greedy["throughput"]
    names = [row["Scheme"] for row in rows(out, "tables/ranking.csv")]
    assert len({name for name in names if name.startswith("troubled (code=20")}) == 2

    seeds = [row for row in rows(out, "seeds.csv") if row["scheme"] == "maximin"]
    assert [row["seed"] for row in seeds] == ["0", "1", "2"]
    assert max(float(row["loss_pct"]) for row in seeds) == float(maximin["loss_worst_pct"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("nmrc=0.5", "no stored job has the key nmrc; did you mean nmcr?"),
        ("nmcr=0.3", "no job with nmcr=0.3 is stored; there is 0.1, 0.5"),
    ],
)
def test_what_is_not_stored_is_named(out, keys, message):
    ended = run_in_process("task=report", keys, f"out={out}")
    assert (ended.code, ended.err.count(message)) == (2, 1)


def test_results_load_as_data_frames(out):
    jobs, seeds = hl.load_results(out), hl.load_results(out, per_seed=True)
    assert (len(jobs), len(seeds)) == (10, 30)  # rca_rl ran on both days, and counts once
    (job,) = jobs.query("scheme == 'rca_rl' and nmcr == 0.1").itertuples()
    protocol = hl.Online(train_steps=600, score_steps=200)
    expected = hl.evaluate(hl.scheme("rca_rl"), hl.Scenario(nmcr=0.1), protocol, seeds=3)
    assert (job.loss_pct, job.learnt_slots) == (expected.loss_pct, 600)
    own = seeds.query("scheme == 'rca_rl' and nmcr == 0.1")
    assert own["throughput"].tolist() == expected.throughputs.tolist()
    assert jobs["loss_block_ci_low"].dtype == jobs["slots_to_1pct"].dtype == float


def test_a_file_that_changed_is_another_scenario(tmp_path):
    lines = TRACE.read_text().splitlines(keepends=True)
    for scheme, count in [("greedy", 600), ("maximin", 500)]:
        (tmp_path / "log.csv").write_text("".join(lines[:count]))
        computed(
            tmp_path, [f"scheme={scheme}", "arrival=trace", f"arrival.path={tmp_path}/log.csv"]
        )
    assert (
        "it ran on other scenarios"
        in run_in_process("task=report", "arrival=trace", f"out={tmp_path}").out
    )


def test_a_failure_that_was_made_good_is_left_out(tmp_path):
    for fails in (True, False, True):
        computed(tmp_path, ["scheme=greedy", *QUICK], failing=lambda params, fails=fails: fails)
    assert hl.load_results(tmp_path)["status"].tolist() == ["done"]
