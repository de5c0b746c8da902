"""Algorithms of Stable-Baselines3 that a scheme's file names."""

import importlib.util
import math

import numpy as np
import pytest

import harvestlab as hl
from harvestlab.api.evaluating import Policy
from harvestlab.errors import InputError
from harvestlab.model.observation import Observation
from harvestlab.schemes.deep.schemes import StableBaselines
from playing import play, short

SCENARIO = hl.Scenario(arrival=hl.Markov())
SMALL = {"policy_kwargs": {"net_arch": [5], "activation_fn": "torch.nn.Tanh"}}
REPLAYING = {**SMALL, "learning_starts": 50, "batch_size": 7, "buffer_size": 90}
RECURRENT = {
    "n_steps": 16,
    "n_epochs": 1,
    "batch_size": 8,
    "policy_kwargs": {"lstm_hidden_size": 3},
}


def test_td3_by_name_is_the_shipped_td3_on_that_backend(monkeypatch):
    shipped = hl.scheme("td3", backend="sb3", lr=0.002, warmup=40, batch_size=9, hidden=6)
    monkeypatch.setattr(type(shipped), "agent", lambda *_: None)  # it draws on the seed's stream
    keywords = {"learning_rate": 0.002, "learning_starts": 40, "batch_size": 9}
    keywords |= {"action_noise": 0.05, "policy_kwargs": {"net_arch": [6, 6]}}
    named = StableBaselines(algorithm="stable_baselines3.TD3", keywords=keywords)
    ours, theirs = (play(scheme, SCENARIO, short(60, 20))[1] for scheme in (named, shipped))
    assert np.array_equal(ours, theirs)


@pytest.mark.parametrize(
    ("algorithm", "settings", "learnt"),
    [
        ("stable_baselines3.SAC", {"keywords": REPLAYING}, 62),
        ("stable_baselines3.A2C", {"keywords": SMALL}, 65),
        ("sb3_contrib.QRDQN", {"keywords": REPLAYING, "actions": 11}, 64),
        ("sb3_contrib.RecurrentPPO", {"keywords": RECURRENT, "policy": "MlpLstmPolicy"}, 64),
    ],
)
def test_each_kind_trains_in_whole_rollouts_and_is_restored(algorithm, settings, learnt):
    scheme = StableBaselines(algorithm=algorithm, **settings)
    player, rates = play(scheme, SCENARIO, short(62, 10))
    assert player.agent.model.num_timesteps == scheme.slots_learnt(learnt) == learnt
    assert rates.size == learnt + 10
    seen = [Observation(level, 1.3, last_arrival=4.0) for level in (2.0, 7.0, 15.0)]
    player.agent.memory = None
    trained, weights = player.decide_all(seen), player.snapshot()
    player.restore(weights[0])
    assert np.array_equal(player.snapshot(), weights)
    assert player.decide_all(seen) == pytest.approx(trained)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"algorithm": "os.system"}, "should name a class of stable_baselines3 or sb3_contrib"),
        ({"algorithm": "stable_baselines3.SACK"}, "SACK"),
        ({"algorithm": "stable_baselines3.DQN"}, "see scheme.actions"),
        ({"algorithm": "stable_baselines3.SAC", "keywords": {"lr": 1}}, "'lr'"),
        (
            {"algorithm": "stable_baselines3.SAC", "keywords": {"train_freq": [1, "episode"]}},
            "steps",
        ),
        ({"algorithm": "sb3_contrib.ARS"}, "whole episodes"),
        ({"algorithm": "stable_baselines3.common.utils.os.getenv"}, "is no algorithm"),
    ],
)
def test_what_cannot_run_is_refused_before_any_job(settings, message):
    with pytest.raises(InputError, match=message):
        StableBaselines(**settings).fitted_to(SCENARIO)


def test_a_recurrent_policy_remembers_the_slots_before():
    settings = {"algorithm": "sb3_contrib.RecurrentPPO", "policy": "MlpLstmPolicy"}
    player, _ = play(StableBaselines(keywords=RECURRENT, **settings), SCENARIO, short(16, 1))
    player.agent.memory = None
    first, second = (
        player.decide_all([Observation(7.0, 1.3, last_arrival=4.0)])[0] for _ in range(2)
    )
    assert first != second
    policy = Policy(player)
    answers = [policy(7.0, 1.3, last_arrival=4.0), *policy([7.0, 7.0], 1.3, last_arrival=4.0)]
    assert answers == [first[0]] * 3


def test_nothing_is_learnt_before_the_first_update():
    scheme = StableBaselines(algorithm="stable_baselines3.SAC", keywords=REPLAYING)
    assert [scheme.slots_learnt(slots) for slots in (50, 51)] == [0, 51]


def test_whole_numbers_may_be_written_as_floats():
    keywords = {**REPLAYING, "batch_size": 1e1, "top_quantiles_to_drop_per_net": 1e0}
    scheme = StableBaselines(algorithm="sb3_contrib.TQC", keywords=keywords)
    assert math.isfinite(hl.evaluate(scheme, SCENARIO, short(60, 5), seeds=1).throughput)


def test_a_missing_extra_is_named(monkeypatch):
    sac = StableBaselines(algorithm="stable_baselines3.SAC")
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match="pip install stable-baselines3"):
        sac.fitted_to(SCENARIO)


def test_a_plain_scheme_is_told_once_between_its_last_lesson_and_its_next_slot():
    class Diary(hl.Scheme):
        def start(self, system, rng):
            self.calls = ""

        def act(self, obs):
            self.calls += "a"
            return 0.0

        def learn(self, *_):
            self.calls += "l"

        def training_ended(self):
            self.calls += "!"

    player, _ = play(Diary(), SCENARIO, short(3, 2))
    player.decide_all([Observation(1.0, 1.0)])[0]
    assert player.scheme.calls == "alalal!aaa"
