import math

import numpy as np
import pytest

import harvestlab as hl
from harvestlab.simulation.comparison import Comparison
from harvestlab.simulation.reference import Promise
from playing import runs_of

pytestmark = pytest.mark.quick


def scored(own, reference):
    optima = {"reference": Promise(4.0, (4.0, 4.0), 0.0, 1.0)}
    runs = runs_of(own), runs_of(reference)
    return Comparison(hl.Objective(), *runs, "OPT", optima, False, None).score


def test_scores_by_hand():
    score = scored([1.0, 2, 3], [1.2, 2.3, 4.0])
    assert (score.throughput, score.omf, score.loss_pct) == pytest.approx((2, 0.5, 20))
    assert score.throughput_ci_high == pytest.approx(2 + 4.302653 / 3**0.5)
    rests = np.array([1.0, 2, 3]) - 0.8 * np.array([1.2, 2.3, 4.0])  # a ratio's variance (Cochran)
    error = 100 * np.std(rests, ddof=1) / 3**0.5 / 2.5
    assert score.loss_ci_low == pytest.approx(20 - 4.302653 * error)
    assert (score.loss_median_pct, score.loss_worst_pct) == pytest.approx((100 / 6, 25))
    assert math.isnan(scored([1.0], [1.0]).loss_ci_low)


def test_an_optimums_interval_is_its_bracket_widened_by_its_grid_error():
    promise = Promise(throughput=-3.0, bracket=(-3.1, -2.8), grid_error=0.02, swing=1.0)
    assert promise.as_judged(hl.Cost())[:3] == pytest.approx((3, 2.78, 3.12))
