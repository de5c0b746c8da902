import math

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harvestlab.extensions.traces.ceiling import follow_water_levels
from harvestlab.model.battery import Battery
from harvestlab.model.slot import SPENT, WORLD_ROWS, SlotState

pytestmark = pytest.mark.quick


@given(st.integers(0, 10**6), st.integers(1, 40), st.floats(0.05, 1), st.floats(0.02, 1.5))
def test_offline_plan_matches_a_convex_solver(seed, n, limit, nmcr):
    rng = np.random.default_rng(seed)
    c = 10 ** rng.uniform(-0.5, 2)
    arrivals = c * nmcr * rng.exponential(size=n) * (rng.random(n) < 0.7)
    gains = rng.exponential(size=n) if seed % 3 else np.ones(n)
    start = c * rng.choice([0, rng.random(), 1])
    battery, series = Battery(c, limit * c, math.inf, 1.0), np.empty((WORLD_ROWS, n))
    follow_water_levels(SlotState(start), arrivals, gains, battery, series)
    spent = series[SPENT]

    u, b = cp.Variable(n, nonneg=True), cp.Variable(n + 1)
    rules = [b[0] == start, b <= c, u <= b[:-1], u <= limit * c, b[1:] <= b[:-1] - u + arrivals]
    best = cp.Problem(cp.Maximize(cp.sum(cp.log1p(cp.multiply(gains, u)))), rules).solve()
    assert np.log1p(gains * spent).sum() == pytest.approx(best, rel=1e-6, abs=1e-6)
