"""What a search space means, and the storage that its trials go to."""

import sqlite3

import numpy as np
import optuna
import pytest

import harvestlab as hl
from harvestlab.sweep.store.databases import sqlite_url
from harvestlab.sweep.store.workspace import Workspace
from harvestlab.sweep.tuning.space import search_space
from planning import plan
from running import mlflow_runs, own_scheme, rows, run_in_process

SOURCE = """
    class Mine:
        def __init__(self, share, count, net, typed: float, whole: "int | None"):
            self.share = net["weights"][0] * net["scale"]

        def act(self, obs):
            return self.share * obs.battery
"""
SETTINGS = "share: 1\ncount: 20\ntyped: 2\nwhole: null\nnet: {scale: 0.1, weights: [1, 2]}\n"


@pytest.mark.parametrize(
    ("name", "span", "kind"),
    [
        ("share", "low:0,high:1", float),
        ("share", "low:0,high:1,type:int", int),
        ("count", "low:10,high:1e3", int),
        ("count", "low:10,high:100,type:float", float),
        ("typed", "low:1,high:5", float),
        ("whole", "low:0,high:1.0", int),
    ],
)
def test_the_type_of_a_span(tmp_path, name, span, kind):
    own_scheme(tmp_path, SOURCE, SETTINGS)
    (job,) = plan("scheme=mine", f"+scheme.search.{name}={{{span}}}", folders=[tmp_path])
    assert {type(getattr(search_space(job)[name], end)) for end in ("low", "high")} == {kind}


def test_a_shipped_setting_has_its_declared_type():
    (job,) = plan(
        "+scheme.search.warmup={low:10,high:1e3}",
        "+scheme.search.eta1={low:0,high:1}",
        "scheme.eta1=0",
    )
    space = search_space(job)
    assert (type(space["warmup"].high), type(space["eta1"].high)) == (int, float)
    with pytest.raises(hl.HarvestlabError, match=r"scheme\.search\.warmup.*whole"):
        search_space(plan("+scheme.search.warmup={low:1.5,high:9}")[0])


def test_nested_keys_and_lists_are_searched_in_an_old_database_under_an_odd_name(
    tmp_path, in_driver, few_figures
):
    search = "search: {net: {scale: {low: 0.05, high: 0.5}, weights: [[1, 2], [2, 1]]}}"
    out = tmp_path / "a{b} 100%d"
    command = [*own_scheme(tmp_path, SOURCE, SETTINGS + search)[:-1], f"out={out}"]
    Workspace(out).create()
    optuna.storages.RDBStorage(sqlite_url(out / "optuna.db")).engine.dispose()
    with sqlite3.connect(out / "optuna.db") as database:  # as Optuna 3.1 left it
        database.execute("DROP INDEX ix_trials_study_id")
        database.execute("UPDATE alembic_version SET version_num = 'v3.0.0.d'")

    ended = run_in_process(*command, "task=tune", "tune.trials=6", "tune.seeds=1").ok()
    assert "net.scale over the real numbers from 0.05 to 0.5; net.weights among [1, 2]" in ended.err
    assert "MLflow at" not in ended.err
    best = {row["parameter"]: row["best_value"] for row in rows(out, "tuning.csv")}
    run_in_process(*command, "tuned=true").ok()
    share = float(best["net.scale"]) * int(best["net.weights"][1])
    assert hl.load_policy(out, config_dir=tmp_path)(10, 1) == pytest.approx(10 * share)
    assert len(mlflow_runs(out, "tuning")) == 7


BAND = """
    class Mine:
        def __init__(self, low, high, twice):
            if low > high:
                raise ValueError("low must not exceed high")
            self.low, self.high, self.twice = low, high, twice

        def act(self, obs):
            return min(obs.battery, self.high)
"""


def test_a_setting_that_refers_to_a_searched_one_follows_it(tmp_path, in_driver, few_figures):
    settings = (
        "low: 1\nhigh: ${.low}\ntwice: ['${scheme.low}', '${..high}']\nsearch: {low: [1, 11]}"
    )
    command = own_scheme(tmp_path, BAND, settings)
    for low in (11, np.float64(11)):
        scheme = hl.scheme("mine", config_dir=tmp_path, low=low)
        assert (scheme.high, scheme.twice) == (11, [11, 11])
    assert hl.scheme("mine", config_dir=tmp_path, low=3, high=4).twice == [3, 4]

    run_in_process(*command, "task=tune", "tune.seeds=1").ok()
    (tuned,) = rows(tmp_path / "out", "tuning.csv")
    run_in_process(*command, "scheme.low=11").ok()
    assert (tuned["best_value"], tuned["throughput"]) == (
        "11",
        rows(tmp_path / "out")[0]["throughput"],
    )
    run_in_process(*command, "tuned=true").ok()
    assert rows(tmp_path / "out")[0]["throughput"] == tuned["throughput"]
