"""Which scheme a log is told to have."""

import pytest

from planning import answer_of, computed, table_of
from playing import gusty, real_sunlight, with_dropouts


@pytest.mark.parametrize(
    ("log", "keys", "best", "points"),
    [
        (lambda: with_dropouts(gusty(60), 30, 6), "scheme=dp_learn_m,greedy", "DP-Learn-M", 2),
        (
            lambda: with_dropouts(real_sunlight(), 120, 4),
            "scheme=wcma_mpc,greedy",
            "WCMA-MPC refitted",
            0.5,
        ),
    ],
)
def test_dropouts_change_no_verdict(tmp_path, log, keys, best, points):
    log().to_csv(path := tmp_path / "a.csv")
    gains = []
    for gap in (3, 99):
        job = f"sweep=my_trace arrival.path={path} seeds=2 {keys} arrival.max_gap={gap}"
        findings = computed(tmp_path, f"{job} battery=2h,24h")
        assert answer_of(findings).startswith(f"{best} ranks first")
        jobs = (row for row in table_of(findings, "jobs") if row["Scheme"] == best)
        small, large = (float(row["Throughput"]) for row in jobs)
        gains.append(100 * (large / small - 1))
    assert gains[0] > 1
    assert gains[0] == pytest.approx(gains[1], abs=points)


def test_the_spill_that_an_hourly_log_forces_is_shown(tmp_path):
    year = real_sunlight()
    year.to_csv(log := tmp_path / "a.csv")
    job = f"sweep=my_trace arrival.path={log} seeds=2 scheme=ewma_mpc arrival.resample=1h"
    hours = year.resample("1h").mean().dropna()
    scored = hours.iloc[28 * 24 :]
    forced = 100 * (scored - 2 * hours.mean()).clip(0).sum() / scored.sum()
    assert table_of(computed(tmp_path, job), "jobs")[0]["Forced %"] == f"{forced:.1f}"
