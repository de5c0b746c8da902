"""What the report claims, in cases where a careless claim would be false."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from harvestlab.extensions.traces.report import TraceSection, by_month
from harvestlab.report.answer import placed
from harvestlab.report.build import write_report
from harvestlab.report.cautions import cautions
from harvestlab.report.standings import Standings
from harvestlab.sweep.store.claims import average, lead
from harvestlab.sweep.store.records import StudyRecord
from planning import answer_of, computed, report_of, table_of
from playing import gusty, runs_of, sunny
from running import SMALL, TRACE, rows

QUICK = "protocol.train_steps=2000 protocol.score_steps=2000 seeds=4"


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return tmp_path_factory.mktemp("standings")


def test_only_scenarios_in_common_are_ranked(out):
    findings = computed(out, "scheme=rca_ol_sa nsnr_db=0,10,30", "scheme=rca_ola_a nsnr_db=10")
    assert answer_of(findings).startswith("RCA-OLA-A ranks first")
    assert "on the 1 of the 3 scenarios" in answer_of(findings)
    assert "lead of 0.357 points over RCA-OL-SA is significant" in answer_of(findings)
    assert [row["Scheme"] for row in table_of(findings, "ranking")] == ["RCA-OLA-A", "RCA-OL-SA"]


def test_a_scheme_with_other_coverage_is_apart_and_its_lead_is_not_hidden(out):
    wide, narrow = "scheme=greedy,two_piece nsnr_db=0,10,20", "scheme=rca_ola_a nsnr_db=10"
    findings = computed(out, f"{wide} {QUICK}", f"{narrow} {QUICK}")
    standings = Standings(findings)
    assert (set(standings.racing), standings.apart) == ({"Greedy", "Two-piece"}, ["RCA-OLA-A"])
    assert "RCA-OLA-A is listed apart: it ran on 1 of the 3 scenarios. Where both" in answer_of(
        findings
    )
    assert standings.leads[standings.racing[0], "RCA-OLA-A"].verdict == "no, it trails"


def test_a_scheme_apart_that_ties_is_not_called_ahead(out):
    same = "scheme=fixed_fraction scheme.p=1 nsnr_db=10"
    findings = computed(
        out,
        f"scheme=greedy nsnr_db=0,10,20 {QUICK}",
        f"{same} {QUICK}",
        f"scheme=fixed_fraction scheme.p=0.01 nsnr_db=0,10,20 {QUICK}",
    )
    assert "is listed apart" in answer_of(findings) and "ahead" not in answer_of(findings)


def test_a_scheme_with_a_failed_job_is_apart(out):
    def failing(params):
        return (params["scheme"], params["nsnr_db"]) == ("rca_ola_a", 0)

    findings = computed(out, f"scheme=greedy,rca_ola_a nsnr_db=0,10,20 {QUICK}", failing=failing)
    assert Standings(findings).racing == ["Greedy"]
    assert "ranks first" not in answer_of(findings)
    assert "RCA-OLA-A is listed apart: 1 of its jobs did not finish" in answer_of(findings)


def test_schemes_without_a_scenario_in_common_are_not_compared(out):
    findings = computed(out, f"scheme=greedy nsnr_db=0 {QUICK}", f"scheme=maximin {QUICK}")
    assert not Standings(findings).leads
    assert "ranks first" not in answer_of(findings)


def test_leads_are_paired_tests_with_holms_correction(out):
    findings = computed(out, f"scheme=greedy,two_piece,rca_ola_a,opt nsnr_db=10,20 {QUICK}")
    standings = Standings(findings)
    losses = {
        name: np.mean([result.losses for result in own], axis=0)
        for name, own in standings.ranking["results"].items()
    }
    assert list(losses) == sorted(losses, key=lambda name: losses[name].mean())
    assert standings.racing == list(losses)[1:]
    assert answer_of(findings).startswith("RCA-OLA-A ranks first among the schemes")

    tests = {(a, b): stats.ttest_rel(losses[b], losses[a]) for a, b in standings.leads}
    assert len(tests) == standings.comparisons == 6
    floor = 0
    for rank, pair in enumerate(sorted(tests, key=lambda pair: tests[pair].pvalue)):
        claim, floor = standings.leads[pair], max(floor, (6 - rank) * tests[pair].pvalue)
        assert claim.estimate[1:3] == pytest.approx(tests[pair].confidence_interval())
        assert claim.p == pytest.approx(min(floor, 1))
        assert claim.verdict == ("yes" if floor < 0.05 else "no")


def test_neighbours_in_a_long_ranking_are_corrected_for_every_pair(out):
    standings = Standings(
        computed(out, f"scheme=fixed_fraction scheme.p=range(0.3,0.9,0.05) {QUICK}")
    )
    count, best = len(standings.racing), min(standings.leads.values(), key=lambda claim: claim.p)
    assert len(standings.leads) == 2 * count - 3 > 20
    assert best.p == pytest.approx(best.estimate.p * count * (count - 1) / 2)


def test_lookahead_is_ranked_by_throughput_not_by_its_own_loss(out):
    standings = Standings(computed(out, f"scheme=dp_learn,rca_rl_elk,rca_rl_clk {QUICK}"))
    ahead, behind = standings.ranking["result"][["RCA-RL-ELK", "DP-Learn"]]
    assert standings.racing[0] == "RCA-RL-ELK"
    assert ahead.score.loss_pct > behind.score.loss_pct
    assert list(standings.ranking.sort_index()["against"]) == ["OPT", "OPT-CLK", "OPT-ELK"]


def test_identical_seeds_cannot_be_tested(out):
    findings = computed(
        out, "scheme=greedy,fixed_fraction arrival=constant channel=static nmcr=2 scheme.p=0.5"
    )
    assert "cannot be tested, since every seed gives the same difference" in answer_of(findings)
    (row,) = table_of(findings, "differences")
    assert (row["95% interval"], row["Significant"]) == ("", "cannot be tested")


def test_a_short_trace_holds_on_this_recording_only(out):
    findings = computed(out, f"scheme=greedy,rca_ola_a arrival=trace arrival.path={TRACE} nmcr=0.1")
    assert np.isnan(findings.results[0].score.loss_block_ci_low)
    assert "significant on this recording only" in answer_of(findings)
    assert "too few time blocks" in report_of(findings).coverage


def test_seeds_alone_do_not_decide_between_two_schemes_on_wind(out, tmp_path):
    gusty(170).to_csv(log := tmp_path / "wind.csv")
    trace = ["arrival=trace", f"arrival.path={log}", "nmcr=0.2"]
    findings = computed(out, ["scheme=dp_learn,greedy", *trace])
    assert stats.ttest_rel(*(result.losses for result in findings.results)).pvalue < 0.001
    assert "is not significant over" in answer_of(findings)
    assert "time blocks" in answer_of(findings)


def test_episodes_that_were_chosen_too_short_are_said_to_flatter(out):
    job = "scheme=greedy protocol=episodes nmcr=0.001 seeds=2 protocol.episodes=2"
    (charge,) = cautions(computed(out, f"{job} protocol.episode_steps=20000"))
    assert "the random starting charge is 2.5% of the scored harvest" in charge
    paper = "protocol=episodes protocol.episodes=1 nmcr=0.1 env=limited env.max_charge=0.04"
    assert not cautions(computed(out, f"scheme=greedy,offline {paper}"))


def test_a_variants_name_hides_no_setting_that_was_changed(out):
    job = "seeds=2 protocol.train_steps=200 protocol.score_steps=50"
    findings = computed(out, f"{job} scheme.eta3=0.01", f"{job} scheme.warmup=7")
    assert [findings.names.contender(result.job) for result in findings.results] == [
        "RCA-RL (eta3=0.01, warmup=100)",
        "RCA-RL (eta3=0.001, warmup=7)",
    ]


def test_an_average_has_the_blocks_of_its_slowest_job(out):
    sunny(200).to_csv(log := out / "sun.csv")
    job = f"scheme=greedy seeds=2 protocol=continual arrival=trace arrival.path={log}"
    results = computed(out, f"{job} battery=2h,3d").results
    assert [result.own.fact("blocks") for result in results] == [20, 5]
    assert average(results).blocks == 5


def test_verdicts_on_tuning_allow_for_the_number_of_studies(out):
    findings = computed(out, f"scheme=fixed_fraction scheme.p=0.5,0.6,0.7,0.8 nsnr_db=0,10 {QUICK}")
    default, *winners = (result for result in findings.results if result.job.params["nsnr_db"])
    terms = "", default.job.params, "", {}, {"p": [0.5]}
    findings.command.studies = [
        StudyRecord(f"{i}", *terms, default_job=default.job.key, best_job=best.job.key)
        for i, best in enumerate(winners)
    ]
    alone = min(stats.ttest_rel(default.losses, best.losses).pvalue for best in winners)
    gains = report_of(findings).studies._gains.values()
    assert min(gain.p for gain in gains) == pytest.approx(3 * alone)


def test_leads_are_in_points(tmp_path):
    findings = computed(tmp_path, "scheme=greedy,rca_ol seeds=3")
    page = write_report(findings, draw=blank_figures).read_text()
    first, second = sorted(result.score.loss_pct for result in findings.results)
    assert f"Its lead of {second - first:.3f} points over Greedy" in page
    (row,) = rows(tmp_path, "tables/differences.csv")
    assert row["Lead (points)"] == f"{second - first:.3f}"


def test_a_lead_is_paired_on_the_seeds_that_both_ran(out):
    findings = computed(out, f"scheme=greedy {QUICK}", f"scheme=maximin seed=2 {QUICK}")
    greedy, maximin = (100 * (1 - r.adjusted / r.online_optimum) for r in findings.results)
    claim = lead([tuple(findings.results)])
    assert claim.seeds == 2
    assert claim.estimate.p == pytest.approx(stats.ttest_rel(maximin[:2], greedy[2:]).pvalue)


def test_one_seeds_blocks_give_no_verdict(out):
    sunny(200).to_csv(log := out / "sun.csv")
    job = f"scheme=greedy,ewma_mpc seeds=1 protocol=continual arrival=trace arrival.path={log}"
    findings = computed(out, f"{job} battery=6h,24h")
    (claim,) = Standings(findings).leads.values()
    assert claim.estimate.p < 0.001
    assert not claim.is_significant


def test_a_months_loss_is_against_that_months_ceiling(out):
    """Months weigh by what their ceiling earns, and so average to the job's loss."""
    sunny(92).to_csv(log := out / "spring.csv")
    job = f"scheme=greedy seeds=3 protocol=continual arrival=trace arrival.path={log}"
    findings = computed(out, f"{job} protocol.warmup=14d battery=24h")
    chart, (result,) = by_month(TraceSection(findings).against_ceiling), findings.results
    weights = result.own["ceiling_by_month"].sum(axis=0)[2:5]
    assert weights.sum() == pytest.approx(3 * 78 * 24 * result.score.offline_throughput)
    losses = chart.panels[0].lines[0].y[2:5]
    assert np.average(losses, weights=weights) == pytest.approx(result.score.loss_pct)


