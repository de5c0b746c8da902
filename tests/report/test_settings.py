"""Sweeps over the settings of a scheme whose loss is known in closed form."""

import re

import numpy as np
import pytest

from harvestlab.report.charts import settings
from harvestlab.report.output.drawing import rendered
from harvestlab.report.settings.robustness import DEFAULT, EACH, SINGLE, robustness_table
from harvestlab.report.settings.swept import Swept
from harvestlab.simulation.statistics import across_seeds
from planning import answer_of, computed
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


def test_it_names_the_range_that_is_near_the_best_and_what_hardly_matters(sweep):
    text = answer_of(sweep("nsnr_db=0 seeds=2 scheme.x=0.31,0,0.11,0.2,0.29,0.5 scheme.y=1,5,15"))
    assert text == (
        "Use x=0.2, y=1: mine is then 0.010% below OPT. x from 0.11 to 0.29 is within 0.2 points "
        "of the best; y hardly matters. Even the smallest difference, 0.04 points, is more than "
        "noise. The best lies at the grid's edge only in y, where that hardly matters."
    )
    assert "Every other setting is measurably worse" in answer_of(
        sweep("nsnr_db=0 seeds=2 scheme.x=0,0.2,0.4")
    )


def test_one_seed_shows_neither_that_a_key_hardly_matters_nor_that_the_best_stays(sweep):
    text = answer_of(sweep("nsnr_db=0,1 seeds=1 scheme.x=0.2 scheme.y=1,5,15"))
    assert "y showed no effect above 0.2 points, but so few seeds could hide one" in text
    assert "It takes more seeds to tell whether the best moves" in text
    assert "hardly matters" not in text and "does not measurably" not in text


def test_ties_allow_for_every_pair_of_cells(sweep):
    (grid,) = Swept(
        sweep("nsnr_db=0 seeds=6 scheme.x=0.2 scheme.noise=1 scheme.y=0,60,75,90")
    ).grids
    best = grid.whole[grid.best][0].losses
    alone = sorted(across_seeds(grid.whole[c][0].losses - best).p for c in grid.leads)
    holm = np.minimum(np.maximum.accumulate(np.multiply(alone, [6, 5, 4])), 1)
    assert sorted(claim.p for claim in grid.leads.values()) == pytest.approx(holm)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ("0.3,0.4,0.5", "edge, so try a smaller x"),
        ("0,0.05,0.1", "edge, so try a larger x"),
        ("0,0.2,0.4", "x has no other value within 0.2 points of the best"),
        ("0,0.2,0.4", "The best lies inside the grid"),
    ],
)
def test_the_grids_edge(sweep, values, words):
    assert words in answer_of(sweep(f"nsnr_db=0 seeds=2 scheme.x={values}"))


def test_whether_the_best_moves_with_the_scenario(sweep):
    text = answer_of(sweep("nsnr_db=0,10 seeds=2 scheme.x=0.2,0.6,0.7"))
    assert text.startswith("Use x=0.6: mine is then 2.000% below OPT on average over 2 scenarios.")
    assert "better in 2 of 2, most of all x=0.2 at constant, NMCR 1, 0 dB, by 3.200 points" in text
    assert "does not measurably move" in answer_of(
        sweep("nsnr_db=0,1 seeds=2 scheme.x=0.1,0.2,0.6")
    )


def test_effects_that_cancel_in_the_mean_still_matter(sweep):
    text = answer_of(sweep("nsnr_db=0,10 seeds=2 scheme.x=0.57,0.6,0.63"))
    assert "x from 0.57 to 0.63 is within" in text


def test_the_map_marks_what_cannot_be_told_from_the_best(sweep):
    findings = sweep("nsnr_db=0 seeds=8 scheme.noise=1 scheme.x=0,0.2,0.7 scheme.y=0,1")
    (chart,) = settings.maps(Swept(findings).grids)
    rows = chart.panels[0].lines
    assert [(row.label, row.x) for row in rows] == [(y, ["0", "0.2", "0.7"]) for y in "01"]
    expected = np.add.outer([0.5, 0.51], [0.8, 0, 5])
    np.testing.assert_allclose([row.y for row in rows], expected, atol=0.3)
    assert {row.marks[1] for row in rows} == {settings.BEST, settings.TIE}
    assert [row.marks[2] for row in rows] == ["", ""]
    assert rendered(chart, ["png"])[0].startswith(b"\x89PNG")


