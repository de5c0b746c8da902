"""A workspace of format 2, which every release must open. Never regenerate the fixture."""

import json

import optuna
import pytest

import harvestlab as hl
from harvestlab.model.observation import Observation
from harvestlab.sweep.store.databases import sqlite_url
from harvestlab.sweep.store.records import commands
from harvestlab.sweep.store.workspace import Workspace
from running import FIXTURES, as_stored, mlflow_client, mlflow_runs, rows, run_in_process, unpacked

pytestmark = pytest.mark.usefixtures("few_figures")

# A policy of each kind, and what it spent on seeing each of SEEN when it was stored.
POLICIES = json.loads((FIXTURES / "workspace_v2_actions.json").read_text())
SEEN = [Observation(9, 1.5, 3, 0.4, 3.4, 10.0), Observation(18, 0.5, 8, 2.5, 17, 15.5)]


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return unpacked("workspace_v2.tar.xz", tmp_path_factory.mktemp("format_2"))


@pytest.mark.parametrize("job", POLICIES, ids=lambda job: f"{job['scheme']}-{job['arrival']}")
def test_its_policies_act_as_they_did(out, job):
    policy = hl.load_policy(out, scheme=job["scheme"], arrival=job["arrival"])
    assert [policy(**obs._asdict()) for obs in SEEN] == pytest.approx(job["spent"], rel=1e-5)


def test_each_command_reports_the_numbers_that_it_was_stored_with(out):
    stored = list(commands(Workspace(out)))
    assert len(stored) == 4
    for command in stored:
        folder = command.folder(Workspace(out))
        old = {path.name: rows(folder, path.name) for path in folder.glob("*.csv")}
        assert {"summary.csv", "seeds.csv"} <= old.keys()
        ended = run_in_process("task=report", f"command={command.name}", f"out={out}").ok()
        assert ("from an earlier release" in ended.err) == any(job.trace for job in command.jobs)
        for name, old_rows in old.items():
            for before, now in zip(old_rows, rows(out, name), strict=True):
                assert as_stored(before, name) <= now.items()


def test_its_runs_open_and_its_winner_is_found(out):
    (summary,) = optuna.get_all_study_summaries(sqlite_url(out / "optuna.db"))
    assert summary.n_trials == 2
    settings = ["protocol.train_steps=300", "protocol.score_steps=100", "seeds=1"]
    run_in_process("tuned=true", *settings, f"out={out}").ok()
    newest, *older = runs = mlflow_runs(out)
    assert newest.data.params["tuned"] == summary.study_name
    schemes = {"offline", *(job["scheme"] for job in POLICIES)}
    assert {run.data.params["scheme"] for run in older} == schemes
    assert all(mlflow_client(out).list_artifacts(run.info.run_id) for run in runs)
