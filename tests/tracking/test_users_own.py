"""What users do in MLflow stays as they left it, in each kind of store."""

import sqlite3
from contextlib import closing

import pytest
from mlflow.entities import ViewType

from harvestlab.sweep.tracking.backend import ROLE
from running import SMALL, mlflow_client, mlflow_runs, run_in_process, unpacked, write_files

pytestmark = pytest.mark.usefixtures("brief_commands")
JOBS = ["-m", "scheme=greedy,two_piece,maximin", "seeds=2", *SMALL]
TUNE = ["task=tune", "tune.trials=2", "tune.seeds=1", "seeds=2", *SMALL]


@pytest.fixture(params=["file", "server", "postgres"])
def store(request, tmp_path):
    """Where its runs are, and a function that runs a command on it."""
    uri = None if request.param == "file" else request.getfixturevalue(request.param)
    uri = f"{uri}/postgres" if request.param == "postgres" else uri

    def run(*words):
        ended = run_in_process(*words, f"out={tmp_path}/out", f"tracking.uri={uri or 'null'}").ok()
        assert "MLflow at" not in ended.err
        return ended

    return uri or tmp_path / "out", run


def names(client):
    found = client.search_experiments(ViewType.ALL)
    return {own.name: own.lifecycle_stage for own in found if own.name != "Default"}


def test_renaming_deleting_and_running_again(store, tmp_path):
    where, run = store
    run(*JOBS)
    run(*TUNE)
    client = mlflow_client(where)
    jobs, tuning = (
        client.get_experiment_by_name(n).experiment_id for n in ("harvestlab", "tuning")
    )
    noted, deleted = (own.info.run_id for own in mlflow_runs(where)[-2:])
    client.rename_experiment(jobs, 'chapter 3\'s "runs"')
    client.rename_experiment(tuning, "harvestlab")
    chosen = {"mlflow.note.content": "keep", "mlflow.runColor": "#123456", "mlflow.runName": "Mine"}
    for tag in chosen.items():
        client.set_tag(noted, *tag)
    client.delete_run(deleted)

    def listed(experiment):
        found = client.search_runs([experiment], run_view_type=ViewType.ALL)
        return {own.info.run_id: repr((own.info.end_time, own.data.metrics)) for own in found}

    before = listed(jobs), listed(tuning)
    assert "does not show 1 run that you deleted" in run(*JOBS).err
    assert "deleted" not in run(*TUNE).err
    assert (listed(jobs), listed(tuning)) == before
    run(*JOBS, "nmcr=0.1,0.5")
    assert len(listed(jobs)) == len(before[0]) + 3
    assert names(client) == {'chapter 3\'s "runs"': "active", "harvestlab": "active"}
    assert chosen.items() <= client.get_run(noted).data.tags.items()
    assert client.get_run(deleted).info.lifecycle_stage == "deleted"

    client.delete_experiment(jobs)
    run(*JOBS)
    assert names(client)["harvestlab (2)"] == "active" and len(names(client)) == 3
    assert len(mlflow_runs(where, "harvestlab (2)")) == 3

    # A sweep's report replaces the last one, and leaves the user's files.
    write_files(tmp_path, {"sweeps/mine.yaml": "common: [seeds=2, 'nsnr_db=0,10']", "n.txt": "x"})
    sweep = ["--config-dir", tmp_path, "sweep=mine", *SMALL]

    def files():
        (report,) = (
            r.info for r in mlflow_runs(where, "sweep: mine") if r.info.run_name == "report"
        )
        found = (client.list_artifacts(report.run_id, own) for own in (None, "figures", "tables"))
        return report.run_id, {file.path for own in found for file in own if not file.is_dir}

    run(*sweep, "scheme.eta3=1e-3,1e-2")
    report, first = files()
    client.log_artifact(report, str(tmp_path / "n.txt"), "figures")
    run(*sweep, "scheme=greedy")
    out = tmp_path / "out"
    last = {
        path.relative_to(out).as_posix() for path in (*out.glob("figures/*"), *out.glob("tables/*"))
    }
    last |= {"report.html", "summary.csv", "seeds.csv"}
    assert first - last and files() == (report, last | {"figures/n.txt"})


def dumped(out):
    with closing(sqlite3.connect(out / "mlflow.db")) as database:
        return list(database.iterdump())


def test_the_viewer_changes_nothing_and_opens_a_renamed_experiment(tmp_path, viewer, page):
    for words in (TUNE, JOBS):
        run_in_process(*words, f"out={tmp_path}").ok()
    client = mlflow_client(tmp_path)
    client.set_tag(mlflow_runs(tmp_path)[0].info.run_id, "mlflow.runColor", "#123456")
    client.delete_experiment(client.get_experiment_by_name("tuning").experiment_id)
    client.rename_experiment(client.get_experiment_by_name("harvestlab").experiment_id, "Thesis")
    before = dumped(tmp_path)
    with viewer(tmp_path) as links:
        assert "Tuning" not in links
        page.goto(links["MLflow"])
        page.get_by_text("3 matching runs").wait_for()
        page.get_by_text("Thesis").first.wait_for()
    assert dumped(tmp_path) == before


def test_an_earlier_releases_experiment_is_known_after_it_was_renamed(tmp_path):
    out = unpacked("workspace_v4.tar.xz", tmp_path)
    client = mlflow_client(out)
    old = client.get_experiment_by_name("harvestlab").experiment_id
    client.rename_experiment(old, "Thesis")
    count = len(mlflow_runs(out, "Thesis"))
    run_in_process(*JOBS, f"out={out}").ok()
    assert "harvestlab" not in names(client)
    assert len(mlflow_runs(out, "Thesis")) == count + 3
    assert client.get_experiment(old).tags[ROLE] == "harvestlab"
