import numpy as np
import pytest
import torch
from scipy import stats
from torch.nn.functional import softplus

import harvestlab as hl
from harvestlab.compiled.records import unpack
from harvestlab.errors import DivergedError
from harvestlab.model.observation import Observation
from harvestlab.schemes.rca_rl.slope_network import initial_network
from harvestlab.schemes.rca_rl.state import State
from harvestlab.simulation.chunks import Source, Stream, generator
from plain_rca_rl import rca_rl_rates
from playing import play, short, simulated, sunny


def test_the_benchmarks_peer_is_the_same_algorithm():
    scenario, n = hl.Scenario(nmcr=0.1), 3000
    source = Source(scenario, [4], ())
    paths, rng = source.take(n), generator(4, Stream.SCHEME)
    rng.uniform()  # the initial weight's draw
    level = source.starting_levels()[0]
    expected = rca_rl_rates(paths.arrivals[0, 1:-1], paths.gains[0, :-2], level, 100.0, rng)
    _, rates = play(hl.scheme("rca_rl"), scenario, short(n), [4])
    np.testing.assert_allclose(rates[0, :n], expected, atol=1e-7)


def tensors(*parameters):
    return [torch.tensor(p.value, dtype=torch.float64, requires_grad=True) for p in parameters]


def parameters(s, function):
    network = function.network
    of_units = [p for unit in network.units for p in vars(unit).values()]
    theta = [s.theta.q, s.theta.gamma_hat, s.theta.gain_weight]
    return [*theta, network.guess_bias, network.alpha_bias, *of_units]


def slope(name, weights, context):
    guess, alpha, *units = weights[3:]
    for weight, bias, to_guess, to_alpha in zip(*[iter(units)] * 4, strict=True):
        activity = torch.relu(weight * context + bias)
        guess, alpha = guess + to_guess * activity, alpha + to_alpha * activity
    if name == "rca_rl_mp":
        return torch.lerp(
            torch.tensor(context, dtype=guess.dtype), guess.sigmoid(), alpha.sigmoid()
        )
    return guess.sigmoid() if name == "rca_rl_m" else weights[0].sigmoid()


def h(level, q, gamma_hat):
    return torch.log1p(torch.as_tensor(gamma_hat * q * level, dtype=torch.float64)) / q


@pytest.mark.parametrize(
    ("name", "hidden"),
    [
        *[(name, 0) for name in ("rca_rl", "rca_rl_elk", "rca_rl_clk", "rca_rl_eclk")],
        *[(name, hidden) for name in ("rca_rl_m", "rca_rl_mp") for hidden in (1, 5)],
    ],
)
def test_a_minibatch_step_follows_autograd(name, hidden):
    shape = {"hidden": hidden} if hidden else {}
    scheme = hl.scheme(name, optimizer="sgd", eta3=0.02, batch_size=3, **shape)
    player, _ = play(scheme, hl.Scenario(arrival=hl.Markov()), short(900))
    before = unpack(State, player.state)
    now, then = Observation(12.0, 0.7, 3.0, 1.4, 6.0), Observation(9.0, 1.4, 5.0, 0.2, 3.0)
    scheme.learn(player.state, np.random.default_rng(1), now, 6.0, 1.6, then)
    s = unpack(State, player.state)

    weights, target = tensors(*parameters(before, before.online)), s.target
    gain_weight = softplus(weights[2]) if "clk" in name else 0
    loss = 0
    for i in (np.random.default_rng(1).random(3) * 16).astype(int):
        old = s.replay.ring[i]
        q = slope(name, tensors(*parameters(s, target)), old.next_context) if hidden else target.q
        future = h(old.next_level, q, target.gamma_hat + target.gain_weight * old.next_gain)
        gamma_hat = softplus(weights[1]) + gain_weight * old.gain
        value = h(old.level, slope(name, weights, old.context), gamma_hat)
        loss += (old.reward - s.g_hat + future - value) ** 2 / (3 * s.g_hat**2)
    gradient = torch.stack(torch.autograd.grad(loss, weights, materialize_grads=True))
    assert gradient.abs().max() > 1e-4
    moved = zip(parameters(before, before.online), parameters(s, s.online), strict=True)
    taken = [(start.value - end.value) / 0.02 for start, end in moved]
    np.testing.assert_allclose(taken, gradient, rtol=1e-7, atol=1e-11)


def test_exploration_stops_with_training():
    scheme = hl.scheme("rca_rl", epsilon=0.9)
    _, rates = play(scheme, hl.Scenario(), short(5000, 5000))
    assert rates[0, :5000].mean() < 1.8 < rates[0, 5000:].mean()


@pytest.mark.parametrize(("nmcr", "published"), [(0.1, 2.050), (0.5, 1.934)])
def test_throughput_is_the_papers(nmcr, published):
    found = hl.evaluate(hl.scheme("rca_rl"), hl.Scenario(nmcr=nmcr), seeds=100)
    assert found.throughput == pytest.approx(published, abs=0.006)


def test_overflowing_parameters_are_reported_not_scored():
    with pytest.raises(DivergedError):
        play(
            hl.scheme("rca_rl", optimizer="sgd", eta3=1e308), hl.Scenario(nsnr_db=-20), short(2000)
        )


def test_an_adapting_scheme_is_stored_as_training_left_it():
    scenario, protocol = hl.Scenario(), short(300, 5000)
    frozen, adapting = (
        simulated(hl.scheme("rca_rl", adapt=adapt), scenario, protocol, [0])
        for adapt in (False, True)
    )
    assert frozen["throughput"] != adapting["throughput"]
    np.testing.assert_array_equal(frozen["state"], adapting["state"])
    np.testing.assert_array_equal(frozen["probe"], adapting["probe"])


def test_the_torch_start_is_that_of_a_linear_layer():
    units = initial_network(4000, False, "torch", np.random.default_rng(0)).units
    torch.manual_seed(0)
    hidden, output = torch.nn.Linear(1, 4000), torch.nn.Linear(4000, 1)
    theirs = {"weight": hidden.weight, "bias": hidden.bias, "to_guess": output.weight}
    for name, values in theirs.items():
        ours = [getattr(unit, name).value for unit in units]
        assert stats.ks_2samp(ours, values.detach().ravel()).pvalue > 0.01


def test_bins_that_a_winter_never_visited_do_not_spoil_the_summer():
    year = sunny(200, "10min")
    year.iloc[: len(year) // 10] *= 0.2
    scenario = hl.Scenario(arrival=hl.read_trace(year, train_fraction=0.1), nmcr=0.2)
    frozen, adapting = (
        hl.evaluate(hl.scheme("rca_rl_mp", adapt=adapt), scenario).throughput
        for adapt in (False, True)
    )
    greedy = hl.evaluate(hl.scheme("greedy"), scenario).throughput
    assert greedy < frozen < adapting
