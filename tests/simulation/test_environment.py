import copy
import pickle
import random
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import harvestlab as hl
from harvestlab.simulation import environment as overlap
from playing import EAGER, play, short, sunny, two_episodes

SUNLIGHT = hl.Scenario(arrival=hl.Sunlight())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "options",
    [{}, {"actions": 11}, {"scenario": two_episodes()}, {"scenario": SUNLIGHT, "clock": True}],
)
def test_gymnasium_accepts_the_environment(options):
    check_env(gymnasium.make("harvestlab/PowerControl-v0", **options).unwrapped)


def training_until(slot):
    scenario = two_episodes()
    arrival = scenario.arrival.model_copy(update={"train_slots": slot, "score_start": slot})
    return scenario.model_copy(update={"arrival": arrival})


@pytest.fixture(autouse=True)
def nothing_trained_on(monkeypatch):
    monkeypatch.setattr(overlap, "_slots", {})


@pytest.mark.parametrize(
    "scenario", [hl.Scenario(env=hl.Env(charge_efficiency=0.8)), training_until(6)]
)
def test_the_environment_has_the_compiled_loops_dynamics(scenario):
    protocol = hl.Online(train_steps=0, score_steps=None if scenario.arrival.correlated else 12_000)
    _, expected = play(hl.scheme("fixed_fraction", p=0.25), scenario, protocol, [5])
    expected = expected[:, :6] if scenario.arrival.correlated else expected
    env = gymnasium.make("harvestlab/PowerControl-v0", scenario=scenario, episode_steps=12_000)
    env.reset(seed=5)
    rates, ends = [], []
    for slot in range(1, expected.size + 1):
        _, rate, terminated, truncated, _ = env.step(np.float32([-0.5]))
        rates.append(rate)
        assert not terminated
        if truncated:
            ends.append(slot)
            env.reset()
    np.testing.assert_array_equal(rates, expected[0])
    assert ends == ([4, 6] if scenario.arrival.correlated else [12_000])


def test_the_clock_is_observed_as_a_point_on_a_circle():
    env = gymnasium.make("harvestlab/PowerControl-v0", scenario=SUNLIGHT, clock=True)
    seen = [env.reset(seed=0)[0], *(env.step(np.float32([0]))[0] for _ in range(30))]
    sine, cosine = np.array(seen)[:, -2:].T
    np.testing.assert_allclose(
        cosine + 1j * sine, np.exp(2j * np.pi * np.arange(31) / 24), atol=1e-6
    )


@pytest.mark.parametrize("backend", ["native", "sb3"])
@pytest.mark.parametrize("name", ["dqn", "ppo", "td3"])
def test_deep_schemes_act_on_the_clock(name, backend):
    def rates(alter):
        scheme = hl.scheme(name, **EAGER[name], clock=True, backend=backend, hidden=16)
        return play(scheme, SUNLIGHT, hl.Continual(steps=200), alter=alter)[1]

    shifted = rates(lambda chunk: chunk._replace(clock=(chunk.clock + 12) % 24))
    assert (rates(lambda chunk: chunk) != shifted).any()


def test_a_copy_of_the_environment_goes_on_as_the_original_does():
    env = gymnasium.make("harvestlab/PowerControl-v0", episode_steps=10_050, render_mode=None)
    env.reset(seed=3)
    for _ in range(9990):  # the next chunk of paths is yet to be drawn
        env.step(np.float32([0]))
    copies = [copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env]
    rates = [[each.step(np.float32([0]))[1] for _ in range(30)] for each in copies]
    assert rates[0] == rates[1] == rates[2]


@pytest.mark.parametrize(("options", "action"), [({}, [-0.5]), ({"actions": 5}, 1)])
def test_an_agent_is_scored_as_it_would_act_there(options, action):
    env = gymnasium.make("harvestlab/PowerControl-v0", **options).unwrapped
    _, own = play(env.scheme(lambda obs: action), hl.Scenario(), short(20))
    _, expected = play(hl.scheme("fixed_fraction", p=0.25), hl.Scenario(), short(20))
    np.testing.assert_allclose(own, expected)


def test_an_agent_that_samples_is_reproducible_and_leaves_the_generators_alone():
    agent = gymnasium.make("harvestlab/PowerControl-v0").unwrapped.scheme(lambda _: random.random())
    before, protocol = random.getstate(), hl.Online(train_steps=0, score_steps=50)
    with pytest.warns(UserWarning, match="starting charge"):
        first, second = (hl.evaluate(agent, hl.Scenario(), protocol, seeds=1) for _ in range(2))
    assert first.throughput == second.throughput
    assert random.getstate() == before


