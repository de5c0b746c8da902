"""Which scheme and battery a log is told to have."""

import re

import numpy as np
import pandas as pd
import pytest

import harvestlab as hl
from planning import answer_of, computed
from running import DWD, WIND, needs_data

pytestmark = needs_data


def advised(out, path, *arguments):
    findings = computed(out, ["sweep=my_trace", f"arrival.path={path}", "seeds=2", *arguments])
    return answer_of(findings)


def gains(text):
    return [float(gain) for gain in re.findall(r"gives ([-+][\d.]+)%", text)]


@pytest.fixture(scope="module")
def year():
    trace = hl.read_trace(DWD, column="GS_10")
    return pd.Series(trace.readings, trace.times.view("datetime64[us]"))


def test_the_wind_file_gets_the_verdict_that_it_gets_with_its_gaps_closed(tmp_path):
    chosen = ["arrival.column=Power", "scheme=dp_learn_m,rca_rl_m", "battery=2h,24h"]
    gappy, closed = (
        advised(tmp_path, WIND, *chosen, f"arrival.max_gap={gap}") for gap in (3, 10**5)
    )
    assert gappy.startswith("DP-Learn-M ranks first") and closed.startswith(
        "DP-Learn-M ranks first"
    )
    assert gains(gappy) == pytest.approx([6], abs=0.5)
    assert gains(gappy) == pytest.approx(gains(closed), abs=2)


def test_dropouts_change_no_verdict_on_sunlight(tmp_path, year):
    starts = np.random.default_rng(0).choice(len(year) // 5, 120, replace=False) * 5
    year.drop(year.index[np.add.outer(starts, range(4)).ravel()]).to_csv(log := tmp_path / "a.csv")
    gappy, closed = (
        advised(tmp_path, log, "scheme=wcma_mpc,greedy", f"arrival.max_gap={gap}")
        for gap in (3, 99)
    )
    assert gappy.partition(" ranks")[0] == closed.partition(" ranks")[0] == "WCMA-MPC refitted"
    assert gains(gappy) == pytest.approx(gains(closed), abs=0.5)
    assert gains(gappy)[1] == pytest.approx(24, abs=1)


def test_an_hourly_log_gets_no_advice_on_a_battery_of_two_slots(tmp_path, year):
    year.to_csv(log := tmp_path / "a.csv")
    text = advised(tmp_path, log, "scheme=ewma_mpc", "arrival.resample=1h")
    hours = year.resample("1h").mean().dropna()
    scored = hours.iloc[28 * 24 :]
    forced = 100 * np.maximum(scored - 2 * hours.mean(), 0).sum() / scored.sum()
    assert f"forces a spill of {forced:.1f}% at battery 2h" in text
    assert "over battery 2h" not in text
    assert "over battery 6h" in text
