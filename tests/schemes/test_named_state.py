"""A user's compiled scheme, with named state and with a flat array."""

import numba
import numpy as np
import pytest

import harvestlab as hl
from harvestlab.errors import describe_error
from playing import play, short
from running import own_scheme


@numba.njit
def act_named(s, rng, obs, learning):
    return min(s.share * s.recent.gains.mean(), 1.0) * obs.battery if s.is_on else 0.0


@numba.njit
def learn_named(s, rng, obs, spent, reward, after):
    s.recent.gains[s.recent.next] = obs.gain
    s.recent.next = (s.recent.next + 1) % 3
    s.earned += reward


class Named(hl.CompiledScheme):
    tracked = ("earned",)
    act = staticmethod(act_named)
    learn = staticmethod(learn_named)

    def __init__(self, **changes):
        self.changes = changes

    def start(self, system, rng):
        recent = {"gains": [1, 1, 1], "next": np.int64(0)}
        return {"is_on": True, "share": 0.5, "recent": recent, "earned": 0, **self.changes}

    def pauses(self, system):
        return [20]

    def revise(self, state, system):
        state.share /= 2


@numba.njit
def act_flat(state, rng, obs, learning):
    return min(state[1] * state[3:].mean(), 1.0) * obs.battery


@numba.njit
def learn_flat(state, rng, obs, spent, reward, after):
    state[3 + int(state[2])] = obs.gain
    state[2] = (state[2] + 1) % 3
    state[0] += reward


class Flat(Named):
    act = staticmethod(act_flat)
    learn = staticmethod(learn_flat)

    def start(self, system, rng):
        return [0, 0.5, 0, 1, 1, 1]

    def revise(self, state, system):
        return state * [1, 0.5, 1, 1, 1, 1]


def test_named_state_runs_as_the_flat_array_does():
    (named, rates), (flat, expected) = (
        play(scheme, hl.Scenario(), short(50, 10)) for scheme in (Named(), Flat())
    )
    np.testing.assert_array_equal(rates, expected)
    # It is tracked, so it comes first; and it is a float, though it began as the int 0.
    assert named.state[0] == flat.state[0] == pytest.approx(rates[0, :50].sum())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"share": "half"}, "share='half'"),
        ({"share": [[1], [1, 2]]}, "share="),
        ({"two words": 1}, "'two words'"),
        ({"earned": np.int64(0)}, "tracked names earned"),
    ],
)
def test_state_that_cannot_be_compiled_is_named(changes, message):
    with pytest.raises(hl.HarvestlabError, match=message):
        play(Named(**changes), hl.Scenario(), short(5))


SLIPS = """import numba
import numpy as np
import harvestlab as hl
import slips_helper
from slips_helper import put

@numba.njit("float64(float64[:], int64)")
def taken(values, index):
    return values[index]

@numba.njit
def act(s, rng, obs, learning):
    return {act}

@numba.njit(boundscheck=False)
def learn(s, rng, obs, spent, reward, after):
    s.t += 1
    {learn}

class Mine(hl.CompiledScheme):
    act, learn = staticmethod(act), staticmethod(learn)

    def start(self, system, rng):
        return dict(t=np.int64(0), recent=np.zeros(3), share=0.5)
"""
HELPER = """import numba

@numba.njit
def put(values, index):
    values[index] = 1.0
"""


@pytest.mark.parametrize(
    ("act", "learn", "fault", "place"),
    [
        ("s.share * obs.battery", "s.recent[s.t % 4] = 1", "index 3", "slips.py, line 18"),
        ("taken(s.recent, s.t // 9)", "pass", "index 3", "slips.py, line 9"),
        ("0.0", "put(s.recent, -s.t)", "index -4", "slips_helper.py, line 5"),
        (
            "0.0",
            "slips_helper.put(s.recent, int(rng.random() * 3.2))",
            "index 3",
            "helper.py, line 5",
        ),
        ("s.recent[0] * 0", "s.share /= 5 - s.t", "ZeroDivisionError", "slips.py, line 18"),
    ],
)
def test_a_slip_in_compiled_code_fails_with_its_line(tmp_path, act, learn, fault, place):
    (tmp_path / "slips_helper.py").write_text(HELPER)
    own_scheme(tmp_path, SLIPS.format(act=act, learn=learn), name="slips")
    with pytest.raises((IndexError, ZeroDivisionError)) as caught:
        play(hl.scheme("mine", config_dir=tmp_path), hl.Scenario(), short(500))
    assert fault in describe_error(caught.value)
    assert place in describe_error(caught.value)


def test_a_flat_state_is_checked_too():
    class Short(Flat):
        def start(self, system, rng):
            return [0, 0.5, 0, 1, 1]

    with pytest.raises(IndexError, match="index 5"):
        play(Short(), hl.Scenario(), short(10))
