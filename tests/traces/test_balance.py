"""The energy of a file reaches its slots, or the account says where it went, or it is refused."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from saving import SPELLINGS, save, sunlight

import harvestlab as hl
from harvestlab.extensions.traces.meaning.record import Balance
from harvestlab.extensions.traces.options import TraceOptions

pytestmark = pytest.mark.quick

START = pd.Timestamp("2024-06-10")


def stamps(seconds):
    return (START + pd.to_timedelta(seconds, unit="s")).rename("time")


def paced(*stretches):
    """The seconds at which rows start and end, from pairs of a step and a count."""
    return np.append(0, np.cumsum(np.repeat(*zip(*stretches, strict=True))))


def harvest(edges, seed=0):
    """The power of each row, and its energy in Wh."""
    power = np.random.default_rng(seed).uniform(20, 100, len(edges) - 1)
    return power, power * np.diff(edges) / 3600


def log_of(kind, edges, seed=0):
    power, energy = harvest(edges, seed)
    if kind == "counter":
        return pd.Series(900 + np.append(0, np.cumsum(energy)), stamps(edges), name="Total Wh")
    values, name = (power, "Power (W)") if kind == "power" else (energy, "Energy (Wh)")
    return pd.Series(values, stamps(edges[:-1]), name=name)


def watt_hours(trace, kind):
    return trace.readings.sum() * (trace.step / 3600 if kind == "power" else 1)


def cure_in(refusal, key):
    return {key: float(re.search(rf"arrival\.{key}=([\d.]*\d)", str(refusal.value))[1])}


@settings(max_examples=300)
@given(
    st.sampled_from(["counter", "power", "energy"]),
    st.lists(
        st.tuples(st.sampled_from([11, 60, 120, 300, 600, 3600]), st.integers(25, 900)),
        min_size=1,
        max_size=4,
    ),
    st.sampled_from([None, "10min", "1h"]),
    st.sampled_from([0, 2]),
    st.integers(0, 1000),
)
def test_at_changing_rates_the_energy_is_kept_or_the_file_refused(
    kind, stretches, resample, jitter, seed
):
    edges = paced(*stretches)
    edges += np.random.default_rng(seed).integers(0, jitter + 1, len(edges))
    try:
        trace = hl.read_trace(log_of(kind, edges, seed), resample=resample, min_episode=2)
    except hl.HarvestlabError as refusal:
        assert "arrival." in str(refusal)
        return
    total = harvest(edges, seed)[1].sum()
    one_slot = 100 * trace.step / 3600  # at each end a part of a slot may count as a whole one
    assert watt_hours(trace, kind) == pytest.approx(total, abs=0.025 * total + 2 * one_slot)
    assert len(trace.readings) * trace.step == pytest.approx(
        edges[-1], abs=0.025 * edges[-1] + 2 * trace.step
    )


@pytest.mark.parametrize("kind", ["counter", "power", "energy"])
@pytest.mark.parametrize(
    "stretches",
    [((3600, 480), (12, 3000)), ((60, 1500), (600, 300), (60, 600)), ((600, 40), (2, 12_000))],
    ids=["slow then fast", "a slow middle", "a slow start"],
)
def test_two_rates_are_read_without_a_setting(kind, stretches):
    edges = paced(*stretches)
    trace = hl.read_trace(log_of(kind, edges))
    assert watt_hours(trace, kind) == pytest.approx(harvest(edges)[1].sum(), rel=1e-6)
    assert (len(trace.readings) * trace.step, len(trace.episode_starts)) == (edges[-1], 1)
    assert "spread by their times" in trace.account["uneven rows"]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_rows_of_energy_are_summed_however_saved(tmp_path, spelling):
    log = log_of("energy", paced((600, 500), (60, 1000))).round(3)
    trace = hl.read_trace(save(log, tmp_path / "log.csv", spelling), resample="30min")
    np.testing.assert_allclose(trace.readings, log.resample("30min").sum())


def test_a_nameless_column_that_changes_with_the_pace_is_asked_about():
    edges = paced((600, 500), (60, 1000))
    energy, power = (log_of(kind, edges).rename("value") for kind in ("energy", "power"))
    with pytest.raises(hl.HarvestlabError, match=r"arrival\.reading=energy.*arrival\.reading=rate"):
        hl.read_trace(energy)
    assert hl.read_trace(energy, reading="energy").readings.sum() == pytest.approx(energy.sum())
    assert watt_hours(hl.read_trace(power), "power") == pytest.approx(energy.sum())


def test_the_account_shows_both_sides_and_the_difference():
    hours = np.r_[0:150, 200:250]
    power = pd.Series(2.0 + hours % 2, stamps(3600 * hours), name="W")
    assert hl.read_trace(power).readings.sum() == 500
    with pytest.raises(hl.HarvestlabError, match=r"25\.0% of its energy .* in short episodes"):
        hl.read_trace(power, min_episode=100)
    account = hl.read_trace(power, min_episode=100, max_loss=0.3).account
    assert account["energy"] == (
        "500 in the file, 375 in the slots (-25.0% in short episodes), as reading x hours"
    )
    assert account["time span"] == (
        "10.4 days in the file, 6.25 days in the slots (-20.0% in gaps, -20.0% in short episodes)"
    )
    assert account["WARNING about the energy"].startswith("25.0% of its energy is lost")


@pytest.mark.parametrize(("lost", "is_refused"), [(18, False), (22, True)])
def test_more_than_two_percent_lost_in_a_counters_gap_is_refused(lost, is_refused):
    counter = pd.Series(np.arange(1001.0), stamps(60 * np.arange(1001)), name="Total Wh")
    counter = counter.drop(counter.index[501 : 500 + lost])
    accepting = {}
    if is_refused:
        with pytest.raises(hl.HarvestlabError, match=r"2\.2% of its energy") as refusal:
            hl.read_trace(counter)
        kept = hl.read_trace(counter, **cure_in(refusal, "max_gap"))
        np.testing.assert_allclose(kept.readings, np.ones(1000))
        accepting = cure_in(refusal, "max_loss")
    trace = hl.read_trace(counter, **accepting)
    assert trace.readings.sum() == 1000 - lost
    assert f"(-{lost / 10}% in gaps, while the counter went on)" in trace.account["energy"]


def test_a_counters_jump_is_refused_and_a_new_meter_warned_of():
    counter = log_of("counter", paced((60, 1000)))
    total = counter.iloc[-1] - counter.iloc[0]
    jumping = counter + 200 * (np.arange(1001) > 500)
    with pytest.raises(hl.HarvestlabError, match="in jumps of the counter") as refusal:
        hl.read_trace(jumping)
    kept = hl.read_trace(jumping, **cure_in(refusal, "max_jump"))
    assert kept.readings.sum() == pytest.approx(total + 200)
    trace = hl.read_trace(counter + 50_000 * (np.arange(1001) > 500))
    assert trace.readings.sum() == pytest.approx(total, abs=2)
    assert "new meter" in trace.account["WARNING about the counter"]


@pytest.mark.parametrize("turn", [150, 400, 800])
def test_a_counter_that_turns_to_whole_kilowatt_hours(turn):
    exact = (sunlight(1, "1min").cumsum() / 30)[300:]
    shown = exact.where(np.arange(len(exact)) < turn, exact.round(-3)).round().cummax()
    trace = hl.read_trace(shown.rename("Yield Wh"), reading="total")
    assert trace.readings.sum() == shown.iloc[-1]
    assert len(trace.readings) == len(shown) - 1


def test_readings_with_one_stamp_can_be_summed():
    log = pd.Series(np.arange(400.0) % 7, stamps(60 * (np.arange(400) // 2)), name="Energy (J)")
    trace = hl.read_trace(log, duplicates="sum")
    np.testing.assert_array_equal(trace.readings, log.to_numpy().reshape(-1, 2).sum(axis=1))


def test_even_rows_of_energy_are_summed_and_of_power_averaged():
    edges = paced((60, 1200))
    energy, power = (hl.read_trace(log_of(k, edges), resample=10) for k in ("energy", "power"))
    np.testing.assert_allclose(energy.readings, harvest(edges)[1].reshape(-1, 10).sum(axis=1))
    np.testing.assert_allclose(power.readings, 6 * energy.readings)


def test_four_slow_rows_are_a_pace_and_no_gaps():
    trace = hl.read_trace(log_of("power", edges := paced((250, 4), (1, 1000))))
    np.testing.assert_allclose(trace.readings, np.repeat(harvest(edges)[0], np.diff(edges)))


@pytest.mark.parametrize(("rows", "slots"), [(1004, 300), (1006, 301)])
def test_a_slot_counts_if_its_rows_fill_half_of_it(rows, slots):
    trace = hl.read_trace(0 * log_of("power", paced((600, 200), (60, rows))) + 7)
    np.testing.assert_allclose(trace.readings, np.full(slots, 7))


def test_a_coarse_counters_steps_are_harvest_however_soon_they_come():
    steps = np.r_[np.full(500, 2), np.tile([0, 0, 0, 1000], 20)]
    counter = pd.Series(steps.cumsum(), stamps(60 * np.arange(len(steps))), name="Total Wh")
    np.testing.assert_array_equal(hl.read_trace(counter).readings, steps[1:])


def test_losses_that_are_each_tolerated_are_refused_together():
    balance = Balance(energy=200, span=1)
    balance.note(197, "in gaps", "arrival.max_gap")
    balance.require_kept(options := TraceOptions.model_construct(max_loss=0.02))
    balance.note(195, "in short episodes", "arrival.min_episode")
    with pytest.raises(hl.HarvestlabError, match=r"2\.5% of its energy would be lost in gaps"):
        balance.require_kept(options)


def test_the_offered_loss_is_the_whole_loss():
    """The counter's gaps cut most of it into episodes that are too short to keep."""
    times = pd.date_range("2024-05-01", periods=1000, freq="10min")
    total = pd.Series(np.random.default_rng(0).uniform(1, 2, 1000).cumsum(), times, name="Wh")
    total.iloc[60:680:60] = np.nan
    total = total[total.notna().rolling(5, min_periods=1).min() == 1]
    with pytest.raises(hl.HarvestlabError, match="in short episodes") as refusal:
        hl.read_trace(total, min_episode=100)
    offered = float(re.search(r"max_loss=([\d.]+)", str(refusal.value))[1])
    kept = hl.read_trace(total, min_episode=100, max_loss=offered).readings.sum() / np.ptp(total)
    assert 0.5 < 1 - kept == pytest.approx(offered - 0.01, abs=0.006)
    with pytest.raises(hl.HarvestlabError, match="max_loss"):
        hl.read_trace(total, min_episode=100, max_loss=0.1)
