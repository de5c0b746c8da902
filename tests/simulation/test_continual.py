"""Learning that never stops, the clock, and the figures that come with them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import harvestlab as hl
from harvestlab.model.slot import LEVEL, REWARD, SPENT
from harvestlab.schemes.optimal import Optimum
from harvestlab.simulation.caveats import caveats_of
from harvestlab.simulation.runner import fitted
from harvestlab.sweep.tuning.study import Arena
from planning import plan
from playing import NEED_A_NODE, SCHEMES, eager, play, played, simulated, sunny

CAUSAL = [
    name
    for name in SCHEMES
    if name not in ("offline", *NEED_A_NODE)
    and not isinstance(eager(name), Optimum)
    and not any("lookahead" in seen for seen in eager(name).sees)
]


@pytest.mark.parametrize("name", [*CAUSAL, "opt"])
@settings(max_examples=3)
@given(st.integers(30, 230), st.integers(0, 99))
def test_the_future_changes_no_earlier_action(name, slot, seed):
    scenario = hl.Scenario(arrival=hl.Sunlight(), battery="10h")

    def alter(chunk):
        later = chunk.first + np.arange(chunk.paths.slots + 2)
        other = np.random.default_rng(seed).exponential(size=(2, 300))[:, later]
        arrivals = np.where(later > slot, 10 * other[0], chunk.paths.arrivals)
        gains = np.where(later > slot, other[1], chunk.paths.gains)
        return chunk._replace(paths=chunk.paths._replace(arrivals=arrivals, gains=gains))

    _, before = played(eager(name), scenario, hl.Continual(steps=260))
    _, after = played(eager(name), scenario, hl.Continual(steps=260), alter=alter)
    np.testing.assert_array_equal(before[0, SPENT, : slot + 1], after[0, SPENT, : slot + 1])
    assert (before[0, LEVEL] != after[0, LEVEL]).any()


@pytest.mark.parametrize("name", CAUSAL)
def test_the_future_of_a_trace_reaches_only_the_schemes_that_are_marked(name):
    """The last days keep their sum, which sizes the battery, but bring it in a few bursts."""
    series = sunny(12)
    bursts = series.copy()
    bursts.iloc[200:] = np.where(np.arange(88) % 44, 0, series.iloc[200:].sum() / 2)
    spent = []
    for readings in (series, bursts):
        trace = hl.read_trace(readings, max_jump=1e6)  # two equal bursts would pass for a code
        scenario = hl.Scenario(arrival=trace, battery="4h", nsnr_of="harvest")
        spent.append(played(eager(name), scenario, hl.Continual())[1][0, SPENT, :200])
    caveats = caveats_of(
        fitted(eager(name), scenario), scenario, hl.Continual().fitted_to(scenario)
    )
    is_marked = any("whole trace" in caveat.mark for caveat in caveats)
    assert np.allclose(*spent, rtol=1e-6, atol=1e-6) != is_marked


class Clockwatcher(hl.Scheme):
    sees = ("clock",)

    def start(self, system, rng):
        self.step, self.times, self.lessons = system.slot_seconds, [], 0

    def act(self, obs):
        self.times.append(obs.time_of_day)
        return obs.battery / 4

    def learn(self, obs, spent, reward, after):
        self.lessons += 1


def test_the_clock_follows_the_sun_across_gaps_and_daylight_saving():
    series = sunny(30, "30min", "2023-03-10").tz_localize("Etc/GMT-1")
    series = series.drop(series.index[301:420]).drop(series.index[1000])
    local = series.tz_convert("Europe/Berlin").tz_localize(None)  # jumps on 26 March
    trace = hl.read_trace(local, timezone="Europe/Berlin", gaps="drop")
    player, _ = play(Clockwatcher(), hl.Scenario(arrival=trace), hl.Continual())
    assert player.scheme.step == 1800
    assert player.scheme.times == list(series.index.hour + series.index.minute / 60)


@pytest.mark.parametrize(("days", "warmup"), [(200, 28 * 24), (50, 240)])
def test_it_learns_on_every_slot_and_scores_all_after_the_warm_up(days, warmup):
    scenario = hl.Scenario(arrival=hl.read_trace(sunny(days)), battery="6h")
    player, rates = play(Clockwatcher(), scenario, hl.Continual())
    assert player.scheme.lessons == days * 24
    result = hl.evaluate(Clockwatcher(), scenario, hl.Continual(), seeds=1)
    assert result.throughput == pytest.approx(rates[0, warmup:].mean(), rel=1e-12)


def test_a_warm_up_in_days_counts_the_traces_own_slots():
    scenario = hl.Scenario(arrival=hl.read_trace(sunny(10, "10min")))
    assert hl.Continual(warmup="2d").fitted_to(scenario).warmup == 288


def test_waste_months_and_days_match_the_slots_themselves():
    series = sunny(100, start="2023-01-08")
    scenario = hl.Scenario(arrival=hl.read_trace(series), battery="3h")
    scheme, protocol = hl.scheme("fixed_fraction", p=0.4), hl.Continual().fitted_to(scenario)
    rows = played(scheme, scenario, protocol)[1][0, :, 480:]
    run, capacity = simulated(scheme, scenario, protocol, [0]), scenario.capacity

    harvest = (series / series.mean() * capacity / 3).iloc[480:]
    overflow = np.maximum(rows[LEVEL] - rows[SPENT] + harvest - capacity, 0)
    assert 1 < run["spilled_pct"][0] == pytest.approx(100 * overflow.sum() / harvest.sum())
    forced = 100 * np.maximum(harvest - capacity, 0).sum() / harvest.sum()
    assert 1 < run["forced_spill_pct"][0] == pytest.approx(forced)
    assert 1 < run["empty_pct"][0] == pytest.approx(100 * np.mean(rows[LEVEL] < capacity / 100))
    months = pd.Series(rows[REWARD]).groupby(harvest.index.month).sum()
    np.testing.assert_allclose(
        run["by_month"][0], [0, *months[1:], *[0] * 8]
    )  # January is a sliver
    _, shown, levels, _ = run["days"][0]
    (first,) = [t for t in range(0, 1800, 24) if np.allclose(harvest.iloc[t : t + 96], shown)]
    np.testing.assert_allclose(levels, rows[LEVEL, first : first + 96])
    spans = harvest.rolling(96).sum().iloc[119::24]  # four days from each midnight but the first
    assert (spans < shown.sum() - 1e-9).mean() == pytest.approx(0.5, abs=0.02)


def test_tuning_sees_the_warm_up_alone(tmp_path):
    sunny(200).to_csv(tmp_path / "log.csv")
    (job,) = plan("arrival=trace", f"arrival.path={tmp_path / 'log.csv'}", "protocol=continual")
    objective = Arena(job)
    seen = objective.scenario.arrival.readings
    np.testing.assert_array_equal(seen, job.scenario.arrival.readings[: 28 * 24])
    assert objective.protocol.fitted_to(objective.scenario).slots(objective.scenario) == len(seen)


def test_a_battery_in_hours_holds_that_much_harvest():
    trace = hl.read_trace(sunny(10, "10min"))
    small, large = (
        hl.Scenario(arrival=trace, battery=b, nsnr_of="harvest") for b in ("90min", "1d")
    )
    assert (small.nmcr, large.nmcr) == pytest.approx((1 / 9, 1 / 144))
    assert (small.capacity, large.capacity) == pytest.approx((9 * 10, 144 * 10))


def test_months_are_counted_across_stretches():
    """Ten-minute slots fill several chunks. Each month gets its own sum."""
    series = sunny(181, "10min", start="2023-01-01")
    scenario, protocol = hl.Scenario(arrival=hl.read_trace(series)), hl.Continual(warmup=0)
    rates = played(hl.scheme("greedy"), scenario, protocol)[1][0, REWARD]
    run = simulated(hl.scheme("greedy"), scenario, protocol.fitted_to(scenario), [0])
    np.testing.assert_allclose(
        run["by_month"][0, :6], pd.Series(rates).groupby(series.index.month).sum()
    )


@pytest.mark.parametrize(
    ("name", "settings", "is_light"),
    [
        ("rca_rl", {}, True),
        ("rca_rl", {"replay_size": 300}, False),  # too many numbers
        ("dp_learn", {"grid_points": 20}, False),  # few enough, but it pauses to solve
        ("dqn", {}, False),
    ],
)
def test_what_counts_as_light(name, settings, is_light):
    scenario, protocol = hl.Scenario(), hl.Continual(steps=150, warmup=10)
    run = simulated(fitted(hl.scheme(name, **settings), scenario), scenario, protocol, [0])
    assert run.fact("is_light") == is_light
    assert (run["state"].size > 2000) == ("replay_size" in settings)