def test_a_scheme_may_hold_a_model_that_was_just_trained():
    from stable_baselines3 import PPO

    class Trained:
        def __init__(self, model):
            self.model = model

        def act(self, obs):
            action, _ = self.model.predict([obs.battery / 20, obs.gain], deterministic=True)
            return (action + 1) / 2 * obs.battery  # an array of one

    model = PPO("MlpPolicy", "harvestlab/PowerControl-v0", n_steps=64, verbose=1).learn(64)
    agent = (
        model.get_env()
        .envs[0]
        .unwrapped.scheme(lambda obs: model.predict(obs, deterministic=True)[0])
    )
    own, same = (
        hl.evaluate(s, hl.Scenario(), hl.Online(train_steps=0, score_steps=600), seeds=1)
        for s in (Trained(model), agent)
    )
    assert own.throughput == pytest.approx(same.throughput, rel=1e-5)


def episodes(env, count, seed=None):
    """For each, the battery's share at its start and the last arrivals that it showed."""
    for number in range(count):
        obs, _ = env.reset(seed=None if number else seed)
        first, arrivals, truncated = obs[0], [], False
        while not truncated:
            obs, _, _, truncated, _ = env.step(np.float32([-1]))
            arrivals.append(round(float(obs[2]), 4))
        yield round(float(first), 4), arrivals


def test_a_trace_serves_its_training_part_in_episodes_of_the_given_length():
    env = gymnasium.make("harvestlab/PowerControl-v0", scenario=training_until(6), episode_steps=3)
    once = [(0, [0.2, 1, 0.4]), (1, [0.8]), (1, [0, 1])]  # a cut keeps the charge, as a gap does
    assert list(episodes(env, 6, seed=0)) == once * 2


def test_a_starting_charge_changes_nothing_else():
    env = gymnasium.make("harvestlab/PowerControl-v0")
    usual, _ = env.reset(seed=4)
    obs, _ = env.reset(seed=4, options={"battery": 5})
    assert obs.tolist() == [0.25, usual[1]]
    assert env.step(np.float32([1]))[4]["spent"] == 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"charge": 1}, "unknown option charge"),
        ({"battery": 21}, "from 0 to 20"),
        ({"battery": float("nan")}, "battery=nan"),
        ({"battery": "full"}, "battery='full'"),
    ],
)
def test_other_options_are_refused(options, message):
    with pytest.raises(hl.HarvestlabError, match=message):
        gymnasium.make("harvestlab/PowerControl-v0").reset(options=options)


def test_scoring_what_was_served_is_refused():
    scenario = hl.Scenario(arrival=hl.read_trace(sunny(10)), nmcr=0.2)
    env = gymnasium.make("harvestlab/PowerControl-v0", scenario=scenario)
    list(episodes(env, 1, seed=1))
    agent, whole = env.unwrapped.scheme(lambda obs: 0.0), hl.Online(train_steps=0, score_steps=900)
    with pytest.raises(hl.HarvestlabError, match="slots 49 to 192 of this trace"):
        hl.evaluate(agent, scenario, hl.Continual(), seeds=1)
    with pytest.raises(hl.HarvestlabError, match="scored slots of seed 1"):
        hl.evaluate(agent, hl.Scenario(), whole, seeds=2)
    with warnings.catch_warnings(action="error"):
        env.reset(seed=2)
        env.step(np.float32([0]))  # as a checker does
        hl.evaluate(agent, scenario, seeds=2)
        hl.evaluate(agent, hl.Scenario(), whole, seeds=2, seed=2)
        hl.evaluate(hl.scheme("greedy"), hl.Scenario(), whole, seeds=2)


@pytest.mark.parametrize("limit", [7, 24, 50])
def test_gymnasiums_time_limit_cuts_a_trace_as_episode_steps_does(limit):
    scenario = hl.Scenario(arrival=hl.read_trace(sunny(10)))

    def levels(**cut):
        env, seen = gymnasium.make("harvestlab/PowerControl-v0", scenario=scenario, **cut), []
        env.reset(seed=3)
        for _ in range(scenario.arrival.train_slots):
            *_, truncated, info = env.step(np.float32([-0.5]))
            seen.append(info["battery"])
            if truncated:
                env.reset()
        return seen

    assert levels(max_episode_steps=limit) == levels(episode_steps=limit) == levels()
