"""Fill codes are no harvest, and bursts are."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import harvestlab as hl
from nodes import log
from playing import sunny

pytestmark = pytest.mark.quick

SUN = (900 * sunny(20, "10min")).round(1).to_numpy()
WIND = np.random.default_rng(0).gamma(8, 1, 2000).round(1)


def read(values, name, **options):
    return hl.read_trace(log(values, name=name), gaps="drop", **options).readings


def with_codes(values, rows, code):
    logged = values.copy()
    logged[rows] = code
    return logged


@pytest.mark.parametrize(
    ("true", "name", "rows", "code"),
    [
        (SUN, "Light", [500], 4294967295),
        (SUN, "W/m2", [500], 2500),
        (SUN, "Light", range(100, 600, 100), 6553.5),
        (SUN, "P (mW)", range(100, 2000, 40), 54612.5),
        (SUN, "Light", range(100, 700, 100), [54612.5, 120000.0] * 3),
        (120 * SUN, "lux", [9, 99], [3e5, 4e5]),
        (WIND, "Gust", range(300, 340), 99),
        (WIND, "Gust (m/s)", [7], 99),
    ],
)
def test_a_code_is_a_missing_reading(true, name, rows, code):
    found = read(with_codes(true, list(rows), code), name)
    np.testing.assert_array_equal(found, np.delete(true, rows))


def test_a_lone_value_far_above_all_others_is_refused_with_both_cures():
    logged = with_codes(SUN, 500, 123456)
    with pytest.raises(hl.HarvestlabError, match=r"501.*123456.*arrival.missing.*arrival.max_jump"):
        read(logged, "Light")
    np.testing.assert_array_equal(read(logged, "Light", missing=123456), np.delete(SUN, 500))
    np.testing.assert_array_equal(read(logged, "Light", max_jump=1000), logged)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10**6), share=st.floats(0.02, 0.9))
def test_real_bursts_stay(seed, share):
    rng = np.random.default_rng(seed)
    is_on, floor = rng.random(2000) < share, rng.uniform(0.01, 0.02, 2000)
    for values in (
        5.0 * is_on,
        np.where(is_on, 5.0, 0.1),
        np.where(is_on, 5.0, floor),
        np.where(is_on, rng.exponential(5, 2000), floor),
        rng.poisson(3, 2000) * is_on,
        rng.lognormal(0, 1.5, 300),
        SUN.clip(max=500),
    ):
        np.testing.assert_array_equal(read(values, "Power", reading="rate"), values)


def test_a_transmitter_that_comes_and_goes_stays():
    rng = np.random.default_rng(0)
    levels = np.where(rng.random(3000) < 0.05, -30, rng.normal(-90, 4, 3000).round())
    np.testing.assert_allclose(read(levels, "RSSI (dBm)"), 10 ** (levels / 10))
