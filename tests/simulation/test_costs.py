"""What a scheme costs: the numbers that it learns, and processor time."""

import time
from types import SimpleNamespace

import numba
import pytest
import torch

import harvestlab as hl
from harvestlab.compiled.clock import ProcessorTime
from harvestlab.model.observation import Observation
from harvestlab.simulation import players
from harvestlab.simulation.runner import fitted, player_for
from playing import EAGER, NEED_A_NODE, SCHEMES, short, simulated

SCENARIO = hl.Scenario()


def parameters(scheme, scenario=SCENARIO):
    return simulated(fitted(scheme, scenario), scenario, short(0), [0]).fact("parameters")


@pytest.mark.parametrize(
    ("name", "count"),
    [
        *[("greedy", 0), ("rca_ol", 0), ("rca_ol_sa", 1), ("rca_ola_a", 3), ("rca_rl", 4)],
        *[("rca_rl_clk", 5), ("rca_rl_m", 10 + 4 + 2), ("rca_rl_mp", 10 + 6 + 2)],
        ("dqn", 3 * 6 + 7 * 6 + 7 * 101),
        ("ppo", 2 * (3 * 6 + 7 * 6 + 7) + 1),
        ("td3", (3 + 19) * 18 + 19 + 2 * ((4 + 19) * 18 + 19)),
        ("sac", (3 + 19) * 18 + 2 * 19 + 1 + 2 * ((4 + 19) * 18 + 19)),
    ],
)
def test_parameters_are_counted(name, count):
    assert parameters(hl.scheme(name)) == count
    if name in ("dqn", "ppo", "td3", "sac"):
        backend = hl.scheme(name, backend="sb3")
        runs = simulated(fitted(backend, SCENARIO), SCENARIO, short(1), [0])
        assert runs.fact("parameters") == count


def test_every_shipped_learner_has_a_count():
    scenario = hl.Scenario(arrival=hl.Sunlight(slots_per_day=4, levels=2))
    for name in set(SCHEMES) - {*NEED_A_NODE, "offline"}:
        if "opt" not in name:
            scheme = fitted(hl.scheme(name, **EAGER.get(name, {})), scenario)
            runs = simulated(scheme, scenario, short(260), [0])
            assert (runs.fact("parameters") > 0) == (runs.fact("learnt_slots") > 0), name


class Busy:
    """Each call takes a known processor time."""

    def start(self, system, rng):
        self.parameters = 7

    def _spin(self, seconds):
        end = time.thread_time() + seconds
        while time.thread_time() < end:
            pass

    def act(self, obs):
        self._spin(2e-4)
        return 0.0

    def learn(self, obs, spent, reward, after):
        self._spin(1e-3)


def test_a_users_scheme_declares_its_own_or_has_none():
    class Silent(torch.nn.Module):
        def act(self, obs):
            return 0.0

    class Larger(hl.RcaRl):
        parameters = 6

    assert [parameters(kind()) for kind in (Busy, Silent, Larger)] == [7, None, 6]


def test_times_are_of_training_and_of_one_frozen_decision():
    runs = simulated(Busy(), SCENARIO, short(100, 3000), [0])
    assert 0.12 <= runs["training_seconds"][0] < 0.6  # the scored slots would add that much
    assert 2e-4 <= runs["decision_seconds"][0] < 1e-3


def test_a_call_that_warms_up_slowly_is_not_taken_off_the_decisions(monkeypatch):
    player = player_for(hl.scheme("greedy"), SCENARIO, short(0), [0])
    overheads = iter([300e-6, 90e-6, 60e-6, *[40e-6] * 20])
    elapsed = []

    def actions(act, state, rng, seen):
        elapsed.append(next(overheads) + 5e-9 * len(seen))

    monkeypatch.setattr(players, "actions", actions)
    monkeypatch.setattr(players, "time", SimpleNamespace(thread_time=lambda: sum(elapsed)))
    assert player.decision_seconds([Observation(1.0, 1.0)] * 33) == pytest.approx(5e-9)


def test_compiling_and_waiting_are_not_counted():
    start, counted = time.thread_time(), ProcessorTime()
    with counted.counting():
        numba.njit(lambda x: sum([x * i for i in range(3)]))(1)
        time.sleep(0.3)
    assert 0 < counted.seconds < (time.thread_time() - start) / 2
