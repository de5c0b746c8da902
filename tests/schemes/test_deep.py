"""Our learners against Stable-Baselines3: the same weights and data give the same updates."""

from collections.abc import Iterator

import gymnasium
import numpy as np
import pytest
import torch
from stable_baselines3.common.utils import set_random_seed

import harvestlab as hl
from harvestlab.errors import DivergedError
from harvestlab.model.observation import Observation
from harvestlab.model.slot import REWARD
from harvestlab.schemes.deep import actor
from harvestlab.schemes.deep.engines import Fused
from harvestlab.schemes.deep.sb3 import linear_layers, policy_layers
from harvestlab.schemes.deep.torch_engine import Torch
from harvestlab.simulation.runner import player_for
from playing import eager, play, short, simulated, two_episodes

SCENARIO = hl.Scenario()


@pytest.fixture(params=[lambda device: Fused(), Torch], ids=["fused", "torch"])
def engine(request, monkeypatch):
    """Torch's engine is for other devices, but runs on the processor too."""
    monkeypatch.setattr(actor, "engine_for", request.param)


on_each_engine = pytest.mark.usefixtures("engine")


def pair(name, actions=None, **settings):
    """Our agent, in which seed 1 of 3 is compared, and their model."""
    scheme = hl.scheme(name, **settings).fitted_to(SCENARIO)
    agent = player_for(scheme, SCENARIO, hl.Online(train_steps=1000), [0, 1, 2]).agent
    env = gymnasium.make("harvestlab/PowerControl-v0", actions=actions, episode_steps=25)
    return agent, scheme.model_copy(update={"backend": "sb3"}).on_gym().model(env, seed=0)


def copy_weights(links):
    for ours, theirs in links():
        for mine, other in zip(ours, theirs, strict=True):
            torch.as_tensor(mine).copy_(other)


def assert_same_weights(links, before):
    for (ours, theirs), (_, start) in zip(links(), before, strict=True):
        for mine, other in zip(ours, theirs, strict=True):
            torch.testing.assert_close(torch.as_tensor(mine), other, atol=2e-5, rtol=1e-4)
        assert not torch.equal(theirs[-1], start[-1])


def fixed_batch(model, size):
    """Make their replay buffer always give one batch; return it in our layout."""
    data = model.replay_buffer.sample(size)
    model.replay_buffer.sample = lambda *args, **kwargs: data
    assert not data.dones.any()  # episode ends are truncations
    parts = (data.observations, data.actions), (data.next_observations, data.rewards)
    return np.array([[torch.cat(part, dim=1).T.numpy()] * 3 for part in parts])


@on_each_engine
def test_td3_update():
    agent, model = pair("td3", tau=0.1, target_noise=0.4)
    model.learn(200)

    def links():
        return [
            (agent.networks.weights(1), linear_layers(model.actor)),
            (agent.actor_target.weights(1), linear_layers(model.actor_target)),
            (agent.critics.weights(1), linear_layers(model.critic.qf0)),
            (agent.critics.weights(1, 1), linear_layers(model.critic.qf1)),
            (agent.critic_target.weights(1), linear_layers(model.critic_target.qf0)),
            (agent.critic_target.weights(1, 1), linear_layers(model.critic_target.qf1)),
        ]

    copy_weights(links)
    before, batch = links(), fixed_batch(model, 128)
    for step in range(6):
        torch.manual_seed(step)
        noise = np.array([torch.empty(128, 1).normal_().T.numpy()] * 3)
        torch.manual_seed(step)
        model.train(1, 128)
        agent.update(agent.engine.array(batch.copy()), agent.engine.array(noise))
    assert_same_weights(links, before)


@pytest.mark.parametrize("max_grad_norm", [10, 0.05])
@on_each_engine
def test_dqn_update(max_grad_norm):
    agent, model = pair("dqn", actions=101, max_grad_norm=max_grad_norm)
    model.learn(200)

    def links():
        return [(agent.networks.weights(1), linear_layers(model.q_net))]

    copy_weights(lambda: [*links(), (agent.target.weights(1), linear_layers(model.q_net_target))])
    before = links()
    for _ in range(6):
        vars(model.replay_buffer).pop("sample", None)
        agent.update(agent.engine.array(fixed_batch(model, 8)))
        model.train(1, 8)
    assert_same_weights(links, before)


