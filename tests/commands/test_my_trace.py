"""The one command for a user's own log, and the fixed solar suite."""

import importlib.util

import numpy as np
import pandas as pd
import pytest

import harvestlab as hl
from harvestlab.extensions.traces.reader import FILES, Solar
from planning import plan
from playing import NEED_A_CLOCK, sunny
from running import ROOT, mlflow_runs, rows, run_in_process


def test_it_answers_for_a_solar_log(tmp_path, in_driver):
    sunny(75).to_csv(log := tmp_path / "log.csv")
    out, schemes = tmp_path / "out", "scheme=dp_learn_daily,ewma_mpc,greedy"
    ended = run_in_process(
        "sweep=my_trace", f"arrival.path={log}", schemes, "seeds=2", f"out={out}"
    )
    summary = pd.DataFrame(rows(out))
    summary.loc[summary["scheme.weight"] == "0.2", "scheme"] = "refitted"
    summary = summary.set_index(["scheme", "battery"])
    losses = summary["offline_loss_pct"].astype(float).groupby("scheme").mean()
    for words in (
        f"DP-Learn-Daily ranks first, {losses['dp_learn_daily']:.3f}% below the ceiling",
        f"light enough for a small node is EWMA-MPC refitted, {losses['refitted']:.3f}% below",
    ):
        assert words in ended.ok().out
    figures = {path.stem for path in (out / "figures").glob("*.png")}
    assert figures >= {"loss_by_month", "loss_by_battery", "days"}

    scenario = hl.Scenario(arrival=hl.read_trace(log), battery="6h", nsnr_of="harvest")
    direct = hl.evaluate(hl.scheme("ewma_mpc"), scenario, hl.Continual(), seeds=2)
    name = "EWMA-MPC weight=0.5 log battery=6h 10dB protocol=continual seeds=2"
    (run,) = [run for run in mlflow_runs(out, "sweep: my_trace") if run.info.run_name == name]
    for figure in (
        "offline_throughput",
        "offline_loss_pct",
        "spilled_pct",
        "forced_spill_pct",
        "empty_pct",
        "loss_pct",
    ):
        stored = float(summary[figure]["ewma_mpc", "6h"])
        assert stored == pytest.approx(getattr(direct, figure)) == run.data.metrics[figure]
    policy = hl.load_policy(out, scheme="dp_learn_daily", battery="6h")
    morning, evening = policy(30, 1, last_arrival=0, time_of_day=[6, 19])
    assert morning > 1.5 * evening


def noise(**times):
    index = pd.date_range("2023-01-01", periods=600, **times) if times else None
    return pd.DataFrame({"power": np.random.default_rng(0).random(600)}, index)


@pytest.mark.parametrize(
    ("table", "is_daily", "batteries"),
    [
        (sunny(25).to_frame("power"), True, ["2h", "6h", "24h"]),
        (noise(freq="h"), False, ["2h", "6h", "24h"]),
        (noise(freq="s"), False, [None] * 3),
        (noise(freq="D"), False, [None] * 3),
        (noise(), False, [None] * 3),
    ],
)
def test_it_runs_what_suits_the_file(tmp_path, table, is_daily, batteries):
    table.to_csv(log := tmp_path / "log.csv", index=isinstance(table.index, pd.DatetimeIndex))

    def params(*arguments):
        jobs = plan("sweep=my_trace", f"arrival.path={log}", *arguments)
        return pd.DataFrame([job.record.params for job in jobs], dtype=object)

    jobs = params()
    assert set(jobs["scheme"]) & set(NEED_A_CLOCK) == (set(NEED_A_CLOCK) if is_daily else set())
    assert list(jobs["battery"][jobs["scheme"] == "greedy"]) == batteries
    assert list(params("scheme=greedy", "nmcr=0.3")["nmcr"]) == [0.3]
    assert len(params("scheme=two_piece")) == len(jobs) + 3


def test_ones_own_scheme_joins_the_solar_suite():
    jobs = plan(
        *("sweep=solar_benchmark", "scheme=level_keeper", "arrival.site=miami", "battery=1d"),
        folders=[ROOT / "docs" / "example"],
    )
    assert {"level_keeper", "dp_learn_daily"} < {job.choices["scheme"] for job in jobs}
    assert {job.record.params["battery"] for job in jobs} == {"24h"}


@pytest.mark.parametrize("site", FILES)
def test_each_solar_series_peaks_about_noon_all_year(site):
    trace = Solar(site=site).read()
    hours = trace.hours(0, len(trace.readings))
    is_summer = np.isin(pd.DatetimeIndex(trace.times.view("datetime64[us]")).month, range(4, 10))
    noons = [np.average(hours[at], weights=trace.readings[at]) for at in (is_summer, ~is_summer)]
    assert 11 < noons[0] < 14.5
    assert abs(noons[0] - noons[1]) < 0.5


def test_miami_is_read_as_pvlib_reads_it():
    import pvlib

    table, _ = pvlib.iotools.read_tmy2(f"{pvlib.__path__[0]}/data/12839.tm2")
    np.testing.assert_array_equal(Solar(site="miami").read().readings, table["GHI"])


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(hl.HarvestlabError, match=r"pip install -e '\.\[solar\]'"):
        Solar().read()
