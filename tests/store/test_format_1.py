"""Workspaces of format 1, which every release must open. Never regenerate the fixtures."""

import json

import numpy as np
import optuna
import pytest

import harvestlab as hl
from harvestlab.compiled.records import pack, unpack
from harvestlab.model.observation import Observation
from harvestlab.schemes.dp_learn import stationary
from harvestlab.sweep.store.databases import sqlite_url
from harvestlab.sweep.store.rebuild import trained_player
from harvestlab.sweep.store.records import commands
from harvestlab.sweep.store.workspace import Workspace
from harvestlab.sweep.tracking.mlflow_store import MlflowStore
from playing import play, short
from running import FIXTURES, as_stored, mlflow_client, mlflow_runs, rows, run_in_process, unpacked

# What its policies spent, when they were stored, at a battery of 9 and a gain of 1.5.
ACTIONS = json.loads((FIXTURES / "workspace_v1_actions.json").read_text())
# The second fixture has a policy of each kind. What they spent on seeing each of SEEN:
POLICIES = json.loads((FIXTURES / "policies_v1_actions.json").read_text())
SEEN = [Observation(9, 1.5, 3, 0.4, 3.4), Observation(18, 0.5, 8, 2.5, 17)]


@pytest.fixture(scope="module")
def policies(tmp_path_factory):
    return unpacked("policies_v1.tar.xz", tmp_path_factory.mktemp("policies"))


@pytest.fixture
def out(tmp_path):
    return unpacked("workspace_v1.tar.gz", tmp_path)


def test_it_reports_the_numbers_that_it_was_stored_with(out):
    stored = {name: rows(out, name) for name in ("summary.csv", "tuning.csv")}
    for name in stored:
        (out / name).unlink()
    run_in_process("task=report", f"out={out}").ok()
    for name, old_rows in stored.items():
        for old, new in zip(old_rows, rows(out, name), strict=True):
            assert as_stored(old, name) <= new.items()


def test_its_runs_and_studies_open(out):
    store = MlflowStore(Workspace(out), None)
    with store.opened() as backend:  # as task=ui opens it
        assert store.find(backend, "harvestlab").is_active
    runs = mlflow_runs(out)
    assert len(runs) == len(ACTIONS) + 2
    assert all(mlflow_client(out).list_artifacts(run.info.run_id) for run in runs)
    (study,) = optuna.get_all_study_summaries(sqlite_url(out / "optuna.db"))
    assert study.n_trials == 2


@pytest.mark.parametrize("scheme", ACTIONS)
def test_its_policies_act_as_they_did(out, scheme):
    policy = hl.load_policy(out, scheme=scheme, arrival="trace")
    assert policy(9, 1.5, last_arrival=6) == pytest.approx(ACTIONS[scheme], rel=1e-5)


@pytest.mark.parametrize("job", POLICIES, ids=lambda job: f"{job['scheme']}-{job['arrival']}")
def test_every_kind_of_policy_is_converted(policies, job):
    policy = hl.load_policy(policies, scheme=job["scheme"], arrival=job["arrival"])
    assert [policy(**obs._asdict()) for obs in SEEN] == pytest.approx(job["spent"], rel=1e-6)


@pytest.mark.parametrize("name", ["oca_ol_sa", "rca_rl_eclk", "rca_rl_mp", "dp_learn_m"])
def test_a_converted_state_is_whole(policies, name):
    """It holds all that the same training leaves today, not only what acting needs."""
    workspace, scheme = Workspace(policies), hl.scheme(name)
    (job,) = (job for job in list(commands(workspace))[-1].jobs if job.params["scheme"] == name)
    player, _ = play(scheme, hl.Scenario(), short(1100))
    converted = trained_player(workspace, job, 0, None).state
    if name == "dp_learn_m":  # pairs of gains were not counted then
        (state := unpack(stationary.State, player.state)).notes.pairs[:] = 0
        player.state = pack(state)
    # The first three are as of the latest action. Whole numbers read as tiny floats.
    np.testing.assert_allclose(converted[3:], player.state[3:], rtol=1e-6, atol=0)


def test_its_winner_is_still_found(out, few_figures):
    (study,) = next(commands(Workspace(out))).studies
    settings = [f"{key}={value}" for key, value in study.params.items() if "protocol." in key]
    ended = run_in_process("tuned=true", "seeds=1", *settings, f"out={out}").ok()
    assert f"takes {study.name}" in ended.err
    assert (
        "no study matches"
        in run_in_process("tuned=true", "scheme.warmup=5", *settings, f"out={out}").err
    )


def test_a_newer_format_is_refused(out):
    (out / "workspace.json").write_text('{"format": 999}')
    ended = run_in_process("task=report", f"out={out}")
    assert ended.code == 2
    assert "upgrade harvestlab" in ended.err
    assert (out / "workspace.json").read_text() == '{"format": 999}'
