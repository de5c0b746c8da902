"""Adding seeds until an interval is narrow enough, and what a mean hides."""

import numpy as np
import pytest
from scipy import stats

from harvestlab.report.cautions import cautions
from harvestlab.report.comparisons import losses
from harvestlab.simulation.statistics import half_width, seeds_wanted
from planning import computed
from playing import sunny
from running import SMALL, bowl, mlflow_runs, own_scheme, rows, run_in_process
from seed_coverage import coverage

pytestmark = pytest.mark.usefixtures("few_figures", "in_driver")


def widths(out):
    return [float(row["loss_ci_high"]) - float(row["loss_pct"]) for row in rows(out)]


def test_each_job_gets_the_seeds_that_it_needs_up_to_the_cap(tmp_path):
    out = tmp_path / "out"
    command = [*bowl(tmp_path), "scheme.x=0.7", "scheme.noise=0.1,1,9", "seeds=4", f"out={out}"]
    run_in_process(*command).ok()
    ended = run_in_process(*command, "precision=0.1", "max_seeds=60").ok()
    quiet, middling, noisy = (int(row["seeds"]) for row in rows(out))
    assert (quiet, noisy) == (4, 60)
    assert 20 < middling < 60  # a uniform number needs (1.96 / 0.1)^2 / 12 = 32
    assert [width <= 0.1 for width in widths(out)] == [True, True, False]
    assert "1 job met max_seeds before precision=0.1: mine (noise=9) at" in ended.err
    assert f"Computed {(middling - 4) + 2 * (60 - 4)} units" in ended.out  # with the reference's
    assert len(mlflow_runs(out)) == 3 + 2
    assert "Computed 0 units" in run_in_process(*command, "precision=0.1", "max_seeds=60").ok().out
    assert "met max_seeds" in run_in_process("task=report", f"out={out}").ok().err


def test_a_scheme_is_one_contender_whatever_its_seeds(tmp_path):
    jobs = ["-m", "scheme=greedy,rca_ol", "nmcr=0.1,0.5", "seeds=3", "precision=0.5", *SMALL]
    run_in_process(*jobs, f"out={tmp_path}").ok()
    assert len({row["seeds"] for row in rows(tmp_path)}) > 2
    assert [row["Scheme"] for row in rows(tmp_path, "tables/ranking.csv")] == ["RCA-OL", "Greedy"]


def test_on_a_trace_it_claims_no_more_than_the_printed_intervals_show(tmp_path):
    sunny(200).rename("power").to_csv(tmp_path / "log.csv")
    keys = "arrival=trace", f"arrival.path={tmp_path / 'log.csv'}", "protocol=continual", "seeds=3"
    ended = run_in_process(
        *keys, "scheme=greedy", "battery=6h", "precision=0.3", f"out={tmp_path}"
    ).ok()
    (row,) = rows(tmp_path, "tables/jobs.csv")
    low, high = map(float, row["Over time blocks"].split(" to "))
    assert f"the intervals reach ±{(high - low) / 2:.2g} points" in ended.err
    assert "added to reach" not in (tmp_path / "report.html").read_text()


def test_a_report_after_a_stopped_command_says_that_the_precision_was_not_reached(
    tmp_path, monkeypatch
):
    def stop(*_):
        raise KeyboardInterrupt

    command = [*bowl(tmp_path), "scheme.noise=9", "seeds=3", "precision=0.1", f"out={tmp_path}"]
    monkeypatch.setattr("harvestlab.cli.run.seeds_wanted", stop)
    assert run_in_process(*command).code == 130
    ended = run_in_process("task=report", f"out={tmp_path}").ok()
    assert "precision=0.1 was not reached in 1 job, because the command was stopped" in ended.err
    assert "added to reach" not in (tmp_path / "report.html").read_text()


def test_only_the_width_decides():
    sample = np.random.default_rng(0).normal(size=10)
    even = np.arange(10.0)
    assert half_width(even) == pytest.approx(stats.t.ppf(0.975, 9) * stats.sem(even))
    for precision, wanted in [(1.01, 10), (0.99, 13), (0.8, 16), (0.1, 20), (1e-300, 20)]:
        asked = precision * half_width(sample)
        assert {seeds_wanted(sample + shift, asked, 99) for shift in (0, 50)} == {wanted}
    assert (seeds_wanted(sample[:1], 9, 99), seeds_wanted(np.ones(2), 1e-9, 99)) == (2, 2)


@pytest.mark.parametrize(
    ("distribution", "ratio", "least", "most"),
    [("Normal", 0.2, 0.935, 0.965), ("Normal", 0.6, 0.925, 0.96), ("Like TD3", 0.2, 0.7, 0.9)],
)
def test_the_coverage_of_intervals_that_stop_on_their_width(distribution, ratio, least, most):
    assert least < coverage(distribution, ratio, runs=1000).stopped < most


def test_a_few_bad_seeds_show_in_the_mean_and_not_in_the_median(tmp_path):
    source = """
        class Mine:
            def __init__(self, risk):
                self.risk = risk

            def start(self, system, rng):
                self.share = 0.01 if rng.random() < self.risk else 0.7

            def act(self, obs):
                return self.share * obs.battery
    """
    own_scheme(tmp_path, source, "risk: 0")
    job = ["scheme=mine", "scheme.risk=0,0.15", "seeds=12", "protocol.train_steps=0"]
    findings = computed(tmp_path, [*job, "protocol.score_steps=1000"], folders=[tmp_path])
    steady, risky = findings.results
    each, score = np.sort(100 * (1 - risky.scores / risky.reference_scores)), risky.score
    assert score.loss_worst_pct == pytest.approx(each[-1]) and each[-1] > 50
    median = score.loss_median_ci_low, score.loss_median_pct, score.loss_median_ci_high
    assert median == pytest.approx((each[2], np.median(each), each[-3]))
    assert score.loss_ci_high - score.loss_pct > 1.5 * (score.loss_pct - score.loss_ci_low)
    assert not cautions(findings)
    (chart,) = losses(findings)
    assert [list(line.seeds) for line in chart.panels[0].lines] == [
        list(r.seed_losses) for r in (steady, risky)
    ]
