"""Traffic through whole commands: a user's own on Ray, tuning, traces, reports and MLflow."""

import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import special

import age_limits
import harvestlab as hl
from planning import answer_of, computed
from running import ROOT, TRACE, mlflow_client, mlflow_runs, rows, run_in_process

QUANTA = (
    "arrival=table arrival.probabilities=[0.8,0.2] channel=static reward=packet reward.snr_db=0"
)
SHORT = "protocol.train_steps=2000 protocol.score_steps=4000 seeds=3"
pytestmark = pytest.mark.usefixtures("few_figures")


def test_a_users_traffic_runs_on_ray_and_afresh_after_an_edit(tmp_path, cluster):
    shutil.copytree(ROOT / "docs" / "example", mine := tmp_path / "mine")
    words = ["--config-dir", mine, cluster, f"out={tmp_path}", "traffic=deadline", "capacity=2"]
    words += [*f"{QUANTA} {SHORT} scheme=level_keeper traffic.slots=5 +traffic.size=0.5".split()]
    run_in_process(*words).ok()
    (before,) = rows(tmp_path)
    assert (before["traffic"], before["traffic.slots"], before["capacity"]) == (
        "deadline",
        "5",
        "2",
    )
    assert "Computed 0 units" in run_in_process(*words).ok().out
    policy = hl.load_policy(tmp_path, config_dir=mine, capacity=2)
    assert 0 <= policy(2, 1, traffic=5) <= 2
    with pytest.raises(ValueError, match="whole numbers 0 to 5"):
        policy(2, 1, traffic=6)
    source = mine / "deadline.py"
    source.write_text(
        source.read_text()
        .replace("missed = state", "missed = 3 * (state")
        .replace("1 and not carried\n", "1 and not carried)\n")
    )
    run_in_process(*words).ok()
    (after,) = rows(tmp_path)
    for column in ("cost", "opt_cost"):
        assert float(after[column]) == pytest.approx(3 * float(before[column]), rel=1e-5)


@pytest.mark.usefixtures("in_driver")
def test_the_outputs_of_a_comparison(tmp_path):
    schemes = "scheme=best_effort,dp_learn,rca_rl,greedy,opt"
    words = f"-m traffic=age capacity=2,4 {schemes} {QUANTA} {SHORT} out={tmp_path}"
    ended = run_in_process(*words.split()).ok()
    assert "DP-Learn ranks first among the schemes" in ended.out
    summary = pd.read_csv(tmp_path / "summary.csv").query("capacity == 4").set_index("scheme")
    assert summary["nmcr"].tolist() == [0.05] * 5 and summary["omf"].isna().all()
    assert (summary["cost_ci_low"] < summary["cost"]).all() and summary["opt_cost"].nunique() == 1
    excess = 100 * (summary["cost"] / summary["cost"]["opt"] - 1)
    assert summary["loss_pct"].tolist() == pytest.approx(excess.tolist())
    seeds = pd.read_csv(tmp_path / "seeds.csv").query("capacity == 4 and scheme == 'greedy'")
    assert seeds[["cost", "reference_cost"]].mean().tolist() == pytest.approx(
        summary["cost"][["greedy", "opt"]].tolist()
    )
    ranking = (tmp_path / "tables" / "ranking.csv").read_text()
    assert (
        "RCA-RL [assumes the paper's world]" in ranking
        and "Greedy [ignores the traffic]" in ranking
    )

    figures = tmp_path / "figures"
    sends = pd.read_csv(figures / "policy_2.csv").query("panel == 'OPT' and y == 1")
    thresholds = sends.groupby("x")["series"].min()
    assert thresholds.index.tolist() == [1, 2, 3, 4] and thresholds.is_monotonic_decreasing
    best = hl.load_policy(tmp_path, scheme="opt", capacity=4)
    assert best(thresholds.index, 1, traffic=thresholds).all()
    assert not best(thresholds.index, 1, traffic=thresholds - 1).any()
    by_capacity = pd.read_csv(figures / "cost_by_capacity.csv").query(
        "series == 'Greedy' and x == 4"
    )
    assert by_capacity["y"].item() == pytest.approx(
        summary["opt_cost"]["opt"] * (1 + excess["greedy"] / 100)
    )
    assert (pd.read_csv(figures / "learning_loss.csv").query("series == 'Greedy'")["y"].mean()) > 5
    assert (pd.read_csv(figures / "cost_over_time.csv")["y"] > 1).all()

    (run,) = [
        r for r in mlflow_runs(tmp_path) if r.info.run_name.startswith("Greedy table capacity=4")
    ]
    metrics = run.data.metrics
    assert metrics["cost"] == pytest.approx(summary["cost"]["greedy"])
    assert metrics["opt_bracket_low"] <= metrics["opt_cost"] <= metrics["opt_bracket_high"]
    assert metrics["curve/optimum"] == metrics["opt_cost"] and metrics["curve/cost"] > 1


