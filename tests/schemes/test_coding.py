"""What the generic learners see, do and remember, on values worked by hand."""

import math

import numpy as np
import pytest

from harvestlab.model.observation import Observation
from harvestlab.schemes.deep.coding import Coding
from harvestlab.schemes.deep.experience import ReplayMemory
from harvestlab.schemes.deep.td3 import _noisy


def observed(*seeds):
    return np.array([[own.get(name, math.nan) for name in Observation._fields] for own in seeds])


def test_the_coding_without_a_clock():
    obs, inputs = np.array([Observation(5, 1.5, last_arrival=e) for e in (4, 30)]), np.empty((2, 3))
    Coding(20, 4, last_arrival=True).observe(obs, inputs)
    assert inputs.tolist() == [[0.25, 1.5, 0.2], [0.25, 1.5, 1]]
    assert Coding(20, 4, False).energy(obs, np.array([-0.5, 1])).tolist() == [1, 4]
    assert Coding(20, 9, False, actions=11).energy(obs, np.array([2, 10])).tolist() == [1, 5]


def test_inputs_with_a_clock():
    obs = observed(
        {"battery": 5, "gain": 2, "last_arrival": 30, "time_of_day": 6},
        {"battery": 20, "gain": 0.5, "last_arrival": 4, "time_of_day": 12},
    )
    inputs = np.empty((2, 5), np.float32)
    Coding(20.0, 8.0, last_arrival=True, clock=True).observe(obs, inputs)
    np.testing.assert_allclose(inputs, [[0.25, 2, 1, 1, 0], [1, 0.5, 0.2, 0, -1]], atol=1e-7)


@pytest.mark.parametrize(
    ("levels", "actions", "energies"),
    [
        (None, [-3, 0.5, 3, math.nan, 0.5], [0, 3, 4, math.nan, 6]),
        (5, [0, 1, 4, 2, 2], [0, 1, 4, 2, 4]),
    ],
)
def test_an_action_is_a_share_of_what_may_be_spent(levels, actions, energies):
    obs = observed(*[{"battery": 4}] * 4, {"battery": 20})
    coding = Coding(20.0, 8.0, last_arrival=False, actions=levels)
    np.testing.assert_array_equal(coding.energy(obs, np.array(actions)), energies)


def test_td3_explores_within_the_actions_range():
    best, noise = np.float32([0, 0.9, -0.9]), np.float32([[1], [1], [-1]])
    assert _noisy(best, 0.25, noise).tolist() == [0.25, 1, -1]


def test_a_sample_is_drawn_evenly_from_the_filled_slots():
    memory = ReplayMemory(seeds=2, inputs=1, size=10)
    for slot in range(4):
        now, action, after, reward = slot + np.array([[0.0, 40], [10, 50], [20, 60], [30, 70]])
        memory.add(np.float32(now[:, None]), action, np.float32(after[:, None]), reward)
    batch = memory.sample(np.array([[0, 0.26, 0.999], [0.74, 0.5, 0.24]]))
    assert batch[0, 0].tolist() == [[0, 1, 3], [10, 11, 13]]
    assert batch[1, 1].tolist() == [[62, 62, 60], [72, 72, 70]]
