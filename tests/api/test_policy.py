import gymnasium
import numpy as np
import pandas as pd
import pytest

import harvestlab as hl
from planning import computed
from playing import blocks_of, sunny
from running import own_scheme


@pytest.fixture(scope="module")
def policy():
    return hl.solve(hl.Scenario(), energy_lookahead=True).policy


def test_arrays_broadcast_and_numbers_stay_numbers(policy):
    levels, gains = np.linspace(0, 20, 5)[:, None], pd.Series([0.5, 2.0])
    spent = policy(levels, gains, energy_lookahead=[3, 8], last_arrival=np.ones(7))
    assert spent.shape == (5, 2)
    assert spent[3, 1] == policy(15, 2, energy_lookahead=8) != spent[3, 0]
    assert type(policy(15, 2, energy_lookahead=8)) is float
    assert policy([], 1, energy_lookahead=1).shape == (0,)


@pytest.mark.parametrize(
    ("battery", "lookahead", "message"),
    [
        ([1, 21], 1, "battery=21 is above"),
        ([1, -1], 1, "needs battery"),
        ("full", 1, "needs battery"),
        (1, [1, np.nan], "needs energy_lookahead"),
        ([1, 2], [1, 2, 3], "do not broadcast"),
    ],
)
def test_one_bad_element_is_refused(policy, battery, lookahead, message):
    with pytest.raises(hl.HarvestlabError, match=message):
        policy(battery, 1, energy_lookahead=lookahead)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hl.solve(hl.Scenario(), energy_lookahead=5), "energy_lookahead=5 should be True"),
        (lambda: hl.solve(hl.Scenario(), channel_lookahead="no"), "channel_lookahead='no'"),
        (lambda: hl.load_results("absent", per_seed="false"), "per_seed='false'"),
        (lambda: hl.evaluate(hl.scheme("greedy"), hl.Scenario(), seeds=2.5), "seeds=2.5"),
        (lambda: gymnasium.make("harvestlab/PowerControl-v0", clock=24), "clock=24"),
    ],
)
def test_an_argument_of_the_wrong_kind_is_refused(call, message):
    with pytest.raises(hl.HarvestlabError, match=message):
        call()


COUNTING = """
    class Mine:
        calls = 0

        def act(self, obs):
            self.calls += 1
            return min(obs.battery, self.calls % 2)
"""


@pytest.mark.parametrize("scheme", ["fixed_interval", "mine"])
def test_a_loaded_policy_gives_one_answer_to_one_input(tmp_path, scheme):
    own_scheme(tmp_path, COUNTING)
    keys = "node=lora_supercap arrival=sunlight node.slot=2h protocol.steps=99 seeds=1"
    keys += " scheme.every=5h" * (scheme != "mine")
    computed(tmp_path / "out", f"scheme={scheme} {keys}", folders=[tmp_path])
    policy = hl.load_policy(tmp_path / "out", config_dir=tmp_path)
    answers = [policy(9, 1, time_of_day=3) for _ in range(5)]
    assert len({*answers, *policy([9] * 5, 1, time_of_day=3)}) == 1


def test_the_number_of_blocks_does_not_depend_on_what_was_evaluated_before():
    light = sunny(200)

    def blocks(step, nsnr_db):
        series = light.set_axis(pd.date_range("2023-03-01", periods=len(light), freq=step))
        scenario = hl.Scenario(arrival=hl.read_trace(series), nsnr_db=nsnr_db)
        return blocks_of(scenario)

    assert blocks("1h", 3) == blocks("1h", 4) != blocks("1min", 3) == blocks("1min", 5)
