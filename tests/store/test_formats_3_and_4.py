"""Workspaces of formats 3 and 4, which every release must open. Never regenerate the fixtures."""

import json

import pytest

import harvestlab as hl
from harvestlab.model.observation import Observation
from harvestlab.sweep.store.outputs import drawn
from harvestlab.sweep.store.records import commands
from harvestlab.sweep.store.workspace import Workspace
from running import FIXTURES, as_stored, mlflow_runs, rows, run_in_process, unpacked

pytestmark = pytest.mark.usefixtures("few_figures")

COMMANDS = {3: 5, 4: 8}  # how many each workspace holds
SEEN = [Observation(9, 1.5, 3, 0.4, 3.4, 10.0), Observation(18, 0.5, 8, 2.5, 17, 15.5)]
# Policies by the keys that select them, and what each spent on seeing SEEN when it was stored.
POLICIES = [
    pytest.param(number, job, id="-".join(map(str, [number, *job["keys"].values()])))
    for number in COMMANDS
    for job in json.loads((FIXTURES / f"workspace_v{number}_actions.json").read_text())
]


@pytest.fixture(scope="module")
def workspaces(tmp_path_factory):
    return {
        number: unpacked(f"workspace_v{number}.tar.xz", tmp_path_factory.mktemp("format"))
        for number in COMMANDS
    }


@pytest.mark.parametrize(("number", "job"), POLICIES)
def test_its_policies_act_as_they_did(workspaces, number, job):
    policy = hl.load_policy(workspaces[number], **job["keys"])
    spent = [policy(**obs._replace(traffic=3)._asdict()) for obs in SEEN]
    assert spent == pytest.approx(job["spent"], rel=1e-5)


@pytest.mark.parametrize("number", COMMANDS)
def test_each_command_reports_the_numbers_that_it_was_stored_with(workspaces, number):
    out = workspaces[number]
    stored = list(commands(Workspace(out)))
    assert len(stored) == COMMANDS[number]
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
                assert as_stored(before, name) <= now.items()


@pytest.mark.parametrize("number", COMMANDS)
def test_its_runs_open_and_its_winner_is_found(workspaces, number):
    out = workspaces[number]
    settings = ["protocol.train_steps=300", "protocol.score_steps=100", "seeds=2"]
    run_in_process("tuned=true", *settings, f"out={out}").ok()
    newest, *older = mlflow_runs(out)
    assert newest.data.params["tuned"] in {path.stem for path in (out / "studies").iterdir()}
    assert {"td3", "dp_learn_light", "opt"} <= {run.data.params["scheme"] for run in older}


def test_a_figure_of_format_4_is_drawn_again_from_its_recorded_command(workspaces):
    out = workspaces[4]
    old = rows(out / "paper", "loss.csv")
    _, *words = drawn(Workspace(out))["loss"].words
    (out / "paper" / "loss.csv").unlink()
    run_in_process(*words, f"out={out}").ok()
    for before, now in zip(old, rows(out / "paper", "loss.csv"), strict=True):
        assert as_stored(before, "loss.csv") <= now.items()


@pytest.mark.parametrize("number", COMMANDS)
def test_its_tuning_may_be_the_first_that_is_reported_again(tmp_path, number):
    out = unpacked(f"workspace_v{number}.tar.xz", tmp_path)
    (tuning,) = (command for command in commands(Workspace(out)) if command.studies)
    run_in_process("task=report", f"command={tuning.name}", f"out={out}").ok()
    assert (out / "tuning.csv").read_bytes() == (
        tuning.folder(Workspace(out)) / "tuning.csv"
    ).read_bytes()
