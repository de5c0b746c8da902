"""Nodes on the command line: the sweep, its frontier, and bad input."""

import itertools
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest

import harvestlab as hl
from harvestlab.extensions.node import purchase
from harvestlab.extensions.node.bench import plain_timer
from harvestlab.extensions.node.report.purchase import maps_of
from harvestlab.extensions.node.report.trials import percent
from harvestlab.extensions.node.service_target import FATES, SERVICE
from harvestlab.extensions.node.sizing import site_of
from harvestlab.report.cautions import cautions
from harvestlab.report.findings import Findings
from harvestlab.report.grids import grids_of
from harvestlab.report.standings import Standings
from harvestlab.sweep.config.catalogue import Catalogue
from harvestlab.sweep.store.records import latest_command
from harvestlab.sweep.store.workspace import Workspace
from nodes import at_node, brief_run, evaluate_timer
from planning import answer_of, computed, plan
from playing import sunny
from running import mlflow_runs, rows, run_in_process

pytestmark = pytest.mark.usefixtures("in_driver", "few_figures")


@pytest.fixture(scope="module")
def light(tmp_path_factory):
    """May and June, with a dark week in June."""
    sun = 900 * sunny(50, start="2023-05-01").rename("GHI (W/m2)")
    sun["2023-06-05":"2023-06-11"] /= 4
    sun.to_csv(path := tmp_path_factory.mktemp("log") / "light.csv")
    return ["arrival=trace", f"arrival.path={path}"]


def overrides(keys):
    return dict(word.split("=") for word in shlex.split(keys))


def test_my_node(light, tmp_path, monkeypatch):
    monkeypatch.setattr(purchase, "COUNT", 9)
    out, node = tmp_path / "out", ["node=lora_supercap", "node.slot=30min", *light, "seeds=1"]
    command = "sweep=my_node", *node, "scheme=fixed_interval,reserve,rca_ola_a", f"out={out}"
    ended = run_in_process(*command).ok()
    said = " ".join(ended.out.split())
    assert "paper's world" not in ended.err
    summary = pd.read_csv(out / "summary.csv", index_col="scheme")
    best, (bought,) = summary.loc["reserve"], rows(out, "purchase.csv")
    assert list(bought) == ["panel", "storage", "scheme", "keys"]
    in_order = (
        f"For the 40 days of this log alone, buy a panel of {bought['panel']} and a storage of "
        f"{bought['storage']} that leaks no faster than your 7.5F, for its size, "
        f"and run {bought['scheme']}",
        "even with 20% less harvest and storage. Of the pairs that meet it",
        "Your node, with a panel of 20mW and 7.5F, survives this log: with Reserve",
        f"on time in {percent(best['on_time_pct'])}% of its intervals of 30min",
        "its settings were chosen on this same log",
        "A reading is taken to cost 132 mJ, of which 11.1 mJ is for waking",
        "Only 40 days are scored, with a week or more only in May, June,",
        "Left out are the energy of a reboot and of a LoRaWAN join",
    )
    places = [said.index(words) for words in in_order]
    assert places == sorted(places)
    assert said[said.index("A reading is taken") : said.index("Covers")].count(". ") == 3
    assert {"parts", "charge"} <= {path.stem for path in (out / "figures").glob("*.png")}

    # It earns more than the timer but costs service, so it is last wherever schemes are ordered.
    assert summary["throughput"]["rca_ola_a"] > summary["throughput"]["fixed_interval"]
    runs = [run for run in mlflow_runs(out, "sweep: my_node") if "scheme" in run.data.params]
    runs.sort(key=lambda run: -run.data.metrics["merit"])
    assert [run.data.params["scheme"] for run in runs] == ["reserve", "fixed_interval", "rca_ola_a"]
    for table in ("node", "ranking", "jobs"):
        names = [row["Scheme"][:3] for row in rows(out, f"tables/{table}.csv")]
        assert names == ["Res", "Fix", "RCA"]
    scenario = plan(*node)[0].scenario
    direct = hl.evaluate(hl.scheme("reserve"), scenario, seeds=1)
    for name in (*SERVICE, *FATES):
        assert best[name] == pytest.approx(runs[0].data.metrics[name]) == getattr(direct, name)
    policy = hl.load_policy(out, scheme="rca_ola_a", node__storage="7.5 F")
    assert policy.capacity == scenario.battery.capacity

    def alone(keys):
        (job,) = plan(*node, *(f"{key}={value}" for key, value in keys.items()))
        assert "set in hindsight" not in job.record.marks
        figures = brief_run(job.scheme, job.scenario, job.protocol.fitted_to(job.scenario), 0)
        return figures["on_time_pct"], figures["longest_silence_h"]

    def survives(keys):
        try:
            on_time, silence = alone(keys)
        except hl.HarvestlabError:
            return False
        return on_time >= 99 and silence <= 24

    def lean(keys):
        return keys | {
            "node.scale": 0.8,
            "node.storage": f"{0.8 * float(keys['node.storage'][:-1])}F",
        }

    keys = overrides(bought["keys"])
    assert survives(keys) and survives(lean(keys)) and keys["node.slot"] == "30min"
    panels, storages = purchase.sizes_for(site_of(plan(*node)[0]).node, scenario)
    assert "20mW" in panels.values and "7.5F" in storages.values
    least = float(bought["panel"][:-2]) * float(bought["storage"][:-1])
    timer = {"scheme": "fixed_interval", "scheme.every": "29.4min"}
    for panel, storage in itertools.product(panels.values, storages.values):
        if float(panel[:-2]) * float(storage[:-1]) < least - 1e-9:
            assert not survives(lean(timer | {"node.panel": panel, "node.storage": storage}))

    frontier = rows(out, "tables/parts.csv")
    assert len({row["Scheme"] for row in frontier}) == 2
    for row in frontier:
        keys = overrides(row["Keys"])
        assert percent(alone(keys)[0]) == row["On time %"] and survives(keys)
        for key, values in (("node.panel", panels.values), ("node.storage", storages.values)):
            smaller = values[: values.index(keys[key])][-1:]
            assert not any(survives(keys | {key: value}) for value in smaller)
    plain, adaptive = maps_of(
        Findings(workspace := Workspace(out), latest_command(workspace, None))
    )
    assert not (adaptive.grid("on_time_pct") < plain.grid("on_time_pct")).any()
    assert np.nanmax(adaptive.grid("readings_per_day")) > 2 * 48

    kept = {name: (out / name).read_text() for name in ("tables/parts.csv", "purchase.csv")}
    run_in_process("task=clean", "clean.remove=true", f"out={out}").ok()
    shutil.rmtree(out / "tables")
    run_in_process("task=report", f"out={out}").ok()
    assert {name: (out / name).read_text() for name in kept} == kept
    run_in_process(*node, "scheme=greedy", f"out={out}").ok()
    assert not (out / "purchase.csv").exists()  # it would pass for this command's


