"""Search spaces on the command line, the first trials, pruning, and borrowing a winner."""

import itertools
import json
import math
import shlex

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.study import StudyDirection
from optuna.trial import create_trial

from harvestlab.cli.request import Request
from harvestlab.errors import InputError
from harvestlab.sweep.tuning.space import contains, search_space, spread
from harvestlab.sweep.tuning.study import batch
from planning import plan
from running import FIXTURES, SMALL, bowl, rows, run_in_process, write_files

pytestmark = pytest.mark.usefixtures("few_figures", "in_driver")
ETA3 = FloatDistribution(1e-5, 0.1, log=True)


def spaces(*words):
    return [search_space(job) for job in plan("task=tune", *words, folders=[FIXTURES / "schemes"])]


@pytest.mark.parametrize(
    ("word", "expected"),
    [
        ("scheme.eta3=tag(log,interval(1e-4,1))", FloatDistribution(1e-4, 1, log=True)),
        ("scheme.eta3=interval(0.001,0.01)", FloatDistribution(0.001, 0.01)),
        ("scheme.eta1=interval(0,1)", FloatDistribution(0, 1)),
        ("scheme.warmup=int(interval(10,99))", IntDistribution(10, 99)),
        ("scheme.warmup=interval(10,99)", IntDistribution(10, 99)),
        ("scheme.warmup=tag(log,int(interval(1,999)))", IntDistribution(1, 999, log=True)),
    ],
)
def test_an_interval_is_a_search_space(word, expected):
    assert spaces(word) == [{"eta3": ETA3, word.partition("=")[0][7:]: expected}]


def test_lists_and_ranges_still_make_separate_studies():
    assert len(spaces("scheme.warmup=range(10,40,10)", "scheme.eta2=interval(0,0.1)")) == 3


@pytest.mark.parametrize(
    "word",
    [
        "scheme.search.keywords.learning_rate.high=0.01",
        "scheme.search.keywords.learning_rate={high:0.01}",
        "scheme.keywords.learning_rate=tag(log,interval(1e-4,0.01))",
    ],
)
def test_the_search_of_a_nested_keyword_can_be_overridden(word):
    expected = {"keywords.learning_rate": FloatDistribution(1e-4, 0.01, log=True)}
    assert spaces("scheme=named", word) == [expected]


@pytest.mark.parametrize("word", ["+scheme.search.hidden=[6,12]", "scheme.hidden=interval(6,12)"])
def test_a_searched_setting_applies_to_the_schemes_that_have_it(word):
    assert [list(own) for own in spaces("scheme=rca_rl,ppo", word)] == [["eta3"], ["lr", "hidden"]]


def test_a_bound_may_refer_to_a_setting_only_if_that_stays_fixed():
    bound = "+scheme.search.batch_size={low:1,high:${scheme.replay_size}}"
    assert spaces(bound)[0]["batch_size"] == IntDistribution(1, 16)
    with pytest.raises(InputError, match="batch_size refers to replay_size, which is searched too"):
        spaces(bound, "+scheme.search.replay_size=[16,64]")


def test_the_first_trials_span_the_range_without_twins():
    space = {"eta3": ETA3}
    trials = []
    for _ in range(2):
        proposed = batch(space, StudyDirection.MAXIMIZE, list(trials), {"eta3": 1e-3})
        for point in itertools.islice(proposed, 4):
            trials.append(create_trial(value=point["eta3"], params=point, distributions=space))
    rates = [trial.value for trial in trials]
    assert rates[0] == 1e-3
    assert np.diff(np.log10(sorted(rates))).min() >= 0.25 - 1e-9
    assert min(rates[:3]) < 2e-5 and max(rates[:3]) > 0.05


SPANS = [ETA3, FloatDistribution(-1, 2, step=0.3), IntDistribution(3, 40, step=1)]
SPANS += [IntDistribution(1, 9, log=True), CategoricalDistribution(["a", None, 3])]


@given(st.lists(st.sampled_from(SPANS), min_size=1, max_size=6), st.integers(2, 12))
def test_spread_points_lie_in_the_space(spans, count):
    space = {str(i): span for i, span in enumerate(spans)}
    points = spread(space, count, {})
    assert len(points) == count
    assert all(contains(space[name], value) for point in points for name, value in point.items())


def test_only_the_worst_quarter_so_far_is_pruned(tmp_path):
    words = [*bowl(tmp_path), "nsnr_db=10", "task=tune", "tune.trials=28", "tune.seeds=2"]
    run_in_process(*words, "tune.prune_after=1", "seeds=1", f"out={tmp_path / 'out'}").ok()
    (path,) = (tmp_path / "out" / "studies").iterdir()
    trials = json.loads(path.read_text())["trials"]
    misses = [abs(trial["params"]["x"] - 0.7) for trial in trials]
    for number, trial in enumerate(trials):
        earlier = misses[: number // 4 * 4]
        place = 1 + sum(miss < misses[number] for miss in earlier)
        is_in_worst_quarter = len(earlier) + 1 - place < math.floor((len(earlier) + 1) / 4)
        assert (trial["outcome"] == "pruned") == is_in_worst_quarter, number
    assert 0 < sum(trial["outcome"] == "pruned" for trial in trials) <= 7


def test_a_missing_study_is_named_and_any_key_can_borrow_one(tmp_path):
    job = ["-m", "nmcr=0.1", "seeds=2", *SMALL, "tune.trials=2", "tune.seeds=1", f"out={tmp_path}"]
    run_in_process(*job, "task=tune", "env.wake_cost=1").ok()
    (study,) = (row["study"] for row in rows(tmp_path, "tuning.csv"))

    both = [*job, "tuned=true", "scheme=rca_rl,opt", "env.wake_cost=1,2"]
    refused = run_in_process(*both)
    assert refused.code == 2 and refused.err.count("scheme=rca_rl arrival=") == 1
    assert "env.wake_cost=2 with" in refused.err and "env.wake_cost=1 " not in refused.err

    there = ["tuned_on.env.wake_cost=1", "tuned_on.arrival=uniform", "tuned_on.reward=shannon"]
    run_in_process(*job, "tuned=true", "arrival=markov", "reward=packet", *there).ok()
    assert (
        json.loads(max(tmp_path.glob("commands/*/command.json")).read_text())["jobs"][0]["params"][
            "tuned"
        ]
        == study
    )

    borrowing = [*both, "tuned_on.channel=static", "tuned_on.env.wake_cost=0"]
    for asked in (both, borrowing):
        command = shlex.split(run_in_process(*asked).err.splitlines()[-1])
        run_in_process(*command[command.index("-m") :]).ok()
        run_in_process(*asked).ok()


def test_a_sweep_may_set_the_task_and_the_budget_but_the_command_line_wins():
    config = Request(["sweep=fair_tuning"]).config
    assert (config.task, config.tune.trials) == ("tune", 60)
    assert Request(["sweep=fair_tuning", "tune.trials=5"]).config.tune.trials == 5
    assert Request(["sweep=fair_tuning", "task=report"]).config.task == "report"
    assert [len(search_space(job)) for job in plan("sweep=fair_tuning")] == [6] * 10


@pytest.mark.parametrize("line", ["out=elsewhere", "tune.storage=sqlite:///x", "task=clean"])
def test_a_sweep_cannot_send_results_elsewhere_or_remove_them(tmp_path, line):
    write_files(tmp_path, {"sweeps/mine.yaml": f"command: ['{line}']"})
    with pytest.raises(InputError, match=r"mine\.yaml: command: "):
        Request(["sweep=mine"], config_dirs=[tmp_path])
