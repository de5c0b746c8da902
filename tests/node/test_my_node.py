"""Nodes on the command line: the sweep, its frontier, and bad input."""

import itertools
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest

import harvestlab as hl
from harvestlab.config.composing.catalogue import Catalogue
from harvestlab.node import sizes
from harvestlab.report.findings import Findings
from harvestlab.report.node.formats import percent
from harvestlab.report.node.frontier import maps_of
from harvestlab.report.settings.grid import grids_of
from harvestlab.report.words.cautions import cautions
from harvestlab.simulation.runner import NODE_FIGURES
from harvestlab.store.records import latest_command
from harvestlab.store.workspace import Workspace
from nodes import brief_run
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
    monkeypatch.setattr(sizes, "COUNT", 9)
    out, node = tmp_path / "out", ["node=lora_supercap", "node.slot=30min", *light, "seeds=1"]
    command = "sweep=my_node", *node, "scheme=fixed_interval,reserve,rca_ola_a", f"out={out}"
    ended = run_in_process(*command).ok()
    said = " ".join(ended.out.split())
    assert "paper's world" not in ended.err
    summary = pd.read_csv(out / "summary.csv", index_col="scheme")
    best, (bought,) = summary.loc["reserve"], rows(out, "purchase.csv")
    assert list(bought) == ["panel", "storage", "scheme", "keys"]
    microamperes = 79.57 * float(bought["storage"].removesuffix("F")) / 7.5  # C V / (2 x 3d)
    in_order = (
        f"For the 40 days of this log alone, buy a panel of {bought['panel']} and a storage of "
        f"{bought['storage']}, and run {bought['scheme']}",
        "even with 20% less harvest and storage. Of the pairs that meet it",
        "Your node, with a panel of 5mW and 7.5F, survives this log: with Reserve",
        f"on time in {percent(best['on_time_pct'])}% of its intervals of 30min",
        "its settings were chosen on this same log",
        "The worst month is June",
        "an SX1261",
        f"Airtime a day is {best['readings_per_day'] * 0.411648:.0f} s for your node",
        "set node.fastest and node.interval to 20min or more",  # 72 packets take 29.6 s
        f"the {bought['storage']} that you buy must leak at most {microamperes:.3g} ",
        "Only 40 days are scored, with a week or more only in May, June.",
        "tilt and shade, frost and ageing are not covered",
    )
    places = [said.index(words) for words in in_order]
    assert places == sorted(places)
    assert {"parts", "charge"} <= {path.stem for path in (out / "figures").glob("*.png")}

    # The scheme that earns most costs service, so it is last wherever schemes are ordered.
    assert summary["throughput"].idxmax() == "rca_ola_a"
    runs = [run for run in mlflow_runs(out, "sweep: my_node") if "scheme" in run.data.params]
    runs.sort(key=lambda run: -run.data.metrics["merit"])
    assert [run.data.params["scheme"] for run in runs] == ["reserve", "fixed_interval", "rca_ola_a"]
    for table in ("node", "ranking", "jobs"):
        names = [row["Scheme"][:3] for row in rows(out, f"tables/{table}.csv")]
        assert names == ["Res", "Fix", "RCA"]
    scenario = plan(*node)[0].scenario
    direct = hl.evaluate(hl.scheme("reserve"), scenario, seeds=1)
    for name in NODE_FIGURES:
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
    panels, storages = sizes.sizes_for(plan(*node)[0].site.node, scenario)
    assert "5mW" in panels.values and "7.5F" in storages.values
    least = float(bought["panel"][:-2]) * float(bought["storage"][:-1])
    timer = {"scheme": "fixed_interval", "scheme.every": "30min"}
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
    bought = job.site.purchase([{"panel": "5mW", "storage": "7.5F"}], job.protocol)
    assert bought["keys"]["scheme"] == firmware


def test_a_leakage_current_is_said_not_to_follow_the_size(light, tmp_path, monkeypatch):
    monkeypatch.setattr(sizes, "COUNT", 2)
    node = ["node.slot=3h", "node.interval=3h", "node.leakage=78uA", "scheme=fixed_interval"]
    said = run_in_process("sweep=my_node", *light, *node, f"out={tmp_path}").ok().out
    assert "A smaller part may leak less" in " ".join(said.split())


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
    assert [findings.scenario(job) for job in findings.command.jobs] == [
        "trace, lora_cell, panel=0.1mW",
        "trace, lora_cell, panel=2mW",
    ]
    assert "takes 16.3 days to fill" in " ".join(cautions(findings))
    assert "meets its target in 1 of these 2 cases" in answer_of(findings)
    assert "panel=0.1mW, it does not survive" in answer_of(findings)


def test_durations_and_quantities_are_shown_by_their_size(light, tmp_path):
    words = [*light, "node=lora_cell", "node.slot=2h", "scheme=fixed_interval", "seeds=1"]
    findings = computed(tmp_path, [*words, "scheme.every=1h,30s,10min", "node.panel=0.1W,20mW"])
    (grid,) = grids_of(findings)
    assert grid.axes == [["30s", "10min", "1h"]]
    assert grid.beyond(("1h",)) == {0: "a larger every"}
    for key, first in (("node.panel", "20mW"), ("scheme.every", "30s")):
        assert findings.results[0].job.params[key] == first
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
        ("node.radio_current=89mA node.reading=1mJ", "drop one"),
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
        ("node.power=20dBm", "node.reading"),
        ("node.slot=1e14s", "divide a day"),
        ("node.panel=1mW@1e-320lux", "node.panel=1mW@1e-320lux should be"),
        ("node.spreading_factor=null", "node.reading is missing"),
        ("node.reading=100J", "holds only 79.7 J"),
        ("node.sleep=1mA", "node.sleep takes at least 3.12 mW, but the mean harvest"),
        ("node.storage=100F", "and node.leakage 1.74 mW"),
        ("node.leakage=1h node.storage=99J node.restart=0.5", "node.restart=0.5 is out of reach"),
        ("node=lora_cell node.storage=2Ah scheme=iid_opt", "no optimum or ceiling"),
        ("node.panel=5kW", "the limit is 100"),
        ("node.reading=1nJ", "outside 0.001"),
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
