import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import harvestlab as hl
from harvestlab.model.observation import Observation
from harvestlab.schemes import formulas
from playing import play, short

pytestmark = pytest.mark.quick

unit, gains = st.floats(0, 1), st.floats(0.01, 10)
slopes, capacities = st.floats(0.01, 1), st.floats(0.5, 1000)


def h(b, q, gamma_hat):
    return np.log1p(gamma_hat * q * b) / q


def assert_maximises(objective, action, b):
    assert 0 <= action <= b
    assert objective(action) >= objective(np.linspace(0, b, 4001)).max() - 1e-9


@given(capacities, unit, gains, unit, slopes, gains)
def test_oca_maximises_the_optimistic_objective(c, level, gain, arrival, q, gamma_hat):
    b, e = c * level, c * arrival
    assert_maximises(
        lambda u: np.log1p(gain * u) + h(np.minimum(b - u + e, c), q, gamma_hat),
        formulas.oca(b, gain, e, q, gamma_hat, c),
        b,
    )


@given(capacities, gains, unit, slopes, gains)
def test_rca_maximises_the_pessimistic_objective(b, gain, p, q, gamma_hat):
    assert_maximises(
        lambda u: np.log1p(gain * u) + (1 - p) * h(b - u, q, gamma_hat),
        formulas.rca(b, gain, p, q, gamma_hat),
        b,
    )


def test_no_gain_means_spending_only_what_would_overflow():
    assert formulas.rca(5.0, 0.0, 1.0, 0.5, 1.0) == 0
    assert formulas.oca(9.0, 0.0, 3.0, 0.5, 1.0, 10.0) == 2


@given(capacities, st.floats(0.02, 0.98))
def test_maximin_and_its_linear_slope_match_brute_force(c, p):
    m = next(i for i in range(1, 9999) if (1 + p * (c + i)) * (1 - p) ** i < 1)
    assert formulas.maximin(c, p) == pytest.approx(p * (c + m) / (1 - (1 - p) ** m) - 1)

    i = np.arange(1500)[:, None]
    s = np.append(np.linspace(0.005, 1, 200), formulas.linear_slope(c, p))
    worst_case = (p * (1 - p) ** i * np.log1p(c * s * (1 - s) ** i)).sum(axis=0)
    assert worst_case[-1] >= worst_case.max() - 1e-8


@pytest.mark.parametrize(
    ("name", "settings", "expected"),
    [
        ("greedy", {}, 9),
        ("fixed_fraction", {}, 0.5 * 9),
        ("two_piece", {}, 0.5 * 10),
        ("maximin", {}, 0.5 * 12 / (1 - 0.5**3) - 1),
        ("rca_ol", {"q": 0.25}, (0.25 * 9 - 0.5 / 2 + 1) / 0.75),
        ("oca_ol", {"q": 0.25}, (0.25 * 19 - 1 / 2 + 1) / 1.25),
        (
            "rca_ol",
            {"q": "approximate"},
            (0.5 * 24 / 0.9375 / 20 - 0.05 + 0.043) * 9 / 1.133 + 0.75 / 1.133,
        ),
        # gamma_max = 1 and V = 12, so X = 9 - 12 - 4.
        ("lyapunov", {"eta": np.exp(-1), "max_charge": 0.2, "max_discharge": 0.2}, 12 / 7 - 1 / 2),
    ],
)
def test_actions_worked_by_hand(name, settings, expected):
    player, _ = play(hl.scheme(name, **settings), hl.Scenario(), short(0))
    assert player.decide_all([Observation(9.0, 2.0)])[0][0] == pytest.approx(expected)


def test_semi_adaptive_p_finds_the_bernoulli_probability():
    scenario = hl.Scenario(arrival=hl.Bernoulli(), nmcr=0.3)
    player, _ = play(hl.scheme("rca_ol_sa"), scenario, short(50_000))
    assert player.state[0] == pytest.approx(0.3, abs=0.01)
