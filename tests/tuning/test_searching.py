"""How a study spends its trials."""

import json

import optuna
import pytest

from harvestlab.sweep.store.databases import sqlite_url
from harvestlab.sweep.tuning.space import search_space, size
from planning import plan
from running import mlflow_runs, own_scheme, rows, run_in_process, unpacked

pytestmark = pytest.mark.usefixtures("few_figures", "in_driver")

# Compiled, for speed. A share above 1 diverges, and `idle` changes nothing.
SOURCE = """
    import math
    import harvestlab as hl
    from harvestlab.schemes.classical import FixedFraction

    class Mine(hl.CompiledScheme):
        act = staticmethod(FixedFraction.act)

        def __init__(self, share, idle):
            if share == idle:
                raise ValueError("they must differ")
            self.share = share

        def start(self, system, rng):
            return [math.nan if self.share > 1 else self.share, 0, system.max_spend]
"""


def tuned(folder, search, *arguments):
    """How the command ended, and the study as it was stored."""
    settings = f"share: 0.2\nidle: 9\nsearch: {search}"
    command = own_scheme(folder, SOURCE, settings, name="searched")
    ended = run_in_process(*command, "task=tune", "tune.seeds=1", *arguments).ok()
    (path,) = (folder / "out" / "studies").iterdir()
    return ended, json.loads(path.read_text())


def test_a_smaller_budget_keeps_the_winner(tmp_path):
    _, first = tuned(tmp_path, "{share: {low: 0.05, high: 1}}", "tune.trials=6")
    ended, second = tuned(tmp_path, "{share: {low: 0.05, high: 1}}", "tune.trials=1")
    assert second["best"] == first["best"] != {"share": 0.2}
    assert "already has 6 trials" in ended.err


def test_a_finite_space_is_tried_once_and_a_refusal_stops_nothing(tmp_path):
    search = "{share: {low: 0.1, high: 0.75, step: 0.2}, idle: [0.3, 0.7, 9]}"
    tuned(tmp_path, search, "tune.trials=5")  # it resumes within a batch
    ended, study = tuned(tmp_path, search, "tune.trials=20")
    tried = sorted((t["params"]["share"], t["params"]["idle"]) for t in study["trials"])
    assert tried == [(share, idle) for share in (0.1, 0.3, 0.5, 0.7) for idle in (0.3, 0.7, 9)]
    assert "has tried all of its space, in 12 trials" in ended.err
    refused = sorted(t["message"] for t in study["trials"] if t["outcome"] == "refused")
    assert len(refused) == 2
    assert refused[0].startswith("trial with share=0.3, idle=0.3: ")
    assert "they must differ" in ended.err
    assert "Importance" not in ended.out
    assert "Computed 0 units" in tuned(tmp_path, search, "tune.trials=40")[0].out


def test_the_sampler_learns_where_a_scheme_diverges(tmp_path):
    _, study = tuned(tmp_path, "{share: {low: 0.01, high: 2}}", "tune.trials=40")
    diverged = [trial["outcome"] == "diverged" for trial in study["trials"]]
    assert sum(diverged[:8]) >= 3  # half of the space, while the trials are spread out
    assert sum(diverged[8:]) <= 8


def test_importances_find_the_setting_that_matters(tmp_path):
    ended, study = tuned(tmp_path, "{idle: {low: 2, high: 9.5}, share: {low: 0.05, high: 1}}")
    assert study["importances"]["share"] > 0.85
    assert "Importance" in ended.out and f"{study['importances']['share']:.0%}" in ended.out
    assert (tmp_path / "out" / "figures" / "tuning_importance.png").exists()


@pytest.mark.parametrize(
    ("setting", "span", "count"),
    [("warmup", "low:10,high:55,step:10", 5), ("epsilon", "low:0,high:0.3,step:0.1", 4)],
)
def test_a_step_makes_a_span_finite(setting, span, count):
    (job,) = plan("~scheme.search.eta3", f"+scheme.search.{setting}={{{span}}}")
    assert size(search_space(job)) == count


@pytest.mark.parametrize("fixture", ["workspace_v1.tar.gz", "workspace_v2.tar.xz"])
def test_an_earlier_releases_study_is_resumed_if_its_scores_still_hold(tmp_path, fixture):
    out = unpacked(fixture, tmp_path)
    storage = sqlite_url(out / "optuna.db")
    (name,) = optuna.get_all_study_names(storage)

    def trials():
        stored = optuna.load_study(study_name=name, storage=storage)
        return [(trial.params, trial.value) for trial in stored.trials]

    small = ["protocol.train_steps=300", "protocol.score_steps=100", "seeds=2", f"out={out}"]
    before, tune = trials(), ["task=tune", "tune.seeds=1", *small]
    run_in_process(*tune, "tune.trials=1", "scheme.warmup=50").ok()  # its scores differ
    assert rows(out, "tuning.csv")[0]["study"] != name
    for budget in (4, 5):
        run_in_process(*tune, f"tune.trials={budget}").ok()
        assert rows(out, "tuning.csv")[0]["study"] == name
    assert (len(trials()), trials()[:2]) == (5, before)
    run_in_process("tuned=true", *small).ok()
    assert mlflow_runs(out)[0].data.params["tuned"] == name
