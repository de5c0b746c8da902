"""Every scheme of the paper against its pseudocode, slot for slot, in training and after it."""

import math

import numpy as np
import pytest

import harvestlab as hl
import pseudocode as paper
from harvestlab.simulation.chunks import Source, Stream, generator
from playing import play

SEED, TRAIN, SLOTS = 4, 1200, 2100
SCENARIOS = {
    "exponential": hl.Scenario(arrival=hl.Exponential(), nmcr=0.4),
    "markov, limited": hl.Scenario(
        arrival=hl.Markov(), nmcr=0.3, nsnr_db=5, env=hl.Env(max_discharge=0.45)
    ),
}
MCR = {"exponential": 0.4 * (1 - math.exp(-1 / 0.4)), "markov, limited": 0.3}
LEARNERS = {
    "rca_rl": paper.RcaRl,
    "rca_rl_elk": paper.RcaRlElk,
    "rca_rl_clk": paper.RcaRlClk,
    "rca_rl_eclk": paper.RcaRlEclk,
    "rca_rl_m": paper.RcaRlM,
    "rca_rl_mp": paper.RcaRlMp,
}


def assert_same_rates(ours, theirs, scenario):
    source = Source(scenario, [SEED], ())
    paths, battery = source.take(SLOTS), scenario.battery
    expected = paper.rates(
        theirs,
        battery.capacity,
        battery.max_spend,
        source.starting_levels()[0],
        paths.arrivals[0].tolist(),
        paths.gains[0].tolist(),
        TRAIN,
        getattr(ours, "adapt", False),
    )
    _, rates = play(ours, scenario, hl.Online(train_steps=TRAIN, score_steps=SLOTS - 2048), [SEED])
    np.testing.assert_allclose(rates[0], expected, atol=1e-6)


def simple_schemes(c, p):
    q = paper.linear_slope(c, p)
    return {
        "greedy": paper.Fixed(lambda b, gain: b),
        "fixed_fraction": paper.Fixed(lambda b, gain: p * b),
        "two_piece": paper.Fixed(lambda b, gain: min(p * (b + 1), b)),
        "maximin": paper.Fixed(lambda b, gain: paper.maximin(b, p)),
        "oca_ol": paper.Fixed(lambda b, gain: paper.oca(b, gain, p * c, q, 1, c)),
        "rca_ol": paper.Fixed(lambda b, gain: paper.rca(b, gain, p, q, 1)),
        "oca_ol_sa": paper.OcaOlSa(c, p),
        "rca_ol_sa": paper.RcaOlSa(c, p),
        "rca_ola_a": paper.RcaOlaA(c),
    }


@pytest.mark.parametrize("where", SCENARIOS)
@pytest.mark.parametrize("name", simple_schemes(20, 0.5))
def test_closed_forms_and_algorithms_1_and_2(name, where):
    scenario = SCENARIOS[where]
    theirs = simple_schemes(scenario.capacity, MCR[where])[name]
    assert_same_rates(hl.scheme(name), theirs, scenario)


def test_lyapunov():
    scenario = hl.Scenario(nmcr=0.1, env=hl.Env(max_charge=0.15, max_discharge=0.12))
    assert_same_rates(hl.scheme("lyapunov"), paper.lyapunov(100, 15, 12), scenario)


@pytest.mark.parametrize("where", SCENARIOS)
@pytest.mark.parametrize("name", LEARNERS)
def test_algorithm_3_and_its_extensions(name, where):
    scenario = SCENARIOS[where]
    theirs = LEARNERS[name](scenario.capacity, generator(SEED, Stream.SCHEME))
    assert_same_rates(hl.scheme(name), theirs, scenario)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("rca_rl", {"epsilon": 0.2, "warmup": 7, "replay_size": 40, "target_interval": 90}),
        ("rca_rl_eclk", {"alpha": 0.2, "optimizer": "sgd", "eta3": 0.02, "batch_size": 3}),
        ("rca_rl_m", {"hidden": 3, "bins": 4, "rate_per_bin": False, "eta3": 0.03}),
        ("rca_rl_mp", {"hidden": 3, "optimizer": "sgd", "eta3": 0.05, "batch_size": 2}),
        ("rca_rl_mp", {"hidden": 4, "init": "torch", "bins": 300}),  # some bins go unvisited
    ],
)
def test_every_setting_of_the_learner(name, settings):
    scenario = SCENARIOS["exponential"]
    theirs = LEARNERS[name](scenario.capacity, generator(SEED, Stream.SCHEME), **settings)
    assert_same_rates(hl.scheme(name, **settings), theirs, scenario)


@pytest.mark.parametrize("name", ["oca_ol_sa", "rca_ol_sa", "rca_ola_a", "rca_rl", "rca_rl_mp"])
def test_adapting_after_training(name):
    scenario, settings = SCENARIOS["exponential"], {"bins": 300} if name == "rca_rl_mp" else {}
    theirs = simple_schemes(scenario.capacity, MCR["exponential"]).get(name)
    theirs = theirs or LEARNERS[name](scenario.capacity, generator(SEED, Stream.SCHEME), **settings)
    assert_same_rates(hl.scheme(name, adapt=True, **settings), theirs, scenario)
