"""Parts as their datasheets give them, cells that start charged, and logs of many years."""

import math

import numpy as np
import pandas as pd
import pytest

import harvestlab as hl
from harvestlab.extensions.node import datasheet, purchase
from harvestlab.extensions.node.service_target import Served
from harvestlab.extensions.node.sizing import site_of
from harvestlab.extensions.traces import ceiling
from nodes import BARE, at_node, brief_run, evaluate_timer, log
from planning import answer_of, computed, plan
from playing import sunny
from running import rows, run_in_process

pytestmark = pytest.mark.usefixtures("in_driver", "few_figures")


def parts(*keys, board=BARE):
    given = {word.partition("=")[0]: word for word in (*board.split(), *keys)}
    (job,) = plan("node=lora_supercap", "arrival=sunlight", "scheme=greedy", *given.values())
    return site_of(job).node.parts()


def test_the_shipped_node_is_a_whole_board_that_is_legal_at_its_site():
    shipped = parts(board="")
    assert shipped.airtime < 0.4
    assert shipped.reading == pytest.approx((shipped.airtime * 3.3 * 0.0893 + 0.01) / 0.9)
    assert shipped.wait == pytest.approx(0.98 * shipped.interval)
    assert parts("node.fastest=30min", board="").wait == shipped.interval
    (indoors,) = plan("node=ble_indoor", "arrival=sunlight")
    assert site_of(indoors).node.parts().drain > 5e-6


def test_a_charge_a_share_a_month_and_a_restart_in_volts():
    assert parts("node.reading=20mAs", "node.voltage=3.3V").reading == pytest.approx(0.066)
    for text in ("2%/month", "2 % per month"):
        left = math.exp(-30.4375 * 86400 / parts(f"node.leakage={text}").lifetime)
        assert left == pytest.approx(0.98)
    assert parts("node.restart=4V").restart == pytest.approx((16 - 9) / (30.25 - 9))


def test_a_cell_on_the_capacitors_node_needs_only_its_own_leakage():
    cell = parts("node.storage=40mAh", "node.voltage=2.4V", "node.leakage=null")
    assert (cell.usable, cell.sleep_rise) == (pytest.approx(345.6), 0)


@pytest.mark.parametrize(
    ("factor", "size", "kilohertz", "coded", "symbols"),
    [
        (7, 10, 250, 5, 40.25),
        (12, 50, 125, 8, 100.25),
        (12, 50, 250, 5, 70.25),
        (12, 50, 500, 5, 65.25),
    ],
)
def test_airtime_in_symbols_counted_by_hand(factor, size, kilohertz, coded, symbols):
    keys = f"spreading_factor={factor} bytes={size} bandwidth={kilohertz}kHz code_rate=4/{coded}"
    found = parts(*(f"node.{key}" for key in keys.split())).airtime
    assert found == pytest.approx(symbols * 2**factor / (1000 * kilohertz))


def test_another_radio_and_its_regulator():
    keys = "node.radio_current=120mA", "node.regulator=0.85", "node.power=27dBm"
    assert parts(*keys).reading == pytest.approx(datasheet.airtime(10, 25) * 3.3 * 0.12 / 0.85)


@pytest.mark.filterwarnings("ignore:there is no")
def test_a_cell_that_runs_down_says_when_it_is_empty(tmp_path):
    """It holds 5,400 J, and loses 50 uW more than it harvests: that lasts 1,250 days."""
    log(np.full(2400, 0.05), "1h").to_csv(path := tmp_path / "log.csv")
    cell = "storage=1000mAh voltage=3V start=0.5 leakage=null panel=null efficiency=1 sleep=50uW"
    keys = [f"node.{key}" for key in f"{cell} reading=180mJ interval=1h slot=1h".split()]
    words = [
        "node=lora_cell",
        *BARE.split(),
        *keys,
        "arrival=trace",
        f"arrival.path={path}",
        "seeds=1",
    ]
    findings = computed(tmp_path, [*words, "scheme=fixed_interval,reserve"])
    for result in findings.results:
        assert result.score.on_time_pct == 100
        assert Served.of(result.own).lasts_days[0] == pytest.approx(1250, rel=0.002)
    assert "runs out after 3.42 years" in answer_of(findings)