def test_a_cell_that_failed_anywhere_is_not_the_best(sweep):
    def failing(params):
        return (params["scheme.x"], params["nsnr_db"], params["scheme.y"]) == (0.6, 0, 0)

    findings = sweep("nsnr_db=0,10 seeds=4 scheme.x=0.2,0.6,0.7 scheme.y=0,1", failing=failing)
    assert answer_of(findings).startswith("1 of 12 jobs did not finish. Use x=0.6, y=1")
    swept = Swept(findings)
    for chart in [*settings.maps(swept.grids), *settings.profiles(swept.grids)][::2]:
        assert rendered(chart, ["png"])


def test_rivals_are_ranked_first_and_a_partial_grid_is_no_grid(sweep):
    job = "nsnr_db=0 seeds=2"
    text = answer_of(sweep(f"{job} scheme.x=0,0.2,0.4", f"{job} scheme.x=0.9 +scheme.label=Other"))
    assert text.startswith("mine (x=0.2) ranks first")
    assert "Use x=0.2" in text
    assert not Swept(sweep(f"{job} scheme.x=0,0.2,0.4", f"{job} scheme.y=1")).grids


def test_the_three_ways_to_set_a_scheme(sweep):
    job, other = "nsnr_db=0,10 seeds=4", "+scheme.label=Other scheme.y=100"
    findings = sweep(job, f"{job} scheme.x=0.2,0.6,0.7", f"{job} {other} scheme.x=0.6,0.8,0.9")
    robust = Swept(findings).robust
    losses = {way: robust[0].loss(way).estimate.mean for way in (DEFAULT, SINGLE, EACH)}
    assert losses == pytest.approx({DEFAULT: (0.8 + 39.2) / 2, SINGLE: 2, EACH: 0}, abs=1e-9)
    assert robustness_table(robust).rows[0][:8] == [
        *("mine", "x=0", "20.00", "x=0.6", "2.00", "3.20", "0.00", "2.00")
    ]
    assert answer_of(findings).startswith(
        "Use mine with x=0.6: with that one setting it is 2.000% below"
    )
    assert "Other loses 3.00% with x=0.6, at the grid's edge; that is also" in answer_of(findings)
    assert DEFAULT not in robust[1].ways


def test_a_setting_is_not_scored_on_the_seeds_that_chose_it(sweep):
    """Here the settings differ by luck alone, so choosing among them must seem to gain nothing."""
    findings = sweep("nsnr_db=0,1,2,3 seeds=4 scheme.x=0.2 scheme.noise=10 scheme.y=range(12)")
    (robust,) = Swept(findings).robust
    assert (robust.choosing, robust.scoring) == (range(2), range(2, 4))
    assert np.mean([result.losses[:2] for result in robust.ways[EACH]]) < 2.5
    assert robust.loss(EACH).estimate.mean == pytest.approx(5, abs=2)


def test_cells_under_unlike_protocols_are_ranked_but_make_no_grid(sweep):
    alike, third = "nsnr_db=0 seeds=2 scheme.x=0,0.2", "nsnr_db=0 seeds=2 scheme.x=0.4"
    assert Swept(sweep(alike, third)).grids
    unlike = sweep(alike, f"{third} protocol.keep_charge=true")
    assert not Swept(unlike).grids
    assert "ranks first" in answer_of(unlike)


def test_schemes_with_different_optima_are_ordered_by_what_they_earn(tmp_path):
    findings = computed(
        tmp_path, "scheme=rca_rl,rca_rl_elk nmcr=0.3,0.5 scheme.eta3=3e-4,1e-3,3e-3 seeds=6"
    )
    best, second = Swept(findings).robust
    earned = [
        np.mean([r.adjusted[3:] / r.online_optimum for r in own.ways[SINGLE]])
        for own in (best, second)
    ]
    assert best.loss(SINGLE).estimate.mean > second.loss(SINGLE).estimate.mean
    text = answer_of(findings)
    assert text.startswith("Use RCA-RL-ELK with") and "against OPT-ELK" in text
    assert f"lead of {100 * (earned[0] - earned[1]):.3f} points over RCA-RL is significant" in text


def test_a_winner_that_is_not_significant_is_offered_with_the_second(sweep):
    job = "nsnr_db=0,1 seeds=6 scheme.noise=3 scheme.x=0.1,0.2,0.9"
    text = answer_of(sweep(job, f"{job} +scheme.label=Other scheme.y=1"))
    assert re.match(r"Use \w+ with x=0.\d, or \w+ with x=0.\d: ", text)
    assert "is not significant" in text