@pytest.mark.usefixtures("in_driver")
@pytest.mark.parametrize("across", [False, True])
def test_tuning_lowers_the_cost(tmp_path, across):
    sizes = "capacity=3,4 tune.across=true" if across else "capacity=4"
    words = f"-m traffic=age scheme=age_threshold {sizes} {QUANTA} {SHORT} out={tmp_path}".split()
    search = ["scheme.age=20", "scheme.search.age=[1,5,11,20]", "tune.seeds=2"]
    assert "the tuned age=5 gains" in run_in_process(*words, *search, "task=tune").ok().out
    row = rows(tmp_path, "tuning.csv")[0]
    assert float(row["cost"]) < float(row["default_cost"]) and float(row["gain_pct"]) > 50
    (study,) = [run for run in mlflow_runs(tmp_path, "tuning") if "best.age" in run.data.tags]
    figure = "loss_pct" if across else "cost"
    trials = mlflow_client(tmp_path).get_metric_history(study.info.run_id, f"trial/{figure}")
    values = [trial.value for trial in trials]
    assert 0 < study.data.metrics[f"search/{figure}"] == min(values) < max(values)
    run_in_process(
        *(word for word in words if "across" not in word), "tuned=true", "precision=50"
    ).ok()
    assert hl.load_policy(tmp_path, capacity=4)(1, 1, traffic=[4, 5]).tolist() == [0, 1]


def test_answers_say_above_for_a_cost_and_keep_the_two_kinds_apart(tmp_path):
    blocks = [
        f"traffic={name} scheme=greedy capacity=3 {QUANTA} {SHORT}" for name in ("age", "saturated")
    ]
    assert "% above OPT in mean age." in answer_of(computed(tmp_path, blocks[0]))
    assert "% behind OPT on average" in answer_of(computed(tmp_path, *blocks))


@pytest.mark.usefixtures("in_driver")
@pytest.mark.parametrize("protocol", ["online", "continual"])
def test_a_trace_is_scored_against_iid_opt(tmp_path, protocol):
    words = f"-m traffic=queue,saturated arrival=trace arrival.path={TRACE} protocol={protocol}"
    ended = run_in_process(
        *words.split(),
        "scheme=iid_opt,greedy",
        "nmcr=0.3",
        "nsnr_db=0",
        "seeds=2",
        f"out={tmp_path}",
    ).ok()
    assert "ceiling, since" not in ended.err
    reference, greedy = (row for row in rows(tmp_path) if row["traffic"] == "queue")
    assert (greedy["reference"], greedy["opt_cost"]) == ("IID-OPT", reference["cost"])
    assert not greedy["offline_throughput"] and np.isfinite(float(greedy["mean_delay"]))
    assert float(greedy["loss_pct"]) == pytest.approx(
        100 * (float(greedy["cost"]) / float(reference["cost"]) - 1)
    )


@pytest.mark.usefixtures("in_driver")
def test_the_sweep_sets_the_least_age_beside_its_limit(tmp_path):
    words = ["sweep=age", "scheme=opt", "seeds=1", "protocol.score_steps=1000", f"out={tmp_path}"]
    run_in_process(*words).ok()
    table = pd.read_csv(tmp_path / "tables" / "published.csv")
    assert table["p x (age - 1/2)"].tolist()[:4] == [
        0.895,
        0.716,
        0.640,
        0.600,
    ]  # a separate solver's
    limits = list(map(age_limits.least_age, range(1, 6)))
    assert table["Limit"].tolist() == pytest.approx(limits, abs=5e-5)
    assert limits[0] == pytest.approx(2 * special.lambertw(0.5**0.5).real)  # the closed form


def test_export_is_refused_before_anything_runs(tmp_path):
    ended = run_in_process("task=export", "traffic=age", f"out={tmp_path / 'out'}")
    assert (
        ended.code == 2 and "cannot take traffic" in ended.err and not (tmp_path / "out").exists()
    )