@pytest.mark.parametrize(("milliwatts", "days"), [(0.05, 400 * math.log(4.125)), (0.12, math.inf)])
def test_leakage_falls_with_the_charge(milliwatts, days):
    """5,400 J leak 156.25 uW at first, and the load is 100 uW: 400 ln(1 + 156.25 / 50) days."""
    cell = {"storage": "10800J", "start": 0.5, "leakage": "400d", "sleep": "50uW", "slot": "1h"}
    scenario = at_node(log(np.full(2400, milliwatts), "1h"), reading="180mJ", **cell)
    protocol = hl.Continual().fitted_to(scenario)
    figures = brief_run(hl.scheme("fixed_interval", every="1h"), scenario, protocol, 0)
    assert figures["lasts_days"] == pytest.approx(days, rel=0.002)


def test_a_storage_that_fills_again_does_not_run_out(tmp_path):
    (900 * sunny(20, "1h")).rename("W/m2").to_csv(path := tmp_path / "log.csv")
    node = f"node=lora_supercap node.start=1 arrival=trace arrival.path={path} seeds=1"
    said = answer_of(computed(tmp_path, f"{node} scheme=fixed_interval scheme.every=30min"))
    assert "it does not run out" in said


@pytest.mark.parametrize("arrival", ["sunlight", "solar"])
def test_a_large_cell_runs_without_its_references(tmp_path, arrival):
    cell = "node=lora_cell node.storage=3400mAh node.voltage=3.7V node.panel=50mW node.start=0.8"
    words = f"{cell} arrival={arrival} scheme=fixed_interval,rca_rl seeds=1 out={tmp_path}"
    ended = run_in_process("-m", *words.split()).ok()
    assert "and so no loss, since the storage holds over 10,101 slots" in " ".join(
        ended.err.split()
    )
    timer = rows(tmp_path)[0]
    assert (timer["on_time_pct"], timer["loss_pct"], timer["reference"]) == ("100", "", "none")
    assert "nan" not in ended.out.split()
    run_in_process("task=report", f"out={tmp_path}").ok()


def test_in_python_too():
    scenario = at_node(log(np.full(2000, 1.0)), storage="1e5J", start=0.3)
    with pytest.warns(UserWarning, match="no optimum or ceiling"):
        result = evaluate_timer(scenario, "1h")
    assert result.on_time_pct == 100 and math.isnan(result.loss_pct) and result.reference == "none"


def test_each_of_several_years_counts(tmp_path, monkeypatch):
    """The first January is dark. It is the warm-up, and must still be scored."""
    monkeypatch.setattr(ceiling, "MOST_SLOTS", 5000)
    monkeypatch.setattr(purchase, "COUNT", 12)
    light = 900 * sunny(1096, "3h", "2019-01-01").rename("GHI (W/m2)")
    light["2019-01-10":"2019-01-18"] /= 30
    light.to_csv(path := tmp_path / "log.csv")
    node = f"node=lora_supercap node.slot=3h node.interval=3h arrival=trace arrival.path={path}"
    node += f" {BARE} node.panel=2mW node.storage=1F node.silence=30d seeds=1 out={tmp_path}"
    ended = run_in_process("sweep=my_node", *node.split(), "scheme=fixed_interval").ok()
    assert "there is no ceiling, since 8,992 slots" in " ".join(ended.err.split())
    years = pd.DataFrame(rows(tmp_path, "tables/years.csv")).set_index(["Parts", "Year"])
    bought, own = (years["On time %"].astype(float)[name] for name in years.index.unique(0))
    assert list(own.index) == ["2019", "2020", "2021"] and (bought >= 99).all()
    assert own["2019"] < 99 <= float(rows(tmp_path)[0]["on_time_pct"]) and own["2020"] == 100