def blank_figures(drawings):
    return [[b"png", b"pdf"] for _ in drawings]


@pytest.mark.parametrize(
    ("losses", "words"),
    [
        ([-0.004, 0.002, -0.001], "level with OPT"),
        ([-0.001], "level with OPT"),
        ([-3, 1, -4], "level with OPT"),
        ([-1, 9, 4], "4.000% below OPT"),
        ([-1.01, -1, -0.99], "1.000% above OPT"),
    ],
)
def test_noise_is_not_called_a_lead_over_the_optimum(tmp_path, losses, words):
    findings = computed(tmp_path, f"scheme=greedy seeds={len(losses)} {' '.join(SMALL)}")
    (result,) = findings.results
    best = result.reference_scores
    own = runs_of(best - np.array(losses) / 100 * best.mean())
    findings.results = [replace(result, own=own, may_beat=True)]
    assert placed(Standings(findings).ranking.iloc[0]) == words


def test_a_ceiling_that_a_scheme_beats_gives_no_loss(out):
    findings = computed(out, ["scheme=greedy", "arrival=trace", f"arrival.path={TRACE}"])
    (result,) = findings.done
    assert result.score.offline_loss_pct > 0 and not result.against_ceiling.fault
    for facts, _ in result.own.entries:
        facts["ceiling_throughput"] = [earned / 1.02 for earned in facts["throughput"]]
    beaten = replace(result)
    assert np.isnan([beaten.score.offline_loss_pct, beaten.against_ceiling.score.loss_pct]).all()
    assert "the scheme beats it by 2.000%" in beaten.against_ceiling.fault
