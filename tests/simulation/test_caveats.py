"""Schemes that learnt nothing, or knew more than the past."""

import numpy as np
import pytest

import harvestlab as hl
from harvestlab.report import tables
from harvestlab.report.cautions import cautions
from harvestlab.report.standings import Standings
from harvestlab.simulation.caveats import caveats_of
from harvestlab.simulation.runner import fitted
from planning import answer_of, computed
from playing import simulated, sunny


@pytest.mark.parametrize(
    ("name", "settings", "slots", "expected"),
    [
        ("dqn", {"warmup": 40}, 43, 0),
        ("dqn", {"warmup": 40}, 46, 44),
        ("td3", {"warmup": 40, "batch_size": 4}, 41, 0),
        ("td3", {"warmup": 40, "batch_size": 4}, 42, 42),
    ],
)
def test_slots_count_as_learnt_once_the_policy_has_moved(name, settings, slots, expected):
    scenario = hl.Scenario()
    scheme = fitted(hl.scheme(name, **settings), scenario)
    untrained, run = (
        simulated(scheme, scenario, hl.Episodes(train_steps=n, episodes=1, episode_steps=1), [0])
        for n in (1, slots)
    )
    assert run.fact("learnt_slots") == expected
    assert np.array_equal(run["state"], untrained["state"]) == (expected == 0)


def test_forty_days_of_hours_train_neither_ppo_nor_dqn_so_they_have_no_rank(tmp_path):
    sunny(40).to_csv(log := tmp_path / "log.csv")
    findings = computed(tmp_path, f"scheme=ppo,dqn,greedy seeds=2 arrival=trace arrival.path={log}")
    assert [result.score.learnt_slots for result in findings.results] == [0, 0, 0]
    standings = Standings(findings)
    assert (standings.racing, standings.untrained) == (["Greedy"], ["PPO", "DQN"])
    (warning,) = cautions(findings)
    assert "960 training slots end before its first update" in warning
    alone = computed(tmp_path, f"scheme=ppo seeds=2 arrival=trace arrival.path={log}")
    assert "ranks first" not in answer_of(alone)


@pytest.mark.parametrize(
    ("days", "marks"), [(40, ["untrained"]), (100, ["scored before its first update"]), (0, [])]
)
def test_a_run_that_is_too_short_for_ppo_is_marked(days, marks):
    scenario = hl.Scenario(arrival=hl.read_trace(sunny(days))) if days else hl.Scenario()
    protocol = (hl.Continual() if days else hl.Online()).fitted_to(scenario)
    assert [caveat.mark for caveat in caveats_of(hl.scheme("ppo"), scenario, protocol)] == marks


def test_a_scheme_that_sees_a_traces_law_is_marked(tmp_path):
    sunny(10).to_csv(log := tmp_path / "log.csv")
    job = f"scheme=rca_ol,water_level seeds=2 arrival=trace arrival.path={log}"
    findings = computed(tmp_path, f"{job} protocol=continual")
    names = {row[1] for row in tables.ranking(Standings(findings)).rows}
    assert names == {"RCA-OL [knows the whole trace's law]", "Water level"}
    (warning,) = cautions(findings)
    assert warning.startswith("for RCA-OL on log.csv, the arrival law")