@on_each_engine
def test_ppo_advantages_and_updates():
    """One whole rollout with episode ends inside it, then enough epochs for clipping to bind."""
    agent, model = pair("ppo", rollout=64, epochs=12, entropy_weight=0.01, clip_range=0.05)
    policy = model.policy

    def links():
        value = linear_layers(policy.mlp_extractor.value_net, policy.value_net)
        return [
            (agent.networks.weights(1), policy_layers(model)),
            (agent.networks.weights(1, 1), value),
            ([agent.networks.flat[1, -1:]], [policy.log_std.detach().clone()]),
        ]

    copy_weights(links)
    before, steps = links(), []

    def record(variables, _):
        after = variables["infos"][0].get("terminal_observation", variables["new_obs"][0])
        row = [*model._last_obs[0], *variables["actions"][0]], [*after, variables["rewards"][0]]
        steps.append((row, variables["dones"][0]))
        return True

    model.learn(64, callback=record)
    agent.memory.rows[:], agent.truncated[:] = zip(*steps, strict=True)
    assert agent.truncated.sum() == 2
    rollout = agent.rollout()
    np.testing.assert_allclose(rollout[1, -2], model.rollout_buffer.advantages.ravel(), rtol=1e-4)
    for _ in range(12):
        agent.update(agent.engine.array(rollout))
    assert model.logger.name_to_value["train/clip_fraction"] > 0
    assert_same_weights(links, before)


@on_each_engine
def test_ppo_run_with_the_same_random_numbers():
    """Two rollouts and their shuffled minibatches, from acting to the last update."""
    scheme = hl.scheme("ppo", rollout=256, epochs=3).fitted_to(SCENARIO)
    model, theirs = (
        scheme.model_copy(update={"backend": "sb3"})
        .on_gym()
        .model(gymnasium.make("harvestlab/PowerControl-v0"), seed=3),
        [],
    )
    player = player_for(scheme, SCENARIO, hl.Online(train_steps=768), [3])
    value = linear_layers(model.policy.mlp_extractor.value_net, model.policy.value_net)
    networks = player.agent.networks
    copy_weights(
        lambda: [(networks.weights(0), policy_layers(model)), (networks.weights(0, 1), value)]
    )

    set_random_seed(1)
    model.learn(768, callback=lambda seen, _: theirs.append(seen["rewards"][0]) or True)
    set_random_seed(1)
    player.agent._noise = (torch.empty(1, 1).normal_().numpy() for _ in range(768))
    player.agent.rngs = [np.random]
    _, ours = next(player.played(short(768).chunks(SCENARIO, player.needs)))
    np.testing.assert_allclose(ours[0, REWARD], theirs, atol=1e-3)


def noted(draws, notes):
    for draw in draws:
        notes.append(draw[0].copy())
        yield draw


def assert_same_run(name, slots, links, arrange, **settings):
    """Both start from the same weights, and `arrange` hands them our random numbers."""
    scheme = hl.scheme(name, buffer_size=100, **settings).fitted_to(SCENARIO)
    env = gymnasium.make("harvestlab/PowerControl-v0", actions=getattr(scheme, "actions", None))
    model, player = (
        scheme.model_copy(update={"backend": "sb3"}).on_gym().model(env, seed=3),
        player_for(scheme, SCENARIO, hl.Online(train_steps=slots), [3]),
    )
    agent, buffer, theirs = player.agent, model.replay_buffer, []
    copy_weights(lambda: links(agent, model))
    drawn = {name: [] for name, value in vars(agent).items() if isinstance(value, Iterator)}
    for name, notes in drawn.items():
        setattr(agent, name, noted(getattr(agent, name), notes))
    before = links(agent, model)
    _, ours = next(player.played(short(slots).chunks(SCENARIO, player.needs)))

    picks = iter(drawn["_picks"])
    buffer.sample = lambda *_, **__: buffer._get_samples((next(picks) * buffer.size()).astype(int))
    arrange(model, drawn)
    model.learn(slots, callback=lambda seen, _: theirs.append(seen["rewards"][0]) or True)
    np.testing.assert_allclose(ours[0, REWARD], theirs, atol=1e-3)
    assert_same_weights(lambda: links(agent, model), before)


@on_each_engine
def test_dqn_run_with_the_same_random_numbers(monkeypatch):
    def links(agent, model):
        return [
            (agent.networks.weights(0), linear_layers(model.q_net)),
            (agent.target.weights(0), linear_layers(model.q_net_target)),
        ]

    def arrange(model, drawn):
        chances = drawn["_chances"]
        monkeypatch.setattr(np.random, "rand", lambda: chances[model.num_timesteps][0])
        model.action_space.sample = lambda: int(chances[model.num_timesteps][1] * 101)

    settings = {"warmup": 40, "exploration_fraction": 0.5, "target_interval": 30, "tau": 0.3}
    assert_same_run("dqn", 400, links, arrange, **settings)


