import numpy as np
import pytest
from scipy import signal, stats

import harvestlab as hl
from harvestlab.extensions.traces.earnings import correlation_time
from harvestlab.extensions.traces.measured import Measured
from harvestlab.simulation.comparison import CEILING, Comparison
from harvestlab.simulation.statistics import (
    LossCurve,
    across_blocks,
    across_seeds,
    block_means,
    holm,
    median_of,
)
from playing import blocks_of, play, simulated


def persistent(rng, correlation, n):
    return signal.lfilter([1], [1, -correlation], rng.normal(size=n + 2000))[2000:]


def trace_of(readings, train):
    starts = np.array([0])
    return Measured(readings=readings, episode_starts=starts, train_slots=train, score_start=train)


def test_across_seeds_is_students_test():
    samples = np.array([0.3, -0.1, 0.8, 0.4])
    theirs, ours = stats.ttest_1samp(samples, 0), across_seeds(samples)
    assert ours == pytest.approx((0.35, *theirs.confidence_interval(), theirs.pvalue))


def coverage(estimator, samples, truth):
    return np.mean([low <= truth <= high for _, low, high, _ in map(estimator, samples)])


def test_the_interval_is_close_to_students_for_normal_losses():
    samples = np.random.default_rng(0).normal(size=(3000, 10))
    ours = np.array([np.subtract(*across_seeds(row)[2:0:-1]) for row in samples])
    theirs = np.ptp(stats.ttest_1samp(samples, 0, axis=1).confidence_interval(), axis=0)
    assert (ours >= theirs * (1 - 1e-9)).all() and np.median(ours / theirs) < 1.1
    assert 0.95 <= coverage(across_seeds, samples, 0) < 0.975
    even = np.array([-3.0, -1, 0, 1, 3]) + 2
    assert across_seeds(even)[1:3] == pytest.approx(
        stats.ttest_1samp(even, 0).confidence_interval()
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_the_interval_holds_the_mean_of_skewed_losses(sign):
    samples = sign * np.random.default_rng(0).exponential(size=(3000, 10))
    low, high = stats.ttest_1samp(samples, 0, axis=1).confidence_interval()
    assert np.mean((low <= sign) & (sign <= high)) < 0.91
    assert coverage(across_seeds, samples, sign) > 0.945


def test_the_long_side_is_halls_and_the_test_agrees_with_the_interval():
    samples = np.array([3.0, 4, 3.5, 5, 4.2, 9, 3.1, 72, 4.4, 8])
    mean, low, high, _ = across_seeds(samples)
    skew, t = stats.skew(samples, bias=False) / 10**0.5, (mean - high) / stats.sem(samples)
    assert t + skew * t**2 / 3 + skew**2 * t**3 / 27 + skew / 6 == pytest.approx(
        stats.t.ppf(0.025, 9)
    )
    assert [across_seeds(samples - end).p for end in (low, high)] == pytest.approx([0.05] * 2)


@pytest.mark.parametrize("n", range(1, 60))
def test_the_medians_interval_is_the_narrowest_that_is_sure_of_95_percent(n):
    _, low, high, _ = median_of(np.random.default_rng(n).permutation(n).astype(float))
    if n < 6:
        assert np.isnan([low, high]).all()
        return
    assert low + high == n - 1
    below = stats.binom(n, 0.5).cdf
    assert 2 * below(low) <= 0.05 < 2 * below(low + 1)


@pytest.mark.parametrize("samples", [[1.5], [1.5] * 10, [0.3, 0.1 + 0.2]])
def test_identical_seeds_have_no_interval(samples):
    assert np.isnan(across_seeds(np.array(samples))[1:]).all()


def test_holm_by_hand():
    adjusted = holm([0.04, np.nan, 0.01, 0.03, 0.5])
    assert adjusted == pytest.approx([0.09, np.nan, 0.04, 0.09, 0.5], nan_ok=True)
    assert holm([0.01, 0.3], family=10) == pytest.approx([0.1, 1])


def test_equally_good_schemes_rarely_differ_across_seeds():
    rng = np.random.default_rng(0)
    runs = rng.normal(size=(2000, 5, 10))  # five schemes on ten seeds
    pairs = np.triu_indices(5, 1)
    p = np.array([[across_seeds(d).p for d in run[pairs[0]] - run[pairs[1]]] for run in runs])
    assert 0.03 < np.mean(p < 0.05) <= 0.05
    assert np.mean(p.min(axis=1) < 0.05) > 0.2
    assert 0.01 < np.mean([min(holm(row)) < 0.05 for row in p]) < 0.06


@pytest.mark.parametrize("correlation", [0.9, 0.98, 0.993])
@pytest.mark.parametrize("training_spread", [0, 1])
def test_equally_good_schemes_rarely_differ_across_blocks(correlation, training_spread):
    """The worst case: who is ahead follows the weather, and so persists as long as it does."""
    rng, by_blocks, by_seeds = np.random.default_rng(1), [], []
    for _ in range(600):
        weather = persistent(rng, correlation, 24_000)
        weather /= weather.std()
        blocks = blocks_of(hl.Scenario(arrival=trace_of(8 + weather.clip(-8), 18_000)))
        pieces = weather[18_000:].reshape(240, -1).mean(axis=1) + 0.1 * rng.normal(size=(10, 240))
        pieces += 0.3 * training_spread * rng.normal(size=(10, 1))
        by_seeds.append(across_seeds(pieces.mean(axis=1)).p < 0.05)
        if blocks:
            by_blocks.append(across_blocks(block_means(pieces, blocks)).p < 0.05)
    assert len(by_blocks) > 200
    assert 0.025 < np.mean(by_blocks) < 0.085
    assert training_spread or np.mean(by_seeds) > 0.8


def test_blocks_outlast_the_weather_and_the_battery():
    rng = np.random.default_rng(0)
    assert correlation_time(persistent(rng, 0.9, 10**6)) == pytest.approx(1.9 / 0.1, rel=0.05)
    steady = trace_of(np.ones(8100), 100)

    def count(**keys):
        return blocks_of(hl.Scenario(arrival=steady, **keys))

    assert [count(nmcr=nmcr) for nmcr in (0.5, 0.0101, 0.004)] == [20, 8, 0]
    assert count(nmcr=0.5, env=hl.Env(max_discharge=0.0101)) == 8


def sunlight(rng, days, correlation, seasons=0.0):
    """An hourly trace whose sky persists from day to day."""
    sky = 0.1 + 0.9 * stats.norm.cdf(
        persistent(rng, correlation, days) * (1 - correlation**2) ** 0.5
    )
    sky *= 1 + seasons * np.cos(2 * np.pi * np.arange(days) / 365)
    readings = np.outer(sky, np.maximum(np.sin((np.arange(24) - 6) / 12 * np.pi), 0)).ravel()
    clock = {"times": np.arange(24 * days) * 3600 * 10**6, "step": 3600.0, "calendar": "dated"}
    return trace_of(readings, 0).model_copy(update=clock)


@pytest.mark.parametrize("seasons", [0, 0.6])
def test_blocks_outlast_weather_that_lasts_for_days(seasons):
    """A correlation of 0.7 is a correlation time of 5.7 days, so a year holds about 13 blocks."""
    rng = np.random.default_rng(2)

    def count(correlation):
        trace = sunlight(rng, 365, correlation, seasons)
        return blocks_of(hl.Scenario(arrival=trace, battery="6h"))

    assert 12 <= np.median([count(0.7) for _ in range(30)]) <= 17
    assert count(0) == 20


def test_a_lead_that_follows_such_weather_is_covered():
    rng, covered = np.random.default_rng(3), []
    for _ in range(1000):
        trace = sunlight(rng, 200, 0.7)
        lead = trace.readings.reshape(200, 24).sum(axis=1) / 7.5958 - 0.55  # the sky, less its mean
        if blocks := blocks_of(hl.Scenario(arrival=trace, battery="6h")):
            covered.append(across_blocks(block_means(lead[None], blocks)).p > 0.05)
    assert len(covered) > 900
    assert 0.91 < np.mean(covered) < 0.97


def test_a_losss_block_interval_is_as_wide_as_its_spread_over_years():
    rng, losses, errors = np.random.default_rng(4), [], []
    greedy, protocol = hl.scheme("greedy"), hl.Continual(warmup=48, steps=24 * 365)
    for seed in range(60):
        trace = sunlight(rng, 365, 0.7)
        harvest = trace.readings.mean() / 0.174  # the same panel and battery in every year
        levels = {"nmcr": harvest / 24, "nsnr_db": 10 * np.log10(10 * harvest)}
        scenario = hl.Scenario(arrival=trace, nsnr_of="harvest", **levels)
        run = simulated(greedy, scenario, protocol, [seed])
        score = Comparison(
            hl.Objective(), run, run.beside("ceiling_"), CEILING, {}, False, None
        ).score
        losses.append(score.loss_pct)
        width = score.loss_block_ci_high - score.loss_block_ci_low
        errors.append(width / 2 / stats.t.ppf(0.975, run.fact("blocks") - 1))
    assert np.mean(errors) == pytest.approx(np.std(losses, ddof=1), rel=0.3)


def test_the_block_interval_by_hand():
    trace = trace_of(np.random.default_rng(0).exponential(size=24_100), 100)
    scenario = hl.Scenario(arrival=trace, channel=hl.Static())
    own, best = (
        play(hl.scheme(name), scenario, hl.Online())[1][0, 100:] for name in ("greedy", "iid_opt")
    )
    ratio = own.mean() / best.mean()  # its variance is that of own - ratio x best (Cochran)
    losses = 100 * (1 - ratio - (own - ratio * best).reshape(20, -1).mean(axis=1) / best.mean())
    found = hl.evaluate(hl.scheme("greedy"), scenario, seeds=3)
    expected = stats.ttest_1samp(losses, 0).confidence_interval()
    assert (found.loss_block_ci_low, found.loss_block_ci_high) == pytest.approx(expected)
    assert np.isnan([found.loss_ci_low, found.throughput_ci_low]).all()  # the seeds are identical


def test_slots_until_within_one_percent():
    ends = np.arange(100.0, 20_001, 100)
    references = np.full((2, 200), 2.0)

    def slots(loss):
        return LossCurve.of(ends, references * (1 - loss / 100), references).slots_until_within(1)

    assert slots(np.where(ends <= 1400, 5, 0.5)) == 1400
    assert slots(np.where((ends > 100) & (ends <= 1400), 5, 0.5)) == 1400  # not a lucky start
    assert (slots(0.9), slots(1.1)) == (0, None)
    widths = np.diff(LossCurve.of(ends, references, references).edges)
    assert (np.diff(widths) >= 0).all()
    assert (widths[0], widths.sum()) == (100, 20_000)


@pytest.mark.parametrize(
    ("name", "arrival", "expected"),
    [("ppo", None, 192), ("ppo", "trace", 128), ("rca_rl", "trace", 150), ("greedy", None, 0)],
)
def test_the_slots_that_a_scheme_really_learnt_on(name, arrival, expected):
    scenario = hl.Scenario(arrival=trace_of(np.ones(200), 150)) if arrival else hl.Scenario()
    scheme = hl.scheme(name, **({"rollout": 64, "epochs": 1} if name == "ppo" else {}))
    protocol = hl.Online(train_steps=150, score_steps=50).fitted_to(scenario)
    assert (
        simulated(scheme.fitted_to(scenario), scenario, protocol, [0]).fact("learnt_slots")
        == expected
    )


def test_the_two_way_variance_by_hand():
    """Mean squares: blocks 2 x 9 = 18, seeds 3 x 8 = 24, and the rest 4 / 2 = 2."""
    estimate = across_blocks(np.array([[1.0, 2, 6], [3, 8, 10]]))
    freedom = 40**2 / (18**2 / 2 + 24**2 / 1 + 2**2 / 2)
    half = stats.t.ppf(0.975, freedom) * np.sqrt((18 + 24 - 2) / 6)
    assert estimate[:3] == pytest.approx((5, 5 - half, 5 + half))
