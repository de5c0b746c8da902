"""Choosing results in a workspace that has been used for weeks."""

import shlex

import pytest

import harvestlab as hl
from planning import computed
from running import SMALL, rows, run_in_process

pytestmark = pytest.mark.usefixtures("brief_commands")
SHORT = f"seeds=3 {' '.join(SMALL)}"
BOTH = "scheme=rca_rl,td3"


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("used")
    for command in [
        "scheme=rca_rl node=lora_supercap arrival=sunlight protocol.steps=600 seeds=1",
        f"{BOTH} nmcr=0.1,0.5 {SHORT}",
        f"{BOTH} nmcr=0.1,0.5 {SHORT} seed=3",
        f"{BOTH} nmcr=0.1,0.5 {SHORT.replace('seeds=3', 'seeds=2')}",
        f"{BOTH} nsnr_db=0 {SHORT}",
        f"{BOTH} arrival=table arrival.values=[0,1] arrival.probabilities=[0.5,0.5] {SHORT}",
        f"scheme=rca_rl scheme.eta3=1e-4,1e-2 scheme.batch_size=1,4 nmcr=0.1 nsnr_db=5,10 {SHORT}",
        f"scheme=td3 scheme.hidden=4 scheme.batch_size=32 {SHORT}",
        f"scheme=rca_rl reward=packet env.wake_cost=1 nmcr=0.2,0.3 {SHORT}",
        f"scheme=rca_rl,greedy traffic=age {SHORT}",
    ]:
        computed(folder, command)
    return folder


def run(out, words):
    return run_in_process(*words.split(), f"out={out}")


def test_a_report_compares_the_named_schemes_where_all_of_them_ran(out):
    said = run(out, f"task=report {BOTH}").ok().out
    assert "node" not in said and "over TD3" in said
    assert "are only in summary.csv" in said
    assert "lora_supercap" in {row["node"] for row in rows(out)}


def test_batches_of_one_jobs_seeds_are_pooled(out, tmp_path):
    keys = f"{BOTH} nmcr=0.1 nsnr_db=10 scheme.eta3=1e-3 scheme.batch_size=1"
    said = run(out, f"task=report {keys}").ok().out
    assert "seed=" not in said and "seeds=" not in said and "6 seeds in common" in said
    assert len(rows(out)) == 6  # each job as it was run
    run_in_process("-m", BOTH, "nmcr=0.1", "seeds=6", *SMALL, f"out={tmp_path}").ok()
    for name in ("ranking", "differences", "jobs"):
        assert rows(out, f"tables/{name}.csv") == rows(tmp_path, f"tables/{name}.csv")


def test_seeds_that_are_far_apart_are_pooled_and_paired(tmp_path):
    run(tmp_path, f"-m scheme=greedy,maximin seed=0,50 {SHORT}").ok()
    seeds = hl.load_results(tmp_path, per_seed=True).groupby("scheme")
    means = seeds[["throughput", "reference_throughput"]].mean()
    losses = 100 * (1 - means["throughput"] / means["reference_throughput"])
    (row,) = rows(tmp_path, "tables/differences.csv")
    assert row["Lead (points)"] == f"{losses.max() - losses.min():.3f}"


@pytest.mark.parametrize(
    "words",
    [
        f"figure.x=nmcr {BOTH}",
        f"figure.x=nsnr_db {BOTH} nmcr=0.1,0.5",
        "figure.x=nmcr scheme=rca_rl",
        "figure.x=scheme.eta3 figure.lines=scheme.batch_size scheme=rca_rl",
        f"figure.x=scheme {BOTH} arrival=table,uniform",
        "figure.x=slot nmcr=0.5",
    ],
)
def test_an_ambiguous_figure_gets_one_message_with_a_command_that_works(out, words):
    ended = run(out, f"task=figure {words}")
    message, command = ended.err.splitlines()
    assert ended.code == 2 and "also differ in" in message
    arguments = shlex.split(command)
    run_in_process(*arguments[arguments.index("task=figure") :]).ok()
    if words == f"figure.x=nmcr {BOTH}":
        points = [(point["series"], point["x"]) for point in rows(out, "paper/figure.csv")]
        assert points == [(name, x) for name in ("RCA-RL", "TD3") for x in ("0.1", "0.5")]


def test_plot_is_told_its_keywords(out):
    with pytest.raises(hl.HarvestlabError, match=r"plot\(\.\.\., .*scheme__eta3=\[0.001\]"):
        hl.plot(out, "nmcr", scheme=["rca_rl", "td3"])


def test_one_schemes_setting_leaves_the_others_jobs_and_their_line_says_so(out):
    keys = f"{BOTH} nsnr_db=10 nmcr=0.1 scheme.eta3=1e-4 scheme.batch_size=4"
    ended = run(out, f"task=figure figure.x=nmcr {keys}").ok()
    assert "no job of scheme=td3 with scheme.batch_size=4 is stored" in ended.err
    first, second = (point["series"] for point in rows(out, "paper/figure.csv"))
    assert first == "RCA-RL" and second.startswith("TD3, batch_size = ")


def test_trials_have_a_table_and_a_tuned_line_says_so(tmp_path):
    run(tmp_path, f"-m task=tune tune.trials=3 tune.seeds=1 nmcr=0.1,0.5 {SHORT}").ok()
    trials = rows(tmp_path, "tables/trials.csv")
    assert len(trials) == 6
    for study in (trials[:3], trials[3:]):
        (winner,) = (trial for trial in study if trial["Outcome"] == "winner")
        assert float(winner["Score"]) == max(float(trial["Score"]) for trial in study)
    assert "eta3 over the real numbers from 1e-05 to 0.1" in (tmp_path / "report.html").read_text()
    lines = {"tuned=true": ["RCA-RL, tuned"], "figure.lines=tuned": ["RCA-RL", "RCA-RL, tuned"]}
    for words, names in lines.items():
        run(tmp_path, f"task=figure figure.x=nmcr {words}").ok()
        assert sorted({point["series"] for point in rows(tmp_path, "paper/figure.csv")}) == names
