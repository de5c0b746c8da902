import numpy as np
import pytest

import harvestlab as hl
from harvestlab.compiled.records import unpack
from harvestlab.schemes.dp_learn.stationary import State, kaplan_meier
from playing import play, short


def test_a_censored_value_leaves_before_the_events_of_its_cell():
    # Cell 0: 2 events among all 10. Four are known only to reach cell 1. There, 1 of 4 ends.
    distribution = kaplan_meier(np.array([2.0, 1]), np.array([0.0, 3]), np.array([0.0, 4, 3]), 8.0)
    np.testing.assert_allclose(distribution.values, [0, 3, 8])
    np.testing.assert_allclose(distribution.weights, [0.2, 0.2, 0.6])


def test_it_recovers_a_law_that_it_sees_only_censored():
    scheme, scenario = hl.scheme("dp_learn"), hl.Scenario(arrival=hl.Exponential(), nmcr=0.9)
    player, _ = play(scheme, scenario, short(50_000))
    arrival_model = scheme.arrival_model(unpack(State, player.state))
    assert scheme.sees == hl.scheme("rca_rl").sees == ()
    assert arrival_model.arrival_probabilities[0] @ arrival_model.arrivals == pytest.approx(
        10, rel=0.01
    )


@pytest.mark.filterwarnings("error")  # a tie with the optimum is no reason to warn
@pytest.mark.parametrize(
    "scenario",
    [
        hl.Scenario(arrival=hl.Bernoulli(), nmcr=0.1, nsnr_db=30),
        hl.Scenario(arrival=hl.Uniform(), nmcr=0.9, nsnr_db=0, channel=hl.Nakagami()),
        hl.Scenario(arrival=hl.Constant(), nmcr=0.3, channel=hl.Static()),
        hl.Scenario(nmcr=0.1, env=hl.Env(max_charge=0.05, max_discharge=0.05)),
    ],
)
def test_it_comes_close_to_the_optimum(scenario):
    found = hl.evaluate(hl.scheme("dp_learn"), scenario, hl.Episodes(episodes=20), seeds=3)
    assert abs(found.loss_pct) < 0.1


def test_the_markov_learner_reaches_the_exact_optimum():
    scenario, protocol = hl.Scenario(arrival=hl.Markov()), hl.Episodes(episodes=20)
    learnt, forgetful = (
        hl.evaluate(hl.scheme(n), scenario, protocol, seeds=2) for n in ("dp_learn_m", "iid_opt")
    )
    assert forgetful.loss_pct > 1
    assert learnt.loss_pct == pytest.approx(0, abs=0.05)