@pytest.mark.parametrize(("fastest", "firmware"), [("2h", "fixed_interval"), ("1h", "reserve")])
def test_extras_are_recommended_only_where_they_can_be_sent(light, fastest, firmware):
    pace = ["node.slot=2h", "node.interval=2h", f"node.fastest={fastest}"]
    (job,) = plan(*light, "node=lora_supercap", *pace, "scheme=fixed_interval")
    bought = site_of(job).purchase([{"panel": "20mW", "storage": "7.5F"}], job.protocol)
    assert bought["keys"]["scheme"] == firmware


def bought_for(out, *keys):
    run_in_process("sweep=my_node", *keys, "scheme=fixed_interval", f"out={out}").ok()
    (bought,) = rows(out, "purchase.csv")
    return overrides(bought["keys"])


def test_a_leakage_current_follows_the_size_as_its_time_constant_does(light, tmp_path, monkeypatch):
    monkeypatch.setattr(purchase, "COUNT", 8)
    node = [*light, "node.slot=30min"]
    current, lifetime = (bought_for(tmp_path, *node, f"node.leakage={x}") for x in ("78uA", "3d"))
    assert all(current[key] == lifetime[key] for key in ("node.panel", "node.storage"))
    farads = float(current["node.storage"].removesuffix("F"))
    assert float(current["node.leakage"][:-2]) == pytest.approx(78 * farads / 7.5, rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "least"),
    [
        ("", "15mAh"),  # 89.3 mA at 3.3 V take 136 mA from 2.4 V
        ("node.radio=sx1261", "10mAh"),
        ("node.radio_current=400mA node.storage=0.04Ah", "0.1Ah"),
        ("node.storage=100mWh node.spreading_factor=null node.reading=1mJ", "30mWh"),
    ],
)
def test_only_cells_that_are_sold_and_can_supply_the_radio_are_tried(light, keys, least):
    (job,) = plan("node=lora_cell", *light, "scheme=greedy", *keys.split())
    panels, cells = purchase.sizes_for(site_of(job).node, job.scenario)
    assert cells.values[0] == least and float(panels.values[0][:-2]) >= 1


def test_a_longest_silence_in_the_map_is_that_of_any_seed():
    node = "node=lora_supercap arrival=sunlight node.slot=2h node.interval=2h scheme=greedy"
    (job,) = plan(*node.split())
    pair = {"panel": "0.4mW", "storage": "0.3F"}
    bench = site_of(job)._bench(pair, job.protocol, range(6))
    each = bench.timer["longest_silence_h"]
    facts = site_of(job)._facts(pair, bench, plain_timer(bench.scenario))
    assert facts["longest_silence_h"] == each.max() > each.mean()