@on_each_engine
def test_td3_run_with_the_same_random_numbers(monkeypatch):
    def links(agent, model):
        return [
            (agent.networks.weights(0), linear_layers(model.actor)),
            (agent.actor_target.weights(0), linear_layers(model.actor_target)),
            (agent.critics.weights(0), linear_layers(model.critic.qf0)),
            (agent.critics.weights(0, 1), linear_layers(model.critic.qf1)),
            (agent.critic_target.weights(0), linear_layers(model.critic_target.qf0)),
            (agent.critic_target.weights(0, 1), linear_layers(model.critic_target.qf1)),
        ]

    def arrange(model, drawn):
        exploring, smoothing = iter(drawn["_action_noise"]), iter(drawn["_update_noise"])

        def normal_(tensor, mean, deviation):
            return mean + deviation * torch.from_numpy(next(smoothing)).view_as(tensor)

        model.action_space.sample = lambda: 2 * drawn["_warmup_actions"][model.num_timesteps] - 1
        monkeypatch.setattr(np.random, "normal", lambda mean, sd: mean + sd * next(exploring))
        monkeypatch.setattr(torch.Tensor, "normal_", normal_)

    assert_same_run("td3", 130, links, arrange, warmup=70, batch_size=16)


def sac_links(agent, model, seed=0):
    return [
        (agent.networks.weights(seed), policy_layers(model)),
        ([agent.networks.extra[seed]], [model.log_ent_coef.detach().clone()]),
        (agent.critics.weights(seed), linear_layers(model.critic.qf0)),
        (agent.critics.weights(seed, 1), linear_layers(model.critic.qf1)),
        (agent.critic_target.weights(seed), linear_layers(model.critic_target.qf0)),
        (agent.critic_target.weights(seed, 1), linear_layers(model.critic_target.qf1)),
    ]


@on_each_engine
def test_sac_run_with_the_same_random_numbers(monkeypatch):
    def arrange(model, drawn):
        exploring = iter(drawn["_action_noise"])
        updating = (row for rows in drawn["_update_noise"] for row in rows)

        def standard_normal(shape, **_):
            return torch.from_numpy(next(exploring if shape[0] == 1 else updating)).view(shape)

        model.action_space.sample = lambda: 2 * drawn["_warmup_actions"][model.num_timesteps] - 1
        monkeypatch.setattr(torch.distributions.normal, "_standard_normal", standard_normal)

    settings = {"warmup": 70, "batch_size": 16, "target_entropy": -0.4, "tau": 0.05}
    assert_same_run("sac", 170, sac_links, arrange, **settings)


@on_each_engine
def test_sac_update_where_the_deviation_is_clipped():
    agent, model = pair("sac")
    model.learn(200)
    with torch.no_grad():
        latent = model.actor.latent_pi(model.replay_buffer.sample(200).observations)
        model.actor.log_std.bias += 2 - model.actor.log_std(latent).median()
        model.actor.mu.weight *= 0.1
    copy_weights(lambda: sac_links(agent, model, 1))
    before, batch = sac_links(agent, model, 1), fixed_batch(model, 128)
    is_clipped = agent.engine.numpy(agent.networks(agent.engine.array(batch[0])))[1, 1] > 2
    assert 0.1 < is_clipped.mean() < 0.9
    noise = np.random.default_rng(0).uniform(-0.3, 0.3, (2, 128)).astype(np.float32)
    rows = iter(torch.from_numpy(noise)[:, :, None])
    with pytest.MonkeyPatch.context() as patched:
        patched.setattr(torch.distributions.normal, "_standard_normal", lambda *_, **__: next(rows))
        model.train(1, 128)
    agent.update(agent.engine.array(batch), agent.engine.array(np.array([noise] * 3)))
    assert_same_weights(lambda: sac_links(agent, model, 1), before)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no GPU")
@pytest.mark.parametrize("name", ["dqn", "ppo", "td3", "sac"])
def test_a_gpu_takes_the_processors_steps(name):
    """Training amplifies rounding, so only a short run can agree."""
    on_gpu = eager(name).model_copy(update={"device": "cuda"})
    rates = [play(scheme, SCENARIO, short(190, 10), [0, 1])[1] for scheme in (eager(name), on_gpu)]
    np.testing.assert_allclose(*rates, atol=1e-3)


