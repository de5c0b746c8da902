"""Rejax's TD3 with the paper's settings, on one core, with all seeds in one vmap.

Usage: td3.py SEEDS. It prints each seed's throughput, and the processor time without compilation.
"""

import json
import os
import sys
import time

os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])

import jax
import jax.numpy as jnp
from flax import linen, struct
from gymnax.environments import environment, spaces
from rejax.networks import DeterministicPolicy, QNetwork

from rejax import TD3

CAPACITY = 20.0  # NMCR 0.5 at 10 dB
TRAINING, SCORED, HIDDEN = 20_000, 9_520, (18, 18)


@struct.dataclass
class State(environment.EnvState):
    battery: float
    gain: float


class Link(environment.Environment):
    """Uniform arrivals and Rayleigh fading, in the coding of our deep schemes."""

    def observed(self, state):
        return jnp.array([state.battery / CAPACITY, state.gain])

    def drawn(self, key, kept):
        arrival_key, gain_key = jax.random.split(key)
        battery = jnp.minimum(kept + CAPACITY * jax.random.uniform(arrival_key), CAPACITY)
        return State(time=0, battery=battery, gain=jax.random.exponential(gain_key))

    def reset_env(self, key, params):
        state = self.drawn(key, 0.0)
        return self.observed(state), state

    def step_env(self, key, state, action, params):
        spent = (jnp.squeeze(action) + 1) / 2 * state.battery
        after = self.drawn(key, state.battery - spent)
        return self.observed(after), after, jnp.log1p(state.gain * spent), False, {}

    def action_space(self, params):
        return spaces.Box(-1.0, 1.0, (1,))

    def observation_space(self, params):
        return spaces.Box(0.0, jnp.inf, (2,))


def throughput(algorithm, trained, key):
    act, link = algorithm.make_act(trained), Link()

    def slot(carried, key):
        obs, state = carried
        obs, state, rate, *_ = link.step_env(key, state, act(obs, key), None)
        return (obs, state), rate

    return jax.lax.scan(slot, link.reset_env(key, None), jax.random.split(key, SCORED))[1].mean()


algorithm = TD3.create(
    env=Link(),
    total_timesteps=TRAINING,
    eval_freq=TRAINING,
    skip_initial_evaluation=True,
    learning_rate=0.003,
    buffer_size=10_000,
    fill_buffer=500,
    batch_size=128,
    polyak=0.995,
    exploration_noise=0.05,
).replace(
    actor=DeterministicPolicy(1, (-1.0, 1.0), hidden_layer_sizes=HIDDEN, activation=linen.relu),
    critic=QNetwork(hidden_layer_sizes=HIDDEN, activation=linen.relu),
    eval_callback=throughput,
)
keys = jax.random.split(jax.random.PRNGKey(0), int(sys.argv[1]))
train = jax.jit(jax.vmap(algorithm.train)).lower(keys).compile()
start = time.process_time()
found = train(keys)[1][:, -1].tolist()
print(json.dumps({"throughputs": found, "seconds": time.process_time() - start}))