def test_outages_in_winter_do_not_hide_the_winter(tmp_path):
    year = 900 * sunny(365, start="2023-01-01").rename("GHI (W/m2)")
    year *= 1 - 0.8 * np.cos(2 * np.pi * year.index.dayofyear / 365)
    when = year.index
    is_out = when.month.isin([11, 12, 1, 2]) & (when.dayofyear % 3 == 0) & (when.hour < 4)
    whole, gappy = (hl.read_trace(log / 1.8, gaps="drop") for log in (year, year[~is_out]))
    assert gappy.readings.sum() == pytest.approx(whole.readings.sum())
    node = {"storage": "8J", "panel": "2mW", "sleep": "10uW", "interval": "30min", "slot": "30min"}
    true, seen = (
        evaluate_timer(at_node(log, **node), "30min").on_time_pct for log in (whole, gappy)
    )
    assert true < 95 and seen == pytest.approx(true, abs=2.5)


def test_quantities_are_swept_and_named(light, tmp_path):
    words = [
        *light,
        "node=lora_cell",
        "node.slot=2h",
        "node.interval=2h",
        "scheme=fixed_interval",
        "seeds=1",
    ]
    findings = computed(tmp_path, [*words, "node.panel=0.1mW,2 mW,2mW", "node.sleep=3µA,3uA"])
    assert [findings.names.scenario(job) for job in findings.command.jobs] == [
        "trace, lora_cell, panel=0.1mW",
        "trace, lora_cell, panel=2mW",
    ]
    assert "takes 16.3 days to fill" in " ".join(cautions(findings))
    assert "meets its target in 1 of these 2 cases" in answer_of(findings)
    assert "panel=0.1mW, it does not survive" in answer_of(findings)


def test_durations_and_quantities_are_shown_by_their_size(light, tmp_path):
    words = [*light, "node=lora_cell", "node.slot=2h", "scheme=fixed_interval", "seeds=1"]
    findings = computed(tmp_path, [*words, "scheme.every=1h,30s,10min", "node.panel=0.1W,20mW"])
    (grid,) = grids_of(Standings(findings))
    assert grid.values == {"scheme.every": ["30s", "10min", "1h"]}
    assert list(findings.table["node.panel"].unique()) == ["20mW", "0.1W"]
    assert list(findings.table["scheme.every"].unique()) == ["30s", "10min", "1h"]
    assert findings.done[0].job.params["node.panel"] == "0.1W"  # the summary's rows are as typed


