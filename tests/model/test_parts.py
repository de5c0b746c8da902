"""Rewards and their tables, fading with memory, users' distributions, and what is refused."""

import numpy as np
import pytest
from scipy import special, stats

import harvestlab as hl
from harvestlab.compiled.records import pack
from harvestlab.model.slot import Draws, SlotState, step
from worlds import MODES, logarithm, world

pytestmark = pytest.mark.quick


def test_rewards_worked_by_hand():
    gains, energies = np.array([2, 2, 0.5, 0.5, 0.2]), np.array([4.99, 5, 3.9, 20, 49])
    assert hl.Packet(snr_db=10)(gains, energies).tolist() == [0, 1, 0, 1, 0]
    assert MODES(gains, energies).tolist() == [2, 2, 0, 1, 0]
    assert MODES(1.0, 1.0) == 1 and hl.Packet(snr_db=0)(1, 0.7 + 0.1 + 0.1 + 0.1) == 1
    scenario = world(env=hl.Env(wake_cost=2))
    assert scenario.world.rates(np.ones(2), np.array([1.5, 5])) == pytest.approx(np.log([1, 4]))


@pytest.mark.parametrize(
    ("reward", "error"),
    [
        (hl.Packet(), 0),
        (MODES, 0),
        (lambda g, e: np.floor(3 * np.log2(1 + g * e)), 0),
        (lambda g, e: (1 - special.erfc(np.sqrt(g * e)) / 2) ** 100, 1e-4),
        (lambda g, e: g**0.3 * np.log1p(e), 2e-3),
    ],
)
def test_compiled_code_reads_the_reward_from_its_table(reward, error):
    scenario, rng = world(reward=reward, env=hl.Env(wake_cost=0.5)), np.random.default_rng(0)
    gains, spent = rng.exponential(size=500), 10 * rng.random(500)
    rest = scenario.battery, pack(scenario.world.curves()), None
    read = [
        step(SlotState(10.0), u, Draws(g, 0.0), *rest).rate
        for u, g in zip(spent, gains, strict=True)
    ]
    assert read == pytest.approx(reward(gains, np.maximum(spent - 0.5, 0)), abs=error + 1e-12)


@pytest.mark.parametrize(
    ("channel", "measure", "correlation"),
    [
        (hl.Rayleigh(correlation=0.9), np.asarray, 0.81),
        (hl.Rician(k_factor=2, correlation=0.6), np.asarray, (4 * 0.6 + 0.36) / 5),
        (hl.Lognormal(sigma_db=3, correlation=0.7), np.log, 0.7),
    ],
)
def test_fading_with_memory_keeps_its_law_and_has_the_correlation(channel, measure, correlation):
    whole, parts = (channel.sampler(np.random.default_rng(0)) for _ in range(2))
    gains, levels = whole(200_000), np.array([0.1, 0.5, 0.9])
    assert np.array_equal(np.append(parts(7), parts(93)), gains[:100])
    assert np.quantile(gains, levels) == pytest.approx(channel.quantile(levels), rel=0.03)
    assert gains.mean() == pytest.approx(1, abs=0.02)
    drawn = np.corrcoef(measure(gains[1:]), measure(gains[:-1]))[0, 1]
    assert drawn == pytest.approx(correlation, abs=0.01)

    distribution = channel.cells(40)
    probabilities, centred = (
        channel.transition(distribution),
        measure(distribution.values) - distribution.weights @ measure(distribution.values),
    )
    assert distribution.weights @ probabilities == pytest.approx(distribution.weights, abs=1e-6)
    modelled = (
        (distribution.weights * centred)
        @ probabilities
        @ centred
        / (distribution.weights @ centred**2)
    )
    assert modelled == pytest.approx(correlation, abs=1e-3)


def test_lognormal_shadowing_has_its_spread_in_db_and_keeps_its_far_tail():
    distribution = hl.Lognormal(sigma_db=12).atoms(96)
    decibels = 10 * np.log10(distribution.values)
    assert np.sqrt(np.cov(decibels, aweights=distribution.weights, ddof=0)) == pytest.approx(
        12, rel=1e-3
    )
    assert distribution.mean == pytest.approx(1, rel=1e-3)


class Strong(hl.Rayleigh):
    def quantile(self, level):
        return 10 * super().quantile(level)

    def sample(self, rng, n):
        return 10 * super().sample(rng, n)


class Scaled(hl.Channel):
    mean: float

    def quantile(self, level):
        return -self.mean * np.log1p(-level)


@pytest.mark.parametrize("channel", [Strong(), Scaled(mean=10), stats.expon(scale=10)])
def test_a_users_channel_keeps_its_own_mean(channel):
    result = hl.evaluate(hl.scheme("opt"), world(channel=channel), seeds=3)
    assert result.opt_throughput == pytest.approx(hl.solve(world(nsnr_db=10)).throughput, rel=1e-4)
    assert result.omf == pytest.approx(1, abs=0.01)