def test_ppo_starts_with_the_same_gain_in_each_layer():
    agent, model = pair("ppo")
    value = linear_layers(model.policy.mlp_extractor.value_net, model.policy.value_net)
    ours = [*agent.networks.weights(1), *agent.networks.weights(1, 1)]
    for mine, other in zip(ours, [*policy_layers(model), *value], strict=True):
        torch.testing.assert_close(
            torch.linalg.svdvals(torch.as_tensor(mine)), torch.linalg.svdvals(other)
        )


def test_ppo_is_told_where_a_traces_episodes_end():
    trace = two_episodes().arrival.model_copy(update={"train_slots": 6, "score_start": 6})
    protocol = hl.Online(keep_charge=False)
    player, _ = play(hl.scheme("ppo", rollout=6), hl.Scenario(arrival=trace), protocol)
    assert np.flatnonzero(player.agent.truncated).tolist() == [3]


def test_dqn_schedule():
    settings = {"warmup": 50, "exploration_fraction": 0.5}
    _, model = pair("dqn", actions=101, **settings)
    seen = []
    model.learn(400, callback=lambda *_: seen.append(model.exploration_rate) or True)
    player, _ = play(hl.scheme("dqn", **settings), SCENARIO, short(400))
    assert player.agent.adam.steps == model._n_updates
    for slot in (50, 123, 399):
        player.agent.memory.added = slot
        assert player.agent.epsilon() == pytest.approx(seen[slot])


@pytest.mark.parametrize("name", ["dqn", "ppo", "td3", "sac"])
def test_one_seeds_data_cannot_affect_anothers_weights(name):
    def spoil(chunk):
        gains = chunk.paths.gains * [[1], [1000], [1]]
        return chunk._replace(paths=chunk.paths._replace(gains=gains))

    clean, spoilt = (
        play(eager(name), SCENARIO, short(256), [0, 1, 2], alter)[0].snapshot()
        for alter in (lambda chunk: chunk, spoil)
    )
    np.testing.assert_array_equal(clean[[0, 2]], spoilt[[0, 2]])
    assert not np.allclose(clean[1], spoilt[1])


@pytest.mark.parametrize("hidden", [7, 72])
@pytest.mark.parametrize("name", ["dqn", "ppo", "td3", "sac"])
def test_a_seed_gives_the_same_bits_in_any_batch(name, hidden):
    def run(seeds, rates):
        settings = [{"hidden": hidden, "lr": rate, "batch_size": 21} for rate in rates]
        schemes = [eager(name).model_copy(update=own).fitted_to(SCENARIO) for own in settings]
        return simulated(schemes[0].joined(schemes), SCENARIO, short(300, 20), seeds)

    seeds, rates = [*range(18), 4], [0.001] * 18 + [0.02]
    together = run(seeds, rates)
    assert not np.allclose(together["state"][4], together["state"][18])
    for row in (0, 7, 18):
        alone = run([seeds[row]], [rates[row]])
        for part in ("state", "curves", "probe"):
            np.testing.assert_array_equal(alone[part][0], together[part][row])
        assert alone["spilled_pct"][0] == together["spilled_pct"][row]
        assert alone["throughput"][0] == together["throughput"][row]


@pytest.mark.parametrize("backend", ["native", "sb3"])
@pytest.mark.parametrize("name", ["dqn", "ppo", "td3", "sac"])
def test_a_snapshot_restores_the_trained_policy(name, backend):
    scheme = eager(name).model_copy(update={"backend": backend})
    player, rates = play(scheme, hl.Scenario(arrival=hl.Markov()), short(190, 10))
    assert rates.size == (202 if name == "ppo" else 200)
    obs = Observation(7.0, 1.3, last_arrival=4.0)
    trained = player.decide_all([obs])[0]
    player.restore(player.snapshot()[0])
    assert player.decide_all([obs])[0] == pytest.approx(trained, rel=1e-5)


@pytest.mark.parametrize("name", ["dqn", "ppo", "td3", "sac"])
def test_overflowing_weights_are_reported_not_scored(name):
    with pytest.raises(DivergedError):
        play(eager(name).model_copy(update={"lr": 1e30}), SCENARIO, short(256, 10))


def test_the_papers_settings_follow_the_size_and_the_arrivals():
    wind_like = hl.scheme("td3", hidden=72).fitted_to(hl.Scenario(arrival=hl.Markov()))
    assert (wind_like.lr, wind_like.sees) == (0.0003, ("last_arrival",))
    usual = hl.scheme("ppo").fitted_to(SCENARIO)
    assert (usual.lr, usual.sees) == (0.01, ())
