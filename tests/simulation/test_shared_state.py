"""A seed's result must not depend on what ran before it."""

import random
import warnings

import gymnasium
import numpy as np
import pytest

import harvestlab as hl
from harvestlab.simulation.shared_state import SharedState
from planning import computed
from running import SMALL, own_scheme

PROTOCOL = hl.Online(train_steps=600, score_steps=200)
SCHEME = """
import helper_of_mine
{setup}

class Base:
    counts = [0]

class Mine(Base):
    def act(self, obs, default=[0]):
        {count}
        return obs.battery / (1 + n / 1000)
"""
# What holds the count of slots, and the code that keeps it there.
LEAKS = {
    "Base.counts": ("", "self.counts[0] += 1; n = self.counts[0]"),
    "Mine.n": ("", "n = type(self).n = getattr(self, 'n', 0) + 1"),
    "N": ("N = 0", "global N; n = N = N + 1"),
    "Mine.act.__defaults__": ("", "n = default[0] = default[0] + 1"),
    "helper_of_mine.seen": ("", "helper_of_mine.seen.append(1); n = len(helper_of_mine.seen)"),
    "kept": (
        "def counter(kept):\n    return lambda: kept.append(1) or len(kept)\ntick = counter([])",
        "n = tick()",
    ),
}


class Sound:
    slots = 0

    def act(self, obs):
        self.slots += 1
        return obs.battery / (1 + self.slots / 1000)


@pytest.mark.parametrize("name", LEAKS)
def test_a_command_isolates_it_and_a_notebook_refuses_it(tmp_path, name):
    (tmp_path / "helper_of_mine.py").write_text("seen = []")
    own_scheme(tmp_path, SCHEME.format(setup=LEAKS[name][0], count=LEAKS[name][1]))
    (result,) = computed(tmp_path, ["scheme=mine", "seeds=3", *SMALL], folders=[tmp_path]).results
    expected = hl.evaluate(Sound(), hl.Scenario(), PROTOCOL, seeds=3).throughputs
    assert result.own["throughput"].tolist() == expected.tolist()
    first, second = (hl.load_policy(tmp_path, config_dir=tmp_path) for _ in range(2))
    assert first(battery=5, gain=1) == second(battery=5, gain=1)
    with pytest.raises(hl.HarvestlabError, match=f"from seed to seed through {name},"):
        hl.evaluate(hl.scheme("mine", config_dir=tmp_path), hl.Scenario(), PROTOCOL, seeds=2)


def test_an_agents_closure_is_refused_unless_it_is_only_a_log():
    env, seen = gymnasium.make("harvestlab/PowerControl-v0").unwrapped, []
    with warnings.catch_warnings(action="error"):
        logging = env.scheme(lambda obs: seen.append(obs) or 0.0)
        hl.evaluate(logging, hl.Scenario(), PROTOCOL, seeds=2, seed=50)
    assert len(seen) == 2 * (2248 + 99 + 33)  # the slots, the probe, and the timed decisions
    with pytest.raises(hl.HarvestlabError, match="through seen"):
        drifting = env.scheme(lambda obs: seen.append(obs) or 1000 / len(seen))
        hl.evaluate(drifting, hl.Scenario(), PROTOCOL, seeds=2, seed=50)


def test_a_name_for_a_global_generator_is_still_seeded(tmp_path):
    source = """
        import random
        from random import uniform
        from numpy.random import rand
        from scipy import stats

        LAWS = {"even": stats.uniform()}

        class Mine:
            def __init__(self):
                self.draw = random.triangular

            def start(self, system, rng):
                self.share = self.draw() * uniform(0, 1) * rand() * LAWS["even"].rvs()

            def act(self, obs):
                return self.share * obs.battery
    """

    class Spelled:
        def start(self, system, rng):
            draws = random.triangular(), random.uniform(0, 1), *np.random.rand(2)  # noqa: NPY002
            self.share = np.prod(draws)

        def act(self, obs):
            return self.share * obs.battery

    own_scheme(tmp_path, source)
    (result,) = computed(tmp_path, ["scheme=mine", "seeds=3", *SMALL], folders=[tmp_path]).results
    expected = hl.evaluate(Spelled(), hl.Scenario(), PROTOCOL, seeds=3).throughputs
    np.testing.assert_allclose(result.own["throughput"], expected, rtol=1e-12)


def test_a_subclass_of_a_shipped_scheme_that_has_not_been_built_yet():
    """So a new worker meets it."""

    class Mine(type(hl.scheme("rca_rl"))):
        pass

    assert SharedState(Mine).changed() == []
