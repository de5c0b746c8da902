"""A world that shifts when scoring starts, and one that is seen with errors."""

import math

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import harvestlab as hl
from harvestlab.errors import InfeasibleActionError, InputError
from harvestlab.model.slot import LEVEL, SPENT
from harvestlab.simulation.chunks import Needs
from playing import played, short, sunny

SHIFT = hl.Shift(harvest=0.4, gain_db=-3)
ERRORS = hl.Env(gain_error_db=3, battery_error=0.05)
PROTOCOLS = [
    hl.Online(train_steps=300, score_steps=500),
    hl.Continual(warmup=130, steps=400),
    hl.Episodes(train_steps=300, episodes=3, episode_steps=70),
]


def slots_of(scenario, protocol, chunk_slots=10_000):
    """Each slot's arrival and gain, and whether it is scored."""
    needs = Needs([5], (), 300, chunk_slots=chunk_slots)
    chunks = list(protocol.fitted_to(scenario).chunks(scenario, needs))
    parts = [
        [c.paths.arrivals[0, 1:-1], c.paths.gains[0, :-2], [c.scored] * c.paths.slots]
        for c in chunks
    ]
    return np.hstack(parts)


@settings(max_examples=15)
@given(
    st.sampled_from(PROTOCOLS), st.integers(1, 200), st.sampled_from([hl.Uniform(), hl.Markov()])
)
def test_exactly_the_scored_slots_are_shifted(protocol, chunk_slots, arrival):
    arrivals, gains, is_scored = slots_of(hl.Scenario(arrival=arrival), protocol)
    shifted = slots_of(hl.Scenario(arrival=arrival, shift=SHIFT), protocol, chunk_slots)
    assert 0 < is_scored.mean() < 1
    np.testing.assert_allclose(shifted[0], np.where(is_scored, 0.4, 1) * arrivals)
    np.testing.assert_allclose(shifted[1], np.where(is_scored, 10**-0.3, 1) * gains)


def test_another_distribution_keeps_the_mean_and_the_capacity():
    table = hl.Table(values=[0, 1], probabilities=[0.6, 0.4])
    scenario = hl.Scenario(
        arrival=table, capacity=5, shift=hl.Shift(arrival="bernoulli", harvest=0.5)
    )
    arrivals, _, is_scored = slots_of(scenario, hl.Online(train_steps=300, score_steps=40_000))
    assert set(arrivals[is_scored == 0]) == {0, 1}
    assert set(arrivals[is_scored == 1]) == {0, 2.5}
    assert arrivals[is_scored == 1].mean() == pytest.approx(0.2, rel=0.05)


@pytest.mark.parametrize(
    ("keys", "optimum", "loss"),
    [
        ({"shift": hl.Shift(harvest=0.5)}, 1.5651, 3.91),
        ({"shift": hl.Shift(gain_db=-5)}, 1.2711, None),
        ({"shift": hl.Shift(arrival=hl.Bernoulli())}, 1.5064, None),
        ({"env": hl.Env(gain_error_db=3)}, 2.0587, 0.76),
        ({"env": hl.Env(battery_error=0.1)}, 2.0587, 0.36),
    ],
)
def test_the_values_of_a_separate_solver(keys, optimum, loss):
    scenario = hl.Scenario(nmcr=0.1, **keys)
    found = hl.evaluate(hl.scheme("opt"), scenario, seeds=40)
    assert found.opt_throughput == hl.solve(scenario).throughput == pytest.approx(optimum, rel=1e-3)
    assert found.loss_pct > 0.2
    assert loss is None or found.loss_pct == pytest.approx(loss, abs=0.1)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"channel": hl.Rayleigh(correlation=0.9)},
        {"reward": hl.Packet(snr_db=2), "env": hl.Env(wake_cost=0.5, base_load=0.2)},
        {"arrival": hl.Markov(levels=3), "channel": hl.Lognormal()},
        {"env": hl.Env(gain_known=False)},
        {"traffic": hl.Queue(rate=0.3, buffer=3)},
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_weaker_channel_is_a_lower_snr(keys):
    """Every energy of the hardware is a share of the capacity or of the mean arrival."""
    weaker = hl.Scenario(nmcr=0.2, nsnr_db=6, shift=hl.Shift(gain_db=-4), **keys)
    found = hl.evaluate(hl.scheme("greedy"), weaker, seeds=4)  # which checks the optimum's replay
    expected = hl.solve(hl.Scenario(nmcr=0.2, nsnr_db=2, **keys))
    if "traffic" in keys:
        assert found.opt_cost == pytest.approx(expected.cost, rel=2e-3)
    else:
        assert found.opt_throughput == pytest.approx(expected.throughput, rel=1e-3)


def test_the_hardware_keeps_its_energies_when_the_harvest_halves():
    shifted = hl.Scenario(nmcr=0.2, env=hl.Env(wake_cost=0.5), shift=hl.Shift(harvest=0.5))
    same = hl.Scenario(nmcr=0.1, nsnr_db=10 * math.log10(5), env=hl.Env(wake_cost=1))
    assert hl.solve(shifted).throughput == pytest.approx(hl.solve(same).throughput, rel=1e-6)