@pytest.mark.parametrize("name", Catalogue().options("node"))
def test_each_shipped_node_has_every_key(name):
    (job,) = plan(f"node={name}", "arrival=sunlight")
    assert set(job.targets["node"].settings) == set(hl.Node.model_fields)
    assert job.record.params["protocol"] == "continual"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("node.storage=20", "node.storage=20 needs a unit: give an energy such as 20J"),
        ("node.storage=20W", "node.storage=20W should be an energy"),
        ("node.storage=-2F", "above zero"),
        ("node.storage=1e999J", "should be an energy"),
        ("node.storage=40mAh node.leakage=2%/month", "set node.voltage"),
        ("node.storage=40mAh node.voltage=3V", "node.leakage=3d is the capacitor's"),
        ("node.storage=1Wh", "start from node=lora_cell"),
        ("node=lora_cell node.full=2.7V node.empty=1.8V", "node.full and node.empty cannot count"),
        ("node=lora_cell node.storage=1F node.full=5V node.empty=3V", "is the cell's"),
        ("node=lora_cell node.restart=2.2V", "a cell's voltage does not tell its charge"),
        ("node.restart=2V", "should lie from node.empty=3.0V"),
        ("node.restart=1.5", "from 0 to 1"),
        ("node.leakage=120%/month", "a loss such as 2%/month"),
        ("node.on_time=101", "node.on_time=101"),
        ("node.silence=20min", "shorter than the 30min"),
        ("node.fastest=1h", "no longer than node.interval"),
        ("node.fastest=7min node.interval=7min", "a multiple of node.fastest"),
        ("node.start=80", "node.start=80"),
        ("node.margin=20", "node.margin=20"),
        ("node.bandwidth=125Hz", "from 7kHz"),
        ("node.code_rate=1", "4/5"),
        ("node.wake=5mW", "node.wake=5mW should be an energy"),
        ("node.clock_error=2", "node.clock_error=2"),
        ("node=ble_indoor node.bandwidth=250kHz", "is for LoRa"),
        ("node.storage=[1,2]", "node.storage="),
        ("node.storage=null", "node.storage="),
        ("node.empty=null", "set node.full and node.empty"),
        ("node.empty=6V", "should be above node.empty"),
        ("node.voltage=3", "node.voltage=3 needs a unit"),
        ("node.leakage=5m", "a time constant such as 5d"),
        ("node.sleep=3degC", "a power such as"),
        ("node.panel=5mW@200", "46.5uW@200lux"),
        ("node.panel=null", "set node.panel"),
        ("arrival.unit=mW", "set node.panel=null"),
        ("arrival.unit=V", "arrival.unit=V should be a power"),
        ("arrival.unit=9**9**9", "should be a power"),
        ("node.slot=7min", "divide a day"),
        ("node.slot=30s", "choose a longer node.slot"),
        ("node.power=27dBm", "node.radio_current"),
        ("node.slot=1e14s", "divide a day"),
        ("node.panel=1mW@1e-320lux", "node.panel=1mW@1e-320lux should be"),
        ("node.spreading_factor=null", "node.reading is missing"),
        ("node.reading=100J", "holds only 79.7 J"),
        ("node.sleep=1mA", "node.sleep takes at least 3.12 mW, but the mean harvest"),
        ("node.storage=100F node.panel=5mW", "and node.leakage 1.74 mW"),
        ("node.leakage=9min node.storage=99J node.restart=0.5", "node.restart=0.5 is out of reach"),
        ("node=lora_cell node.storage=2Ah scheme=iid_opt", "no optimum or ceiling"),
        ("node.panel=5kW", "the limit is 100"),
        ("node.reading=1nJ node.wake=0J", "outside 0.001"),
        ("nmcr=0.1", "nmcr cannot be given with a node"),
        ("battery=6h", "battery cannot be given with a node"),
        ("nsnr_db=3", "nsnr_db cannot be given with a node"),
        ("env.leakage=0.1", "env.leakage cannot be given with a node"),
        ("node.pannel=1mW", "did you mean node.panel?"),
        ("scheme=fixed_interval scheme.every=5", "scheme.every=5: should be a duration"),
        ("scheme=thresholds scheme.every=1h scheme.slowest=1min", "no shorter than"),
    ],
)
def test_bad_input(light, tmp_path, keys, message):
    node = ["node=lora_supercap"] * (not keys.startswith("node="))
    ended = run_in_process(*node, *light, *keys.split(), f"out={tmp_path}")
    assert ended.code == 2 and message in ended.err and ended.err.strip().count("\n") == 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("node=lora_cell", "arrival=sunlight"),
        ("node.panel=5mW", "add node=lora_supercap"),
        ("scheme=fixed_interval arrival=sunlight", "needs a node"),
        ("node=lora_cell arrival=solar arrival.site=system_50", "node.logged_panel"),
    ],
)
def test_what_is_missing_is_named(tmp_path, keys, message):
    ended = run_in_process(*keys.split(), f"out={tmp_path}")
    assert ended.code == 2 and message in ended.err


def test_a_unit_is_never_guessed(tmp_path):
    (900 * sunny(9)).rename("GHI").to_csv(tmp_path / "log.csv")
    ended = run_in_process(
        "sweep=my_node", f"arrival.path={tmp_path / 'log.csv'}", f"out={tmp_path}"
    )
    assert ended.code == 2 and "set arrival.unit to" in ended.err


def test_the_verdict_follows_the_share_on_time_even_if_the_node_is_never_down(light, tmp_path):
    node = ["node=lora_supercap", *light, "node.slot=1h", "node.interval=2h", "seeds=1"]
    for every, verdict, on_time in [("2h", "survives", 100), ("8h", "does not survive", 25)]:
        text = answer_of(
            computed(tmp_path, [*node, "scheme=fixed_interval", f"scheme.every={every}"])
        )
        assert f"7.5F, {verdict} this log" in text
        assert f"on time in {on_time}.0% of its intervals of 2h, and never down" in text


@pytest.mark.parametrize(("slack", "is_recommended"), [(1.5, True), (1.0, False)])
def test_parts_without_a_margin_get_no_firmware(light, tmp_path, slack, is_recommended):
    node = ["node=lora_cell", "node.storage=10mAh", *light, "scheme=fixed_interval", "seeds=1"]

    def timer_survives(panel):
        (job,) = plan(*node, f"node.panel={panel}mW", "scheme.every=29.4min")
        figures = brief_run(job.scheme, job.scenario, job.protocol.fitted_to(job.scenario), 0)
        return figures["on_time_pct"] >= 99

    least = next(filter(timer_survives, np.geomspace(0.3, 3, 30).round(3)))
    said = run_in_process(*node, f"node.panel={least * slack}mW", f"out={tmp_path}").ok().out
    assert "survives this log" in said
    assert ("no firmware is recommended" not in " ".join(said.split())) == is_recommended
