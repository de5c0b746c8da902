import math

import numpy as np
import pytest

from harvestlab.model.criterion import Criterion
from harvestlab.simulation.scoring.reference import Promise
from harvestlab.simulation.scoring.score import Earned, Score
from harvestlab.simulation.scoring.statistics import Estimate

pytestmark = pytest.mark.quick


def test_scores_by_hand():
    score = Score.of(
        Earned(np.array([1.0, 2, 3])), Earned(np.array([1.2, 2.3, 4.0])), long_run=Estimate(4)
    )
    assert (score.throughput, score.omf, score.loss_pct) == pytest.approx((2, 0.5, 20))
    assert score.throughput_ci_high == pytest.approx(2 + 4.302653 / 3**0.5)
    rests = np.array([1.0, 2, 3]) - 0.8 * np.array([1.2, 2.3, 4.0])  # a ratio's variance (Cochran)
    error = 100 * np.std(rests, ddof=1) / 3**0.5 / 2.5
    assert score.loss_ci_low == pytest.approx(20 - 4.302653 * error)
    assert (score.loss_median_pct, score.loss_worst_pct) == pytest.approx((100 / 6, 25))
    assert math.isnan(Score.of(Earned(np.ones(1)), Earned(np.ones(1)), None).loss_ci_low)


def test_an_optimums_interval_is_its_bracket_widened_by_its_grid_error():
    promise = Promise(throughput=-3.0, bracket=(-3.1, -2.8), grid_error=0.02, swing=1.0)
    assert promise.as_judged(Criterion.COST)[:3] == pytest.approx((3, 2.78, 3.12))