class Spy:
    sees = ("laws", "channel_lookahead")

    def __init__(self, greed=1.0):
        self.greed = greed

    def start(self, system, rng):
        self.system, self.seen = system, []

    def act(self, obs):
        self.seen.append(obs)
        return self.greed * obs.battery


def test_a_scheme_is_told_of_the_old_world_alone():
    player, _ = played(Spy(), hl.Scenario(nmcr=0.1, shift=SHIFT), short(0, 5))
    assert player.scheme.system.mcr == pytest.approx(0.1)
    assert player.scheme.system.channel == hl.Rayleigh()


def test_gymnasium_serves_the_world_before_the_shift():
    rewards = []
    for scenario in (hl.Scenario(), hl.Scenario(shift=SHIFT)):
        env = gymnasium.make("harvestlab/PowerControl-v0", scenario=scenario)
        env.reset(seed=1001)
        rewards.append([env.step(np.zeros(1, np.float32))[1] for _ in range(5)])
    assert rewards[0] == rewards[1]


def test_the_errors_have_their_laws_and_are_the_same_for_all_schemes():
    scenario, protocol = hl.Scenario(nmcr=0.1, env=ERRORS), hl.Continual(warmup=0, steps=4000)
    _, gains, _ = slots_of(scenario, protocol)
    errors = []
    for greed in (0.1, 0.2):
        player, series = played(Spy(greed), scenario, protocol, [5])
        level, gain, _, next_gain, *_ = np.transpose(player.scheme.seen)
        assert level.min() >= 0 and (level.max() == 100) == (greed == 0.1)
        np.testing.assert_array_equal(next_gain[:-1], gain[1:])
        is_inside = (level > 0) & (level < 100)
        errors.append(
            [10 * np.log10(gain / gains), np.where(is_inside, level - series[0, LEVEL], np.nan)]
        )
    np.testing.assert_allclose(np.nan_to_num(np.subtract(*errors)), 0, atol=1e-9)
    in_db, in_level = errors[1]
    assert stats.kstest(in_db, stats.norm(0, 3).cdf).pvalue > 0.01
    assert stats.kstest(in_level, stats.norm(0, 5).cdf, nan_policy="omit").pvalue > 0.01
    assert abs(np.corrcoef(in_db, np.nan_to_num(in_level))[0, 1]) < 0.05


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_asking_for_more_than_there_is_spends_what_there_is(protocol):
    scenario = hl.Scenario(nmcr=0.1, env=ERRORS)
    player, plain = played(Spy(), scenario, protocol)
    seen = np.array(player.scheme.seen)[:, 0]
    assert (seen > plain[0, LEVEL]).mean() > 0.3
    np.testing.assert_array_equal(plain[0, SPENT], np.minimum(seen, plain[0, LEVEL]))
    np.testing.assert_array_equal(played(hl.Greedy(), scenario, protocol)[1], plain)


def test_a_scheme_that_sees_the_true_level_may_still_not_exceed_it():
    with pytest.raises(InfeasibleActionError):
        played(Spy(1.1), hl.Scenario(nmcr=0.1, env=hl.Env(gain_error_db=3)), short(0, 50))


def test_the_time_to_recover_counts_from_the_shift():
    scenario = hl.Scenario(nmcr=0.1, shift=hl.Shift(harvest=0.3))
    protocol = hl.Continual(warmup=200, steps=50_000)
    found = hl.evaluate(hl.scheme("dp_learn"), scenario, protocol, seeds=3)
    assert 400 < found.slots_to_1pct < 26_000
    assert hl.evaluate(hl.scheme("opt"), scenario, protocol, seeds=3).slots_to_1pct is None


def test_a_charge_from_the_old_world_lengthens_the_scoring():
    scenario = hl.Scenario(nmcr=0.1, shift=hl.Shift(harvest=0.05))
    assert hl.Online().fitted_to(scenario).score_steps == 500_000


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"arrival": hl.Sunlight(), "shift": SHIFT}, "shift.harvest and shift.gain_db cannot be"),
        ({"arrival": hl.read_trace(sunny(9)), "shift": SHIFT}, "on a trace"),
        ({"arrival": hl.Markov(), "shift": hl.Shift(arrival="uniform")}, "independent arrivals"),
        ({"nmcr": 2, "shift": hl.Shift(arrival="bernoulli")}, "after shift.arrival, nmcr=2"),
        ({"env": hl.Env(base_load=0.5), "shift": SHIFT}, "after .* takes all of the harvest"),
        ({"shift": hl.Shift(harvest=1e-9)}, "after shift.harvest, the NMCR is 5e-10"),
        ({"env": hl.Env(gain_known=False, gain_error_db=1)}, "env.gain_error_db needs a gain"),
    ],
)
def test_what_cannot_be_combined_is_refused(keys, words):
    with pytest.raises(ValueError, match=words):
        hl.Scenario(**keys)


def test_the_ceiling_takes_no_shift():
    with pytest.raises(InputError, match="harvest cannot surprise it"):
        hl.evaluate(hl.scheme("offline"), hl.Scenario(shift=SHIFT))
