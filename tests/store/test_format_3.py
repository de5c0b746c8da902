"""A workspace of format 3, which every release must open. Never regenerate the fixture."""

import json

import pytest

import harvestlab as hl
from harvestlab.model.observation import ClockObservation
from harvestlab.store.records import commands
from harvestlab.store.workspace import Workspace
from running import FIXTURES, mlflow_runs, rows, run_in_process, unpacked

pytestmark = pytest.mark.usefixtures("few_figures")

# Policies by the keys that select them, and what each spent on seeing SEEN when it was stored.
POLICIES = json.loads((FIXTURES / "workspace_v3_actions.json").read_text())
SEEN = [ClockObservation(9, 1.5, 3, 0.4, 3.4, 10.0), ClockObservation(18, 0.5, 8, 2.5, 17, 15.5)]


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return unpacked("workspace_v3.tar.xz", tmp_path_factory.mktemp("format_3"))


@pytest.mark.parametrize("job", POLICIES, ids=lambda job: "-".join(map(str, job["keys"].values())))
def test_its_policies_act_as_they_did(out, job):
    policy = hl.load_policy(out, **job["keys"])
    assert [policy(**obs._asdict()) for obs in SEEN] == pytest.approx(job["spent"], rel=1e-5)


def test_each_command_reports_the_numbers_that_it_was_stored_with(out):
    stored = list(commands(Workspace(out)))
    assert len(stored) == 5
    for command in stored:
        folder = command.folder(Workspace(out))
        names = [
            str(p.relative_to(folder)) for p in [*folder.glob("*.csv"), *folder.glob("*/parts.csv")]
        ]
        old = {name: rows(folder, name) for name in names}
        assert {"summary.csv", "seeds.csv"} <= old.keys()
        run_in_process("task=report", f"command={command.name}", f"out={out}").ok()
        for name, old_rows in old.items():
            for before, now in zip(old_rows, rows(out, name), strict=True):
                assert before.items() <= now.items()


def test_its_runs_open_and_its_winner_is_found(out):
    settings = ["protocol.train_steps=300", "protocol.score_steps=100", "seeds=2"]
    run_in_process("tuned=true", *settings, f"out={out}").ok()
    newest, *older = mlflow_runs(out)
    assert newest.data.params["tuned"] in {path.stem for path in (out / "studies").iterdir()}
    assert {"td3", "dp_learn_light", "opt"} <= {run.data.params["scheme"] for run in older}
