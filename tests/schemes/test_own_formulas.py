"""Subclasses of RCA-RL that replace its policy or its value function."""

import cmath
import math
import sys

import numba
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import harvestlab as hl
import pseudocode as paper
from harvestlab.compiled.records import unpack
from harvestlab.errors import DivergedError, InfeasibleActionError, InputError, describe_error
from harvestlab.schemes.rca_rl.state import State
from harvestlab.simulation.chunks import Source, Stream, generator
from playing import play, short, simulated
from running import ROOT

SCENARIO = hl.Scenario(arrival=hl.Markov(), nmcr=0.3, env=hl.Env(max_discharge=0.45))
SHARE = 0.25


def restated_policy(s, obs):
    return hl.rca(obs.battery, obs.gain, s.p, s.q, s.gamma_hat)


def restated_value(s, level, q, gamma_hat):
    return hl.relative_value(level, q, gamma_hat)


def subclass(base=hl.RcaRl, **formulas):
    methods = {name: staticmethod(function) for name, function in formulas.items()}
    return type("Mine", (base,), {**methods, "__module__": __name__})


@pytest.mark.parametrize("base", [hl.RcaRl, hl.RcaRlEclk, hl.RcaRlMp])
def test_a_subclass_that_changes_nothing_gives_the_same_bits(base):
    expected = simulated(base(), SCENARIO, short(1500, 300), [3])
    for formulas in ({}, {"policy": restated_policy, "value": restated_value}):
        found = simulated(subclass(base, **formulas)(), SCENARIO, short(1500, 300), [3])
        for name in ("throughput", "curves", "probe", "value"):
            np.testing.assert_array_equal(found[name], expected[name])


def root(x, power):
    return (1 + x) ** power - 1


class Rooted(hl.RcaRlClk):
    power: float = 0.4
    least_gain: float = 0.0

    @staticmethod
    def policy(s, obs):
        return hl.RcaRl.policy(s, obs) if obs.gain > s.least_gain else 0.0

    @staticmethod
    def value(s, level, q, gamma_hat):
        return root(gamma_hat * q * level, s.power) / q


def test_other_formulas_follow_the_pseudocode_with_its_exact_gradients(monkeypatch):
    """The pseudocode differentiates by the complex step."""
    rca = paper.rca
    monkeypatch.setattr(
        paper, "h", lambda b, q, g: (cmath.exp(0.3 * cmath.log(1 + g * q * b)) - 1) / q
    )
    monkeypatch.setattr(paper, "rca", lambda b, gain, *rest: rca(b, gain, *rest) * (gain > 0.2))
    source, battery = Source(SCENARIO, [4], ()), SCENARIO.battery
    paths = source.take(1500)
    theirs = paper.RcaRlClk(battery.capacity, generator(4, Stream.SCHEME), eta3=0.01)
    world = source.starting_levels()[0], paths.arrivals[0].tolist(), paths.gains[0].tolist()
    expected = paper.rates(theirs, battery.capacity, battery.max_spend, *world, 1500, False)
    _, rates = play(Rooted(power=0.3, least_gain=0.2, eta3=0.01), SCENARIO, short(1500), [4])
    np.testing.assert_allclose(rates[0, :1500], expected, atol=1e-6)


def test_a_parameter_that_the_value_ignores_does_not_drift():
    scheme = subclass(value=lambda s, level, q, gamma_hat: math.sqrt(level) / q)()
    player, _ = play(scheme, SCENARIO, short(3000))
    online = unpack(State, player.state).online
    assert online.gamma_hat == pytest.approx(1, abs=1e-12)
    assert abs(online.q - player.state[0]) > 0.01  # it started at p


class Reader(hl.RcaRl):
    which: int = 0
    weights: list[float] = [0.5, 0.25]  # noqa: RUF012
    mode: str = "bold"
    limit: float | None = None
    is_on: bool = True
    notes: dict = {"it is": "left out"}  # noqa: RUF012

    @staticmethod
    def policy(s, obs):
        of_others = 0.7 if s.mode == "bold" and s.is_on and math.isnan(s.limit) else 0.0
        of_system = s.wake_cost, s.leakage, s.capacity / 1000
        of_settings = s.weights[1], 100 * s.eta3, of_others
        numbers = of_system + of_settings + (s.t / 1000, s.g_hat / 10)
        return min(numbers[s.which], obs.battery)


def test_s_has_the_system_the_settings_and_the_estimates():
    scenario = hl.Scenario(nmcr=0.1, env=hl.Env(wake_cost=0.02, leakage=0.03))
    for which, expected in enumerate([0.2, 0.03, 0.1, 0.25, 0.1, 0.7, 0.3, None]):
        player, _ = play(Reader(which=which), scenario, short(300))
        expected = expected or unpack(State, player.state).g_hat / 10
        assert player.decide_all([hl.Observation(50.0, 1.0)])[0, 0] == pytest.approx(expected)


def test_a_bad_index_names_its_line():
    with pytest.raises(IndexError) as caught:
        play(Reader(weights=[0.5]), SCENARIO, short(10))
    line = Reader.policy.__code__.co_firstlineno + 4
    assert describe_error(caught.value).endswith(f"(test_own_formulas.py, line {line})")


