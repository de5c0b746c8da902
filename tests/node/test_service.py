"""Service comes first: the order, the reserve, the verdict on synthetic light, and tuning."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import harvestlab as hl
from harvestlab.extensions.node import purchase, reserve
from harvestlab.extensions.node.bench import Bench, varied, with_margin
from harvestlab.extensions.node.light import daily
from harvestlab.extensions.node.service_target import Served
from harvestlab.extensions.traces.reader import Solar
from harvestlab.model.observation import Observation
from harvestlab.model.slot import LEVEL, SPENT
from harvestlab.report.grids import grids_of
from harvestlab.report.standings import Standings
from harvestlab.report.tables import ranking
from harvestlab.simulation.runner import fitted
from harvestlab.sweep.tuning.study import Arena
from nodes import BARE, at_node, brief_run, log
from planning import answer_of, computed, plan
from playing import played, sunny
from running import DWD, needs_data, rows, run_in_process

pytestmark = pytest.mark.usefixtures("in_driver", "few_figures")
TARGET = at_node(log([1.0] * 200), on_time=98, silence="10h").service_target


def served(on_time, silence, lasts=math.inf):
    return Served(*(np.atleast_1d(float(figure)) for figure in (on_time, silence, lasts)))


@pytest.mark.parametrize(
    ("timer", "falling"),
    [
        ((100, 1), [(2, 99.9, 1), (1, 100, 1), (8, 100, 2), (9, 99.8, 1), (9, 97, 1), (9, 96, 1)]),
        ((99, 20), [(1, 98.5, 9), (1, 99, 12), (9, 99.5, 15), (9, 98, 11)]),
        ((90, 20), [(1, 95, 20), (9, 90, 19), (9, 90, 20), (1, 90, 20), (9, 95, 21)]),
    ],
)
def test_the_order(timer, falling):
    merits = [TARGET.merit_of(earned, served(*rest), served(*timer)) for earned, *rest in falling]
    assert (np.diff(merits) < 0).all()


def test_emptying_a_charged_storage_sooner_costs_service():
    timer = served(100, 1, 900)
    assert served(100, 1, 895).matches(timer) and not served(100, 1, 500).matches(timer)


def weather(seed, days=25):
    """Days of very unlike brightness, in mW."""
    skies = np.random.default_rng(seed).lognormal(0, 1, days).repeat(24)
    return (sunny(days, "1h") * skies).rename("P (mW)")


@pytest.mark.parametrize("name", ["fixed_interval", "thresholds", "reserve", "dp_learn_light"])
@settings(max_examples=10)
@given(
    seed=st.integers(0, 999),
    scale=st.sampled_from([0.5, 1.5, 6]),
    storage=st.sampled_from(["3J", "12J", "70J"]),
    interval=st.sampled_from(["25min", "1h", "2h"]),
    leakage=st.sampled_from([None, "2d"]),
)
def test_no_chosen_setting_serves_worse_than_the_plain_timer(name, seed, interval, **keys):
    scenario = at_node(weather(seed), slot="1h", sleep="20uW", interval=interval, **keys)
    protocol = hl.Continual().fitted_to(scenario)
    timer = brief_run(hl.scheme("fixed_interval", every=interval), scenario, protocol, 0)
    chosen = scenario.chosen(fitted(hl.scheme(name), scenario), protocol)
    own = brief_run(chosen, scenario, protocol, 0)
    survives = [f["on_time_pct"] >= 99 and f["longest_silence_h"] <= 24 for f in (own, timer)]
    assert survives[0] >= survives[1]
    if survives[0] == survives[1]:
        assert own["on_time_pct"] >= timer["on_time_pct"] - 0.1
        assert own["longest_silence_h"] <= timer["longest_silence_h"] + 1e-9


@pytest.mark.parametrize("name", ["reserve", "dp_learn_light"])
def test_what_is_owed_goes_first_and_extras_leave_the_reserve(name):
    scenario = at_node(weather(3), scale=4, storage="30J", sleep="0W", interval="30min")
    extras = {"when_full": "40s"} if name == "reserve" else {}
    scheme = hl.scheme(name, reserve=0.4, low=0, **extras)
    _, (series,) = played(scheme, scenario, hl.Continual(warmup=0))
    level, spent = series[LEVEL], series[SPENT]
    owed = (np.arange(len(spent)) % 3 == 2) & (level >= 1)
    assert (spent >= owed).all() and (level < 120).any() and (spent > 3).any()
    assert ((level - spent)[spent > owed] >= 120 - 1).all()


def test_the_reserves_pace():
    scenario = at_node(log(np.full(200, 20.0)), interval="75s", storage="100J")
    keys = {"reserve": 0.5, "when_full": "10s", "low": 0.2, "slowest": "10min"}
    player, _ = played(hl.scheme("reserve", **keys), scenario, hl.Continual())
    levels = (1000, 750, 550, 200, 199, 99, 49)
    paces = [player.decide_all([hl.Observation(level, 1)])[0][0] for level in levels]
    assert paces == pytest.approx([60, 30, 8, 8, 4, 2, 1])
    hasty, _ = played(
        hl.scheme("reserve", **keys | {"when_full": "0.1s"}), scenario, hl.Continual()
    )
    assert hasty.decide_all([hl.Observation(550, 1)])[0][0] == pytest.approx(
        50
    )  # all above the reserve


@pytest.mark.parametrize("name", ["reserve", "dp_learn_light"])
def test_a_chosen_reserve_allows_for_a_cells_gauge(name):
    def chosen(*keys):
        cell = "node=lora_cell arrival=solar node.slot=2h node.interval=2h"
        return plan(*cell.split(), f"scheme={name}", *keys)[0].record.params["scheme.reserve"]

    assert chosen() == pytest.approx(chosen("node.gauge_error=0") + 0.15)
    assert chosen("scheme.reserve=0.07") == 0.07


@pytest.mark.parametrize(
    ("name", "settings", "wakes"),
    [("fixed_interval", {}, 48), ("reserve", {"reserve": 1, "low": 0}, 48 + 144)],
)
def test_a_timer_wakes_only_to_send_and_others_in_every_slot_too(name, settings, wakes):
    scenario = at_node(log(np.full(1000, 2.0)), wake="10mJ", sleep="0W", interval="30min")
    found = hl.evaluate(hl.scheme(name, every="30min", **settings), scenario, seeds=1)
    joules = (found.harvest_readings_pct + found.harvest_sleep_pct) / 100 * 0.002 * 86400
    assert joules == pytest.approx(48 * 0.1 + wakes * 0.01, rel=0.005)


def test_the_margin_is_a_smaller_panel_and_storage():
    parts = {"full": "5V", "empty": "3V", "leakage": "2d", "sleep": "30uA", "wake": "4mJ"}
    own, smaller = (
        at_node(weather(1), fastest="2min", efficiency=0.7, storage=size, scale=scale, **parts)
        for size, scale in (("2F", 5), ("1.6F", 4))
    )
    for wakes in (False, True):
        lean = varied(with_margin(own), wakes=wakes)
        assert lean.battery == pytest.approx(varied(smaller, wakes=wakes).battery, rel=1e-5)
        assert lean.nmcr == pytest.approx(smaller.nmcr)


def test_a_reserve_chosen_in_one_year_outlasts_the_next_years_snow():
    light = Solar(site="system_15").read()
    light = pd.Series(light.readings, light.times.view("datetime64[us]"), name="W/m2")
    parts = {"storage": "7.5F", "full": "5.5V", "empty": "3V", "leakage": "3d", "panel": "5mW"}
    parts |= {"efficiency": 0.8, "sleep": "3.2uA", "reading": "35mJ", "interval": "30min"}

    def silence(margin):
        first, second = (at_node(light.loc[y], margin=margin, **parts) for y in ("2020", "2021"))
        plans = [hl.Continual().fitted_to(scenario) for scenario in (first, second)]
        chosen = first.chosen(fitted(hl.scheme("reserve"), first), plans[0])
        return brief_run(chosen, second, plans[1], 0)["longest_silence_h"]

    assert silence(0) > 24 and silence(0.2) == 0.5


def test_the_longest_silence_is_that_of_any_seed_and_spill_has_one_share(tmp_path):
    keys = "node=lora_supercap arrival=sunlight node.slot=2h node.interval=2h seeds=6"
    keys += " scheme=fixed_interval scheme.every=2h node.storage=0.3F node.panel=0.4mW"
    (result,) = computed(tmp_path, keys).results
    each, figures = Served.of(result.own).longest_silence_h, vars(result.score)
    assert figures["longest_silence_h"] == each.max() > each.mean()
    assert figures["spilled_pct"] == figures["harvest_spill_pct"] > 0


def test_slowing_down_keeps_the_silence_short():
    days = np.repeat(np.where(np.arange(12) // 2 == 3, 0.02, 1.0), 144)
    scenario = at_node(log(days), interval="10min", sleep="10uW", storage="22J", restart=0.5)
    protocol, keys = hl.Continual().fitted_to(scenario), {"reserve": 1, "when_full": "1h"}
    steady, slowing = (
        brief_run(fitted(hl.scheme("reserve", low=low, **keys), scenario), scenario, protocol, 0)
        for low in (0, 0.15)
    )
    assert slowing["longest_silence_h"] <= 8 / 6 < steady["longest_silence_h"]


@pytest.mark.parametrize(("fastest", "most", "slot"), [("4min", 288, 600), ("25min", 54, 1600)])
def test_nothing_sends_faster_than_is_useful(fastest, most, slot):
    scenario = at_node(log(np.full(2000, 20.0)), fastest=fastest)
    assert scenario.arrival.slot_seconds == slot
    assert hl.evaluate(hl.scheme("greedy"), scenario, seeds=1).readings_per_day == most


@pytest.mark.parametrize(
    ("keys", "least", "learner"),
    [
        ("arrival=solar node.panel=5mW", 1.78, 1.85),
        pytest.param(
            f"arrival=trace arrival.path={DWD} node.panel=20mW", 2.25, 2.25, marks=needs_data
        ),
    ],
    ids=["Greensboro", "DWD"],
)
def test_a_real_year(keys, least, learner):
    earned, bare = [], [*BARE.split(), "node.margin=0"]
    for job in plan("node=lora_supercap", "scheme=reserve,dp_learn_light", *bare, *keys.split()):
        own = job.simulations[0]
        figures = brief_run(own.scheme(0), job.scenario, own.protocol, 0)
        assert (figures["on_time_pct"], figures["longest_silence_h"]) == (100, 0.5)
        earned.append(figures["throughput"])
    assert earned[0] > least and earned[1] > learner


SUNLIT = "node=lora_cell arrival=sunlight arrival.levels=2 node.slot=2h node.interval=2h"
SUNLIT += f" {BARE}"


def test_a_scheme_that_costs_service_is_not_advised(tmp_path):
    findings = computed(tmp_path, f"{SUNLIT} node.panel=2mW scheme=greedy seeds=10")
    said = answer_of(findings)
    assert "does not survive this synthetic sunlight, on 10 seeds: with Greedy" in said
    assert "scheme.every=2h). With that it survives this synthetic sunlight, on all 10" in said


def test_a_verdict_on_synthetic_light_counts_seeds(tmp_path):
    keys = f"{SUNLIT} scheme=fixed_interval scheme.every=2h"
    assert "on 2 seeds, too few for a verdict" in answer_of(computed(tmp_path, f"{keys} seeds=2"))
    keys += " node.storage=0.07mAh node.panel=0.1mW seeds=12"
    on_time = computed(tmp_path, f"{keys} node.on_time=1").results[0].own["on_time_pct"]
    target = np.sort(on_time)[4:6].mean()
    said = answer_of(computed(tmp_path, f"{keys} node.on_time={target} node.silence=30d"))
    assert f"on only {(on_time >= target).sum()} of 12 seeds" in said and "95% interval" in said


def test_settings_are_not_chosen_on_the_reported_seeds(tmp_path):
    words = f"{SUNLIT} node.storage=1mAh scheme=fixed_interval".split()
    (first,), (second,) = (plan(*words, f"seed={seed}") for seed in (0, 50))
    assert first.record.params["scheme.every"] == second.record.params["scheme.every"] != "2h"
    own = first.simulations[0]
    bench = Bench(first.scenario, own.protocol, range(20))
    assert bench.run(own.scheme(0))["on_time_pct"].mean() > 99.8


def test_my_node_adds_seeds_to_its_best_scheme(tmp_path, monkeypatch):
    monkeypatch.setattr(purchase, "COUNT", 7)
    words = "sweep=my_node", *SUNLIT.split(), "node.panel=2mW", "scheme=greedy,reserve"
    said = " ".join(run_in_process(*words, f"out={tmp_path}").ok().out.split())
    assert {row["scheme"]: row["seeds"] for row in rows(tmp_path)} == {
        "greedy": "1",
        "reserve": "20",
    }
    assert "For this synthetic sunlight alone, buy" in said and "on all 20 seeds" in said


@pytest.fixture(scope="module")
def spring(tmp_path_factory):
    """The training days are dim, and a dark week lies among the scored ones."""
    light = 900 * sunny(60, "1h", "2023-03-01").rename("GHI (W/m2)")
    light[:"2023-03-12"] /= 2
    light["2023-04-10":"2023-04-16"] /= 12
    light.to_csv(path := tmp_path_factory.mktemp("log") / "light.csv")
    node = f"node=lora_supercap node.panel=5mW {BARE} node.slot=30min"
    return f"{node} arrival=trace arrival.path={path} seeds=2"


def test_the_best_of_a_grid_serves(spring, tmp_path):
    findings = computed(tmp_path, f"{spring} scheme=fixed_interval scheme.every=1min,2min,30min")
    (grid,) = grids_of(Standings(findings))
    losses = grid.rows.set_index("scheme.every")["mean_loss"]
    assert grid.best["scheme.every"] == "30min" and grid.ties.empty
    assert losses["2min"] < losses["30min"]


def test_trials_get_the_joules_that_were_logged(spring):
    (job,) = plan(*spring.split(), "scheme=rca_rl")
    whole, part = job.scenario, Arena(job).scenario
    harvests = [s.arrival.amounts(s.nmcr)[:500, 0] * s.capacity for s in (whole, part)]
    np.testing.assert_allclose(*harvests)
    assert part.battery == pytest.approx(whole.battery)


@pytest.mark.parametrize("default", [0.9, 0.0])
def test_tuning_never_costs_service(spring, tmp_path, default):
    keys = f"{spring} scheme=reserve scheme.low=0 scheme.when_full=1min out={tmp_path}".split()
    space = f"+scheme.search={{reserve:{{low:0.0,high:0.9}}}} scheme.reserve={default}".split()
    said = run_in_process(*keys, *space, "task=tune", "tune.trials=6", "tune.seeds=1").ok().out
    (study,) = rows(tmp_path, "tuning.csv")
    by_reserve = {float(row["scheme.reserve"]): float(row["on_time_pct"]) for row in rows(tmp_path)}
    assert by_reserve[float(study["best_value"])] >= by_reserve[default] - 0.1
    assert ("would cost service" in " ".join(said.split())) == (default == 0.9)


def test_a_learner_from_format_3_acts_without_a_reserve():
    scenario = at_node(weather(5), scale=4, storage="30J")
    player, _ = played(hl.scheme("dp_learn_light", reserve=0, low=0), scenario, hl.Continual())
    old, seen = player.state[: -reserve.SIZE].copy(), hl.Observation(40.0, 1)
    player.restore(player.scheme.from_format_3(old, player.system))
    for hour in (2.0, 9.0, 13.0, 21.0):
        obs = Observation(*seen[:5], hour)
        assert player.decide_all([obs])[0][0] == daily.act(old, player.rngs[0], obs, False)


def test_a_nodes_ranking_says_that_service_comes_first(tmp_path):
    findings = computed(tmp_path, f"{SUNLIT} scheme=greedy,fixed_interval scheme.every=2h seeds=2")
    note = ranking(Standings(findings)).note
    assert note.startswith("Service comes first") and "Ranked by throughput" not in note