class Ramp(hl.Arrival):
    def quantile(self, level):
        return 70 * level


@pytest.mark.parametrize(
    ("own", "shipped"), [(Ramp(), hl.Uniform()), (stats.expon(scale=3), hl.Exponential())]
)
def test_a_users_arrivals_are_scaled_to_the_mean(own, shipped):
    mine, ours = (hl.Scenario(arrival=arrival, nmcr=0.7) for arrival in (own, shipped))
    assert mine.capacity == pytest.approx(ours.capacity, rel=1e-6)
    result = hl.evaluate(hl.scheme("opt"), mine, seeds=3)
    assert result.opt_throughput == pytest.approx(hl.solve(ours).throughput, rel=1e-4)
    assert result.omf == pytest.approx(1, abs=0.015)


def test_a_users_draws_do_not_depend_on_how_they_are_split():
    channel = world(channel=stats.rice(1)).channel  # SciPy's do
    whole, parts = (channel.sampler(np.random.default_rng(0)) for _ in range(2))
    assert np.array_equal(whole(9000), np.concatenate([parts(3), parts(5000), parts(3997)]))


def test_an_edit_in_a_notebook_is_not_hidden_by_a_cache():
    settings = {"factor": 1}
    scenario = world(reward=lambda g, e: settings["factor"] * logarithm(g, e))
    first, settings["factor"] = hl.solve(scenario).throughput, 2
    assert hl.solve(scenario).throughput == pytest.approx(2 * first)


class Mismatched(hl.Rayleigh):
    def sample(self, rng, n):
        return 2 * super().sample(rng, n)


class Sticky(hl.Rayleigh):
    def sample(self, rng, n):
        return np.repeat(super().sample(rng, n // 2), 2)


class Ignored(hl.Uniform):
    quantile = Ramp.quantile


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"reward": lambda g, e: np.sqrt(e - 1)}, "is nan at gain .* and energy 0"),
        ({"reward": lambda g, e: np.log(g * e)}, "is -inf at"),
        ({"reward": lambda g, e: 1 if g * e > 1 else 0}, r"test_parts.py, line.*NumPy arrays"),
        ({"reward": lambda g, e: np.sum(g * e)}, r"gave float64 of shape \(\)"),
        ({"reward": lambda g, e: e / (1 + e.max())}, "two values for one"),
        ({"reward": lambda g, e: -e}, "no spending earns anything"),
        ({"reward": lambda g, e: 1e307 * (e > 1)}, "reaches 1e.307, outside"),
        ({"reward": lambda g, e: 1e-15 * e}, "give it in another unit"),
        ({"reward": hl.Packet}, "should be a function"),
        ({"reward": hl.Packet(snr_db=10.1), "channel": hl.Static()}, "lower reward.snr_db"),
        ({"env": {"base_load": 1.01}}, "env.base_load=1.01 takes all of the harvest"),
        ({"env": {"base_load": 1}, "arrival": hl.Constant()}, "takes all of the harvest"),
        ({"env": {"base_load": 0.6, "charge_efficiency": 0.5}}, "gets 0.5 mean arrivals"),
        ({"env": {"wake_cost": 10}}, "env.wake_cost=10 takes all"),
        ({"env": {"base_load": 0.1, "leakage": 0.5, "restart": 0.5}}, "stays below 0.4"),
        (
            {"env": {"base_load": 0.3, "leakage": 0.05, "restart": 0.35}, "nmcr": 0.01},
            "below 0.275",
        ),
        ({"channel": stats.norm(1, 1)}, "channel norm gives -"),
        ({"channel": Scaled(mean=1e-9), "reward": MODES}, "mean gain of 1e-09"),
        ({"channel": Mismatched()}, "does not follow its quantile"),
        ({"channel": Sticky()}, "must be independent"),
        ({"channel": Strong(correlation=0.5)}, "only a shipped channel"),
        ({"channel": "rayleigh"}, "should be an instance of hl.Channel"),
        ({"arrival": stats.pareto(1)}, "no finite mean"),
        ({"arrival": hl.Arrival()}, "needs a method quantile"),
        ({"arrival": Ignored()}, "derive it from hl.Arrival"),
    ],
)
def test_a_world_that_makes_no_sense_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        world(**changes)


def test_an_optimum_below_zero_gives_no_percentages():
    with pytest.warns(UserWarning, match="no loss is given in percent"):
        result = hl.evaluate(hl.scheme("greedy"), world(reward=lambda g, e: logarithm(g, e) - 1))
    assert result.opt_throughput == pytest.approx(hl.solve(world()).throughput - 1, abs=1e-4)
    assert np.isnan([result.loss_pct, result.omf]).all() and result.throughput < 0
