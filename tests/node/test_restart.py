"""Nodes whose restart level is out of reach. They get their answer, though they have no optimum."""

import pytest

import harvestlab as hl
from nodes import BARE
from planning import plan
from running import rows, run_in_process

pytestmark = pytest.mark.usefixtures("in_driver", "few_figures")
ON_SUNLIGHT = (
    f"node=lora_cell node.panel=2mW {BARE} arrival=sunlight node.leakage=3d node.slot=30min"
)
ON_A_LOG = "node=lora_supercap arrival=solar node.storage=15F node.panel=2mW node.slot=30min"


@pytest.mark.parametrize(
    ("keys", "reached"),
    [(f"{ON_A_LOG} node.restart=0.5", "40%"), (f"{ON_SUNLIGHT} node.restart=0.9", "30%")],
)
def test_a_node_that_never_starts_does_not_survive(tmp_path, keys, reached):
    schemes = "scheme=fixed_interval,dp_learn"
    ended = run_in_process("-m", *keys.split(), schemes, "seeds=2", f"out={tmp_path}").ok()
    assert "does not survive" in ended.out and "down 100% of the time" in ended.out
    assert f"the node never starts: from empty its storage reaches {reached} of full" in ended.err
    assert {(row["on_time_pct"], row["loss_pct"]) for row in rows(tmp_path)} == {("0", "")}


def test_one_that_does_start_survives(tmp_path):
    keys = *ON_SUNLIGHT.split(), "node.restart=0.2", "scheme=fixed_interval", "scheme.every=30min"
    ended = run_in_process(*keys, "seeds=10", f"out={tmp_path}").ok()
    assert "survives" in ended.out and "never starts" not in ended.err


def test_solve_gives_up_and_states_its_bracket():
    (job,) = plan(*ON_SUNLIGHT.split(), "node.restart=0.9", "scheme=greedy")
    with pytest.raises(hl.HarvestlabError, match="did not converge") as refusal:
        hl.solve(job.scenario)
    low, high = refusal.value.solution.bracket
    assert low < 0.01 and high > 2  # about what a node that is down earns, and one that is up
