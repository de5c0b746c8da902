"""Which scheme and battery a log is told to have."""

import re

import numpy as np
import pytest

from planning import answer_of, computed
from playing import gusty, real_sunlight, with_dropouts


def advised(out, path, *arguments):
    findings = computed(out, ["sweep=my_trace", f"arrival.path={path}", "seeds=2", *arguments])
    return answer_of(findings)


def gains(text):
    return [float(gain) for gain in re.findall(r"gives ([-+][\d.]+)%", text)]


def test_dropouts_change_no_verdict_on_wind(tmp_path):
    with_dropouts(gusty(60), count=30, rows=6).to_csv(log := tmp_path / "a.csv")
    chosen = ["scheme=dp_learn_m,greedy", "battery=2h,24h"]
    gappy, closed = (advised(tmp_path, log, *chosen, f"arrival.max_gap={gap}") for gap in (3, 99))
    assert gappy.partition(" ranks")[0] == closed.partition(" ranks")[0] == "DP-Learn-M"
    assert gains(gappy)[0] > 1
    assert gains(gappy) == pytest.approx(gains(closed), abs=2)


def test_dropouts_change_no_verdict_on_sunlight(tmp_path):
    with_dropouts(real_sunlight(), count=120, rows=4).to_csv(log := tmp_path / "a.csv")
    gappy, closed = (
        advised(tmp_path, log, "scheme=wcma_mpc,greedy", f"arrival.max_gap={gap}")
        for gap in (3, 99)
    )
    assert gappy.partition(" ranks")[0] == closed.partition(" ranks")[0] == "WCMA-MPC refitted"
    assert gains(gappy) == pytest.approx(gains(closed), abs=0.5)
    assert gains(gappy)[1] > 10  # a battery that lasts the night


def test_an_hourly_log_gets_no_advice_on_a_battery_of_two_slots(tmp_path):
    year = real_sunlight()
    year.to_csv(log := tmp_path / "a.csv")
    text = advised(tmp_path, log, "scheme=ewma_mpc", "arrival.resample=1h")
    hours = year.resample("1h").mean().dropna()
    scored = hours.iloc[28 * 24 :]
    forced = 100 * np.maximum(scored - 2 * hours.mean(), 0).sum() / scored.sum()
    assert f"forces a spill of {forced:.1f}% at battery 2h" in text
    assert "over battery 2h" not in text
    assert "over battery 6h" in text
