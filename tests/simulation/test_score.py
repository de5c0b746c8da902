import math

import numpy as np
import pytest

from harvestlab.simulation.scoring.score import Earned, Score
from harvestlab.simulation.scoring.statistics import Estimate

pytestmark = pytest.mark.quick


def test_scores_by_hand():
    score = Score.of(
        Earned(np.array([1.0, 2, 3])), Earned(np.array([1.2, 2.3, 4.0])), long_run=Estimate(4)
    )
    assert (score.throughput, score.omf, score.loss_pct) == pytest.approx((2, 0.5, 20))
    assert score.throughput_ci_high == pytest.approx(2 + 4.302653 / 3**0.5)
    assert score.loss_ci_low == pytest.approx(20 - 4.302653 * np.std([8, 12, 40], ddof=1) / 3**0.5)
    assert math.isnan(Score.of(Earned(np.ones(1)), Earned(np.ones(1)), None).loss_ci_low)
