"""Sweeps over the settings of a scheme whose loss is known in closed form."""

import itertools

import numpy as np
import pytest

from harvestlab.report import grids
from harvestlab.report.drawing import rendered
from harvestlab.simulation.statistics import across_seeds, holm
from planning import answer_of, computed, report_of, table_of
from running import bowl


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    """At 0 dB the loss is 20 (x - 0.2)^2 + y / 100, and at 10 dB 80 (x - 0.7)^2 + y / 100."""
    folder = tmp_path_factory.mktemp("bowl")
    common = bowl(folder)[3:]

    def findings(*blocks, **options):
        blocks = [[*common, *block.split()] for block in blocks]
        return computed(folder / "out", *blocks, folders=[folder], **options)

    return findings


def test_it_names_the_best_and_the_values_that_are_nearly_as_good(sweep):
    text = answer_of(sweep("nsnr_db=0 seeds=2 scheme.x=0.31,0,0.11,0.2,0.29,0.5 scheme.y=1,5,15"))
    assert text == (
        "Use x=0.2, y=1: mine is then 0.010% below OPT. Its lead of 0.040 points over mine "
        "(x=0.2, y=5) cannot be tested, since every seed gives the same difference. Within 0.2 "
        "points of the best: x=0.11,0.2,0.29; y=1,5,15."
    )


def test_ties_allow_for_every_pair_of_cells(sweep):
    report = report_of(sweep("nsnr_db=0 seeds=6 scheme.x=0.2 scheme.noise=1 scheme.y=0,20,60,190"))
    (grid,) = report.grids
    best, *others = grid.rows["result"]
    pairs = itertools.combinations([best, *others], 2)
    alone = [across_seeds(b.losses - a.losses).p for a, b in pairs]
    is_tie = [not p < 0.05 for p in holm(alone)[:3]]
    assert list(grid.ties["result"]) == list(itertools.compress(others, is_tie))
    assert 0 < sum(is_tie) < 3


@pytest.mark.parametrize(
    ("values", "words"),
    [("0.3,0.4,0.5", "edge, so try a smaller x"), ("0,0.05,0.1", "edge, so try a larger x")],
)
def test_the_grids_edge(sweep, values, words):
    assert words in answer_of(sweep(f"nsnr_db=0 seeds=2 scheme.x={values}"))
    assert "edge" not in answer_of(sweep("nsnr_db=0 seeds=2 scheme.x=0,0.2,0.4"))


def test_whether_the_best_moves_with_the_scenario(sweep):
    text = answer_of(sweep("nsnr_db=0,10 seeds=2 scheme.x=0.2,0.6,0.7"))
    assert text.startswith("Use x=0.6: mine is then 2.000% below OPT on average over 2 scenarios.")
    assert "mine (x=0.2) leads at 0 dB; mine (x=0.7) leads at 10 dB." in text
    assert "leader changes" not in answer_of(sweep("nsnr_db=0,1 seeds=2 scheme.x=0.1,0.2,0.6"))


def test_the_map_marks_what_cannot_be_told_from_the_best(sweep):
    findings = sweep("nsnr_db=0 seeds=8 scheme.noise=1 scheme.x=0,0.2,0.7 scheme.y=0,1")
    (chart,) = grids.maps(report_of(findings).grids)
    rows = chart.panels[0].lines
    assert [(row.label, row.x) for row in rows] == [(y, ["0", "0.2", "0.7"]) for y in "01"]
    expected = np.add.outer([0.5, 0.51], [0.8, 0, 5])
    np.testing.assert_allclose([row.y for row in rows], expected, atol=0.3)
    assert {row.texts[1][-1] for row in rows} == {"★", "≈"}
    assert [row.texts[2] for row in rows] == [f"{row.y[2]:.2f}" for row in rows]
    assert rendered(chart)[0].startswith(b"\x89PNG")


def test_a_cell_that_failed_anywhere_is_not_the_best(sweep):
    def failing(params):
        return (params["scheme.x"], params["nsnr_db"], params["scheme.y"]) == (0.6, 0, 0)

    findings = sweep("nsnr_db=0,10 seeds=4 scheme.x=0.2,0.6,0.7 scheme.y=0,1", failing=failing)
    assert answer_of(findings).startswith("1 of 12 jobs did not finish. Use x=0.6, y=1")
    found = report_of(findings).grids
    for chart in [*grids.maps(found), *grids.profiles(found)][::2]:
        assert rendered(chart)


def test_rivals_are_ranked_first_and_a_partial_grid_is_no_grid(sweep):
    job = "nsnr_db=0 seeds=2"
    text = answer_of(sweep(f"{job} scheme.x=0,0.2,0.4", f"{job} scheme.x=0.9 +scheme.label=Other"))
    assert text.startswith("mine (x=0.2) ranks first")
    assert "Its lead of 9.800 points over Other" in text
    assert not report_of(sweep(f"{job} scheme.x=0,0.2,0.4", f"{job} scheme.y=1")).grids


def test_the_three_ways_to_set_a_scheme(sweep):
    job, other = "nsnr_db=0,10 seeds=4", "+scheme.label=Other scheme.y=100"
    findings = sweep(job, f"{job} scheme.x=0.2,0.6,0.7", f"{job} {other} scheme.x=0.6,0.8,0.9")
    mine, theirs = table_of(findings, "robustness")
    assert list(mine.values())[:8] == [
        *("mine", "x=0", "20.000", "x=0.6", "2.000", "3.200", "0.000", "2.000")
    ]
    assert (theirs["Default"], theirs["Loss %"]) == ("", "3.000")
    assert answer_of(findings).startswith("mine (x=0.6) ranks first, 2.000% below")


def test_a_setting_is_not_scored_on_the_seeds_that_chose_it(sweep):
    """Here the settings differ by luck alone, so choosing among them must seem to gain nothing.

    On the seeds that chose them, a setting for each scenario would gain about 2 points.
    """
    findings = sweep(
        "nsnr_db=range(0,4,0.25) seeds=4 scheme.x=0.2 scheme.noise=10 scheme.y=range(12)"
    )
    (grid,) = report_of(findings).grids
    assert grid.gain.seeds == 2
    assert grid.gain.estimate.mean < 0.5


def test_cells_under_unlike_protocols_are_ranked_but_make_no_grid(sweep):
    alike, third = "nsnr_db=0 seeds=2 scheme.x=0,0.2", "nsnr_db=0 seeds=2 scheme.x=0.4"
    assert report_of(sweep(alike, third)).grids
    unlike = sweep(alike, f"{third} protocol.keep_charge=true")
    assert not report_of(unlike).grids
    assert "ranks first" in answer_of(unlike)


def test_schemes_with_different_optima_are_ordered_by_what_they_earn(tmp_path):
    findings = computed(
        tmp_path, "scheme=rca_rl,rca_rl_elk nmcr=0.3,0.5 scheme.eta3=3e-4,1e-3,3e-3 seeds=6"
    )
    best, second = (grid.best for grid in report_of(findings).grids)
    earned = [
        np.mean([result.adjusted / result.online_optimum for result in own["results"]])
        for own in (best, second)
    ]
    assert best["mean_loss"] > second["mean_loss"]
    text = answer_of(findings)
    assert text.startswith("RCA-RL-ELK (eta3=") and "below OPT-ELK" in text
    assert f"{100 * (earned[0] - earned[1]):.3f} points over {second['contender']} is sig" in text