def test_an_edited_global_is_noticed(monkeypatch):
    scheme = subclass(policy=lambda s, obs: SHARE * obs.battery)()
    for share in (0.25, 0.4):
        monkeypatch.setattr(sys.modules[__name__], "SHARE", share)
        _, expected = play(hl.FixedFraction(p=share), SCENARIO, short(0, 50))
        np.testing.assert_array_equal(play(scheme, SCENARIO, short(0, 50))[1], expected)


@pytest.mark.filterwarnings("error")
def test_a_variant_of_a_variant_may_add_a_setting():
    parent = subclass(policy=lambda s, obs: 0.3 * obs.battery)

    class Child(parent):
        unused: float = 1.0

    first, second = (play(kind(), SCENARIO, short(200, 50))[1] for kind in (parent, Child))
    np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize(
    ("asked", "error"),
    [(math.nan, DivergedError), (math.inf, DivergedError), (-1.0, InfeasibleActionError)],
)
def test_a_senseless_action_is_not_clipped_into_a_result(asked, error):
    with pytest.raises(error):
        play(subclass(policy=lambda s, obs: asked)(), SCENARIO, short(10))


def misspelt(s, obs):
    level = obs.battery
    return level * s.gama_hat


def uses_pandas(level):
    return pd.Series([level]).mean()


def calls_a_helper(s, obs):
    return uses_pandas(obs.battery)


def forgets_a_branch(s, obs):
    if obs.gain > 1:
        return obs.battery


def imports(s, obs):
    import math

    return math.sqrt(obs.battery)


@pytest.mark.parametrize(
    ("policy", "at", "words"),
    [
        (misspelt, (misspelt, 2), "s has no gama_hat; did you mean gamma_hat"),
        (calls_a_helper, (uses_pandas, 1), "Series"),
        (forgets_a_branch, (forgets_a_branch, 0), "must return one number"),
        (imports, (imports, 1), "IMPORT_NAME"),
    ],
)
def test_what_cannot_be_compiled_gets_one_line(policy, at, words):
    line = at[0].__code__.co_firstlineno + at[1]
    with pytest.raises(InputError, match=rf"Mine\.policy cannot be compiled: .*{words}") as caught:
        hl.evaluate(subclass(policy=policy)(), SCENARIO)
    assert str(caught.value).endswith(f"(test_own_formulas.py, line {line})")
    assert "\n" not in str(caught.value)


def test_a_method_with_self_and_a_setting_that_hides_an_estimate_are_refused():
    class WithSelf(hl.RcaRl):
        def policy(self, s, obs):
            return 0.0

    class Hiding(Rooted):
        q: float = 0.1

    with pytest.raises(InputError, match=r"WithSelf.policy should be a static method of \(s, obs"):
        hl.evaluate(WithSelf(), SCENARIO)
    with pytest.raises(InputError, match=r"scheme\.q: .* rename"):
        hl.evaluate(Hiding(), SCENARIO)


@pytest.mark.parametrize(("wake_cost", "most"), [(1, 0.7), (2, 1.5)])
def test_the_manuals_variant_copes_with_a_wake_cost(wake_cost, most):
    scheme = hl.scheme("wake_aware", config_dir=ROOT / "docs" / "example")
    scenario = hl.Scenario(nmcr=0.1, nsnr_db=0, env=hl.Env(wake_cost=wake_cost))
    assert 0 < hl.evaluate(scheme, scenario).loss_pct <= most


@numba.njit
def compiled_formulas(b, gain, p, q, gamma_hat):
    return (
        hl.rca(b, gain, p, q, gamma_hat=gamma_hat),
        hl.oca(b, gain, 10 * p, q, gamma_hat, 20.0),
        hl.relative_value(np.array([b]), q, gamma_hat)[0],
    )


@given(*(st.floats(low, high) for low, high in [(0, 20), (0.01, 9), (0, 1), (0.01, 1), (0.1, 9)]))
def test_the_public_formulas_agree_on_numbers_on_arrays_and_compiled(b, gain, p, q, gamma_hat):
    expected = (
        paper.rca(b, gain, p, q, gamma_hat),
        paper.oca(b, gain, 10 * p, q, gamma_hat, 20),
        paper.h(b, q, gamma_hat).real,
    )
    assert compiled_formulas(b, gain, p, q, gamma_hat) == pytest.approx(expected, abs=1e-9)
    for level in (b, [b, b], np.full((2, 1), b)):
        found = (
            hl.rca(level, gain, p=p, q=q, gamma_hat=gamma_hat),
            hl.oca(level, gain, 10 * p, q, gamma_hat, 20),
            hl.relative_value(level, q, gamma_hat),
        )
        for own, wanted in zip(found, expected, strict=True):
            assert np.shape(own) == np.shape(level)
            assert own == pytest.approx(wanted, abs=1e-9)


@pytest.mark.filterwarnings("error")
def test_rca_spends_nothing_on_a_dead_channel():
    assert hl.rca(5, np.array([0, 1]), 0, 1, 1).tolist() == [0, 2.5]
